"""The local sums of sorted queries on a line, at a cost that does not depend on the window's width.

On each piece of the weight, the sums are combinations of the power sums of a range of sites. A
*group* of neighbouring queries takes those about one centre: the tree gives them once, and running
sums add and remove the few sites that cross the piece's ends.

Running sums lose digits when a heavy cluster passes an edge. So each sum comes with a bound on its
rounding error, and the solver marks a query as unsolved if that bound is too large.
"""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.compiled.combine import add_rounding, add_sums, expand
from skmls.compiled.jit import aligned, entry, inlined, inner, plain
from skmls.compiled.power_tree import LEAF, Frame, PowerTree, add_range
from skmls.compiled.state import Line, Pieces, Sums

_GROUP = 256  # the most queries in a group
_CROSSING = 1024  # the most sites that may cross one edge within a group
_DRIFT = 0.3  # how far a piece may move within a group, in its own widths


class Group(NamedTuple):
    """Workspace; the last axis runs over a group's queries, or over crossing sites."""

    ends: Array  # (edges, queries): the first site beyond each edge
    bounds: Array  # (edges, 2): the least and the greatest of those
    crossing: Array  # (2, 2, sites): at a piece's two ends, v and a channel times a power of it
    running: Array  # (2, sites, 4): the running sums of four powers there
    base: Array  # (2, channels, powers): zero, and the sums between the two least ends
    powers: Array  # (channels, powers, queries): the piece's power sums, in v
    line: Array  # (2, queries): u = line[0] + line[1] * v
    polynomial: Array  # the weight as a polynomial in v
    spare: Array


def sweep(
    line: Line, tree: PowerTree, pieces: Pieces, queries: Array, radii: Array, out: Sums
) -> None:
    """Add each query's sums to `out`, in offsets of its own radius."""
    size = (len(line.lengths), line.lengths.max() + 4)  # powers are taken in fours
    width = max(_GROUP, 2 * LEAF) + 8  # padded, so that rows do not collide in the cache
    group = Group(
        ends=np.zeros((len(pieces.edges), width), dtype=np.intp),
        bounds=np.zeros((len(pieces.edges), 2), dtype=np.intp),
        crossing=np.empty((2, 2, _CROSSING + 8)),
        running=np.empty((2, _CROSSING + 8, 4)),
        base=np.zeros((2, *size)),
        powers=aligned(*size, width),
        line=aligned(2, width),
        polynomial=aligned(size[1], width),
        spare=aligned(size[1], width),
    )
    _sweep(line, tree, pieces, plain(queries), radii, group, out)


