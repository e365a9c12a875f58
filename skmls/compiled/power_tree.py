"""Power sums over any range of the sorted sites, from a binary tree of them.

Each node keeps its sums about its own centre, in units of its own half-width, so that moving them
to a window's origin never cancels more than the window itself does.
"""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.compiled.jit import entry, inner, summing
from skmls.compiled.state import Line

LEAF = 64


class PowerTree(NamedTuple):
    """Node i has the children 2i and 2i + 1, and the leaves are blocks of sites."""

    sums: Array  # (nodes, channels, powers)
    centre: Array
    half_width: Array


class Frame(NamedTuple):
    """The variable v = (x - centre) * per_unit that sums are taken in."""

    centre: float
    per_unit: float


def build_tree(line: Line) -> PowerTree:
    """Return the tree of each channel's power sums."""
    nodes = 2 * (len(line.x) // LEAF)
    sums = np.zeros((nodes, len(line.channels), line.lengths.max()))
    tree = PowerTree(sums, np.zeros(nodes), np.zeros(nodes))
    _build(line, tree, np.empty((2, 2 * LEAF)))
    return tree


@entry
def _build(line: Line, tree: PowerTree, spare: Array) -> None:
    sums, centre, half_width = tree
    leaves = len(sums) // 2
    for node in range(2 * leaves - 1, 0, -1):
        start, left, right = (node - leaves) * LEAF, 2 * node, 2 * node + 1
        if node >= leaves:
            low, high = line.x[start], line.x[start + LEAF - 1]
        else:
            low = min(centre[left] - half_width[left], centre[right] - half_width[right])
            high = max(centre[left] + half_width[left], centre[right] + half_width[right])
        centre[node], half_width[node] = 0.5 * low + 0.5 * high, max(0.5 * high - 0.5 * low, 1e-300)
        frame = Frame(centre[node], 1.0 / half_width[node])
        if node >= leaves:
            _add_run(line, start, start + LEAF, frame, sums[node], spare)
        else:
            for child in range(left, right + 1):
                _add_node(tree, line.lengths, child, frame, sums[node], spare)


@summing
def _add_run(line: Line, start: int, stop: int, frame: Frame, out: Array, spare: Array) -> None:
    """Add the sums of a run of at most two blocks."""
    at = np.uintp(start)
    for i in range(stop - start):
        spare[0, i] = line.x[at + np.uintp(i)] - frame.centre
    for i in range(stop - start):  # apart, so that reordering cannot multiply before it subtracts
        spare[0, i] *= frame.per_unit
    for channel in range(len(out)):
        for i in range(stop - start):
            spare[1, i] = line.channels[channel, at + np.uintp(i)]
        for k in range(line.lengths[channel]):
            total = 0.0
            for i in range(stop - start):
                total += spare[1, i]
                spare[1, i] *= spare[0, i]
            out[channel, k] += total


@inner
def _add_node(
    tree: PowerTree, lengths: Array, node: int, frame: Frame, out: Array, spare: Array
) -> None:
    """Add a node's sums, moved to `frame` by the binomial theorem."""
    slope = tree.half_width[node] * frame.per_unit
    shift = (tree.centre[node] - frame.centre) * frame.per_unit
    for channel in range(len(out)):
        length, factor = lengths[channel], 1.0
        for k in range(length):
            spare[0, k], factor = tree.sums[node, channel, k] * factor, factor * slope
        for k in range(length):  # entry j is now the sum of the new power k times the old power j
            out[channel, k] += spare[0, 0]
            for j in range(length - k - 1):
                spare[0, j] = spare[0, j + 1] + shift * spare[0, j]


@inner
def add_range(
    line: Line, tree: PowerTree, ends: tuple[int, int], frame: Frame, out: Array, spare: Array
) -> None:
    """Add the power sums of the sites from one of the `ends` up to the other to `out`."""
    (start, stop), leaves = ends, len(tree.sums) // 2
    first, last = (start + LEAF - 1) // LEAF, stop // LEAF
    head, tail = (first * LEAF, last * LEAF) if first < last else (stop, stop)
    for run in ((start, head), (tail, stop)):
        _add_run(line, run[0], run[1], frame, out, spare)
    first, last = first + leaves, last + leaves
    while first < last:
        if first % 2:
            _add_node(tree, line.lengths, first, frame, out, spare)
        if last % 2:
            _add_node(tree, line.lengths, last - 1, frame, out, spare)
        first, last = (first + 1) // 2, last // 2
