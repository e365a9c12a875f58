"""One window's fit from its rows: weigh them, add the penalty, and find Levin's coefficients.

The rows are the window's sites, then those that stand for the δ floor, then one for each penalised
term.
"""

import math
from typing import NamedTuple

from skmls._typing import Array
from skmls.local import solve
from skmls.local.compiling import aligned_room, inner
from skmls.local.ridge import penalty
from skmls.local.terms import Terms
from skmls.local.vectors import add_scaled, dot, fill, multiply_by, set_scaled, total, weighted_dot
from skmls.local.weights import HUGE, Weight, apply_deficit, apply_profile, log_endless


class Rows(NamedTuple):
    """Room for the rows of one window; the last axis runs over them."""

    basis: Array  # (terms, rows); the offsets, in window radii, start out in basis[1 : d + 1]
    distance: Array  # in window radii
    weight: Array  # starts out as the sites' own weights
    bounded: Array  # the weights under the bounded kernel
    shape: Array  # Levin's coefficients
    spare: Array


def make_rows(n_terms: int, n_features: int, capacity: int) -> Rows:
    """Return room for at least `capacity` rows."""
    capacity = (capacity // 16 + 1) * 16 + 8  # an odd number of cache lines: no two terms collide
    basis = aligned_room(max(n_terms, n_features + 1), capacity)
    return Rows(basis, *aligned_room(5, capacity))


@inner
def weigh_compact(weight: Weight, rows: Rows, count: int, metric: Array) -> None:
    """Apply a weight that has an end. Features whose `metric` is zero do not count."""
    weights, deficit = rows.weight[:count], rows.spare[:count]
    along_axes = weight.separable or weight.half_open
    if weight.singular:
        fill(deficit, 0.0)
    for j in range(len(metric) if along_axes else 1):
        if not along_axes or metric[j] > 0.0:
            u = rows.basis[1 + j] if along_axes else rows.distance
            apply_profile(weight, u, weights)
            if weight.singular:
                apply_deficit(weight, u, deficit)
    set_scaled(rows.bounded[:count], 1.0, weights)
    if weight.singular:
        for i in range(count):
            weights[i] /= max(deficit[i], 1.0 / HUGE)


@inner
def _log_weights(weight: Weight, rows: Rows, i: int, metric: Array) -> tuple[float, float]:
    if not weight.separable:
        return log_endless(weight, rows.distance[i])
    log_weight = log_bounded = 0.0
    for j in range(len(metric)):
        if metric[j] > 0.0:
            factor, bounded_factor = log_endless(weight, abs(rows.basis[1 + j, i]))
            log_weight, log_bounded = log_weight + factor, log_bounded + bounded_factor
    return log_weight, log_bounded


@inner
def weigh_endless(weight: Weight, rows: Rows, count: int, metric: Array) -> None:
    """Apply a weight without an end, times a constant that keeps the largest in range."""
    level = -math.inf
    for i in range(count):
        rows.spare[i], rows.bounded[i] = _log_weights(weight, rows, i, metric)
        if rows.weight[i] > 0.0:
            level = max(level, rows.bounded[i], rows.spare[i] - math.log(HUGE))
    for i in range(count):
        own = rows.weight[i]
        rows.bounded[i] = own * math.exp(rows.bounded[i] - level) if own > 0.0 else 0.0
        rows.weight[i] = own * math.exp(rows.spare[i] - level) if own > 0.0 else 0.0
    for j in range(len(metric)):  # keep the powers of the offsets finite
        for i in range(count):
            bound = 1e14 if rows.weight[i] > 0.0 else 0.0
            rows.basis[1 + j, i] = min(max(rows.basis[1 + j, i], -bound), bound)


@inner
def mass_and_spread(rows: Rows, count: int, n_features: int) -> tuple[float, float]:
    """Return the total bounded weight, and the mean squared offset under it."""
    bounded = rows.bounded[:count]
    mass, squares = total(bounded), 0.0
    for j in range(n_features):
        squares += weighted_dot(bounded, rows.basis[1 + j], rows.basis[1 + j])
    return mass, squares / mass if mass > 0.0 else 0.0


@inner
def append_penalty(terms: Terms, strengths: Array, rows: Rows, sites: int, start: int) -> int:
    """Add a row for each non-constant term at `start`, and return the new number of rows."""
    mass, spread = mass_and_spread(rows, sites, terms.exponents.shape[1])
    stop = start + len(strengths) - 1
    for term in range(len(strengths)):
        fill(rows.basis[term, start:stop], 0.0)
    for term in range(1, len(strengths)):
        rows.basis[term, start + term - 1] = 1.0
        rows.weight[start + term - 1] = penalty(strengths[term], terms.degree[term], mass, spread)
    return stop


@inner
def factor_rows(rows: Rows, sites: int, count: int, quick: bool, system: solve.System) -> bool:
    """Factor the fit to `count` rows, and return whether `rows.basis` was orthogonalised."""
    weight = rows.weight[:count]
    if quick:
        solve.sum_normal_matrix(rows.basis, weight, system.lower)
        for j in range(len(system.lower)):
            system.least_pivot[j] = solve.PIVOT_SHARE * system.lower[j, j]
        if solve.cholesky(system):
            return False
    anchor, heaviest = -1, 0.0
    for i in range(sites):
        if weight[i] > heaviest:
            anchor, heaviest = i, weight[i]
    solve.orthogonalise(rows.basis, weight, anchor, system)
    return True


@inner
def fill_shape(rows: Rows, count: int, solution: Array) -> None:
    """Set Levin's coefficients, given the solution for what is asked in terms of `rows.basis`."""
    shape = rows.shape[:count]
    last = len(solution) - 1
    set_scaled(shape, solution[0], rows.basis[0])
    for term in range(1, len(solution), 3):  # in threes, so `shape` is rewritten less often
        second, third = min(term + 1, last), min(term + 2, last)
        a, b, c = rows.basis[term], rows.basis[second], rows.basis[third]
        x, y = solution[term], solution[second] * (second > term)
        z = solution[third] * (third > second)
        for i in range(count):
            shape[i] += x * a[i] + y * b[i] + z * c[i]
    multiply_by(shape, rows.weight)


@inner
def refine(rows: Rows, count: int, wanted: int, system: solve.System, solution: Array) -> None:
    """Correct `solution` by how far its coefficients miss reproducing each term."""
    miss = system.least_pivot  # which has served its purpose
    for term in range(len(miss)):
        miss[term] = (term == wanted) - dot(rows.shape[:count], rows.basis[term])
    solve.forward(system, miss)
    solve.backward(system, miss)
    add_scaled(solution, 1.0, miss)
