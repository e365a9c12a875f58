"""Decide how the members see a table's columns: one by one, all at once, or a chosen few."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.ensemble.components import components_feature, slopes, standardised
from skmls.ensemble.features import (
    LINEAR,
    Feature,
    category_feature,
    numeric_feature,
    periodic_feature,
)
from skmls.ensemble.levels import rare_levels
from skmls.ensemble.rows import Rows, evenly
from skmls.ensemble.screening import screen
from skmls.ensemble.views import Joined, Levels, View

_MAX_PIECES, _ALL_PIECES = 16, 500
# Up to this many columns, the members can tell the useless ones themselves.
_NARROW = 24
# Beyond these counts of curves, or of functions in all, columns are taken by their components.
_MAX_CURVES, _MAX_FUNCTIONS = 80, 1000
_COMPONENTS = 40


class Survey(NamedTuple):
    """The views of one table."""

    features: list[Feature]  # of all the columns
    chosen: list[Feature]  # of the columns that clearly matter, if those are few among many
    linear: dict[str, View]  # for ridge regression, by description
    rare: list[Levels]


def survey(rows: Rows, categorical: Array, period: Array) -> Survey:
    """Return the views of a table without gaps in its numeric columns."""
    points, repeating = rows.points, np.isfinite(period)
    varies = categorical | (points.max(axis=0) - points.min(axis=0) > 1e-200)
    numeric = np.flatnonzero(varies & ~categorical & ~repeating)
    levels = {
        j: f for j in np.flatnonzero(categorical).tolist() if (f := category_feature(rows, j))
    }
    waves = {j: periodic_feature(j, period[j]) for j in np.flatnonzero(varies & repeating).tolist()}
    lines, rare = standardised(points, numeric), rare_levels(rows, np.flatnonzero(categorical))
    if not (len(numeric) or levels or waves):
        return Survey([], [], {}, rare)
    others = [f.view for f in levels.values()] + [
        f.view.mapped(f.effects[LINEAR]) for f in waves.values()
    ]
    linear: dict[str, View] = {"linear fit": Joined([lines, *others])}

    def one_by_one(columns: Array) -> list[Feature]:
        pieces = min(
            _MAX_PIECES,
            _ALL_PIECES // max(_count_curves(points, np.intersect1d(columns, numeric)), 1),
        )
        return [
            levels.get(j) or waves.get(j) or numeric_feature(points, j, pieces) for j in columns
        ]

    used, n_curves = (
        np.sort(np.r_[numeric, list(levels), list(waves)]).astype(int),
        _count_curves(points, numeric),
    )
    along = slopes(lines, points) if n_curves > _MAX_CURVES else None
    if along is not None:  # chosen wavelengths would only repeat each other
        linear["linear fit to the slopes"] = Joined([along, *others])
    few = (
        np.empty(0, dtype=int) if len(used) <= _NARROW or along else screen(rows, used, categorical)
    )
    chosen = one_by_one(few) if len(few) <= len(used) / 2 else []
    n_levels = sum(len(feature.by_value) for feature in levels.values())
    if n_levels > _MAX_FUNCTIONS / 2 and n_levels + len(numeric) > _MAX_FUNCTIONS:
        features = [components_feature(linear["linear fit"], points, _COMPONENTS), *one_by_one(few)]
    elif n_curves > _MAX_CURVES or len(numeric) > _MAX_FUNCTIONS / 2:
        apart = np.union1d(np.setdiff1d(used, numeric), few)
        features = [components_feature(lines, points, _COMPONENTS), *one_by_one(apart)]
    else:
        features = one_by_one(used)
    return Survey(features, chosen, linear, rare)


def _count_curves(points: Array, columns: Array) -> int:
    """Return how many of some numeric columns have more than two values."""
    some = points[np.ix_(evenly(len(points), 2000), columns)]
    return int(np.any((some > some.min(axis=0)) & (some < some.max(axis=0)), axis=0).sum())