@entry
def _sweep(
    line: Line,
    tree: PowerTree,
    pieces: Pieces,
    queries: Array,
    radii: Array,
    group: Group,
    out: Sums,
) -> None:
    first, drift, x = 0, _DRIFT / abs(pieces.slope[0]), line.x
    while first < len(queries):
        at, reach = queries[first:], radii[first:]
        count = _find_ends(x, pieces.edges, at, reach, drift, group.ends, group.bounds)
        for piece in range(len(pieces.start)):
            low, high = group.bounds[piece, 0], group.bounds[piece + 1, 1]
            if high <= low:
                continue
            # The median site lies in any cluster that dominates the piece, whose powers stay small.
            centre = x[(low + high) // 2]
            unit = max(max(centre - x[low], x[high - 1] - centre), 1e-30 * reach[0] + 1e-300)
            for i in range(count):
                group.line[0, i], group.line[1, i] = (centre - at[i]) / reach[i], unit / reach[i]
            frame, inner_ends = Frame(centre, 1.0 / unit), (low, group.bounds[piece + 1, 0])
            group.base[1] = 0.0
            add_range(line, tree, inner_ends, frame, group.base[1], group.spare)
            held = _run_powers(line, piece, frame, count, group)
            polynomial, where = group.polynomial[: pieces.taylor.shape[1]], (first, count)
            expand(pieces, piece, group.line, count, polynomial, group.spare)
            for channel in range(len(line.lengths)):
                sums = out.targets[channel - 1] if channel else out.moments
                add_sums(polynomial, group.powers[channel], group.line, where, sums, group.spare)
            add_rounding(polynomial, held, group.line, where, out.rounding, group.spare)
        first += count


@inlined
def _first_beyond(x: Array, origin: float, offset: float, hint: int) -> int:
    """Return the first i with ``x[i] - origin > offset``, searching outwards from `hint`.

    The difference is taken first: ``origin + offset`` would round away a window's digits.
    """
    low, high, step = hint - 1, hint, 1
    while low >= 0 and x[low] - origin > offset:
        low, high, step = max(low - step, -1), low, 2 * step
    while high < len(x) and x[high] - origin <= offset:
        low, high, step = high, min(high + step, len(x)), 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        if x[middle] - origin > offset:
            high = middle
        else:
            low = middle
    return high


@inner
def _find_ends(
    x: Array, edges: Array, queries: Array, radii: Array, drift: float, ends: Array, bounds: Array
) -> int:
    """Return how many of the `queries` make a group, and set the ends of their pieces."""
    count = 1
    while count < min(_GROUP, len(queries)) and (
        queries[count] - queries[0] + abs(radii[count] - radii[0]) <= drift * radii[0]
    ):
        count += 1
    for edge in range(len(edges)):
        site = ends[edge, 0]
        for i in range(count):
            ends[edge, i] = site = _first_beyond(x, queries[i], edges[edge] * radii[i], site)
            if abs(site - ends[edge, 0]) > _CROSSING // 2:
                count = i
                break
    for edge in range(len(edges)):
        least = most = ends[edge, 0]
        for i in range(count):
            least, most = min(least, ends[edge, i]), max(most, ends[edge, i])
        bounds[edge, 0], bounds[edge, 1] = least, most
    return count


@inner
def _run_powers(
    line: Line, piece: int, frame: Frame, count: int, group: Group
) -> tuple[float, float]:
    """Set each query's power sums: the base, plus the sites that entered, minus those that left.

    Returns the total weight, and second moment, of all the sites that the sums have held.
    """
    crossing, running, ends, bounds = group.crossing, group.running, group.ends, group.bounds
    held, length = (0.0, 0.0), 0
    for channel in range(len(line.lengths)):
        for end in range(2):
            least = np.uintp(bounds[piece + end, 0])
            for j in range(bounds[piece + end, 1] - bounds[piece + end, 0]):
                crossing[end, 0, j] = (line.x[least + np.uintp(j)] - frame.centre) * frame.per_unit
                crossing[end, 1, j] = line.channels[channel, least + np.uintp(j)]
        for k in range(0, line.lengths[channel], 4):
            for end in range(2):
                length = bounds[piece + end, 1] - bounds[piece + end, 0]
                _accumulate(crossing[end], length, group.base[end, channel, k:], running[end])
            out, starts = group.powers[channel, k:], (bounds[piece, 0], bounds[piece + 1, 0])
            for i in range(count):
                left = np.uintp(ends[piece, i] - starts[0])
                entered = np.uintp(ends[piece + 1, i] - starts[1])
                for power in range(4):
                    out[power, i] = running[1, entered, power] - running[0, left, power]
            if channel == 0 and k == 0:
                held = (running[1, length, 0], abs(running[1, length, 2]))
    return held


@inlined
def _accumulate(crossing: Array, length: int, base: Array, running: Array) -> None:
    """Set the running sums of four powers at once, and advance `crossing` by four powers."""
    s0, s1, s2, s3 = base[0], base[1], base[2], base[3]
    for j in range(length + 1):
        running[j, 0], running[j, 1], running[j, 2], running[j, 3] = s0, s1, s2, s3
        v, power = crossing[0, j], crossing[1, j]
        square = v * v
        higher = power * square
        s0, s1, s2, s3 = s0 + power, s1 + power * v, s2 + higher, s3 + higher * v
        crossing[1, j] = higher * square
