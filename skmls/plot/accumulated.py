"""Accumulated local effects (Apley and Zhu, 2020), on a table of encoded columns.

A row is moved only a short way along one column, so the model is asked only about combinations of
values that nearly occur. The mean changes in its prediction are then added up along the column.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
from scipy.spatial.distance import cdist

from skmls._typing import Array
from skmls.predictors.numerics import scramble

Predict = Callable[[Array], Array]  # from (rows, columns) to (rows, outputs)

# A curve has up to this many steps with equal numbers of rows, and as many more of equal width.
_STEPS = 20
# Steps with fewer rows than this are merged, because each step's error stays in the sum.
_LEAST_ROWS = 12
# A column's steps share about this many rows. Only interactions make the change vary among them.
_ROWS = 600
# The outermost share of the rows is left out if it stretches the axis by more than the second.
_TAIL, _STRETCH = 0.01, 0.15
MOST_LEVELS = 15


def spread_sample(rows: Array, count: int) -> Array:
    """Return at most `count` of `rows`: always the same ones, and in no pattern that can alias."""
    return rows if len(rows) <= count else rows[np.sort(np.argsort(scramble(len(rows)))[:count])]


def along_numbers(
    predict: Predict, points: Array, moved: Sequence[int], steps: int = _STEPS
) -> tuple[Array, Array]:
    """Return some of a column's values, and the effect at each, with a mean of 0 over the rows.

    The column is ``moved[0]``. The rest of `moved` are derived from it, and change with it.
    """
    column = points[:, moved[0]]
    order = np.argsort(column, kind="stable")[: np.count_nonzero(~np.isnan(column))]
    ordered = column[order]
    edges = _edges(ordered, steps)
    first, last = np.searchsorted(ordered, edges), np.searchsorted(ordered, edges, side="right")
    groups = [order[start:stop] for start, stop in zip(first[:-1], last[1:], strict=True)]
    ends = points[order[first]][:, moved]
    changes = _mean_changes(predict, points, moved, groups, ends[:-1], ends[1:])
    effect = np.vstack([np.zeros_like(changes[0]), np.cumsum(changes, axis=0)])
    return edges, effect - [np.interp(ordered, edges, curve).mean() for curve in effect.T]


def _edges(ordered: Array, steps: int) -> Array:
    """Return the ends of the steps. Each is a value that occurs."""
    distinct = np.unique(ordered)
    if len(distinct) <= steps:
        return distinct
    tail = int(_TAIL * len(ordered))
    low, high = ordered[tail], ordered[-1 - tail]
    reach = _STRETCH * (high - low) if high > low else np.inf
    ordered = ordered[(ordered >= low - reach) & (ordered <= high + reach)]
    by_count = np.linspace(0, len(ordered) - 1, steps + 1).round().astype(int)
    by_width = np.searchsorted(ordered, np.linspace(ordered[0], ordered[-1], steps + 1)[:-1])
    candidates = np.unique(ordered[np.append(by_count, by_width)])
    first, last = (
        np.searchsorted(ordered, candidates),
        np.searchsorted(ordered, candidates, "right"),
    )
    least, kept = min(_LEAST_ROWS, len(ordered) // 8), [0]
    for k in range(1, len(candidates) - 1):
        if min(last[k] - first[kept[-1]], len(ordered) - first[k]) >= least:
            kept.append(k)
    return candidates[[*kept, -1]]


def among_levels(
    predict: Predict, points: Array, j: int, categorical: Array
) -> tuple[Array, Array, Array]:
    """Return a category's commonest levels, their effects, and their numbers of rows.

    A missing value is a level, and one that `fit` did not see is left out. Levels have no order, so
    rows move along the shortest tree that joins the levels whose other columns are most alike.
    """
    levels, codes, counts = np.unique(points[:, j], return_inverse=True, return_counts=True)
    known = np.flatnonzero(~(levels < 0))
    kept = np.sort(known[np.argsort(-counts[known], kind="stable")[:MOST_LEVELS]])
    levels, counts = levels[kept], counts[kept]
    members = [spread_sample(np.flatnonzero(codes == k), _ROWS) for k in kept]
    profiles = _profiles(points, members, j, categorical)
    tree = minimum_spanning_tree(1 + cdist(profiles, profiles, "cityblock"))  # 0 means no edge
    order, parent = breadth_first_order(tree, 0, directed=False)
    children, half = order[1:], _ROWS // (2 * len(order) - 2)
    groups = [
        np.concatenate([spread_sample(members[k], half) for k in (child, parent[child])])
        for child in children
    ]
    starts, stops = levels[parent[children], np.newaxis], levels[children, np.newaxis]
    changes = _mean_changes(predict, points, [j], groups, starts, stops)
    effect = np.zeros((len(levels), changes.shape[1]))
    for child, change in zip(children, changes, strict=True):
        effect[child] = effect[parent[child]] + change
    return levels, effect - np.average(effect, axis=0, weights=counts), counts


def _profiles(points: Array, members: list[Array], j: int, categorical: Array) -> Array:
    """Return for each level the mean ranks of the other numbers, and other categories' shares."""
    table = pd.DataFrame(points[np.concatenate(members)])
    parts = [table.loc[:, ~categorical].rank(pct=True).fillna(0.5).to_numpy()]
    for other in np.flatnonzero(categorical):
        common = table[other].value_counts().index[: MOST_LEVELS * (other != j)]
        parts.append(np.equal.outer(table[other].to_numpy(), common.to_numpy()) / 2)
    return _group_means(np.hstack([np.zeros((len(table), 1)), *parts]), members)


def _mean_changes(
    predict: Predict,
    points: Array,
    moved: Sequence[int],
    groups: list[Array],
    starts: Array,
    stops: Array,
) -> Array:
    """Return the mean change in each group's predictions, from its start to its stop."""
    groups = [spread_sample(rows, max(_ROWS // len(groups), _LEAST_ROWS)) for rows in groups]
    sizes = np.tile([len(rows) for rows in groups], 2)
    queries = points[np.concatenate(groups * 2)]
    queries[:, moved] = np.repeat(np.vstack([starts, stops]), sizes, axis=0)
    before, after = np.split(predict(queries), 2)
    return _group_means(after - before, groups)


def _group_means(values: Array, groups: list[Array]) -> Array:
    """Return the means of consecutive runs of rows, which are as long as the `groups`."""
    sizes = np.array([len(rows) for rows in groups])
    return np.add.reduceat(values, np.cumsum(sizes) - sizes) / sizes[:, np.newaxis]
