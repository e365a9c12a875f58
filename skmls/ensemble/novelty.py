"""Fit what the ensembles say about rows that are unlike the training rows."""

from collections.abc import Sequence

import numpy as np

from skmls._typing import Array
from skmls.engines.thinning import spread_out
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.folds import assign_folds
from skmls.inputs.frames import Layout
from skmls.predictors.applicability import Applicability
from skmls.predictors.base import Predictor, Queries
from skmls.predictors.gated_stack import GatedStack
from skmls.predictors.importance import Importance, total_effects
from skmls.predictors.imputer import Imputer
from skmls.predictors.models import Classification, Regression
from skmls.predictors.novelty import Novelty

# The error model can do with rough indices, from about this many predictions in all.
_ROUGH_BUDGET, _LEAST_ROWS = 1000, 8
# The predictions for `feature_importances_`. The local members of a map take far longer for each.
_BUDGET, _MAP_BUDGET = 16_000, 3200
# Far beyond a column's range, the error is taken to grow at about a fifth of the slope that the
# column's effect had within it. All columns share the floor, since one that had no effect within
# its range may have one outside it.
_BEYOND_FACTOR, _BEYOND_FLOOR = 0.05, 0.02
# A column that was missing in this many training rows has half its effect in the left-out errors.
_FAMILIAR_ROWS = 5.0


def rough_effects(predictor: Predictor, points: Array) -> Array:
    """Return about each encoded column's total effect on a predictor of standardised targets."""
    width = points.shape[1]
    # Of very many columns, neighbours are swapped together and share their effect.
    block = np.arange(width) * min(width, _ROUGH_BUDGET // _LEAST_ROWS) // width
    effects = total_effects(
        lambda rows: predictor.predict(Queries(rows)).value,
        points,
        block,
        _ROUGH_BUDGET,
        _LEAST_ROWS,
    )
    # Total effects add up to at least the predictions' variance, unless the columns correlate.
    variance = predictor.predict(Queries(points[spread_out(len(points), 200)])).value.var(0).mean()
    effects *= max(variance / max(effects.sum(), 1e-100), 1.0)
    return effects[block] / np.bincount(block)[block]


def fit_novelty(effects: Array, raw: Array, filled: Array, layout: Layout) -> Novelty:
    """Return the variances that novel values add. `filled` holds the `raw` rows, imputed."""
    width, categorical, period = raw.shape[1], layout.categorical, layout.period
    # Correlated columns whose effects cancel would otherwise add up to far more than the target.
    effects = effects[:width] * min(1.0, 2.0 / max(effects.sum(), 1e-300))
    low, high = filled[:, :width].min(axis=0), filled[:, :width].max(axis=0)
    bounded = ~categorical & np.isinf(period) & (high > low)
    size = np.where(bounded, high - low, 1.0)
    spread = np.where(bounded, size * np.std((filled[:, :width] - low) / size, axis=0), 1.0)
    unfamiliar = _FAMILIAR_ROWS / (_FAMILIAR_ROWS + np.isnan(raw).sum(axis=0) ** 2)
    return Novelty(
        low=np.where(bounded, low, -np.inf),
        high=np.where(bounded, high, np.inf),
        spread=spread,
        beyond_variance=_BEYOND_FACTOR * (effects + _BEYOND_FLOOR / width),
        missing_variance=effects * unfamiliar,
        unseen_variance=effects * categorical,
        categorical=categorical,
        most_unknown=1.0,
    )


def fit_applicability(raw: Dataset, layout: Layout, imputer: Imputer) -> Applicability:
    """Return the applicability domain of the rows. Its work is done on first use."""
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
