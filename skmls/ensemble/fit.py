"""The whole pipeline: encode the rows, learn the members, stack them, and calibrate the result."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.linalg import helmert

from skmls._typing import Array
from skmls.ensemble import policy
from skmls.ensemble.calibration import calibrate
from skmls.ensemble.dataset import Dataset, renumber
from skmls.ensemble.encoding import Encoder
from skmls.ensemble.imputation import fit_imputer
from skmls.ensemble.local_stack import add_local_members
from skmls.ensemble.novelty import fit_novelty, rough_effects
from skmls.ensemble.observations import fit_cells
from skmls.ensemble.progress import Steps
from skmls.ensemble.replicates import fit_replicate_residuals
from skmls.ensemble.robust import clip_outliers
from skmls.ensemble.stacking import Stacked, allow_for_selection, fit_stack, selection_optimism
from skmls.ensemble.uncertainty import fit_error_model, target_bounds
from skmls.inference.robust import row_factors
from skmls.inputs.frames import Layout
from skmls.predictors.imputer import Imputer
from skmls.predictors.models import Classification, Regression

Model = TypeVar("Model", Regression, Classification)


class Encoded(NamedTuple):
    """Rows whose missing numbers are imputed, and whose targets have mean 0 and variance 1."""

    data: Dataset
    encoder: Encoder
    imputer: Imputer
    centre: Array
    scale: float


class Fitted(NamedTuple):
    """A model, and what fitting it showed."""

    model: Any
    left_out: Array  # the prediction of each row without it
    loss: float  # the root mean squared error of those, or their log loss
    members: dict[str, Array]


def encode(raw: Dataset, layout: Layout) -> Encoded:
    """Impute the missing numbers, standardise the targets, and sort the columns by kind."""
    centre = raw.y[0] + np.average(raw.y - raw.y[0], axis=0, weights=raw.weight)
    size = np.abs(raw.y - centre).max() or 1.0  # divided out first, or the squares may underflow
    y = (raw.y - centre) / size
    spread = np.sqrt(raw.mean_square(y)) or 1.0
    imputer = fit_imputer(raw.points, np.flatnonzero(~layout.categorical))
    data, n_flags = raw._replace(points=imputer(raw.points)[0], y=y / spread), len(imputer.flagged)
    categorical = np.pad(layout.categorical, (0, n_flags))
    period = np.pad(layout.period, (0, n_flags), constant_values=np.inf)
    return Encoded(
        data, Encoder(data.points, categorical, period), imputer, centre, float(size * spread)
    )


def fit_regression(
    raw: Dataset, layout: Layout, steps: Steps, trust: Array | float = 1.0
) -> Fitted:
    """Return the model of one target. `trust` holds any robust factors that are in the weights."""
    steps.plan(2)
    data, encoder, imputer, centre, scale = encode(raw, layout)
    stacked = fit_stack(policy.learn(data, encoder, steps), data)
    effects = rough_effects(stacked.predictor, data.points)
    localise = partial(_localise, stacked, effects.total, raw, data, encoder, layout, steps)
    stacked, columns = steps.one("Local members", localise)
    stacked = stacked._replace(left_out=allow_for_selection(stacked.left_out, data))
    untrimmed = data._replace(weight=data.weight / trust).normalised()
    bounds = target_bounds(raw)
    arguments = untrimmed, encoder.period, columns, stacked.left_out, (bounds - centre) / scale
    errors = steps.one("Error model", partial(fit_error_model, *arguments))
    error = np.sqrt(data.mean_square(data.y - stacked.left_out.value))
    novelty = fit_novelty(effects, raw.points, data.points, layout, error) if data.y.any() else None
    # The mean levels off between a half and a whole range beyond the targets.
    low, high, room = data.y.min(), data.y.max(), np.ptp(data.y) / 2
    limits = np.array([low - room, high + room, room + 1e-100])
    model = Regression(
        imputer, stacked.predictor, None, errors, novelty, centre[0], scale, limits, bounds
    )
    model = _with_recurring(model, raw._replace(y=data.y), stacked.left_out.value, layout)
    left_out = model.restore(stacked.left_out.value)
    rmse = scale * np.sqrt(data.mean_square((raw.y - left_out) / scale))
    return Fitted(
        model, left_out[:, 0], rmse, _describe(stacked, stacked.mean_weights, data, scale)
    )


def _with_recurring(model: Model, raw: Dataset, left_out: Array, layout: Layout) -> Model:
    """Return the model, with what a query gains by repeating a training row or its replicates."""
    if raw.replicates is None:
        return replace(model, cells=fit_cells(raw, left_out, layout.categorical))
    return replace(
        model, cells=fit_replicate_residuals(raw, layout.categorical, model.standardised)
    )


def _localise(
    stacked: Stacked,
    effects: Array,
    raw: Dataset,
    data: Dataset,
    encoder: Encoder,
    layout: Layout,
    steps: Steps,
) -> tuple[Stacked, Array]:
    """Return the stack, with local members if a few columns carry the signal, and those columns."""
    is_derived = np.ones(data.points.shape[1], dtype=bool)
    is_derived[layout.source] = False
    residual = (data.y - stacked.left_out.value)[:, 0]
    columns = policy.local_columns(data, encoder, is_derived, residual, effects)
    located: Array = np.isnan(raw.points[:, columns]).sum(axis=1) == 0
    if not len(columns) or located.sum() < 3:
        return stacked, columns[:0]
    offset = policy.fit_offset(data, encoder, columns)
    return add_local_members(
        stacked, data, columns, encoder.period, located, offset, steps.runner
    ), columns


def fit_robust_regression(raw: Dataset, layout: Layout, rounds: int, steps: Steps) -> Fitted:
    """Return the model of one target, after `rounds` of bisquare reweighting.

    The residuals are left-out ones, since a member may pass through an outlier, and each is divided
    by the error to expect there. The first fit is to a clipped target, because one large enough
    outlier would leave every member flat.
    """
    if not rounds:
        return fit_regression(raw, layout, steps)
    is_number = ~layout.categorical & (layout.source == np.arange(len(layout.source)))
    fitted = fit_regression(
        raw._replace(y=clip_outliers(raw.y, raw.points[:, is_number])), layout, steps
    )
    for _ in range(rounds):
        size = fitted.model.expected_error(raw.points, steps.runner)
        size /= np.median(size)
        factor = row_factors(raw.y[:, 0] / size, fitted.left_out / size, raw.weight)
        kept = raw._replace(weight=raw.weight * factor).take(factor > 0).normalised()
        kept = kept._replace(groups=None if kept.groups is None else renumber(kept.groups))
        fitted = fit_regression(kept, layout, steps, factor[factor > 0])
        left_out = fitted.model.mean(raw.points, steps.runner)
        left_out[factor > 0] = fitted.left_out
        fitted = fitted._replace(left_out=left_out)
    return fitted


def class_corners(n_classes: int) -> Array:
    """Return the classes as corners of a regular simplex. Squared error is then Brier's score."""
    return helmert(n_classes).T


