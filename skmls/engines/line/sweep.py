"""The local sums of sorted queries, at a cost that does not depend on the window's width.

On each piece of the weight, the sums are combinations of the power sums of a range of sites. A
*group* of neighbouring queries keeps those running about one centre: the tree gives them for its
first query, and each later one adds and removes the few sites that cross the piece's ends. The
combining is vectorised over the group.

Running sums cancel when a heavy cluster passes an edge. So each sum comes with a bound on its
rounding, and the solver hands back any query that the bound does not vouch for.
"""

from typing import NamedTuple

import numpy as np

from skmls.engines.line.moments import Frame, Moments, add_range
from skmls.engines.line.windows import first_beyond
from skmls.local.compiling import Array, entry, inlined, inner
from skmls.local.sums import Sums
from skmls.local.vectors import add_scaled, fill

_GROUP = 248
_DRIFT = 0.3  # how far a piece may move within a group, in its own widths


class Pieces(NamedTuple):
    """The weight from u = -1 to 1. On piece i it is a polynomial in ``start[i] + slope[i] * u``."""

    edges: Array
    start: Array
    slope: Array
    polynomials: Array
    squares: Array  # the polynomials squared; no columns unless a variance is wanted


class Group(NamedTuple):
    """Scratch space; the last axis runs over a group's queries."""

    ends: Array  # (edges, queries): the first site beyond each edge
    running: Array  # (channels, powers)
    powers: Array  # (channels, powers, queries): the piece's power sums, in v
    slope: Array  # u = slope * v + shift
    shift: Array
    polynomial: Array  # the weight as a polynomial in v
    sums: Array  # the weighted power sums
    spare: Array  # (2, queries)
    room: Array


class Extent(NamedTuple):
    """The largest total weight, and second moment, that a piece's running sums have held."""

    weight: float
    second: float


def make_group(pieces: Pieces, moments: Moments, room: Array) -> Group:
    """Return the scratch space for `sweep`."""
    size = moments.sums.shape[1:]
    slope, shift = np.empty((2, _GROUP))
    polynomial, sums = np.empty((2, size[1], _GROUP))
    ends = np.zeros((len(pieces.edges), _GROUP), dtype=np.intp)
    powers, spare = np.empty((*size, _GROUP)), np.empty((2, _GROUP))
    return Group(ends, np.empty(size), powers, slope, shift, polynomial, sums, spare, room)


@entry
def sweep(
    moments: Moments, pieces: Pieces, queries: Array, radii: Array, group: Group, out: Sums
) -> None:
    """Add each query's sums to `out`, in offsets of its own radius."""
    first, drift = 0, _DRIFT / abs(pieces.slope[0])
    while first < len(queries):
        stop = first + 1
        while stop < min(first + _GROUP, len(queries)) and (
            queries[stop] - queries[first] + abs(radii[stop] - radii[first]) <= drift * radii[first]
        ):
            stop += 1
        _find_ends(moments.x, pieces.edges, queries[first:stop], radii[first:stop], group.ends)
        for piece in range(len(pieces.start)):
            extent = _run_powers(moments, piece, queries[first:stop], radii[first:stop], group)
            if extent.weight > 0.0:
                _add_piece(pieces, piece, extent, group, out, (first, stop))
        first = stop


@inlined
def _find_ends(x: Array, edges: Array, queries: Array, radii: Array, ends: Array) -> None:
    for edge in range(len(edges)):
        site = ends[edge, 0]
        for i in range(len(queries)):
            site = first_beyond(x, queries[i], edges[edge] * radii[i], site)
            ends[edge, i] = site


