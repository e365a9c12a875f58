"""Decide how the learners see the columns: one by one, all at once, or a selected few."""

from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.engines.thinning import spread_out
from skmls.ensemble import budgets, features
from skmls.ensemble.features import Feature, FeatureSet
from skmls.inputs.arrays import MIN_LENGTH
from skmls.predictors.features import Concatenation, FeatureMap, Standardiser

# A row whose neighbouring columns correlate this well is taken for a spectrum.
_SPECTRUM_CORRELATION = 0.9
# The standard deviation of the Gaussian filter on a spectrum's derivative, in columns.
_DERIVATIVE_WIDTH = 2.0


class Encoder:
    """The columns that vary, by kind. The numeric ones have no missing values.

    Attributes
    ----------
    columns : ndarray
        All the columns that can have a `Feature`.
    numeric : ndarray
        The numeric columns that are not periodic.
    curved : ndarray
        The numeric and periodic columns with more than two values.
    compared : ndarray
        The categories with too many levels for indicators. They have no feature: the additive
        model gives them random intercepts, and a kernel compares their levels.
    is_pooled : bool
        Whether the columns are too many for each to be a feature.
    """

    def __init__(self, points: Array, categorical: Array, period: Array) -> None:
        self.points, self.categorical, self.period = points, categorical, period
        self._sample = points[spread_out(len(points), budgets.SAMPLE_ROWS)]
        low, high = points.min(axis=0), points.max(axis=0)
        varies = ~categorical & (high - low > MIN_LENGTH)
        self.numeric = np.flatnonzero(varies & np.isinf(period))
        self.curved = np.flatnonzero(varies & ((points > low) & (points < high)).any(axis=0))
        self._periodic = np.flatnonzero(varies & np.isfinite(period))
        indicated, self.compared = _split_categories(points, np.flatnonzero(categorical))
        self._categories = {j: features.category_feature(points, j) for j in indicated.tolist()}
        self.columns = np.union1d(np.flatnonzero(varies), indicated)
        self._n_indicators = sum(feature.width for feature in self._categories.values())
        many = max(self._n_indicators, len(self.numeric)) > budgets.MOST_INDICATORS
        self.is_pooled = many or len(self.curved) > budgets.MOST_CURVES

    @cached_property
    def standardised(self) -> Standardiser:
        """The `numeric` columns, each with mean 0 and variance 1.

        The bounds are wide, since a spectrum that is clipped at some wavelengths loses its shape.
        """
        values = self.points[:, self.numeric]
        low, high = values.min(axis=0), values.max(axis=0)
        width = high - low
        unit = (values - low) / width
        centre, deviation = low + width * unit.mean(axis=0), width * unit.std(axis=0)
        return Standardiser(self.numeric, low - width, high + width, width / 4, centre, deviation)

    @cached_property
    def derivative(self) -> FeatureMap | None:
        """The smoothed derivative along each row, if the `numeric` columns are a spectrum."""
        count, scale = len(self.numeric), self.standardised.scale
        if not budgets.LEAST_WAVELENGTHS < count <= budgets.MOST_WAVELENGTHS:
            return None
        values = self.standardised(self._sample)
        if np.median(np.mean(values[:, 1:] * values[:, :-1], axis=0)) < _SPECTRUM_CORRELATION:
            return None
        offsets = np.subtract.outer(np.arange(count - 1), np.arange(count - 1))
        smoothing = np.exp(-np.minimum((offsets / _DERIVATIVE_WIDTH) ** 2 / 2, 99))
        differences = -np.diff(smoothing / smoothing.sum(axis=0), axis=0, prepend=0, append=0)
        return self.standardised.times(differences * (scale / scale.max())[:, np.newaxis])

    def with_other_columns(self, numbers: FeatureMap, categories: bool = True) -> FeatureMap:
        """Return a map of the numbers, followed by the first harmonics and the indicators."""
        waves = [features.periodic_feature(j, self.period[j], 1) for j in self._periodic.tolist()]
        others = [*waves, *self._categories.values()] if categories else waves
        return Concatenation([numbers, *(other.basis for other in others)]) if others else numbers

    def one_by_one(self, columns: Array) -> list[Feature]:
        """Return a feature for each of some columns."""
        share = budgets.ALL_PIECES // max(np.isin(columns, self.curved).sum(), 1)
        n_pieces, n_harmonics = (
            min(budgets.MOST_PIECES, share),
            min(budgets.MOST_HARMONICS, share // 2),
        )

        def feature(j: int) -> Feature:
            if self.categorical[j]:
                return self._categories[j]
            if np.isfinite(self.period[j]):
                return features.periodic_feature(j, self.period[j], n_harmonics)
            return features.numeric_feature(self.points, j, n_pieces)

        return [feature(j) for j in columns.tolist()]

    def all_features(self, selected: Array) -> FeatureSet:
        """Return features that cover all the columns. Those `selected` always have their own."""
        if not self.is_pooled:
            return FeatureSet(self.one_by_one(self.columns))
        pool_categories = self._n_indicators > budgets.MOST_INDICATORS
        pooled = self.with_other_columns(self.standardised, pool_categories)
        apart = np.union1d(selected, [] if pool_categories else list(self._categories)).astype(int)
        components = features.components_feature(pooled, self._sample, budgets.N_COMPONENTS)
        return FeatureSet([components, *self.one_by_one(apart)])


def _split_categories(points: Array, columns: Array) -> tuple[Array, Array]:
    """Return the categories that get indicators, and those whose levels are compared.

    A column with one level, or with a level for each row, can tell nothing and is in neither.
    """
    counts = np.array([len(np.unique(points[:, j])) for j in columns], dtype=int)
    order = np.argsort(counts, kind="stable")
    order = order[(counts[order] > 1) & (counts[order] < max(len(points), 3))]
    columns, counts = columns[order], counts[order]
    affordable = (counts <= budgets.INDICATOR_LEVELS) & (np.cumsum(counts) <= budgets.INDICATORS)
    indicated = affordable | (counts <= budgets.ALWAYS_INDICATORS)
    return np.sort(columns[indicated]), np.sort(columns[~indicated])
