"""Fit the error model to the errors that the stack made on left-out rows."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from skmls._typing import Array
from skmls.engines.thinning import spread_out
from skmls.ensemble import budgets
from skmls.ensemble.dataset import Dataset, design_effect
from skmls.ensemble.lattices import fit_ranks, nested_lattices
from skmls.ensemble.scale import LEAST_ROWS, fit_scale
from skmls.predictors.base import Prediction
from skmls.predictors.errors import ErrorModel, ResidualQuantiles, error_coordinates
from skmls.predictors.lattice import bases
from skmls.predictors.numerics import scramble

# The scale may depend on this many columns, each on a lattice with one of these numbers of cells.
_MOST_COLUMNS, _CELLS = 12, (2, 8)
_SCORES = np.linspace(-4, 4, 41)
# A cell of the residual quantiles holds at least the first number of rows, and its distribution is
# drawn towards the overall one as if by the second number.
_ROWS_IN_CELL, _PRIOR_ROWS, _MOST_CELLS = 100, 40.0, 8
# With this many errors, their own quantiles and those of the t distribution count equally.
_SHAPE_ROWS = 40.0
# The target has a bound if at least this share of the rows, and this many, are at one extreme.
_SHARE_AT_BOUND, _ROWS_AT_BOUND = 0.02, 5
# The extreme must be this many times as common as the next values, unless there are only this many.
_PILE_UP, _SHORT_SCALE = 1.5, 7


def fit_error_model(
    data: Dataset, period: Array, located: Array, left_out: Prediction, bounds: Array
) -> ErrorModel:
    """Return the distribution of the errors of a stack's left-out values.

    The columns `located` are those of a curve or a map. The scale may depend on them jointly.
    """
    # The fewer the rows, the less a small posterior variance can be believed.
    rank = 0.05 + 0.45 / (1 + (len(data.y) / _SHAPE_ROWS) ** 2)
    least_inflation = float(np.quantile(left_out.inflation, rank))
    inflation = np.maximum(left_out.inflation, least_inflation)
    error = (data.y - left_out.value)[:, 0] / np.sqrt(1 + inflation)
    others = np.setdiff1d(np.arange(data.points.shape[1]), located)
    columns = np.append(located, others[_informative(data.points[:, others], error)])
    coordinates = error_coordinates(data.points, columns, left_out)
    coordinates[:, -2:] += _dither(error)
    period = np.append(period[columns], [np.inf] * 3)
    candidates = _candidates(coordinates, len(located))
    scale, cross_fitted = fit_scale(
        data._replace(points=coordinates), error, period[:-1], candidates
    )
    error, coordinates = error / cross_fitted, np.column_stack([coordinates, cross_fitted])
    along = np.array([0] if len(located) == 1 else [len(columns), len(columns) + 2])
    return ErrorModel(
        columns=columns,
        scale=scale,
        residuals=[_fit_quantiles(error, data.weight, coordinates[:, j], period[j]) for j in along],
        along=along,
        noise_ratio=max(data.mean_square(error[:, np.newaxis]), 1e-20),
        least_inflation=least_inflation,
        variance_factor=1.0,
        freedom=max(float(data.repeats.sum()) / design_effect(data, error) - 1, 1.0),
        bounds=bounds + np.array([-1e-9, 1e-9]),  # the exact clip is in the target's own units
        usual_disagreement=float(np.quantile(coordinates[:, -2], 0.9) ** 2),
        disagreement_factor=1.0,
        is_nested=True,
    )


def target_bounds(data: Dataset) -> Array:
    """Return the extremes of the target at which rows pile up, and infinity for the others.

    A rounded target is tied everywhere. So an extreme must also be more common than the values next
    to it, unless it is zero or the end of a short scale.
    """
    values, codes = np.unique(data.y[:, 0], return_inverse=True)
    counts, bounds = np.bincount(codes, data.repeats), np.array([-np.inf, np.inf])
    least = max(_SHARE_AT_BOUND * counts.sum(), _ROWS_AT_BOUND)
    for side, (end, near) in enumerate([(values[0], counts), (values[-1], counts[::-1])]):
        is_natural = end == 0 or len(values) <= _SHORT_SCALE
        if near[0] >= least and (is_natural or near[0] > _PILE_UP * near[1:4].mean()):
            bounds[side] = end
    return bounds


def _dither(error: Array) -> Array:
    """Return offsets too small to hide a real change in the prediction.

    Where the prediction hardly varies, a row's left-out value varies mostly with its own error,
    which its rank would then give away.
    """
    steps = scramble(2 * len(error)).reshape(-1, 2)
    return 8 * (steps - 0.5) * np.abs(error).mean() / np.sqrt(len(error))


def _informative(points: Array, error: Array) -> Array:
    """Return the columns whose ranks, or their squares, correlate most with the error's size."""
    if points.shape[1] <= _MOST_COLUMNS:
        return np.arange(points.shape[1])
    some = spread_out(len(error), 2 * budgets.SAMPLE_ROWS)
    size, scores = np.sqrt(np.abs(error[some])), []
    for column in np.nan_to_num(points[some]).T:
        terms = (fit_ranks(column)(column) - 0.5)[:, np.newaxis] ** [1, 2]
        terms -= terms.mean(axis=0)
        scores.append(((size @ terms) ** 2 / ((terms**2).sum(axis=0) + 1e-9)).max())
    return np.sort(np.argsort(scores, kind="stable")[-_MOST_COLUMNS:])


