"""The only assignment of rows to folds."""

import numpy as np

from skmls._typing import Array
from skmls.ensemble.dataset import Dataset
from skmls.predictors.numerics import scramble


def assign_folds(data: Dataset, n_folds: int) -> Array:
    """Return each row's fold. A group's rows share one.

    Each run of `n_folds` sorted rows, or groups, is dealt to the folds in a pseudo-random order.
    Every fold is then spread over the data, but cannot fall in step with a panel.
    """
    units = np.arange(len(data.y)) if data.groups is None else data.groups
    n_runs = units.max() // n_folds + 1
    return np.argsort(scramble(n_runs * n_folds).reshape(n_runs, n_folds), axis=1).ravel()[units]


def fold_masks(data: Dataset, n_folds: int) -> list[Array]:
    """Return a mask of the rows of each fold that has any; none if there would be only one."""
    fold = assign_folds(data, n_folds)
    return [fold == k for k in np.unique(fold) if fold.min() < fold.max()]


def rows_by_group(groups: Array) -> list[Array]:
    """Return the positions of each group's rows."""
    order = np.argsort(groups, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
