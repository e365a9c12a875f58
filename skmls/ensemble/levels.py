"""Shrunken effects for the rare levels of categories, which may number many thousands."""

import numpy as np

from skmls._typing import Array
from skmls.ensemble.features import MAX_LEVELS, common_levels
from skmls.ensemble.fits import Sum
from skmls.ensemble.members import Fit
from skmls.ensemble.penalised import GlobalFit
from skmls.ensemble.rows import Rows
from skmls.ensemble.views import Levels

_FOLDS = 20
_ROUNDS, _SWEEPS = 15, 3


def rare_levels(rows: Rows, columns: Array) -> list[Levels]:
    """Return a view without values of each column's rare levels, if enough of them recur."""
    found = []
    for j in columns:
        common, recurring = common_levels(rows, j)
        if len(recurring) > MAX_LEVELS / 8:
            taken = Levels(j, common, np.empty(0)).positions(rows.points) if len(common) else -1
            levels = np.unique(rows.points[np.broadcast_to(taken, len(rows.y)) < 0, j])
            found.append(Levels(j, levels, np.empty(0)))
    return found


def fit_levels(views: list[Levels], rows: Rows, residual: Array) -> tuple[Fit, Array]:
    """Return the levels' effects on `residual`, and each row's sum of them without its fold.

    With these left-out sums taken from the targets, no other member sees a row's own target.
    """
    codes = [view.positions(rows.points) % (len(view.levels) + 1) for view in views]
    effects = [np.zeros((len(view.levels) + 1, residual.shape[1])) for view in views]
    penalties, left = np.ones(len(views)), residual.copy()
    totals = [
        np.bincount(code, rows.weight, len(e))[:-1] for code, e in zip(codes, effects, strict=True)
    ]
    for _ in range(_ROUNDS):
        _sweep(codes, effects, penalties, rows.weight, left)
        freedom = np.array([np.sum(t / (t + p)) for t, p in zip(totals, penalties, strict=True)])
        noise = rows.weight @ np.sum(left**2, axis=1) / max(rows.repeats.sum() - freedom.sum(), 1)
        squares = np.array([np.sum(effect**2) for effect in effects])
        penalties = np.clip(noise * freedom / (squares + 1e-100), 1e-6, 1e6)
    fold = (np.arange(len(left)) if rows.groups is None else rows.groups) % _FOLDS
    left_out = np.empty(left.shape)
    for k in np.unique(fold):
        # From zero: effects that had seen the fold would not forget it in a few sweeps.
        weight, rest = rows.weight * (1 - (fold == k) / rows.repeats), residual.copy()
        others = [np.zeros(effect.shape) for effect in effects]
        for _ in range(_SWEEPS if len(views) > 1 else 1):
            _sweep(codes, others, penalties, weight, rest)
        left_out[fold == k] = (residual - rest)[fold == k]
    plain = np.eye(residual.shape[1] + 1)[:, 1:]
    fits = [
        GlobalFit(Levels(v.column, v.levels, e), plain, None)
        for v, e in zip(views, effects, strict=True)
    ]
    return Sum(fits), left_out


def _sweep(
    codes: list[Array], effects: list[Array], penalties: Array, weight: Array, left: Array
) -> None:
    """Refit each column's effects to what the others leave, changing `effects` and `left`."""
    for code, effect, penalty in zip(codes, effects, penalties, strict=True):
        left += effect[code]
        sums = np.column_stack([np.bincount(code, weight * y, len(effect)) for y in left.T])
        effect[:-1] = (sums / (np.bincount(code, weight, len(effect)) + penalty)[:, None])[:-1]
        left -= effect[code]
