"""The gradient of the prediction with respect to the query, per window radius that it moves.

Moving the query slides it along the local polynomial, and changes the rows. A row whose weight
changes by the factor 1 + ε moves the prediction by ε times its Levin coefficient and its residual.
"""

import numpy as np

from skmls._typing import Array
from skmls.local.fit import LocalFit, kernel_argument
from skmls.local.kernels import Custom


def gradient(
    fit: LocalFit, levin: tuple[Array, Array], y: Array, growth: Array, pinned_floor: bool
) -> Array:
    """Return the (windows, targets, features) slopes, for `y` of shape (windows, targets, rows).

    `levin` is ``fit.shape_functions()``, and `growth` (windows, features) the slope of the window's
    radius. With `pinned_floor`, the last row is a periodic floor's, on the constant term alone.
    """
    n_features, n_sites = fit.windows.offsets.shape[1:]
    (shapes, dual), (polynomial, residuals) = levin, fit.polynomial(y)
    of_weight, of_bounded = _log_rates(fit, growth)
    slopes = (shapes[:, np.newaxis] * residuals)[:, :, :n_sites] @ of_weight.swapaxes(1, 2)
    if fit.recipe.degree == 0:
        return slopes
    slopes += polynomial[:, :, 1 : n_features + 1]
    if fit.penalty is None and not pinned_floor:
        return slopes
    # Each penalty is a row that pins one coefficient: `pull` is its weight times its residual, and
    # `share` its Levin coefficient.
    penalty = np.zeros(dual.shape) if fit.penalty is None else fit.penalty
    pull, share = -penalty[:, np.newaxis] * polynomial, penalty * dual
    slopes += (pull * dual[:, np.newaxis]) @ _penalty_rates(fit, of_bounded)
    if pinned_floor:
        entry = fit.solver.design[:, 0, -1]
        pull[:, :, 0] = entry[:, np.newaxis] * residuals[:, :, -1]
        share[:, 0] = entry * shapes[:, -1]
    for j in range(n_features):  # the pinned coefficients are those about the moving query
        higher = np.flatnonzero(fit.terms.exponents[:, j])
        lower = fit.terms.lowered[higher, j]
        change = pull[:, :, lower] * dual[:, np.newaxis, higher]
        change -= share[:, np.newaxis, lower] * polynomial[:, :, higher]
        slopes[:, :, j] += change @ fit.terms.exponents[higher, j]
    return slopes


def _log_rates(fit: LocalFit, growth: Array) -> tuple[Array, Array]:
    """Return the (windows, features, rows) slopes of the logarithms of the two weights."""
    kernel, windows = fit.recipe.weight, fit.windows
    assert not isinstance(kernel, Custom)
    u, offsets = kernel_argument(fit.recipe, windows), windows.offsets[:, windows.counted]
    u = np.where(u > 0, u, 1.0)  # the offsets are zero there

    def rates(slope: Array) -> Array:
        along = -slope / u * offsets
        total = growth[:, :, np.newaxis] * np.einsum("qjr,qjr->qr", along, offsets)[:, np.newaxis]
        total[:, windows.counted] += along
        return total

    slope, bounded_slope = kernel.log_slopes(u, fit.weights)
    of_weight = rates(slope)
    return of_weight, rates(bounded_slope) if kernel.singular else of_weight


def _penalty_rates(fit: LocalFit, of_bounded: Array) -> Array:
    """Return the (windows, terms, features) slopes of the logarithm of each term's penalty."""
    bounded, (mass, spread) = fit.weights.bounded, fit.size
    of_mass = np.einsum("qjr,qr->qj", of_bounded, bounded)
    of_spread = np.einsum("qjr,qr->qj", of_bounded, bounded * (fit.squares - spread[:, np.newaxis]))
    of_spread -= 2 * np.einsum("qjr,qr->qj", fit.windows.offsets, bounded)
    mass = np.where(spread > 0, mass, np.inf)[:, np.newaxis]
    of_spread /= mass * np.where(spread > 0, spread, 1.0)[:, np.newaxis]
    degree = fit.terms.degree[:, np.newaxis]
    return (of_mass / mass)[:, np.newaxis] + degree * of_spread[:, np.newaxis]
