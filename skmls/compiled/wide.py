"""Tricube windows that hold much of the data, in up to three features, without listing sites.

Their monomials are taken about one common centre. All the queries that reach a leaf of the tree
then share its monomials, and their sums over it are one matrix product.
"""

import math
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.compiled.jit import aligned, entry, inlined
from skmls.compiled.neighbors import Cloud, Lists, Requests, Tally, box_distances, scan
from skmls.compiled.selection import copy_between, count_up_to, select
from skmls.compiled.tree import Tree

_BEYOND_ALL = 1e300
_LANES = 16  # a loop over a leaf is padded to whole vector iterations


@entry
def find_radii(
    tree: Tree, cloud: Cloud, tally: Tally, requests: Requests, brackets: Array, work: Lists
) -> None:
    """Set each squared `reach`, given (queries, 2) squared distances that probably bracket it."""
    for query in range(len(requests.points)):
        point, amount = requests.points[query], requests.amount[query]
        low, high = brackets[query, 0], brackets[query, 1]
        for attempt in range(3):  # the bracket, a wider one beside it, then all on that side
            below, size = _scan_shell(tree, cloud, tally, point, (low, high), work)
            distance, counts = work.spare[0, :size], work.spare[1, :size]
            between = count_up_to(distance, counts, math.inf)
            step = math.inf if attempt else 2.0 * (high - low)
            if attempt == 2 or below < amount <= below + between:
                break
            if below >= amount:
                low, high = max(low - step, -1e-300), low
            else:
                low, high = high, min(high + step, _BEYOND_ALL)
        rest = min(amount - below, between)
        requests.reach[query] = select(distance, counts, rest, (low, high, between), work.spare)


@inlined
def _scan_shell(
    tree: Tree, cloud: Cloud, tally: Tally, point: Array, shell: tuple[float, float], work: Lists
) -> tuple[float, int]:
    """Copy the distances in a shell to `spare`. Return the tally inside it, and their number."""
    (boxes, starts, stops, after), (low, high) = tree, shell
    node, below, size = 0, 0.0, 0
    while node < len(after):
        near, far = box_distances(boxes, node, point, cloud)
        start, stop = starts[node], stops[node]
        if far <= low:
            below += tally.before[stop] - tally.before[start]
        elif near <= high:
            if after[node] > node + 1:
                node += 1
                continue
            distance, counts = work.distance[: stop - start], tally.each[start:stop]
            scan(cloud, point, np.uintp(start), np.uintp(stop - start), distance, np.uintp(0))
            below += count_up_to(distance, counts, low)
            size = copy_between(distance, counts, low, high, work.spare, size)
        node = after[node]
    return below, size


class Design(NamedTuple):
    """The columns that are summed over the sites: monomials, and monomials times each target."""

    centre: Array
    factor: Array  # turns a difference from the centre into an offset
    weight: Array  # of each site
    values: Array  # (targets, sites)
    parent: Array  # each monomial is its parent times the offset along its axis
    axis: Array
    n_terms: int  # how many of the monomials multiply each target


class Balls(NamedTuple):
    """The windows, in offsets. Features beyond the data's are zero."""

    centres: Array  # (queries, 3)
    inverse: Array  # one over each radius
    end: float  # the weight is zero from this share of the radius on
    squared: bool  # whether to square the weight


class Workspace(NamedTuple):
    """One leaf's arrays. The matrices are flat, since their shapes change from leaf to leaf."""

    offsets: Array  # (3, sites)
    design: Array  # (columns, sites)
    weights: Array  # (queries that reach the leaf, sites)
    sums: Array  # (those queries, columns)
    queries: Array  # which they are


def make_workspace(n_queries: int, n_columns: int, leaf: int) -> Workspace:
    """Return the workspace for `add_leaves`."""
    offsets, queries = np.zeros((3, leaf + _LANES)), np.empty(n_queries, dtype=np.intp)
    sizes = n_columns * leaf, n_queries * leaf + _LANES, n_queries * n_columns
    design, weights, sums = map(aligned, sizes)
    return Workspace(offsets, design, weights, sums, queries)


@entry
def add_leaves(
    leaves: Tree, cloud: Cloud, design: Design, balls: Balls, work: Workspace, out: Array
) -> None:
    """Add each window's sums over some leaves to the (queries, columns) array `out`."""
    n_columns = out.shape[1]
    for leaf in range(len(leaves.start)):
        start, size = leaves.start[leaf], leaves.stop[leaf] - leaves.start[leaf]
        count = _list_queries(leaves.boxes[leaf], design, balls, work.queries)
        if not count:
            continue
        columns = work.design[: n_columns * size].reshape((n_columns, size))
        _set_design(cloud, design, np.uintp(start), work.offsets, columns)
        for row in range(count):
            _set_weights(balls, work.queries[row], work, np.uintp(row * size), size)
        sums = work.sums[: count * n_columns].reshape((count, n_columns))
        np.dot(work.weights[: count * size].reshape((count, size)), columns.T, sums)
        for row in range(count):
            query = np.uintp(work.queries[row])
            for column in range(n_columns):
                out[query, column] += sums[row, column]


@inlined
def _list_queries(box: Array, design: Design, balls: Balls, out: Array) -> int:
    """List the windows that reach a box, and return their number."""
    count = 0
    for query in range(len(balls.inverse)):
        near = 0.0
        for j in range(len(box)):
            below = (box[j, 0] - design.centre[j]) * design.factor[j] - balls.centres[query, j]
            above = balls.centres[query, j] - (box[j, 1] - design.centre[j]) * design.factor[j]
            near += (max(max(below, above), 0.0) * balls.inverse[query]) ** 2
        out[count] = query
        count += near < 1.0
    return count


@inlined
def _set_design(cloud: Cloud, design: Design, start: np.uintp, offsets: Array, out: Array) -> None:
    """Set the `offsets` of the sites from `start` on, and their weighted columns."""
    size, n_moments = np.uintp(out.shape[1]), len(design.parent)
    for j in range(len(design.centre)):
        centre, factor = design.centre[j], design.factor[j]
        for i in range(size):
            offsets[j, i] = (cloud.columns[j, start + i] - centre) * factor
    for i in range(size):
        out[0, i] = design.weight[start + i]
    for column in range(1, n_moments):
        parent, axis = np.uintp(design.parent[column]), np.uintp(design.axis[column])
        for i in range(size):
            out[column, i] = out[parent, i] * offsets[axis, i]
    for column in range(n_moments, len(out)):
        target, term = divmod(np.uintp(column - n_moments), np.uintp(design.n_terms))
        for i in range(size):
            out[np.uintp(column), i] = out[term, i] * design.values[target, start + i]


@inlined
def _set_weights(balls: Balls, query: int, work: Workspace, at: np.uintp, size: int) -> None:
    """Set one row of weights. Its padding runs into the next row, which is written later."""
    offsets, inverse = work.offsets, balls.inverse[query]
    x, y, z = balls.centres[query, 0], balls.centres[query, 1], balls.centres[query, 2]
    for i in range(np.uintp(-(-size // _LANES) * _LANES)):
        square = (offsets[0, i] - x) ** 2 + (offsets[1, i] - y) ** 2 + (offsets[2, i] - z) ** 2
        u = math.sqrt(square) * inverse
        rest = 1.0 - u * u * u if u < balls.end else 0.0
        weight = rest * rest * rest
        work.weights[at + i] = weight * weight if balls.squared else weight
