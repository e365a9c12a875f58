"""Impute missing numbers from the other columns, under a Gaussian copula."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import slices


@dataclass(frozen=True, eq=False)
class Imputer:
    """A missing value takes its most likely value, if the columns' scores are jointly normal.

    Attributes
    ----------
    columns : ndarray
        The numeric columns.
    quantiles : ndarray of shape (n_columns, n_scores)
        The values that map to the `scores`. Between them the map is linear.
    precision, loadings
        The scores' inverse covariance is ``precision * I - loadings @ loadings.T``, a form that
        stays small at any number of columns.
    flagged : ndarray
        The columns that each get an indicator of their missing values.
    """

    columns: Array
    quantiles: Array
    scores: Array
    precision: float
    loadings: Array
    flagged: Array

    def __call__(self, points: Array) -> tuple[Array, Array | float]:
        """Return `points` imputed, with the indicators after them, and each value's uncertainty.

        The uncertainty is the conditional variance of its score, so it is zero where it was known.
        """
        missing = np.isnan(points)
        filled = np.hstack([points, missing[:, self.flagged]]) if len(self.flagged) else points
        if not missing.any() or not len(rows := np.flatnonzero(missing[:, self.columns].any(1))):
            return filled, 0.0
        filled, uncertainty = filled.copy(), np.zeros(points.shape)
        block = np.ix_(rows, self.columns)
        scores, uncertainty[block] = self.condition(self.to_scores(points[block]))
        for j in np.flatnonzero(missing[block].any(axis=0)):
            absent = missing[rows, self.columns[j]]
            likely = np.interp(scores[absent, j], self.scores, self.quantiles[j])
            filled[rows[absent], self.columns[j]] = likely
        return filled, uncertainty

    @cached_property
    def _knots(self) -> list[tuple[Array, Array]]:
        """Each column's distinct quantiles, and the mean score of each."""
        found = (np.unique(row, return_inverse=True) for row in self.quantiles)
        return [(x, np.bincount(at, self.scores) / np.bincount(at)) for x, at in found]

    def to_scores(self, values: Array) -> Array:
        """Return the scores of the numeric columns' values, with NaN where those are missing."""
        scores = np.empty(values.shape)
        for j, knots in enumerate(self._knots):
            scores[:, j] = np.interp(values[:, j], *knots)
        return np.where(np.isnan(values), np.nan, scores)

    def condition(self, scores: Array, total: Array | None = None) -> tuple[Array, Array]:
        """Return the conditional mean and variance of each score, given its row's known ones.

        If `total` is given, the rows' conditional covariances are added to it.
        """
        missing, mean, variance = np.isnan(scores), np.nan_to_num(scores), np.zeros(scores.shape)
        known, counts, rank = mean @ self.loadings, missing.sum(axis=1), self.loadings.shape[1]
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for part in slices(len(alike), 1 + 1_000_000 // (count * max(rank, 1))):
                rows = alike[part, np.newaxis]
                where = np.nonzero(missing[alike[part]])[1].reshape(-1, count)
                loadings = self.loadings[where]
                gain = _solve_low_rank(self.precision, loadings)
                mean[rows, where] = np.einsum("ijk,ik->ij", gain, known[alike[part]])
                variance[rows, where] = (1 + np.sum(gain * loadings, axis=2)) / self.precision
                if total is not None:
                    covariance = (np.eye(count) + gain @ loadings.swapaxes(1, 2)) / self.precision
                    np.add.at(total, (where[:, :, np.newaxis], where[:, np.newaxis]), covariance)
        return mean, variance


def _solve_low_rank(diagonal: float, loadings: Array) -> Array:
    """Return ``inv(diagonal * I - L @ L.T) @ L`` for each L, by solving on its shorter side."""
    count, rank = loadings.shape[1:]
    transposed = loadings.swapaxes(1, 2)
    if count <= rank:
        return np.linalg.solve(diagonal * np.eye(count) - loadings @ transposed, loadings)
    inner = diagonal * np.eye(rank) - transposed @ loadings
    return np.linalg.solve(inner, transposed).swapaxes(1, 2)
