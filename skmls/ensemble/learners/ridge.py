"""Ridge regression, and the adaptive ridge that finds the informative bands of a spectrum."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from skmls._typing import Array
from skmls.engines.runner import checkpoint
from skmls.engines.thinning import spread_out
from skmls.ensemble import budgets
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.folds import fold_masks
from skmls.ensemble.learners.penalised import fit_penalised
from skmls.ensemble.members import Fit
from skmls.predictors.features import FeatureMap
from skmls.predictors.linear import OutsideSpan
from skmls.predictors.numerics import principal_axes

_BAND_WIDTH = 3.0  # in columns
_BAND_ROWS, _BAND_ROUNDS, _BAND_FOLDS = 500, 4, 5


def fit_ridge(
    features: FeatureMap, data: Dataset, group_ratio: float, emphasis: Array | float = 1.0
) -> Fit:
    """Return ridge regression on the features times `emphasis`, with a searched penalty."""
    some = data.for_tuning()
    some = some.take(spread_out(len(some.y), budgets.SAMPLE_ROWS))
    values = features(some.points)
    axes, penalty, _ = _best_penalty(values * emphasis, some)
    scale = emphasis / np.sqrt(penalty) + np.zeros(len(axes))
    fit = fit_penalised(features.times(scale[:, np.newaxis] * axes), data, group_ratio)[0]
    if axes.shape[1] < len(axes):
        centre, scale = np.average(values, 0, some.weight), scale / np.sqrt(1 + group_ratio)
        fit = fit._replace(predictor=OutsideSpan(fit.predictor, features, centre, scale, axes))
    return fit._replace(freedom=1.0)


def _best_penalty(values: Array, data: Dataset) -> tuple[Array, float, Array]:
    """Return the axes of `values`, the best penalty by leave-one-out, and its coefficients."""
    root = np.sqrt(data.weight)[:, np.newaxis]
    values, y = (root * (a - np.average(a, 0, data.weight)) for a in (values, data.y))
    axes, sizes = principal_axes(values)
    scores, penalties = values @ axes / sizes, sizes[0] ** 2 * np.geomspace(100, 1e-11, 40)
    along, kept = scores.T @ y, sizes**2 / (sizes**2 + penalties[:, np.newaxis])
    leverage = (kept @ scores.T**2 + data.weight / data.weight.sum()) / data.repeats
    squares = sum((y[:, k] - (kept * along[:, k]) @ scores.T) ** 2 for k in range(y.shape[1]))
    errors = np.sum(squares / np.maximum(1 - leverage, 1e-12) ** 2, axis=1)
    # Of penalties that are as good to within rounding, the first is the largest.
    best = penalties[np.argmax(errors <= errors.min() * (1 + 1e-4))]
    return axes, float(best), axes * (sizes / (sizes**2 + best)) @ along


def fit_adaptive_ridge(features: FeatureMap, data: Dataset, group_ratio: float) -> Fit:
    """Return ridge regression whose penalty is less where nearby coefficients are large.

    There are more wavelengths to choose from than rows, so the left-out values are cross-fitted:
    each fold's come from bands that were chosen without it.
    """
    fit = fit_ridge(features, data, group_ratio, _emphasis(features, data))
    for held in fold_masks(data, _BAND_FOLDS):
        other = fit_ridge(features, data, group_ratio, _emphasis(features, data.take(~held)))
        fit.left_out.value[held] = other.left_out.value[held]
    return fit


def _emphasis(features: FeatureMap, data: Dataset) -> Array:
    """Return the size of the coefficients near each wavelength."""
    some = data.for_tuning()
    some = some.take(spread_out(len(some.y), _BAND_ROWS))
    values = features(some.points)
    emphasis = np.ones(values.shape[1])
    for _ in range(_BAND_ROUNDS):
        checkpoint()
        squares = emphasis**2 * np.sum(_best_penalty(values * emphasis, some)[2] ** 2, axis=1)
        emphasis = np.sqrt(gaussian_filter1d(squares, _BAND_WIDTH) + 1e-100)
        emphasis /= emphasis.max()
    return emphasis
