"""The gradient of one window's prediction with respect to the query.

Moving the query slides it along the local polynomial, and changes the rows. A row whose weight
changes by the factor 1 + ε moves the prediction by ε times its Levin coefficient and residual.
"""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.local import solve
from skmls.local.compiling import inner
from skmls.local.ridge import log_penalty_change
from skmls.local.rows import Rows, mass_and_spread
from skmls.local.terms import Terms
from skmls.local.vectors import add_scaled, dot, fill, weighted_dot
from skmls.local.weights import TRICUBE, Weight, log_slopes


class Slopes(NamedTuple):
    """Rates of change along each feature, per window radius that the query moves."""

    growth: Array  # (features,): of the logarithm of the window's radius
    weight: Array  # (features, rows): of the logarithm of each row's weight
    bounded: Array  # the same for the bounded weights
    coefficients: Array  # (terms,): room for the local polynomial


def make_slopes(n_terms: int, n_features: int, capacity: int) -> Slopes:
    """Return room for a window of `capacity` rows."""
    weight, bounded = np.empty((2, n_features, capacity))
    return Slopes(np.zeros(n_features), weight, bounded, np.empty(n_terms))


@inner
def fill_site_slopes(weight: Weight, rows: Rows, count: int, metric: Array, out: Slopes) -> None:
    """Set the rates of change of the sites' weights, once `out.growth` is known."""
    for i in range(count):
        boost = 1.0
        if weight.singular and weight.kind <= TRICUBE and rows.bounded[i] > 0.0:
            boost = rows.weight[i] / rows.bounded[i]  # 1 / (1 - B)
        outward = bounded_outward = 0.0
        for j in range(len(metric)):
            offset = rows.basis[1 + j, i] if metric[j] > 0.0 else 0.0
            u = abs(offset) if weight.separable else rows.distance[i]
            out.weight[j, i] = out.bounded[j, i] = 0.0
            if u > 0.0 and rows.weight[i] > 0.0:
                slope, bounded_slope = log_slopes(weight, u)
                out.weight[j, i] = -boost * slope * (offset / u)
                out.bounded[j, i] = -bounded_slope * (offset / u)
            outward += out.weight[j, i] * offset
            bounded_outward += out.bounded[j, i] * offset
        for j in range(len(metric)):
            out.weight[j, i] += outward * out.growth[j]
            out.bounded[j, i] += bounded_outward * out.growth[j]


@inner
def fill_penalty_slopes(terms: Terms, rows: Rows, sites: int, start: int, out: Slopes) -> None:
    """Set the rates of change of the penalty's rows, which begin at `start`."""
    n_features = len(out.growth)
    mass, spread = mass_and_spread(rows, sites, n_features)
    bounded, squares = rows.bounded[:sites], rows.spare[:sites]
    fill(squares, -spread)
    for j in range(n_features):
        for i in range(sites):
            squares[i] += rows.basis[1 + j, i] * rows.basis[1 + j, i]
    for j in range(n_features):
        of_mass = of_spread = 0.0
        if spread > 0.0:
            of_mass = dot(bounded, out.bounded[j]) / mass
            of_spread = weighted_dot(bounded, out.bounded[j], squares)
            of_spread = (of_spread - 2.0 * dot(bounded, rows.basis[1 + j])) / (mass * spread)
        for term in range(1, len(terms.degree)):
            change = log_penalty_change(terms.degree[term], of_mass, of_spread)
            out.weight[j, start + term - 1] = change


@inner
def fit_polynomial(
    rows: Rows, y: Array, system: solve.System, orthogonal: bool, out: Array
) -> None:
    """Put the local polynomial's coefficients in `out`, and replace `y` by the residuals."""
    weight = rows.weight[: len(y)]
    for term in range(len(out)):
        out[term] = weighted_dot(weight, rows.basis[term], y)
        if orthogonal:
            out[term] *= system.inverse_pivot[term]
            add_scaled(y, -out[term], rows.basis[term])
    if orthogonal:
        solve.backward(system, out)
        return
    solve.forward(system, out)
    solve.backward(system, out)
    for term in range(len(out)):
        add_scaled(y, -out[term], rows.basis[term])


@inner
def following_rows_slope(
    terms: Terms,
    rows: Rows,
    first: int,
    sizes: tuple[float, float],
    solutions: tuple[Array, Array],
    feature: int,
) -> float:
    """Return the effect of the rows that each pin one coefficient about the moving query.

    The penalty's rows start at `first`, and a row that pins the constant comes just before.
    `sizes` gives the entry in that row and in the penalty's, or zero where there is no such row.
    `solutions` holds Levin's solution and the polynomial. The residuals are in `rows.spare`.
    """
    levin, polynomial = solutions
    slope = 0.0
    for term in range(1, len(terms.degree)):
        pinned = terms.lowered[term, feature]
        size = sizes[0] if pinned == 0 else sizes[1]
        if pinned >= 0 and size != 0.0:
            row = first + pinned - 1
            change = rows.weight[row] * rows.spare[row] * levin[term]
            change -= rows.shape[row] * polynomial[term]
            slope += size * terms.exponents[term, feature] * change
    return slope
