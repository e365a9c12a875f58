"""Random intercepts for categories with many levels, fitted by backfitting."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.folds import fold_masks
from skmls.ensemble.members import Fit
from skmls.predictors.base import Prediction
from skmls.predictors.features import Lookup
from skmls.predictors.linear import Linear, Sum

_FOLDS, _ROUNDS, _SWEEPS = 20, 15, 3


class Intercepts(NamedTuple):
    """The fit, and the estimated variance of each category's intercepts."""

    fit: Fit
    variances: Array


def fit_intercepts(columns: Array, data: Dataset, residual: Array) -> Intercepts:
    """Return the levels' shrunken effects on `residual`. The left-out values are cross-fitted."""
    levels, codes = zip(
        *(np.unique(data.points[:, j], return_inverse=True) for j in columns), strict=True
    )
    tuning = data.tuning_rows()
    penalties, noise = _choose_penalties(
        [c[tuning] for c in codes], data.for_tuning(), residual[tuning]
    )
    effects = _backfit(list(codes), penalties, data.weight, residual.copy())
    value = np.zeros(residual.shape)
    for held in fold_masks(data, _FOLDS):
        # From zero, since effects that had seen the fold would not forget it in a few sweeps.
        weight, left = data.weight * (1 - held / np.maximum(data.repeats, 1)), residual.copy()
        _backfit(list(codes), penalties, weight, left)
        value[held] = (residual - left)[held]
    identity = np.eye(residual.shape[1] + 1)[:, 1:]
    tables = (np.vstack([effect, np.zeros(residual.shape[1])]) for effect in effects)
    terms = [
        Linear(Lookup(*parts), identity, None)
        for parts in zip(columns.tolist(), levels, tables, strict=True)
    ]
    return Intercepts(Fit(Sum(terms), Prediction(value)), noise / penalties)


def _choose_penalties(codes: list[Array], data: Dataset, residual: Array) -> tuple[Array, float]:
    """Return the noise's variance divided by each category's, and itself, by MacKay's update."""
    totals = [np.bincount(code, data.weight) for code in codes]
    effects = [np.zeros((len(total), residual.shape[1])) for total in totals]
    penalties, left = np.ones(len(codes)), residual.copy()
    for _ in range(_ROUNDS):
        _sweep(codes, effects, penalties, data.weight, left)
        freedom = np.array([np.sum(t / (t + p)) for t, p in zip(totals, penalties, strict=True)])
        noise = data.weight @ np.mean(left**2, axis=1) / max(data.repeats.sum() - freedom.sum(), 1)
        squares = np.array([np.mean(effect**2, axis=1).sum() for effect in effects])
        penalties = np.clip(noise * freedom / (squares + 1e-100), 1e-6, 1e6)
    return penalties, float(noise)


def _backfit(codes: list[Array], penalties: Array, weight: Array, left: Array) -> list[Array]:
    """Return each category's effects, and subtract them from `left`."""
    effects = [np.zeros((code.max() + 1, left.shape[1])) for code in codes]
    for _ in range(_SWEEPS if len(codes) > 1 else 1):
        _sweep(codes, effects, penalties, weight, left)
    return effects


def _sweep(
    codes: list[Array], effects: list[Array], penalties: Array, weight: Array, left: Array
) -> None:
    """Refit each category's effects to what the others leave, changing `effects` and `left`."""
    for code, effect, penalty in zip(codes, effects, penalties, strict=True):
        left += effect[code]
        sums = np.column_stack([np.bincount(code, weight * y) for y in left.T])
        effect[:] = sums / (np.bincount(code, weight) + penalty)[:, np.newaxis]
        left -= effect[code]
