"""The gradient of the prediction on a line, from sums under the weight and its derivative.

The prediction is the first element of the solution c of ``A c = b``. Its rate of change is that of
the solution of ``A x = b' - A' c``.
"""

import numpy as np

from skmls._typing import Array
from skmls.compiled.state import Sums
from skmls.engines.problem import TIE
from skmls.local.recipe import Recipe
from skmls.local.sums import SummedFit


def edge_growth(x: Array, queries: Array, reach: Array) -> Array:
    """Return the derivative of the distance `reach` to a window's last site; zero at a tie."""
    growth = np.zeros(len(queries))
    for side in (-1, 1):
        near = np.searchsorted(x, queries + side * reach)
        distance = side * (x.take([near - 1, near], mode="clip") - queries)
        growth -= side * (np.abs(distance - reach) <= TIE * reach).any(axis=0)
    return growth


def _rates(sums: Array, sloped: Array, growth: Array) -> Array:
    """Return the change of ``sum(W * u**k)`` as u changes by ``-(1 + growth * u)``."""
    k = np.arange(sums.shape[-2])[:, np.newaxis]
    lower = np.roll(sums, 1, axis=-2)
    return -(sloped[..., :-1, :] + k * lower + growth * (sloped[..., 1:, :] + k * sums))


def prediction_gradient(recipe: Recipe, sums: Sums, sloped: Sums, growth: Array) -> Array:
    """Return the (queries, targets) derivatives per window radius. `sloped` has one more power."""
    moments, fit = sums.moments, SummedFit(recipe, sums.moments, sums.rounding)
    moment_rates, coefficients = _rates(moments, sloped.moments, growth), fit.solve(sums.targets)
    rest = _rates(sums.targets, sloped.targets, growth)
    rest -= np.einsum("jkq,tkq->tjq", moment_rates[fit.product], coefficients)
    if fit.penalty is not None:
        of_mass = moment_rates[0] / moments[0]
        of_spread = moment_rates[2] / moments[2] - of_mass
        change = of_mass + np.arange(recipe.degree + 1)[:, np.newaxis] * of_spread
        rest -= np.where(fit.penalty > 0, fit.penalty * change, 0.0) * coefficients
    return np.einsum("jq,tjq->qt", fit.dual(0), rest)
