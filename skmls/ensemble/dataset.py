"""The training rows, in one order and with equal rows merged."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array


class Replicates(NamedTuple):
    """All the rows before replicates were dropped, and the position of the one kept for each."""

    points: Array
    kept: Array


class Dataset(NamedTuple):
    """Training rows, sorted. No two have the same features, targets and group.

    Attributes
    ----------
    points : ndarray of shape (n_rows, n_columns)
    y : ndarray of shape (n_rows, n_targets)
    weight : ndarray of shape (n_rows,)
        The inverse of each row's noise variance, up to a factor.
    repeats : ndarray of shape (n_rows,)
        How many independent observations a row stands for. Above one, only one of them is left
        out at a time. It is below one in a group whose rows together are one observation.
    groups : ndarray of shape (n_rows,) or None
        Whole numbers from 0. The rows of a group are left out together.
    copies : ndarray of shape (n_rows,) or None
        How often each row was given, if the weights are in the ratios of whole numbers.
    replicates : Replicates or None
        The rows that were dropped for being replicates, if any were.
    """

    points: Array
    y: Array
    weight: Array
    repeats: Array
    groups: Array | None
    copies: Array | None = None
    replicates: Replicates | None = None

    def take(self, rows: Array | slice) -> "Dataset":
        """Return some of the rows."""
        groups = None if self.groups is None else self.groups[rows]
        return Dataset(
            self.points[rows], self.y[rows], self.weight[rows], self.repeats[rows], groups
        )

    def mean_square(self, values: Array) -> float:
        """Return the weighted mean square of an array of shape (n_rows, n_targets)."""
        return float(self.weight @ np.mean(values**2, axis=1) / self.weight.sum())

    def normalised(self) -> "Dataset":
        """Return the rows with weights of which the mean observation has one."""
        return self._replace(weight=self.weight / np.mean(self.weight / self.repeats))

    def tuning_rows(self) -> Array:
        """Return the positions of the rows from which hyperparameters may be learned.

        A group that is one observation gives one row. Its other rows would suggest no noise.
        """
        if self.groups is None or self.repeats.min() >= 1:
            return np.arange(len(self.y))
        return np.union1d(
            np.unique(self.groups, return_index=True)[1], np.flatnonzero(self.repeats >= 1)
        )

    def for_tuning(self) -> "Dataset":
        """Return the `tuning_rows`, each with the whole weight of its observation."""
        if self.repeats.min() >= 1:
            return self
        some = self.take(self.tuning_rows())
        return Dataset(some.points, some.y, some.weight / some.repeats, np.ones(len(some.y)), None)


def merge_equal_rows(
    points: Array, y: Array, weight: Array, groups: Array | None
) -> tuple[Dataset, Array]:
    """Return the rows of positive weight, sorted and merged, and where each row went, or -1.

    Whatever is then fitted, the order of the rows cannot matter, and a whole weight acts as copies.
    """
    kept = np.flatnonzero(weight)
    table = np.column_stack([points, y] + ([] if groups is None else [groups]))[kept]
    order = np.lexsort([weight[kept], *table.T[::-1]])
    new, position = _differs(table[order]), np.full(len(y), -1)
    position[kept[order]] = np.cumsum(new) - 1
    total, first = np.add.reduceat(weight[kept[order]], np.flatnonzero(new)), kept[order[new]]
    labels = None if groups is None else renumber(groups[first])
    return Dataset(points[first], y[first], total, np.ones(len(first)), labels), position


def sites_of(data: Dataset) -> Array:
    """Return each row's site: the number of its combination of feature values."""
    return np.cumsum(_differs(data.points)) - 1


def _differs(table: Array) -> Array:
    """Return whether each row differs from the one before it."""
    same = (table[1:] == table[:-1]) | (np.isnan(table[1:]) & np.isnan(table[:-1]))
    return np.append(True, ~same.all(axis=1))


def renumber(groups: Array) -> Array | None:
    """Return groups numbered as they first appear; None if there is one, or one for each row."""
    _, first, inverse = np.unique(groups, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse] if 1 < len(first) < len(groups) else None


def target_codes(y: Array) -> Array:
    """Return the rank of each row's target among the distinct targets."""
    return np.unique(y, axis=0, return_inverse=True)[1].reshape(-1)


def design_effect(data: Dataset, error: Array) -> float:
    """Return Kish's factor by which errors shared within groups raise the variance of a mean."""
    parts = data.weight * error
    alone = parts @ parts
    if data.groups is None or not alone:
        return 1.0
    return max(float((np.bincount(data.groups, parts) ** 2).sum() / alone), 1.0)
