"""Conformal p-values that tell whether a query is like the training rows.

Four measures each see one way of being unusual:

- the Mahalanobis distance sees values that never occur together. It is nearly unregularised, so in
  a spectrum it is dominated by the residual from the principal components;
- the distance to the nearest rows sees empty regions of any shape;
- the distance from a column's nearest value sees wrong units, gaps and unseen levels;
- the share of missing values sees an incomplete row.

A row's nonconformity is its most extreme rank in any of them. The training rows' own measures are
cross-fitted, so each is judged without itself and without its group.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import checkpoint, slices
from skmls.engines.thinning import spread_out
from skmls.predictors.distances import Centres
from skmls.predictors.features import level_positions
from skmls.predictors.imputer import Imputer
from skmls.predictors.numerics import principal_axes, quarter_spreads


@dataclass(frozen=True, eq=False)
class Applicability:
    """The training rows, in the user's own columns, and the settings of the measures.

    Attributes
    ----------
    fold : ndarray
        Each row's fold.
    imputer : Imputer
        Distances are taken between its scores, in which skewed columns are nearly normal.
    n_neighbors, n_reference : int
        The distance is the mean to the first number of neighbours, among the second number of rows.
    ridge : float
        What the Mahalanobis distance adds to each score's variance.
    tolerated_missing : float
        A row may lack this share of its values and not be unusual for that.
    """

    points: Array
    categorical: Array
    period: Array
    fold: Array
    imputer: Imputer
    n_neighbors: int
    n_reference: int
    ridge: float
    tolerated_missing: float

    def __call__(self, points: Array) -> Array:
        """Return the share of the training rows, and itself, that are as unusual as each query."""
        measures, scores = self._calibration
        found = _nonconformity(self._reference.measure(points), measures, among=False)
        return (1 + len(scores) - np.searchsorted(scores, found)) / (1 + len(scores))

    @cached_property
    def _reference(self) -> "_Reference":
        return _Reference(self, self.points)

    @cached_property
    def _calibration(self) -> tuple[Array, Array]:
        """The training rows' measures and their nonconformities, each sorted."""
        measures = np.zeros((len(self.points), 4))
        for k in np.unique(self.fold):
            if not (held := self.fold == k).all():
                measures[held] = _Reference(self, self.points[~held]).measure(self.points[held])
        ascending = np.sort(measures, axis=0)
        return ascending, np.sort(_nonconformity(measures, ascending, among=True))


def _nonconformity(measures: Array, ascending: Array, among: bool) -> Array:
    """Return a score that is larger for a more unusual row, by its most extreme measure.

    For each measure, count the training rows that are at least as extreme, and negate the count.
    If there are none, take the logarithm of the factor by which the row exceeds them all. If the
    rows are `among` the training rows, each is compared with the others.
    """
    count = len(ascending)
    below = [np.searchsorted(known, x) for known, x in zip(ascending.T, measures.T, strict=True)]
    reaching = count - among - np.column_stack(below)
    excess = np.log((measures + 1e-3) / (ascending[max(count - 1 - among, 0)] + 1e-3))
    return np.where(reaching > 0, -reaching, excess).max(axis=1)


class _Reference:
    """Some training rows, prepared for measuring others against them."""

    def __init__(self, settings: Applicability, points: Array) -> None:
        self.settings, some = settings, points[spread_out(len(points), settings.n_reference)]
        self.categories = np.flatnonzero(settings.categorical)
        self.levels = [np.unique(points[:, j]) for j in self.categories]
        self.numbers = np.flatnonzero(~settings.categorical & np.isinf(settings.period))
        self.values = [np.unique(x[x == x]) for x in points[:, self.numbers].T]
        self.spreads = list(map(quarter_spreads, self.values))
        scores = self._scores(some)
        self.centre = scores.mean(axis=0)
        self.axes, sizes = principal_axes(scores - self.centre)
        self.variances = sizes**2 / len(scores) + settings.ridge
        self.rows = Centres(scores, "euclidean")
        self.codes = self._codes(some)

    def _scores(self, points: Array) -> Array:
        """Return the imputer's scores, in which a periodic column is a circle."""
        imputer = self.settings.imputer
        values, period = points[:, imputer.columns], self.settings.period[imputer.columns]
        scores, periodic = imputer.to_scores(values), np.isfinite(period)
        if np.isnan(scores).any():
            scores = imputer.condition(scores)[0]
        angles = 2 * np.pi * np.nan_to_num(values[:, periodic]) / period[periodic]
        return np.hstack(
            [scores[:, ~periodic], np.cos(angles), np.sin(angles), np.zeros((len(points), 1))]
        )

    def _codes(self, points: Array) -> Array:
        pairs = zip(self.levels, self.categories, strict=True)
        codes = [level_positions(levels, points[:, j]) for levels, j in pairs]
        return np.array(codes, dtype=np.int32).reshape(len(codes), len(points))

    def _from_nearest_values(self, numbers: Array) -> Array:
        """Return the most by which a row's number lies from all those of its column."""
        found = np.zeros(len(numbers))
        for x, values, spreads in zip(numbers.T, self.values, self.spreads, strict=True):
            if len(values):
                above = np.minimum(values.searchsorted(x), len(values) - 1)
                nearest = above - ((above > 0) & (x - values[above - 1] < values[above] - x))
                distance = np.minimum(np.abs(x - values[nearest]), 1e100 * spreads[nearest])
                found = np.fmax(found, distance / spreads[nearest])
        return found

    def measure(self, points: Array) -> Array:
        """Return the four measures of each row, as columns."""
        return np.vstack([self._measure(points[part]) for part in slices(len(points), 256)])

    def _measure(self, points: Array) -> Array:
        checkpoint()
        settings, scores, codes = self.settings, self._scores(points), self._codes(points)
        along = (scores - self.centre) @ self.axes
        across = np.sum((scores - self.centre - along @ self.axes.T) ** 2, axis=1)
        mahalanobis = np.sqrt(along**2 @ (1 / self.variances) + across / settings.ridge)
        squares, different = (
            self.rows.powers(scores),
            np.zeros((len(points), self.codes.shape[1]), np.int16),
        )
        for new, known in zip(codes, self.codes, strict=True):
            different += new[:, np.newaxis] != known
        count = min(settings.n_neighbors, squares.shape[1])
        nearest = np.sqrt(np.partition(squares + different, count - 1, axis=1)[:, :count]).mean(
            axis=1
        )
        unseen = ((codes < 0) & ~np.isnan(points[:, self.categories].T)).any(axis=0)
        apart = self._from_nearest_values(points[:, self.numbers]) + unseen
        missing = np.maximum(np.isnan(points).mean(axis=1) - settings.tolerated_missing, 0.0)
        # The last digits depend on the other rows of a batch, and must not break a tie.
        return np.column_stack([mahalanobis, nearest, apart, missing]).round(6)
