"""Many columns at once: their ridge regression, and their principal components as one feature."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from skmls._typing import Array
from skmls.engines.runner import checkpoint
from skmls.engines.thinning import spread_out
from skmls.ensemble.evidence import folds_of
from skmls.ensemble.features import COMPONENTS, WHITENED, Feature
from skmls.ensemble.penalised import GlobalFit, fit_penalised, moments
from skmls.ensemble.rows import Rows
from skmls.ensemble.views import Joined, Linear, View

_SAMPLE = 2000
_MAX_AXES = 1000
_MAX_WHITENED = 24
# Columns in a row whose neighbours correlate this well are taken for a sampled curve.
_CURVE_CORRELATION, _LEAST_CURVE, _MAX_CURVE = 0.9, 32, 4000
_SLOPE_WIDTH, _BAND_WIDTH = 2.0, 3.0  # in columns
_BAND_SAMPLE, _BAND_ROUNDS, _BAND_FOLDS = 500, 4, 5


def standardised(points: Array, columns: Array) -> Linear:
    """Return the view of some columns that vary, each with mean 0 and variance 1.

    The bounds are wide, since a spectrum that is clipped at some wavelengths loses its shape.
    """
    low, high = points.min(axis=0)[columns], points.max(axis=0)[columns]
    width = high - low
    unit = (points[np.ix_(spread_out(len(points), 10 * _SAMPLE), columns)] - low) / width
    centre, spread = unit.mean(axis=0), np.maximum(unit.std(axis=0), len(points) ** -0.5 / 2)
    return Linear(
        columns, low - width, high + width, width / 4, low + width * centre, width * spread
    )


def slopes(view: Linear, points: Array) -> Joined | None:
    """Return the smoothed slopes along each row, if it is a sampled curve such as a spectrum."""
    count = len(view.columns)
    if not _LEAST_CURVE <= count <= _MAX_CURVE:
        return None
    values = view(points[spread_out(len(points), _SAMPLE)])
    if np.median(np.mean(values[:, 1:] * values[:, :-1], axis=0)) < _CURVE_CORRELATION:
        return None
    smoothing = np.exp(
        -(((np.arange(count - 1)[:, None] - np.arange(count - 1)) / _SLOPE_WIDTH) ** 2) / 2
    )
    differences = -np.diff(smoothing / smoothing.sum(axis=0), axis=0, prepend=0, append=0)
    return view.mapped(differences * (view.scale / view.scale.max())[:, np.newaxis])


def principal_axes(centred: Array) -> tuple[Array, Array]:
    """Return the leading axes of centred rows, and the root of the sum of squares along each."""
    wide = centred.shape[1] > len(centred)
    squares, vectors = np.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
    kept = np.flatnonzero(squares >= 1e-12 * squares[-1])[::-1][:_MAX_AXES]
    sizes = np.sqrt(np.maximum(squares[kept], 1e-100))
    return centred.T @ vectors[:, kept] / sizes if wide else vectors[:, kept], sizes


def components_feature(view: View, points: Array, most: int) -> Feature:
    """Return the leading principal components of a view, with a total variance of one."""
    values = view(points[spread_out(len(points), _SAMPLE)])
    axes, sizes = principal_axes(values - values.mean(axis=0))
    axes, sizes = axes[:, :most], sizes[:most]
    total, count = np.linalg.norm(sizes), min(len(sizes), _MAX_WHITENED)
    spread = sizes / total
    effects = {
        COMPONENTS: np.eye(len(sizes)),
        WHITENED: np.diag(1 / spread)[:, :count] / count**0.5,
    }
    view = view.mapped(axes * np.sqrt(len(values)) / total)
    return Feature(view, False, np.ones(len(sizes)), (spread * spread.sum()) ** -0.5, effects)


def _ridge_basis(values: Array, rows: Rows) -> tuple[Array, Array]:
    """Return the map of `values` on which a penalty of one gives the least leave-one-out error.

    The second array holds that fit's coefficients of `values`.
    """
    root = np.sqrt(rows.weight)[:, np.newaxis]
    values, y = (root * (a - np.average(a, 0, rows.weight)) for a in (values, rows.y))
    axes, sizes = principal_axes(values)
    scores, penalties = values @ axes / sizes, sizes[0] ** 2 * np.geomspace(100, 1e-11, 40)
    along, errors = scores.T @ y, []
    for penalty in penalties:
        kept = sizes**2 / (sizes**2 + penalty)
        leverage = (scores**2 @ kept + rows.weight / rows.weight.sum()) / rows.repeats
        squares = np.sum((y - scores @ (kept[:, np.newaxis] * along)) ** 2, axis=1)
        errors.append(squares @ np.maximum(1 - leverage, 1e-12) ** -2)
    # Of penalties that are as good to within rounding, the first is the largest.
    best = penalties[np.argmax(np.array(errors) <= min(errors) * (1 + 1e-4))]
    return axes / np.sqrt(best), axes * (sizes / (sizes**2 + best)) @ along


def fit_ridge(
    view: View, rows: Rows, shared: float, emphasis: Array | float = 1.0
) -> tuple[GlobalFit, Array]:
    """Return the linear fit with one searched penalty, on a view's outputs times `emphasis`."""
    some = rows.take(spread_out(len(rows.y), _SAMPLE))
    basis = _ridge_basis(view(some.points) * emphasis, some)[0]
    view = view.mapped((basis.T * emphasis).T)
    return fit_penalised(view, rows, moments(view, rows), shared)


def _emphasis(view: View, rows: Rows) -> Array:
    """Return the size of the coefficients near each wavelength, by the adaptive ridge."""
    some = rows.take(spread_out(len(rows.y), _BAND_SAMPLE))
    values = view(some.points)
    emphasis = np.ones(values.shape[1])
    for _ in range(_BAND_ROUNDS):
        checkpoint()
        squares = emphasis**2 * np.sum(_ridge_basis(values * emphasis, some)[1] ** 2, axis=1)
        emphasis = np.sqrt(gaussian_filter1d(squares, _BAND_WIDTH) + 1e-100)
        emphasis /= emphasis.max()
    return emphasis


def fit_bands(view: View, rows: Rows, shared: float) -> tuple[GlobalFit, Array]:
    """Return a spectrum's linear fit that leans on its most telling bands.

    There are more wavelengths to choose from than rows, so each fold is judged by bands that were
    chosen without it.
    """
    fit, left_out = fit_ridge(view, rows, shared, _emphasis(view, rows))
    fold = folds_of(rows, _BAND_FOLDS)
    for held in (fold == k for k in np.unique(fold) if fold.min() < fold.max()):
        emphasis = _emphasis(view, rows.take(np.flatnonzero(~held)))
        left_out[held] = fit_ridge(view, rows, shared, emphasis)[1][held]
    return fit, left_out
