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


def prepare(
    points: Array, y: Array, weight: Array, groups: Array | None, categorical: Array
) -> tuple[Dataset, Array]:
    """Return the dataset that the learners see, and where each row went; -1 for zero weight."""
    merged, position = merge_equal_rows(points, y, weight, groups)
    data, kept_as = drop_replicates(merged, categorical)
    data = _count_copies(data) if data.groups is None else _count_groups(data)
    return data.normalised(), np.where(position < 0, -1, kept_as[position])


def _chance_of_tie(codes: Array) -> float:
    """Return the probability that two different rows have the same target."""
    counts = np.bincount(codes)
    return float(counts @ (counts - 1) / max(len(codes) * (len(codes) - 1), 1))


def _count_copies(data: Dataset) -> Dataset:
    """Count copies as observations at the sites whose rows disagree, if the target is discrete.

    There, leaving out all the copies would leave only the rows that contradict them.
    """
    site = sites_of(data)
    mixed = np.bincount(site) > 1
    if not mixed.any():
        return data
    # Counts reach down to one only if some sites are too small to disagree. The more such sites
    # there are, the more of the rows are single observations.
    n_pure = np.count_nonzero(~mixed)
    unit = np.quantile(data.weight, n_pure / len(mixed) / 2) * (n_pure + 0.1) / (n_pure + 1)
    chance = _chance_of_tie(target_codes(data.y))
    copies = np.maximum(data.weight / unit - 1, 0.0) * chance / (chance + _CHANCE_OF_TIE)
    return data._replace(repeats=1 + mixed[site] * copies)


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
    site, copies = sites_of(data), _whole_ratios(data.weight)
    if data.groups is not None or copies is None:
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
    else:  # it takes a table without single rows to show that the target is fixed in each cell
        trust = (copies.min() > 1) * _trust_of_long_table(count)
    cells = (trust > 0) & _recurs(points[:, ~categorical])
    if not cells.any():
        return None
    return CellMeans(points[cells], (sums / count[:, np.newaxis])[cells], trust[cells])


def _trust_of_long_table(count: Array) -> Array:
    surplus = (count.min() - 1.0) ** 2 / count.min()
    return np.full(len(count), surplus / (surplus + _UNTESTED_PRIOR))


def _whole_ratios(weight: Array) -> Array | None:
    """Return the least whole numbers in the ratios of the weights, to 2 % of one, if any are."""
    ratios = np.unique(weight) / weight.min()
    multiples = np.arange(1, _MOST_COPIES)[:, np.newaxis] * ratios[:100]
    fits = np.flatnonzero(np.abs(multiples - np.rint(multiples)).max(axis=1) < 0.02)
    # Any two or three numbers are in the ratio of some large whole numbers.
    if not len(fits) or np.log10(fits[0] + 1) > max(len(ratios) - 2, 0):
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
