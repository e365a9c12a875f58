"""Add the members for curves and maps to a table's stack, under a gate and a fallback."""

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble.dataset import Dataset, design_effect, renumber
from skmls.ensemble.gating import fit_gate
from skmls.ensemble.lattices import nested_lattices
from skmls.ensemble.learners.pspline import fit_psplines
from skmls.ensemble.learners.windows import fit_windows
from skmls.ensemble.members import Fit, Member
from skmls.ensemble.scale import LEAST_ROWS, fit_scale
from skmls.ensemble.stacking import Stacked
from skmls.predictors.base import Prediction
from skmls.predictors.fallback import Fallback, confine
from skmls.predictors.gated_stack import GatedStack

_FOLDS = 3
# The least noise at a location, as a share of the mean: for the gate, and for the P-splines. Quiet
# locations must not outweigh those that make most of the error.
_GATE_NOISE, _SPLINE_NOISE = 0.1, 1e-3
# See `Fallback` for the meanings of these.
_GAPS = {"gap_share": 0.15, "gap_spacings": 2.0, "easy_gap": 0.6}
_RANGE = {"bend": 0.15, "limit": 0.249}
# Locations are clipped this many ranges away from the data.
_FAR = 1e3


def add_local_members(
    table: Stacked,
    data: Dataset,
    columns: Array,
    period: Array,
    located: Array,
    offset: Fit | None,
    runner: Runner,
) -> Stacked:
    """Return the gated stack of the local members and the `table`'s stack.

    The local members are fitted in the `columns`, to the rows whose location is known, and to the
    target less the `offset`. Other rows are left to the table's stack.
    """
    rows = data.take(located)
    groups = None if rows.groups is None else renumber(rows.groups)
    rows, period = (
        rows._replace(points=rows.points[:, columns].copy(), groups=groups),
        period[columns],
    )
    bounds = np.array([data.y.min(), data.y.max()])
    shift = 0.0 if offset is None else offset.left_out.value[located]
    members, noise, dependence = _fit_local_members(rows, shift, bounds, period, runner)
    whole = Prediction(table.left_out.value[located], np.asarray(table.left_out.variance)[located])
    members.append(_confined(Member("", table.predictor, whole), 0.0, bounds))
    gate, error = fit_gate(members, rows, period, noise / noise.mean() + _GATE_NOISE, _FOLDS)
    fallback = _fit_fallback(members, rows, bounds)
    is_table = np.arange(len(members)) == len(members) - 1
    ends = np.array([rows.points.min(axis=0), rows.points.max(axis=0)])
    stack = GatedStack(
        members=[member.predictor for member in members],
        gate=gate,
        fallback=fallback,
        columns=columns,
        offset=None if offset is None else offset.predictor,
        box=ends
        + np.outer([-1, 1], np.where(np.isfinite(period), np.inf, _FAR * (ends[1] - ends[0]))),
        variance_factors=np.where(is_table, 1.0, dependence),
        unlocated_weights=is_table.astype(float),
    )
    value, inflation = table.left_out.value.copy(), np.array(table.left_out.inflation)
    value[located] = rows.y - error[:, np.newaxis]
    best = np.clip(members[fallback.best_local].left_out.variance, 0.0, fallback.lost)
    inflation[located] = np.maximum(inflation[located], best)
    weights = np.average(gate(rows.points), axis=0, weights=rows.weight)
    weights = np.append(weights[:-1], weights[-1] * table.mean_weights)
    listed = [_on_all_rows(member, table, located) for member in members[:-1]] + table.members
    return Stacked(stack, Prediction(value, inflation=inflation), listed, weights)


def _fit_local_members(
    rows: Dataset, shift: Array | float, bounds: Array, period: Array, runner: Runner
) -> tuple[list[Member], Array, float]:
    """Return the members, the variance of the noise at each row, and the groups' design effect."""
    rest = rows._replace(y=rows.y - shift)
    members = [_confined(member, shift, bounds) for member in fit_windows(rest, period, runner)]
    error = fit_gate(members, rows, period, np.ones(len(rows.y)), 1)[1]
    scale = fit_scale(rows, error, period, nested_lattices(rows.points, LEAST_ROWS))[0](rows.points)
    noise = np.maximum(scale**2 * rows.mean_square((error / scale)[:, np.newaxis]), 1e-100)
    dependence = design_effect(rows, error / scale)
    if len(period) == 1 and np.isinf(period[0]):
        splines = fit_psplines(rest, dependence * (noise + _SPLINE_NOISE * noise.mean()))
        members += [_confined(member, shift, bounds) for member in splines]
    return members, noise, dependence


def _confined(member: Member, shift: Array | float, bounds: Array) -> Member:
    """Return a member whose left-out values are shifted, and confined as predictions will be."""
    value = confine(member.left_out.value + shift, bounds, **_RANGE)
    return member._replace(left_out=member.left_out._replace(value=value))


def _on_all_rows(member: Member, table: Stacked, located: Array) -> Member:
    value = table.left_out.value.copy()
    value[located] = member.left_out.value
    return member._replace(left_out=Prediction(value))


def _fit_fallback(members: list[Member], rows: Dataset, bounds: Array) -> Fallback:
    """Return the fallback of some local members, followed by the table's stack.

    On exact data the best members amplify noise at most rows, and their left-out errors show that
    this is harmless. So a good member is trusted up to twice its own usual variance.
    """
    errors = np.array([rows.mean_square(rows.y - member.left_out.value) for member in members])
    errors = np.maximum(errors, 1e-200)
    typical = np.array([np.quantile(member.left_out.variance, 0.9) for member in members[:-1]])
    usual = np.append(np.maximum(1.0, 2 * typical * (errors.min() / errors[:-1]) ** 2), np.inf)
    # On noisy data, a member is worse than the plain mean well before its error has doubled.
    best = np.argmin(errors[:-1])
    trusted = float(
        np.clip((rows.mean_square(rows.y) / errors[best] - 1) / 4, min(4 * typical[best], 1.0), 1.0)
    )
    return Fallback(
        errors,
        usual,
        np.ones(len(members), dtype=bool),
        bounds=bounds,
        trusted=trusted,
        lost=4 * trusted,
        **_GAPS,
        **_RANGE,
    )