@inlined
def _run_powers(moments: Moments, piece: int, queries: Array, radii: Array, group: Group) -> Extent:
    """Set each query's power sums over one piece."""
    starts, stops, running = group.ends[piece], group.ends[piece + 1], group.running
    low, high = starts[0], stops[0]
    for i in range(len(queries)):
        low, high = min(low, starts[i]), max(high, stops[i])
    if high <= low:
        return Extent(0.0, 0.0)
    # The median site lies in any cluster that dominates the piece, whose powers then stay small.
    centre = moments.x[(low + high) // 2]
    reach = max(centre - moments.x[low], moments.x[high - 1] - centre, 1e-30 * radii[0], 1e-300)
    frame, weight, second = Frame(centre, 1.0 / reach, 1.0), 0.0, 0.0
    for channel in range(len(running)):
        fill(running[channel], 0.0)
    start = stop = starts[0]
    for i in range(len(queries)):
        for change in ((stop, stops[i]), (starts[i], start)):
            add_range(moments, change[0], change[1], frame, running, group.room)
            weight, second = max(weight, abs(running[0, 0])), max(second, abs(running[0, 2]))
        start, stop = starts[i], stops[i]
        for channel in range(len(running)):
            for k in range(moments.lengths[channel]):
                group.powers[channel, k, i] = running[channel, k]
    for i in range(len(queries)):
        group.slope[i], group.shift[i] = reach / radii[i], (centre - queries[i]) / radii[i]
    return Extent(weight, second)


@inlined
def _add_piece(
    pieces: Pieces, piece: int, extent: Extent, group: Group, out: Sums, where: tuple[int, int]
) -> None:
    first, stop = where
    line = (pieces.start[piece], pieces.slope[piece])
    polynomial = group.polynomial[: pieces.polynomials.shape[1]]
    _expand(pieces.polynomials[piece], line, group, stop - first)
    _add_sums(polynomial, group.powers[0], group, out.moments, where)
    for target in range(len(out.targets)):
        _add_sums(polynomial, group.powers[1 + target], group, out.targets[target], where)
    _add_rounding(polynomial, extent, group, out.rounding, where)
    if len(out.squares):
        polynomial = group.polynomial[: pieces.squares.shape[1]]
        _expand(pieces.squares[piece], line, group, stop - first)
        _add_sums(polynomial, group.powers[0], group, out.squares, where)
        _add_rounding(polynomial, extent, group, out.square_rounding, where)


@inner
def _expand(coefficients: Array, line: tuple[float, float], group: Group, count: int) -> None:
    """Set `group.polynomial` to a piece's polynomial in v, for each query."""
    out, at, step = group.polynomial[: len(coefficients)], group.spare[0], group.spare[1]
    for i in range(count):
        at[i], step[i] = line[0] + line[1] * group.shift[i], line[1] * group.slope[i]
    for done in range(len(out)):  # Horner's rule, in which the variable is at + step * v
        fill(out[done, :count], 0.0)
        for k in range(done, 0, -1):
            row, lower = out[k], out[k - 1]
            for i in range(count):
                row[i] = row[i] * at[i] + lower[i] * step[i]
        row, coefficient = out[0], coefficients[len(out) - 1 - done]
        for i in range(count):
            row[i] = row[i] * at[i] + coefficient


@inner
def _add_sums(
    polynomial: Array, powers: Array, group: Group, out: Array, where: tuple[int, int]
) -> None:
    """Add the sums of the polynomial times each power of u."""
    first, stop = where
    count, sums = stop - first, group.sums
    for k in range(len(out)):
        row = sums[k, :count]
        fill(row, 0.0)
        for j in range(len(polynomial)):
            factor, power = polynomial[j], powers[j + k]
            for i in range(count):
                row[i] += factor[i] * power[i]
    for k in range(len(out)):  # sums[j] is now the sum of the polynomial times u**k times v**j
        add_scaled(out[k, first:stop], 1.0, sums[0])
        for j in range(len(out) - k - 1):
            row, higher = sums[j], sums[j + 1]
            for i in range(count):
                row[i] = group.shift[i] * row[i] + group.slope[i] * higher[i]


@inner
def _add_rounding(
    polynomial: Array, extent: Extent, group: Group, out: Array, where: tuple[int, int]
) -> None:
    """Add the size of the products that each diagonal sum was made from, given that |v| <= 1."""
    first, stop = where
    count, central, outlying = stop - first, group.spare[0], group.spare[1]
    fill(central[:count], 0.0)
    fill(outlying[:count], 0.0)
    for j in range(len(polynomial)):
        size = (
            extent.second
            if j > 1
            else (extent.weight * (extent.second if j else extent.weight)) ** 0.5
        )
        for i in range(count):
            central[i] += abs(polynomial[j, i]) * size
            outlying[i] += abs(polynomial[j, i]) * extent.second
    add_scaled(out[0, first:stop], 1.0, central)
    for k in range(1, len(out)):
        row = out[k, first:stop]
        for i in range(count):
            central[i] *= group.shift[i] * group.shift[i]
            outlying[i] *= group.slope[i] * group.slope[i]
            row[i] += central[i] + outlying[i]
