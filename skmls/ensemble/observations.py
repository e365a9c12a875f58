"""Decide how many independent observations each row stands for.

Exact copies of a row may be one observation written twice, or two that agree, and a weight is the
same as copies. Only the ratios of the weights are used, so their overall size never matters. A row
is left out with all its copies, unless the data shows that they are separate observations.
"""

import numpy as np

from skmls._typing import Array
from skmls.ensemble.dataset import Dataset, merge_equal_rows, sites_of, target_codes
from skmls.ensemble.replicates import drop_replicates
from skmls.predictors.cells import CellMeans

# Copies count half if two independent targets are equal with this probability.
_CHANCE_OF_TIE = 0.02
# The prior's weight in a cell's mean, in observations: the values to try, and the one to use where
# no cell has rows that disagree.
_PRIOR_COUNTS, _UNTESTED_PRIOR = (0.25, 0.5, 1.0, 2.0, 4.0, 16.0), 0.5
_MOST_COPIES = 2000
# Where the sites fill a grid, a copy counts as half an observation if most sites have this many
# copies beyond their first row, and as a whole one if they have far more.
_LONG_SITE = 5.0
# A single column is a grid if it has at most this many values.
_FEW_VALUES = 12


def prepare(
    points: Array, y: Array, weight: Array, groups: Array | None, categorical: Array
) -> tuple[Dataset, Array]:
    """Return the dataset that the learners see, and where each row went; -1 for zero weight."""
    merged, position = merge_equal_rows(points, y, weight, groups)
    data, kept_as = drop_replicates(merged, categorical)
    position = np.where(position < 0, -1, kept_as[position])
    if data.groups is not None:
        return _count_groups(data).normalised(), position
    is_grid = _fills_grid(data)
    copies = _whole_ratios(data.weight, is_grid)
    if is_grid:
        # The ratios of a balanced design's weights cannot show that it was run many times.
        n_rows = np.bincount(position[position >= 0])
        copies = n_rows.astype(float) if copies is None else copies * np.gcd.reduce(n_rows)
    return _count_copies(data._replace(copies=copies), is_grid).normalised(), position


def _fills_grid(data: Dataset) -> bool:
    """Return whether the sites are most combinations of the columns' values, as new rows are."""
    n_sites, size = sites_of(data)[-1] + 1, 1
    for column in data.points.T:
        if (size := size * len(np.unique(column))) > 2 * n_sites:
            return False
    return bool(data.points.shape[1] > 1 or n_sites <= _FEW_VALUES)


def _chance_of_tie(codes: Array) -> float:
    """Return the probability that two different rows have the same target."""
    counts = np.bincount(codes)
    return float(counts @ (counts - 1) / max(len(codes) * (len(codes) - 1), 1))


def _count_copies(data: Dataset, is_grid: bool) -> Dataset:
    """Count the copies of a discrete target as observations, where the data shows that they are.

    That is so at a site whose rows disagree, where leaving out all the copies would leave only the
    rows that contradict them. It is so everywhere in a long table whose sites fill a grid.
    """
    site, further = sites_of(data), np.zeros(len(data.y))
    if (mixed := np.bincount(site) > 1).any():
        # `unit` is the weight of one observation. Sites whose rows all agree are mostly single
        # observations, so it is their typical weight. Without any, it is far below every weight.
        n_pure = np.count_nonzero(~mixed)
        unit = np.quantile(data.weight, n_pure / len(mixed) / 2) * (n_pure + 0.1) / (n_pure + 1)
        further = mixed[site] * np.maximum(data.weight / unit - 1, 0.0)
    if is_grid and data.copies is not None:
        surplus = np.quantile(np.bincount(site, data.copies), 0.25) - 1
        further = np.maximum(further, (data.copies - 1) * surplus**2 / (surplus**2 + _LONG_SITE**2))
    chance = _chance_of_tie(target_codes(data.y))
    return data._replace(repeats=1 + further * chance / (chance + _CHANCE_OF_TIE))


