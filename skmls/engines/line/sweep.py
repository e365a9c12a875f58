"""The local sums of sorted queries, at a cost that does not depend on the window's width.

On each piece of the weight, the sums are combinations of the power sums of a range of sites. A
*group* of neighbouring queries takes those about one centre: the tree gives them once, and
running sums add and remove the few sites that cross the piece's ends. The combining is vectorised
over the group.

Running sums cancel when a heavy cluster passes an edge. So each sum comes with a bound on its
rounding, and the solver hands back any query that the bound does not vouch for.
"""

from typing import NamedTuple

import numpy as np

from skmls.engines.line.moments import Frame, Moments, sum_range
from skmls.engines.line.windows import first_beyond
from skmls.local.compiling import Array, entry, inlined, inner
from skmls.local.sums import Sums
from skmls.local.vectors import add_scaled, fill, multiply_by, set_scaled

_GROUP = 256
_CROSSING = 1024  # the most sites that may cross one edge within a group
_DRIFT = 0.3  # how far a piece may move within a group, in its own widths


class Pieces(NamedTuple):
    """The weight from u = -1 to 1. On piece i it is a polynomial in ``start[i] + slope[i] * u``."""

    edges: Array
    start: Array
    slope: Array
    polynomials: Array
    squares: Array  # the polynomials squared; no columns unless a variance is wanted


class Group(NamedTuple):
    """Scratch space; the last axis runs over a group's queries, or over crossing sites."""

    ends: Array  # (edges, queries): the first site beyond each edge
    least: Array  # (edges,): the least and greatest of those
    most: Array
    crossing: Array  # (3, 2, sites): v, a power and its running sum, at a piece's two ends
    steps: Array  # (2, queries): how many of those sites each query's piece starts and stops after
    base: Array  # (channels, powers): the sums from one `least` to the next
    powers: Array  # (channels, powers, queries): the piece's power sums, in v
    slope: Array  # u = slope * v + shift
    shift: Array
    polynomial: Array  # the weight as a polynomial in v
    sums: Array  # the weighted power sums
    spare: Array  # (2, queries)
    room: Array


class Extent(NamedTuple):
    """The total weight, and second moment, of all the sites that a piece's sums have held."""

    weight: float
    second: float


def make_group(pieces: Pieces, moments: Moments, room: Array) -> Group:
    """Return the scratch space for `sweep`."""
    size, width = moments.sums.shape[1:], _GROUP + 8  # padded, so that rows do not collide in cache
    return Group(
        ends=np.zeros((len(pieces.edges), width), dtype=np.intp),
        least=np.zeros(len(pieces.edges), dtype=np.intp),
        most=np.zeros(len(pieces.edges), dtype=np.intp),
        crossing=np.zeros((3, 2, _CROSSING + 8)),
        steps=np.zeros((2, width), dtype=np.uintp),
        base=np.empty(size),
        powers=np.empty((*size, width)),
        slope=np.empty(width),
        shift=np.empty(width),
        polynomial=np.empty((size[1], width)),
        sums=np.empty((size[1], width)),
        spare=np.empty((2, width)),
        room=room,
    )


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
        stop = first + _find_ends(
            moments.x, pieces.edges, queries[first:stop], radii[first:], group
        )
        for piece in range(len(pieces.start)):
            if group.most[piece + 1] > group.least[piece]:
                frame = _choose_frame(moments.x, piece, queries[first:stop], radii[first:], group)
                extent = _run_powers(moments, piece, frame, stop - first, group)
                _add_piece(pieces, piece, extent, group, out, (first, stop))
        first = stop


@inlined
def _find_ends(x: Array, edges: Array, queries: Array, radii: Array, group: Group) -> int:
    """Set the pieces' ends, and return how many queries have few enough sites crossing them."""
    count = len(queries)
    for edge in range(len(edges)):
        ends = group.ends[edge]
        site = ends[0]
        for i in range(count):
            ends[i] = site = first_beyond(x, queries[i], edges[edge] * radii[i], site)
            if abs(site - ends[0]) > _CROSSING // 2:
                count = i
                break
    for edge in range(len(edges)):
        least = most = group.ends[edge, 0]
        for i in range(count):
            least, most = min(least, group.ends[edge, i]), max(most, group.ends[edge, i])
        group.least[edge], group.most[edge] = least, most
    return count


@inlined
def _choose_frame(x: Array, piece: int, queries: Array, radii: Array, group: Group) -> Frame:
    """Return the variable v for a piece, and relate each query's u to it."""
    low, high = group.least[piece], group.most[piece + 1]
    # The median site lies in any cluster that dominates the piece, whose powers then stay small.
    centre = x[(low + high) // 2]
    reach = max(centre - x[low], x[high - 1] - centre, 1e-30 * radii[0], 1e-300)
    for i in range(len(queries)):
        group.slope[i], group.shift[i] = reach / radii[i], (centre - queries[i]) / radii[i]
    return Frame(centre, 1.0 / reach)


@inlined
def _run_powers(moments: Moments, piece: int, frame: Frame, count: int, group: Group) -> Extent:
    """Set each query's power sums: the base, plus the sites that entered, less those that left."""
    least, most, base = group.least[piece:], group.most[piece:], group.base
    v, power, running = group.crossing[0], group.crossing[1], group.crossing[2]
    sum_range(moments, least[0], least[1], frame, base, group.room)
    length, weight, second = max(most[0] - least[0], most[1] - least[1]), 0.0, 0.0
    for end in range(2):
        x = moments.x[least[end] : most[end]]
        for j in range(len(x)):
            v[end, j] = (x[j] - frame.centre) * frame.per_unit
        for i in range(count):
            group.steps[end, i] = group.ends[piece + end, i] - least[end]
    for channel in range(len(base)):
        for end in range(2):
            crossing = moments.channels[channel, least[end] : most[end]]
            set_scaled(power[end, : len(crossing)], 1.0, crossing)
            fill(power[end, len(crossing) : length], 0.0)
        for k in range(moments.lengths[channel]):
            whole = _accumulate(power, v, length, base[channel, k], running)
            out = group.powers[channel, k]
            for i in range(count):
                out[i] = running[1, group.steps[1, i]] - running[0, group.steps[0, i]]
            weight = whole if channel == 0 and k == 0 else weight
            second = abs(whole) if channel == 0 and k == 2 else second
    return Extent(weight, second)


@inlined
def _accumulate(power: Array, v: Array, length: int, base: float, running: Array) -> float:
    """Set the running sums at both ends, raise the powers by one, and return the largest sum."""
    left, entered = 0.0, base
    running[0, 0], running[1, 0] = left, entered
    for j in range(length):
        left, entered = left + power[0, j], entered + power[1, j]
        running[0, j + 1], running[1, j + 1] = left, entered
    for end in range(2):
        multiply_by(power[end, :length], v[end])
    return entered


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
