"""A k-d tree whose nodes are ranges of the reordered points."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.local.compiling import entry, inlined, inner

_LEAF = 32
_LEAST = 4  # no node is smaller, which bounds their number
_SAMPLE = 15


class Tree(NamedTuple):
    """Nodes in depth-first order: a node's first child follows it."""

    low: Array  # (nodes, features): the corners of each node's box
    high: Array
    start: Array  # the node's range of points
    stop: Array
    after: Array  # the next node that is not below this one


def build_tree(points: Array, metric: Array, leaf: int = _LEAF) -> tuple[Tree, Array, Array]:
    """Return the tree, the points in its order, and that order."""
    points, order = np.array(points, order="C"), np.arange(len(points))
    most = 2 * len(points) // _LEAST + 1
    low, high = np.empty((2, most, points.shape[1]))
    start, stop, after, pending = np.empty((4, most + 1), dtype=np.intp)
    tree = Tree(low, high, start, stop, after)
    count = _grow(tree, points, order, metric, leaf, (pending, np.empty(_SAMPLE)))
    return Tree(*(array[:count].copy() for array in tree)), points, order


@entry
def _grow(
    tree: Tree, points: Array, order: Array, metric: Array, leaf: int, room: tuple[Array, Array]
) -> int:
    stops, sample = room
    count, start, depth = 0, 0, 1
    stops[0] = len(points)
    while depth:
        stop = stops[depth - 1]
        tree.start[count], tree.stop[count] = start, stop
        count += 1
        if stop - start > leaf:
            axis = _longest_side(points[start:stop], metric)
            stops[depth] = start + _split(points[start:stop], order[start:stop], axis, sample)
            depth += 1
            continue
        start = stop
        while depth and stops[depth - 1] == start:
            depth -= 1
    for node in range(count - 1, -1, -1):
        _finish(tree, points, node, leaf)
    return count


@inlined
def _range(points: Array, j: int, step: int) -> tuple[float, float]:
    least = most = points[0, j]
    for i in range(step, len(points), step):
        least, most = min(least, points[i, j]), max(most, points[i, j])
    return least, most


@inlined
def _longest_side(points: Array, metric: Array) -> int:
    """Return the feature along which a sample of `points` is widest."""
    longest, axis = 0.0, 0
    for j in range(len(metric)):
        least, most = _range(points, j, 1 + len(points) // _LEAF)
        if (most - least) * metric[j] > longest:
            longest, axis = (most - least) * metric[j], j
    return axis


@inlined
def _finish(tree: Tree, points: Array, node: int, leaf: int) -> None:
    """Set a node's box and its successor, once those of its children are known."""
    held = points[tree.start[node] : tree.stop[node]]
    if len(held) <= leaf:
        tree.after[node] = node + 1
        for j in range(points.shape[1]):
            tree.low[node, j], tree.high[node, j] = _range(held, j, 1)
        return
    first, second = node + 1, tree.after[node + 1]
    tree.after[node] = tree.after[second]
    for j in range(points.shape[1]):
        tree.low[node, j] = min(tree.low[first, j], tree.low[second, j])
        tree.high[node, j] = max(tree.high[first, j], tree.high[second, j])


@inner
def _split(points: Array, order: Array, axis: int, sample: Array) -> int:
    """Partition `points` near their median along `axis`, and return the first part's size."""
    for taken in range(_SAMPLE):
        value, at = points[(2 * taken + 1) * len(points) // (2 * _SAMPLE), axis], taken
        while at and sample[at - 1] > value:
            sample[at] = sample[at - 1]
            at -= 1
        sample[at] = value
    pivot = sample[_SAMPLE // 2]
    ties_go_first = sample[0] == pivot
    size = 0
    for i in range(len(points)):  # always swapping is faster than a branch that cannot be predicted
        goes_first = (points[i, axis] < pivot) | (ties_go_first & (points[i, axis] == pivot))
        for j in range(points.shape[1]):
            points[i, j], points[size, j] = points[size, j], points[i, j]
        order[i], order[size] = order[size], order[i]
        size += goes_first
    if size == len(points):
        return size // 2
    return min(max(size, _LEAST), len(points) - _LEAST)


@inlined
def box_distances(
    tree: Tree, node: int, query: Array, metric: Array, chebyshev: bool
) -> tuple[float, float]:
    """Return the squared distances from `query` to the nearest and farthest part of a box."""
    near = far = 0.0
    for j in range(len(query)):
        below, above = tree.low[node, j] - query[j], query[j] - tree.high[node, j]
        gap, reach = max(below, above, 0.0) * metric[j], min(below, above) * metric[j]
        near = max(near, gap * gap) if chebyshev else near + gap * gap
        far = max(far, reach * reach) if chebyshev else far + reach * reach
    return near, far
