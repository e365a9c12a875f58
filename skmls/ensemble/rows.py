"""The training rows in one order, with repeats merged, and what leaving one out means."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.ensemble.members import Sample

# A column or target with no more values than this is discrete: equal values arise by chance.
_FEW_VALUES = 12


class Rows(NamedTuple):
    """A `Sample` as the members for tables read it."""

    points: Array
    y: Array
    weight: Array  # one over the row's noise variance, up to a factor
    repeats: Array  # how many observations a row stands for, of which one is left out
    groups: Array | None

    def take(self, which: Array) -> "Rows":
        """Return some of the rows."""
        groups = None if self.groups is None else self.groups[which]
        return Rows(
            self.points[which], self.y[which], self.weight[which], self.repeats[which], groups
        )

    def mean_square(self, values: Array) -> float:
        """Return the weighted mean square of a (rows, targets) array."""
        return float(np.average(np.mean(values**2, axis=1), weights=self.weight))


def merge(sample: Sample) -> Sample:
    """Return the rows of positive weight, sorted, and with equal ones as one.

    Whatever is then fitted, the rows' order cannot matter, and a whole weight acts as repeats.
    """
    kept = np.flatnonzero(sample.weight)
    parts = [sample.points, sample.y] + ([] if sample.groups is None else [sample.groups])
    table = np.column_stack(parts)[kept]
    order = np.lexsort([sample.weight[kept], *table.T[::-1]])
    starts = np.flatnonzero(_differs(table[order]))
    weight, first = np.add.reduceat(sample.weight[kept[order]], starts), kept[order[starts]]
    groups = None if sample.groups is None else _renumbered(sample.groups[first])
    return Sample(sample.points[first], sample.y[first], weight, sample.period, groups)


def _differs(table: Array) -> Array:
    """Return whether each row differs from the one before it."""
    same = (table[1:] == table[:-1]) | (np.isnan(table[1:]) & np.isnan(table[:-1]))
    return np.append(True, ~same.all(axis=1))


def _renumbered(groups: Array) -> Array | None:
    """Return groups numbered as they first appear; None if one group holds all the rows."""
    _, first, inverse = np.unique(groups, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse] if len(first) > 1 else None


def as_rows(sample: Sample, categorical: Array) -> Rows:
    """Return a merged sample with its repeats counted.

    A row is usually left out whole, since a copy left behind would give its answer away. But
    where features and target are discrete, equal rows are separate observations, and new rows will
    have copies too. Leaving all the copies out would leave just the rows that disagree with them.
    """
    weight, repeats = sample.weight, np.ones(len(sample.weight))
    if sample.groups is None and weight.max() > 1 and (weight % 1 == 0).all():
        site = np.cumsum(_differs(sample.points)) - 1
        others = np.flatnonzero(~categorical)
        if len(weight) > _FEW_VALUES or categorical.any() or site[-1] < len(site) - 1:
            if all(_is_discrete(sample.points[:, [j]]) for j in others):
                repeats = weight
            elif weight.min() == 1 and (_is_discrete(sample.y) or _is_count(sample.y)):
                repeats = np.where(np.bincount(site)[site] > 1, weight, 1.0)
    return Rows(sample.points, sample.y, weight / np.mean(weight / repeats), repeats, sample.groups)


def _is_discrete(values: Array) -> bool:
    return len(np.unique(values.sum(axis=1))) <= _FEW_VALUES or values.shape[1] > 1


def _is_count(values: Array) -> bool:
    """Return whether the values are many, but each is common."""
    return 4 * len(np.unique(values)) <= len(values)


def by_group(groups: Array) -> list[Array]:
    """Return the rows of each group."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
