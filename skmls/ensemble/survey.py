"""Decide how the members see a table's columns: one by one, all at once, or a chosen few."""

from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.engines.thinning import spread_out
from skmls.ensemble.components import components_feature, slopes, standardised
from skmls.ensemble.features import (
    LINEAR,
    Feature,
    category_feature,
    numeric_feature,
    periodic_feature,
)
from skmls.ensemble.levels import rare_levels
from skmls.ensemble.rows import Rows
from skmls.ensemble.screening import screen
from skmls.ensemble.views import Joined, View
from skmls.inputs.arrays import MIN_LENGTH

_MAX_PIECES, _ALL_PIECES = 16, 500
# Up to this many columns, the members can tell the useless ones themselves.
_NARROW = 24
# Beyond these counts of curves, or of indicators, columns are taken by their components.
_MAX_CURVES, _MAX_INDICATORS = 80, 600
_COMPONENTS = 40


class Survey:
    """The columns of a table that vary, by kind. Its numeric columns have no gaps.

    Attributes
    ----------
    curved : ndarray
        The numeric columns with more than two values.
    lines : Linear
        All the numeric columns that do not repeat, standardised.
    rare : list of Levels
        The levels that are too rare to be part of a feature.
    is_pooled : bool
        Whether the columns are too many for each to be a feature.
    """

    def __init__(self, rows: Rows, categorical: Array, period: Array) -> None:
        self._points, self._categorical = rows.points, categorical
        varies = ~categorical & (np.ptp(rows.points, axis=0) > MIN_LENGTH)
        numeric = np.flatnonzero(varies & np.isinf(period))
        some = rows.points[np.ix_(spread_out(len(rows.y), 2000), numeric)]
        self.curved = numeric[((some > some.min(axis=0)) & (some < some.max(axis=0))).any(axis=0)]
        categories = {j: category_feature(rows, j) for j in np.flatnonzero(categorical).tolist()}
        self._levels = {j: feature for j, feature in categories.items() if feature}
        repeating = np.flatnonzero(varies & np.isfinite(period)).tolist()
        self._waves = {j: periodic_feature(j, period[j]) for j in repeating}
        self.columns = np.sort(np.r_[numeric, list(self._levels), repeating]).astype(int)
        self.lines = standardised(rows.points, numeric)
        self.rare = rare_levels(rows, np.flatnonzero(categorical))
        self._n_indicators = sum(len(level.by_value) for level in self._levels.values())
        many = max(self._n_indicators, len(numeric)) > _MAX_INDICATORS
        self.is_pooled = many or len(self.curved) > _MAX_CURVES

    @cached_property
    def _slopes(self) -> View | None:
        return slopes(self.lines, self._points) if len(self.curved) > _MAX_CURVES else None

    @property
    def is_spectrum(self) -> bool:
        """Whether the many numbers of a row are a sampled curve."""
        return self._slopes is not None

    def _with_others(self, numbers: View) -> View:
        waves = [wave.view.mapped(wave.effects[LINEAR]) for wave in self._waves.values()]
        return Joined([numbers, *(level.view for level in self._levels.values()), *waves])

    def linear_views(self) -> dict[str, View]:
        """Return the views for ridge regression, by description."""
        views = {"linear fit": self.lines, "linear fit to the slopes": self._slopes}
        return {name: self._with_others(view) for name, view in views.items() if view}

    def choose(self, rows: Rows) -> Array:
        """Return the columns of a wide table that clearly matter to the targets of `rows`."""
        if len(self.columns) <= _NARROW or self.is_spectrum:  # wavelengths only repeat each other
            return self.columns[:0]
        return screen(rows, self.columns, self._categorical)

    def one_by_one(self, columns: Array) -> list[Feature]:
        """Return a feature for each of some columns."""
        pieces = min(_MAX_PIECES, _ALL_PIECES // max(np.isin(columns, self.curved).sum(), 1))
        known = self._levels | self._waves
        return [known.get(j) or numeric_feature(self._points, j, pieces) for j in columns]

    def features(self, chosen: Array) -> list[Feature]:
        """Return features that cover all the columns. Those `chosen` always have their own."""
        if not self.is_pooled:
            return self.one_by_one(self.columns)
        pooled, apart = self._with_others(self.lines), chosen
        if self._n_indicators <= _MAX_INDICATORS:
            pooled, apart = (
                self.lines,
                np.union1d(np.setdiff1d(self.columns, self.lines.columns), chosen),
            )
        return [components_feature(pooled, self._points, _COMPONENTS), *self.one_by_one(apart)]
