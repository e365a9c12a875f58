"""Add up the moments of listed windows, under a kernel that is a sum of truncated powers.

Monomials are summed in *chains*: a head, and its products with up to four powers of the last
feature, which never leave the processor's registers. Each head is an earlier one times a factor.
"""

import math
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.compiled.jit import aligned, entry, inlined, inner, summing
from skmls.compiled.neighbors import Cloud, Lists
from skmls.compiled.state import Sums

_LANES = 16  # rows are padded to whole vector iterations
# The last rows of `Workspace.factors`. The last feature's fifth power continues a long chain.
LAST_FEATURE, FIFTH_POWER, TARGET, ONE = range(-4, 0)


class Profile(NamedTuple):
    """``sum(c * max(knot - u**inner, 0)**outer)`` for u below `end`, or the square of that."""

    truncated_powers: Array  # a row of (knot, c) for each
    inner: int
    outer: int
    end: float
    squared: bool


class Summands(NamedTuple):
    """What is summed, and the chains of the moments and of the targets' sums."""

    weight: Array  # of each site; empty if all are one
    values: Array  # (targets, sites)
    moment_chains: Array  # each: the earlier head, the factor, the length, and where the sums go
    target_chains: Array
    fifth_power: bool  # whether any chain needs it
    free_unit: Array  # multiplies the features that do not count in the distance


class Workspace(NamedTuple):
    """A chunk of a window's rows, which stays in the cache."""

    factors: Array  # each feature's offset, and then the three others
    heads: Array  # times the weight; row 0 is the weight itself
    spare: Array  # (4, rows)


def make_workspace(n_features: int, n_chains: int) -> Workspace:
    """Return the workspace for `add_moments`."""
    # Padded against cache conflicts.
    rows = int(np.clip(4000 // n_chains // _LANES, 4, 24)) * _LANES + 8
    factors = aligned(n_features + 3, rows)
    factors.fill(1.0)  # padding has no weight, but must be finite
    return Workspace(factors, aligned(n_chains + 1, rows), aligned(4, rows))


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
    factors, heads, _ = work
    is_tricube = profile.inner == profile.outer == 3 and not (profile.squared or cloud.chebyshev)
    start, chunk = 0, factors.shape[1] - 8
    for query in range(batch.first, batch.stop):
        inverse = 1.0 / batch.radius[query]
        while start < lists.stop[query]:
            count = min(chunk, lists.stop[query] - start)
            site, rows = lists.site[start : start + count], -(-count // _LANES) * _LANES
            for j in range(len(cloud.metric)):
                centre = batch.points[query, j]
                factor = cloud.metric[j] * inverse + summands.free_unit[j]
                for i in range(count):
                    factors[j, i] = (cloud.columns[j, site[i]] - centre) * factor
            if is_tricube:
                _set_tricube(lists.distance[start:], inverse, profile.end, count, heads)
            for j in range(0 if is_tricube else len(cloud.metric) if cloud.chebyshev else 1):
                _set_argument(cloud, j, lists.distance[start:], inverse, count, work)
                _apply_profile(profile, j == 0, count, work)
            for i in range(count if len(summands.weight) else 0):
                heads[0, i] *= summands.weight[site[i]]
            for i in range(count, rows):
                heads[0, i] = 0.0
            for i in range(count if summands.fifth_power else 0):
                factors[FIFTH_POWER, i] = factors[LAST_FEATURE, i] ** 5
            for target in range(-1, len(summands.values)):  # the moments first
                chains, sums = summands.moment_chains, out.moments
                if target >= 0:
                    chains, sums = summands.target_chains, out.targets[target]
                    for i in range(count):
                        factors[TARGET, i] = summands.values[target, site[i]]
                _add_chains(chains, work, rows, sums, query)
            start += count


@inlined
def _set_tricube(distance: Array, inverse: float, end: float, count: int, out: Array) -> None:
    """Set row 0 of `out` to LOESS's weight, in one pass."""
    for i in range(count):
        u = math.sqrt(distance[i]) * inverse
        rest = 1.0 - u * u * u if u < end else 0.0
        out[0, i] = rest * rest * rest


@inlined
def _set_argument(
    cloud: Cloud, j: int, distance: Array, inverse: float, count: int, work: Workspace
) -> None:
    """Set row 0 of `spare` to the kernel's u: the distance, or the offset along feature `j`."""
    if cloud.chebyshev:
        counts = 1.0 if cloud.metric[j] > 0.0 else 0.0
        for i in range(count):
            work.spare[0, i] = abs(work.factors[j, i]) * counts
    else:
        for i in range(count):
            work.spare[0, i] = math.sqrt(distance[i]) * inverse


@inlined
def _apply_profile(profile: Profile, first: bool, count: int, work: Workspace) -> None:
    """Set the weight to the kernel at u, or multiply it by that if this is not the `first`."""
    (powers, inner_power, outer, end, squared), heads, spare = profile, work.heads, work.spare
    for i in range(count):
        spare[1, i], spare[2, i] = spare[0, i], 0.0
    for _ in range(inner_power - 1):
        for i in range(count):
            spare[1, i] *= spare[0, i]
    for k in range(len(powers)):
        knot, c = powers[k, 0], powers[k, 1]
        for i in range(count):
            spare[3, i] = c
        for left in range(outer, 0, -3):  # three factors a pass
            for i in range(count):
                rest = max(knot - spare[1, i], 0.0)
                spare[3, i] *= rest * (rest if left > 1 else 1.0) * (rest if left > 2 else 1.0)
        for i in range(count):
            spare[2, i] += spare[3, i]
    for i in range(count):
        value = spare[2, i] if spare[0, i] < end else 0.0
        heads[0, i] = (1.0 if first else heads[0, i]) * value * (value if squared else 1.0)


@inner
def _add_chains(chains: Array, work: Workspace, rows: int, out: Array, query: int) -> None:
    """Add the sums of the weight times each monomial to a column of `out`."""
    for chain in range(len(chains)):
        length = chains[chain, 2]
        if length == 1:  # a constant length lets the compiler drop unused products
            sums = _sum_chain(chains, chain, 1, work, rows)
        elif length == 2:
            sums = _sum_chain(chains, chain, 2, work, rows)
        elif length == 3:
            sums = _sum_chain(chains, chain, 3, work, rows)
        else:
            sums = _sum_chain(chains, chain, 5, work, rows)
        for k in range(length):
            out[chains[chain, 3 + k], query] += sums[k]


@summing
def _sum_chain(
    chains: Array, chain: int, length: int, work: Workspace, rows: int
) -> tuple[float, ...]:
    factors, heads, _ = work
    earlier, factor = np.uintp(chains[chain, 0]), np.uintp(chains[chain, 1])
    own, last = np.uintp(chain + 1), np.uintp(len(factors) + LAST_FEATURE)
    s0 = s1 = s2 = s3 = s4 = 0.0
    for i in range(rows):
        head, z = heads[earlier, i] * factors[factor, i], factors[last, i]
        s0 += head
        if length > 1:
            heads[own, i] = head
            s1 += head * z
        if length > 2:
            s2 += head * z * z
        if length > 3:
            cube = head * z * z * z
            s3, s4 = s3 + cube, s4 + cube * z
    return s0, s1, s2, s3, s4