def _count_groups(data: Dataset) -> Dataset:
    """Count each group with one target as one observation, if such groups are the rule."""
    assert data.groups is not None
    codes, sizes = target_codes(data.y), np.bincount(data.groups)
    distinct = np.unique(np.column_stack([data.groups, codes]), axis=0)[:, 0]
    constant, several = np.bincount(distinct) == 1, sizes > 1
    shares = np.bincount(codes) / len(codes)
    by_chance = np.mean([np.sum(shares**size) for size in sizes[several][:200]])
    if constant[several].mean() <= (1 + by_chance) / 2:
        return data
    share = np.where(constant, 1 / sizes, 1.0)[data.groups]
    return data._replace(weight=data.weight * share, repeats=share)


def fit_cells(data: Dataset, left_out: Array, categorical: Array) -> CellMeans | None:
    """Return what a query that equals a known row gains from its copies, if anything.

    Only a cell gains: a site whose every number occurs at other sites too, so that new rows may
    well fall on it. `left_out` holds the stack's predictions, in the units of the targets.
    """
    site, copies = sites_of(data), data.copies
    if copies is None:
        return None
    points, count = data.points[np.unique(site, return_index=True)[1]], np.bincount(site, copies)
    sums = np.column_stack([np.bincount(site, copies * y) for y in data.y.T])
    if len(points) < len(site):
        discrete = _chance_of_tie(target_codes(data.y)) > _CHANCE_OF_TIE
        if not discrete or copies.min() > 1 or copies.max() == 1:
            return None
        trust = count / (count + _best_prior(data.y, left_out, copies, sums[site], count[site]))
    elif _is_list(points, categorical):
        trust = np.ones(len(points))
    else:  # the target is taken to be fixed in each cell only if every row has copies
        trust = (copies.min() > 1) * _trust_of_long_table(count)
    cells = (trust > 0) & _recurs(points[:, ~categorical])
    if not cells.any():
        return None
    return CellMeans(points[cells], (sums / count[:, np.newaxis])[cells], trust[cells])


def _trust_of_long_table(count: Array) -> Array:
    surplus = (count.min() - 1.0) ** 2 / count.min()
    return np.full(len(count), surplus / (surplus + _UNTESTED_PRIOR))


def _whole_ratios(weight: Array, is_grid: bool) -> Array | None:
    """Return the least whole numbers in the ratios of the weights, to 2 % of one, if any are."""
    ratios = np.unique(weight) / weight.min()
    multiples = np.arange(1, _MOST_COPIES)[:, np.newaxis] * ratios[:100]
    fits = np.flatnonzero(np.abs(multiples - np.rint(multiples)).max(axis=1) < 0.02)
    if not len(fits):
        return None
    if is_grid and np.rint(weight.min()) - 1 in fits and ratios[-1] < 1e9:  # they are counts
        counts = np.rint(weight / weight.min() * np.rint(weight.min()))
        return counts / np.gcd.reduce(counts.astype(np.int64))
    # Weights of 1 and 1.03 are also in the ratio of 33 to 34, by chance. So large counts are
    # accepted only if many distinct weights fit them.
    if np.log10(fits[0] + 1) > max(len(ratios) - 2, 0):
        return None
    return np.rint(weight / weight.min() * (fits[0] + 1))


def _best_prior(y: Array, left_out: Array, copies: Array, sums: Array, count: Array) -> float:
    """Return the prior count with which a cell's other observations predict each one best."""

    def loss(prior: float) -> float:
        others = (sums - y + prior * left_out) / (count - 1 + prior)[:, np.newaxis]
        return float(copies @ np.sum((y - others) ** 2, axis=1))

    best = min(_PRIOR_COUNTS, key=loss)
    return best if loss(best) < 0.95 * loss(1e9) else np.inf


def _is_list(points: Array, categorical: Array) -> bool:
    """Return whether the table is a list of items: categories alone, one of which names the row."""
    return bool(categorical.all()) and any(len(np.unique(x)) == len(x) for x in points.T)


def _recurs(numbers: Array) -> Array:
    """Return whether each of a row's values occurs in another row too."""
    found = np.ones(len(numbers), dtype=bool)
    for column in numbers.T:
        _, inverse, counts = np.unique(column, return_inverse=True, return_counts=True)
        found &= counts[inverse] > 1
    return found