def _candidates(coordinates: Array, n_located: int) -> list[Array]:
    """Return the lattices to try: over the location, and along each other coordinate alone."""
    width = coordinates.shape[1]
    found = nested_lattices(coordinates[:, :n_located], LEAST_ROWS)
    found = [np.pad(cells, (0, width - n_located)) for cells in found]
    for j in np.flatnonzero(np.ptp(coordinates, axis=0)):
        found += [cells * (np.arange(width) == j) for cells in _CELLS if j >= n_located]
    return found


def _fit_quantiles(
    errors: Array, weight: Array, coordinate: Array, period: float
) -> ResidualQuantiles:
    """Return the errors' distribution along `coordinate`. `weight` counts the observations."""
    order, ranks = np.argsort(errors, kind="stable"), fit_ranks(coordinate, period)
    cells = min(int(weight.sum() / _ROWS_IN_CELL + 1e-6), _MOST_CELLS, 2 * len(ranks.knots) - 2)
    basis = next(bases([ranks], [np.array([cells])], coordinate[order, np.newaxis]))
    shares = basis.matrix().toarray() + _PRIOR_ROWS / weight.sum() * bool(cells)
    table = [_quantiles(errors[order], weight[order] * share) for share in shares.T]
    return ResidualQuantiles(ranks, cells, np.array(table), float(_SCORES[-1]))


def _quantiles(ascending: Array, weight: Array) -> Array:
    """Return the quantiles at the scores, with a normal tail beyond what the errors can show.

    A new error is as likely to fall in any of the n + 1 spaces that n errors leave. A few errors
    cannot show a shape, so their quantiles are drawn towards those of Student's t distribution.
    """
    weight = weight / weight.sum()
    one = min(weight @ weight, 1.0)  # the share of one effective observation
    below = (np.cumsum(weight) - weight / 2 + one / 2) / (1 + one)
    last = -ndtri(one / (1 + one))
    seen = np.clip(_SCORES, -last, last)
    deviation = np.sqrt(weight @ ascending**2)
    empirical = np.interp(ndtr(seen), below, ascending) + (_SCORES - seen) * deviation
    student = deviation * stdtrit(max(1 / one - 1, 1.0), ndtr(_SCORES))
    return student + (empirical - student) / (1 + (_SHAPE_ROWS * one) ** 2)
