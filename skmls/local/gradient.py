"""The gradient of the prediction with respect to the query, in units of the window's radius.

Moving the query changes both where the local polynomial is evaluated and the rows' weights. If a
row's weight changes by the factor 1 + ε, the prediction changes by ε times that row's Levin
coefficient times its residual.
"""

import numpy as np

from skmls._typing import Array
from skmls.local.fit import LocalFit, kernel_argument
from skmls.local.kernels import Custom


def gradient(
    fit: LocalFit, levin: tuple[Array, Array], y: Array, growth: Array, pinned_floor: bool
) -> Array:
    """Return the (windows, targets, features) gradient, for (windows, targets, rows) `y`.

    `levin` is ``fit.shape_functions()``, and `growth` is the (windows, features) gradient of the
    radius. With `pinned_floor`, the last row is a periodic floor, which acts only on the constant.
    """
    n_features, n_sites = fit.windows.offsets.shape[1:]
    (shapes, dual), (polynomial, residuals) = levin, fit.polynomial(y)
    of_weight, of_bounded = _log_rates(fit, growth)
    derivatives = (shapes[:, np.newaxis] * residuals)[:, :, :n_sites] @ of_weight.swapaxes(1, 2)
    if fit.recipe.degree == 0:
        return derivatives
    derivatives += polynomial[:, :, 1 : n_features + 1]
    if fit.penalty is None and not pinned_floor:
        return derivatives
    # Each penalty acts as a row that pulls one coefficient to zero. `pull` is its weight times its
    # residual, and `share` is its Levin coefficient.
    penalty = np.zeros(dual.shape) if fit.penalty is None else fit.penalty
    pull, share = -penalty[:, np.newaxis] * polynomial, penalty * dual
    derivatives += (pull * dual[:, np.newaxis]) @ _penalty_rates(fit, of_bounded)
    if pinned_floor:
        entry = fit.solver.design[:, 0, -1]
        pull[:, :, 0] = entry[:, np.newaxis] * residuals[:, :, -1]
        share[:, 0] = entry * shapes[:, -1]
    # The penalised coefficients are expanded about the query, which moves.
    for j in range(n_features):
        higher = np.flatnonzero(fit.terms.exponents[:, j])
        lower = fit.terms.lowered[higher, j]
        change = pull[:, :, lower] * dual[:, np.newaxis, higher]
        change -= share[:, np.newaxis, lower] * polynomial[:, :, higher]
        derivatives[:, :, j] += change @ fit.terms.exponents[higher, j]
    return derivatives


def _log_rates(fit: LocalFit, growth: Array) -> tuple[Array, Array]:
    """Return the (windows, features, rows) gradients of the log weight and log bounded weight."""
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
    """Return the (windows, terms, features) gradient of the logarithm of each term's penalty."""
    bounded, (mass, spread) = fit.weights.bounded, fit.size
    of_mass = np.einsum("qjr,qr->qj", of_bounded, bounded)
    of_spread = np.einsum("qjr,qr->qj", of_bounded, bounded * (fit.squares - spread[:, np.newaxis]))
    of_spread -= 2 * np.einsum("qjr,qr->qj", fit.windows.offsets, bounded)
    mass = np.where(spread > 0, mass, np.inf)[:, np.newaxis]
    of_spread /= mass * np.where(spread > 0, spread, 1.0)[:, np.newaxis]
    degree = fit.terms.degree[:, np.newaxis]
    return (of_mass / mass)[:, np.newaxis] + degree * of_spread[:, np.newaxis]
