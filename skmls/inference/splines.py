"""Convert a B-spline smoother to a SciPy spline."""

from typing import NoReturn

import numpy as np
from scipy.interpolate import BSpline, NdBSpline

from skmls._typing import Array
from skmls.compiled.state import BandedFilter
from skmls.engines.grid.passes import apply_band
from skmls.engines.lattice import find_steps
from skmls.engines.runner import Runner
from skmls.inference.model import Model


def to_scipy(model: Model) -> BSpline | NdBSpline:
    """Return the spline that equals the fit wherever the weights sum to a constant."""
    data, order = model.training.data, model.recipe.order
    if data.grid is None:
        _refuse("the data is scattered, and not a grid", "Fit on a full, even grid")
    if data.grid.weight is not None and not data.grid.weight.all():
        _refuse("the grid has holes", "Fill them with predict_grid, and fit to that")
    if data.grid.weight is not None and np.ptp(data.grid.weight) > 0:
        _refuse("the cells' weights differ", "Fit without sample_weight or repeated rows")
    if model.robustness is not None and (model.robustness != 1).any():
        _refuse("robust reweighting made the weights differ", "Fit with robust_iter=0")
    coefficients, knots = data.grid.values, []
    for j, axis in enumerate(data.grid.axes):
        step, multiple = _whole_steps(model, axis, j)
        # A periodic axis is continued until the spline's base interval covers one whole period.
        extra = order * multiple // 2 + 1 if np.isfinite(model.recipe.period[j]) else 0
        cells = np.arange(-extra, len(axis) + extra)
        if len(cells) < order * multiple:
            _refuse(f"feature {j} has fewer than order * spacing cells", "Use a smaller spacing")
        first = np.arange(order * (multiple - 1), len(cells))
        band = BandedFilter(
            first, np.full((len(first), 1), float(multiple) ** -order), multiple, order
        )
        coefficients = apply_band(
            coefficients.take(cells, axis=0, mode="wrap"), band, Runner(), False
        )
        places = np.arange(first[0], len(cells) + order) - extra - order * multiple / 2
        knots.append(model.training.units[j].origin + axis[0] + step * places)
    coefficients = np.moveaxis(coefficients, 0, -1)
    coefficients = coefficients.reshape(*coefficients.shape[:-1], *model.training.target_shape)
    if len(knots) > 1:
        return NdBSpline(tuple(knots), coefficients, order - 1, extrapolate=False)
    if not model.recipe.periodic:
        return BSpline(knots[0], coefficients, order - 1, extrapolate=False)
    count = len(data.grid.axes[0]) + order - 1
    return BSpline(knots[0][: count + order], coefficients[:count], order - 1, "periodic")


def _whole_steps(model: Model, axis: Array, j: int) -> tuple[float, int]:
    """Return an axis's step, and the spacing as a multiple of it."""
    steps, period, spacing = find_steps(axis), model.recipe.period[j], model.recipe.scale[j]
    if steps is None or steps.error > 1e-8 or steps.places[-1] >= len(axis):
        _refuse(
            f"feature {j} is not evenly spaced", "Fit on float64 axes with one step and no gaps"
        )
    if np.isfinite(period) and abs(period / steps.step - len(axis)) > 1e-8:
        _refuse(f"feature {j} does not fill its period", "Set period to the cells times the step")
    multiple = round(spacing / steps.step)
    if abs(spacing / steps.step - multiple) > 1e-9 * multiple:
        reason = (
            f"spacing {spacing:g} is not a whole number of feature {j}'s steps of {steps.step:g}"
        )
        _refuse(reason, 'Use spacing="grid", or a multiple of the step')
    return steps.step, multiple


def _refuse(reason: str, remedy: str) -> NoReturn:
    raise ValueError(f"No polynomial spline equals this fit, because {reason}. {remedy}.")
