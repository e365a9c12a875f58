"""Add up the moments of listed windows, under a kernel that is a sum of truncated powers."""

import math
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.compiled.jit import aligned, entry, inlined, summing
from skmls.compiled.neighbors import Cloud, Lists
from skmls.compiled.state import Sums

_LANES = 16  # rows are padded to whole turns of the vectorised loops


class Profile(NamedTuple):
    """``sum(c * max(knot - u**inner, 0)**outer)`` for u below `end`, or the square of that."""

    truncated_powers: Array  # a row of (knot, c) for each
    inner: int
    outer: int
    end: float
    squared: bool


class Summands(NamedTuple):
    """What is summed. Monomial t is monomial ``parent[t]`` times feature ``axis[t]``."""

    weight: Array  # of each site; empty if all are one
    values: Array  # (targets, sites)
    parent: Array
    axis: Array
    free_unit: Array  # multiplies the features that do not count in the distance


class Workspace(NamedTuple):
    """A chunk of a window's rows, which stays in the cache."""

    offsets: Array  # (features, rows)
    monomials: Array  # times the weight
    spare: Array  # (3, rows)


def make_workspace(n_features: int, n_monomials: int) -> Workspace:
    """Return the workspace for `add_moments`."""
    rows = int(np.clip(8000 // n_monomials // _LANES, 4, 20)) * _LANES + 8  # no rows collide
    offsets = aligned(n_features, rows)
    offsets.fill(0.0)  # padding has no weight, but must be finite
    return Workspace(offsets, aligned(n_monomials, rows), aligned(3, rows))


class Batch(NamedTuple):
    """The queries from `first` to `stop`, whose windows are listed."""

    points: Array
    radius: Array
    first: int
    stop: int


@entry
def add_moments(
    cloud: Cloud,
    summands: Summands,
    profile: Profile,
    batch: Batch,
    lists: Lists,
    work: Workspace,
    out: Sums,
) -> None:
    """Add each window's sums to `out`, in offsets of its own radius."""
    offsets, monomials, spare = work
    start, chunk = 0, offsets.shape[1] - 8
    for query in range(batch.first, batch.stop):
        inverse = 1.0 / batch.radius[query]
        while start < lists.stop[query]:
            count = min(chunk, lists.stop[query] - start)
            site, rows = lists.site[start : start + count], -(-count // _LANES) * _LANES
            for j in range(len(offsets)):
                centre = batch.points[query, j]
                factor = cloud.metric[j] * inverse + summands.free_unit[j]
                for i in range(count):
                    offsets[j, i] = (cloud.columns[j, site[i]] - centre) * factor
            _weigh(cloud, profile, lists.distance[start:], inverse, count, work)
            for i in range(count if len(summands.weight) else 0):
                monomials[0, i] *= summands.weight[site[i]]
            _add_powers(summands, work, rows, out.moments, query)
            for i in range(rows):
                spare[0, i] = monomials[0, i]
            for target in range(len(summands.values)):
                for i in range(count):
                    monomials[0, i] = spare[0, i] * summands.values[target, site[i]]
                _add_powers(summands, work, rows, out.targets[target], query)
            start += count


@inlined
def _weigh(
    cloud: Cloud, profile: Profile, distance: Array, inverse: float, count: int, work: Workspace
) -> None:
    """Set the constant monomial to the kernel: of the distance, or along each feature."""
    offsets, monomials, spare = work
    for i in range(-(-count // _LANES) * _LANES):
        monomials[0, i] = 1.0 if i < count else 0.0
    for j in range(len(offsets) if cloud.chebyshev else 1):
        if cloud.chebyshev:
            for i in range(count):
                spare[0, i] = abs(offsets[j, i]) if cloud.metric[j] > 0.0 else 0.0
        else:
            for i in range(count):
                spare[0, i] = math.sqrt(distance[i]) * inverse
        _apply_profile(profile, spare, count, monomials)


@inlined
def _apply_profile(profile: Profile, spare: Array, count: int, out: Array) -> None:
    """Multiply row 0 of `out` by the kernel at the u in row 0 of `spare`."""
    powers, inner, outer, end, squared = profile
    if inner == 3 and outer == 3 and not squared:  # the tricube, in one pass
        for i in range(count):
            u = spare[0, i]
            rest = 1.0 - u * u * u if u < end else 0.0
            out[0, i] *= rest * rest * rest
        return
    for i in range(count):
        spare[1, i], spare[2, i] = spare[0, i], 0.0
    for _ in range(inner - 1):
        for i in range(count):
            spare[1, i] *= spare[0, i]
    for k in range(len(powers)):
        knot, c = powers[k, 0], powers[k, 1]
        if outer == 3:  # the usual power vectorises
            for i in range(count):
                rest = max(knot - spare[1, i], 0.0)
                spare[2, i] += c * rest * rest * rest
        else:
            for i in range(count):
                spare[2, i] += c * max(knot - spare[1, i], 0.0) ** outer
    for i in range(count):
        value = spare[2, i] if spare[0, i] < end else 0.0
        out[0, i] *= value * value if squared else value


@summing
def _add_powers(summands: Summands, work: Workspace, rows: int, out: Array, query: int) -> None:
    """Add the sums of the constant monomial's row times each monomial to a column of `out`."""
    parent, axis, offsets, monomials = summands.parent, summands.axis, work.offsets, work.monomials
    total = 0.0
    for i in range(rows):
        total += monomials[0, i]
    out[0, query] += total
    stored = parent[len(out) - 1] + 1  # the monomials after these are no one's parent
    for term in range(1, stored):
        lower, j, total = np.uintp(parent[term]), np.uintp(axis[term]), 0.0
        for i in range(rows):
            monomials[term, i] = product = monomials[lower, i] * offsets[j, i]
            total += product
        out[term, query] += total
    for term in range(stored, len(out), 2):  # in pairs, whose additions overlap
        other = min(term + 1, len(out) - 1)
        a, b = np.uintp(parent[term]), np.uintp(axis[term])
        c, d = np.uintp(parent[other]), np.uintp(axis[other])
        total = second = 0.0
        for i in range(rows):
            total += monomials[a, i] * offsets[b, i]
            second += monomials[c, i] * offsets[d, i]
        out[term, query] += total
        out[other, query] += second if other > term else 0.0
