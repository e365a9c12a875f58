"""Fit what the ensembles say about rows that are unlike the training rows."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.thinning import spread_out
from skmls.ensemble.dataset import Dataset, renumber
from skmls.ensemble.folds import assign_folds
from skmls.ensemble.replicates import tight_sets
from skmls.inputs.frames import Layout
from skmls.predictors.applicability import Applicability
from skmls.predictors.base import Predictor, Queries
from skmls.predictors.gated_stack import GatedStack
from skmls.predictors.importance import Importance, total_effects
from skmls.predictors.imputer import Imputer
from skmls.predictors.models import Classification, Regression
from skmls.predictors.novelty import Novelty
from skmls.predictors.numerics import quarter_spreads

# The error model can do with rough indices, from about this many predictions in all.
_ROUGH_BUDGET, _LEAST_ROWS = 1000, 8
# The predictions for `feature_importances_`. The local members of a map take far longer for each.
_BUDGET, _MAP_BUDGET = 16_000, 3200
# Far beyond a column's range, the error is taken to grow at about a third of the slope that the
# column's effect had within it. All columns share the floor, since one that had no effect within
# its range may have one outside it.
_BEYOND_FACTOR, _BEYOND_FLOOR = 0.1, 0.02
# A fit whose error is this share of the target's standard deviation is half trusted to extrapolate.
_NEARLY_EXACT = 0.01
# A missing value adds half as much if this many training rows lacked it, since the left-out errors
# then begin to show its cost.
_FAMILIAR_ROWS = 2.0


class Effects(NamedTuple):
    """How much a predictor of standardised targets depends on each encoded column."""

    total: Array  # Sobol's total effect
    hidden: Array  # the mean squared change when the column is replaced by its median


def rough_effects(predictor: Predictor, points: Array) -> Effects:
    """Return the columns' effects, from a few predictions."""
    width = points.shape[1]
    # Of very many columns, neighbours are swapped together and share their effect.
    block = np.arange(width) * min(width, _ROUGH_BUDGET // _LEAST_ROWS) // width

    def predict(rows: Array) -> Array:
        return predictor.predict(Queries(rows)).value

    measure = partial(total_effects, predict, points, block, _ROUGH_BUDGET, _LEAST_ROWS)
    total, hidden = measure(), 2 * measure(np.median(np.nan_to_num(points), axis=0))
    # Total effects add up to at least the predictions' variance, unless the columns correlate.
    variance = predict(points[spread_out(len(points), 200)]).var(axis=0).mean()
    total *= max(variance / max(total.sum(), 1e-100), 1.0)
    return Effects(*((effects / np.bincount(block))[block] for effects in (total, hidden)))


def fit_novelty(
    found: Effects, raw: Array, filled: Array, layout: Layout, error: float = 1.0
) -> Novelty:
    """Return the variances that novel values add.

    `filled` holds the `raw` rows, imputed, and `error` is the standardised left-out RMSE.
    """
    width, categorical, period = raw.shape[1], layout.categorical, layout.period
    # Correlated columns whose effects cancel would otherwise add up to far more than the target.
    effects, hidden = np.array(found)[:, :width] * min(1.0, 2.0 / max(found.total.sum(), 1e-300))
    low, high = filled[:, :width].min(axis=0), filled[:, :width].max(axis=0)
    bounded = ~categorical & np.isinf(period) & (high > low)
    size = np.where(bounded, high - low, 1.0)
    spread = np.where(bounded, size * np.std((filled[:, :width] - low) / size, axis=0), 1.0)
    unfamiliar = 1 / (1 + (np.isnan(raw).sum(axis=0) / _FAMILIAR_ROWS) ** 2)
    values = [np.unique(x[x == x]) for x in raw.T]
    # A new level's effect differs from the mean of k others, whose spread is itself an estimate.
    n_levels = np.maximum([len(distinct) for distinct in values], 2)
    return Novelty(
        low=np.where(bounded, low, -np.inf),
        high=np.where(bounded, high, np.inf),
        spread=spread,
        beyond_variance=_BEYOND_FACTOR * (effects + _BEYOND_FLOOR / width),
        exactness=1 / (1 + error / _NEARLY_EXACT),
        missing_variance=np.where(categorical, effects, np.maximum(effects, hidden)) * unfamiliar,
        unseen_variance=effects * categorical * (n_levels + 1) / (n_levels - 1),
        gaps=np.array(list(map(_widest_gap, values))).T,
        gap_variance=effects * bounded,
        categorical=categorical,
        most_unknown=3.0,
    )


def _widest_gap(values: Array) -> tuple[float, float, float]:
    """Return the ends of the gap that is widest beside the values around it, and their spread."""
    if len(values) < 2:
        return 0.0, 0.0, 1.0
    spreads = quarter_spreads(values)
    around = np.minimum(spreads[:-1], spreads[1:])
    k = np.argmax(np.log(np.diff(values)) - np.log(around))
    return values[k], values[k + 1], around[k]


def fit_applicability(raw: Dataset, layout: Layout, imputer: Imputer) -> Applicability:
    """Return the applicability domain of the rows. Its work is done on first use."""
    if raw.groups is None:  # a new row has no near-copies among the training rows to vouch for it
        raw = raw._replace(groups=renumber(tight_sets(raw.points, layout.categorical)))
    return Applicability(
        points=raw.points,
        categorical=layout.categorical,
        period=layout.period,
        fold=assign_folds(raw, 10).astype(np.int8),
        imputer=imputer,
        n_neighbors=3,
        n_reference=2048,
        ridge=1e-7,
        tolerated_missing=1 / 3,
    )


def fit_importance(
    models: Sequence[Regression | Classification], raw: Dataset, layout: Layout
) -> Importance:
    """Return the importance of the user's columns. Its work is done on first use."""
    stacks = [model.stack for model in models if isinstance(model, Regression)]
    has_map = any(isinstance(stack, GatedStack) and len(stack.columns) > 1 for stack in stacks)
    budget = (_MAP_BUDGET if has_map else _BUDGET) // len(models)
    return Importance(models, raw.points, layout.source, budget, least_rows=16)
