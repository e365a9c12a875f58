"""A k-d tree whose nodes are ranges of the reordered points."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.compiled.jit import entry, inner

_RUN = 32  # queries are ordered down to runs of this many
_LEAST = 4  # no node is smaller, which bounds their number
_SAMPLE = 15

# Runs some jobs, perhaps in threads, and returns their results.
Together = Callable[[Sequence[Callable[[], Any]]], list[Any]]


class Tree(NamedTuple):
    """Nodes in depth-first order: a node's first child follows it."""

    boxes: Array  # (nodes, features, 2): the least and the greatest coordinate
    start: Array  # the node's range of points
    stop: Array
    after: Array  # the next node outside this one's subtree


def build_tree(points: Array, metric: Array, leaf: int, together: Together) -> tuple[Tree, Array]:
    """Return the tree, and the order of the points in it. Its halves are grown `together`."""
    points, order = np.array(points, order="C"), np.arange(len(points))
    top = _subtree(points, order, metric, max(len(points) - 1, leaf))
    if len(top.after) == 1:
        return top, order
    halves = slice(top.stop[1]), slice(top.stop[1], None)
    left, right = together([partial(_subtree, points[h], order[h], metric, leaf) for h in halves])
    middle, nodes = top.stop[1], 1 + len(left.after)
    tree = Tree(
        boxes=np.concatenate([top.boxes[:1], left.boxes, right.boxes]),
        start=np.concatenate([[0], left.start, right.start + middle]),
        stop=np.concatenate([top.stop[:1], left.stop, right.stop + middle]),
        after=np.concatenate([[nodes + len(right.after)], left.after + 1, right.after + nodes]),
    )
    return tree, order


def neighborly_order(points: Array, metric: Array) -> Array:
    """Return an order in which near points follow each other."""
    order = np.arange(len(points))
    _subtree(np.array(points, order="C"), order, metric, _RUN)
    return order


def _subtree(points: Array, order: Array, metric: Array, leaf: int) -> Tree:
    """Return the tree of `points`, which are moved into its order together with `order`."""
    most = 2 * len(points) // _LEAST + 2
    start, stop, after, pending = np.empty((4, most), dtype=np.intp)
    tree = Tree(np.empty((most, points.shape[1], 2)), start, stop, after)
    count = _grow(tree, points, order, metric, leaf, pending, np.empty(_SAMPLE))
    return Tree(*(array[:count] for array in tree))


@entry
def _grow(
    tree: Tree, points: Array, order: Array, metric: Array, leaf: int, stops: Array, sample: Array
) -> int:
    """Split the nodes in turn; `stops` is the stack of the ends of those still open."""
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
    _enclose(tree, points, count, leaf)
    return count


@inner
def _longest_side(points: Array, metric: Array) -> int:
    """Return the feature along which a sample of `points` is widest."""
    longest, axis = 0.0, 0
    for j in range(len(metric)):
        least = most = points[0, j]
        for i in range(0, len(points), 1 + len(points) // _RUN):
            least, most = min(least, points[i, j]), max(most, points[i, j])
        if (most - least) * metric[j] > longest:
            longest, axis = (most - least) * metric[j], j
    return axis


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
    size = np.uintp(0)
    for i in range(len(points)):  # always swapping is faster than a branch that cannot be predicted
        goes_first = (points[i, axis] < pivot) | (ties_go_first & (points[i, axis] == pivot))
        for j in range(points.shape[1]):
            points[i, j], points[size, j] = points[size, j], points[i, j]
        order[i], order[size] = order[size], order[i]
        size += np.uintp(goes_first)
    first = int(np.intp(size))
    return first // 2 if first == len(points) else min(max(first, _LEAST), len(points) - _LEAST)


@inner
def _enclose(tree: Tree, points: Array, count: int, leaf: int) -> None:
    """Set each node's box and successor, children first."""
    boxes, start, stop, after = tree
    for node in range(count - 1, -1, -1):
        is_leaf = stop[node] - start[node] <= leaf
        second = node if is_leaf else after[node + 1]
        after[node] = node + 1 if is_leaf else after[second]
        for j in range(points.shape[1]):
            least = most = points[start[node], j]
            if is_leaf:
                for i in range(start[node], stop[node]):
                    least, most = min(least, points[i, j]), max(most, points[i, j])
            else:
                least = min(boxes[node + 1, j, 0], boxes[second, j, 0])
                most = max(boxes[node + 1, j, 1], boxes[second, j, 1])
            boxes[node, j, 0], boxes[node, j, 1] = least, most