def fit_classification(raw: Dataset, layout: Layout, class_weight: Array, steps: Steps) -> Fitted:
    """Return the model of rows whose targets are `class_corners`."""
    steps.plan(1)
    corners = class_corners(len(class_weight))
    classes = (raw.y @ corners.T).argmax(axis=1)
    data, encoder, imputer, centre, scale = encode(raw, layout)
    stacked = fit_stack(policy.learn(data, encoder, steps), data)
    effects = rough_effects(stacked.predictor, data.points)
    priors = np.maximum(centre @ corners.T + 1 / len(corners), 1e-12)
    shares, weights, offsets, logs, optimism = steps.one(
        "Calibration", partial(calibrate, stacked, data, classes, scale * corners.T, priors)
    )
    novelty = fit_novelty(effects, raw.points, data.points, layout)
    total = weights.sum(axis=1)
    members = [
        member.predictor for member, used in zip(stacked.members, total, strict=True) if used
    ]
    doubt = 2 / data.repeats.sum() + selection_optimism(data)
    equal, indicators = np.ones(len(priors)), np.eye(len(priors))[classes]
    model = Classification(
        imputer, members, shares, weights[total > 0], offsets, None, novelty, equal, doubt
    )
    model = _with_recurring(model, raw._replace(y=indicators), np.exp(logs), layout)
    model = replace(model, class_weight=class_weight)
    weighted = (np.exp(logs) + doubt * priors) * class_weight + 1e-300
    losses = np.log(weighted.sum(axis=1) / weighted[np.arange(len(classes)), classes])
    loss = np.average(losses, weights=data.weight * class_weight[classes]) + optimism
    mean_weights = total / total.sum() if total.any() else np.eye(len(total))[0]
    return Fitted(model, logs, float(loss), _describe(stacked, mean_weights, data, scale))


def _describe(stacked: Stacked, weights: Array, data: Dataset, scale: float) -> dict[str, Array]:
    """Return the table of the members that the user sees."""
    squares = [data.mean_square(data.y - member.left_out.value) for member in stacked.members]
    return {
        "description": np.array([member.description for member in stacked.members]),
        "left_out_rmse": scale * np.sqrt(data.y.shape[1] * np.array(squares)),
        "weight": weights,
    }
