"""The compiled leave-one-out error of a moving window, and its slopes in the parameters.

With A the penalised normal matrix, g = A⁻¹e₁ and c the local coefficients, the prediction changes
with a site's weight at the rate (g·z) r, where z is its terms and r its local residual,
and with a term's penalty at the rate -g c. Every slope here is a sum of those two kinds.
"""

import math
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.local import solve
from skmls.local.compiling import entry, inner, summing
from skmls.local.ridge import penalty
from skmls.local.rows import Rows, fill_shape, make_rows, mass_and_spread
from skmls.local.terms import Terms, fill_terms
from skmls.local.vectors import add_scaled, dot, fill, weighted_dot
from skmls.local.weights import EDGE, Weight, profile

# This share is added to each term's diagonal sum, so that a singular window can be factored.
_JITTER = 1e-13
# The least squared distance that is told from zero; the features have unit variance.
_NEAR = 1e-24


class Pools(NamedTuple):
    """Sets of sites. Each left-out site finds its neighbours in the pool that it belongs to."""

    points: Array  # (pools, features, sites)
    values: Array  # (pools, targets, sites)
    weight: Array  # (pools, sites)


class Model(NamedTuple):
    """The fit whose error is wanted."""

    weight: Weight
    terms: Terms
    strengths: Array
    metric: Array  # one over the scale
    n_neighbors: int  # the window ends at this neighbour ...
    stretch: float  # ... times this


class Errors(NamedTuple):
    """What is found at each left-out site. Slopes are those of `size`, in logarithms."""

    residual: Array  # (sites, targets)
    size: Array  # the residual's Euclidean norm
    by_scale: Array  # (sites, features), with each term's penalty fixed in the units of X
    by_strength: Array  # (sites, terms)
    by_count: Array  # an estimate: the true error is a step function of the count


class Room(NamedTuple):
    """Working space. `rows.shape` is reused for the slopes in the squared distances."""

    rows: Rows
    system: solve.System
    distance: Array  # to every site of the pool, squared
    site: Array  # those in the window
    slope: Array  # (2, rows): of the bounded weight, and of the weight's logarithm, in u²
    target: Array  # the values along the residual's direction; then the local residuals
    g: Array
    coefficients: Array
    penalties: Array


def make_room(pools: Pools, n_terms: int) -> Room:
    """Return room for any window in `pools`. Pages that no window reaches are never touched."""
    _, n_features, n_sites = pools.points.shape
    return Room(
        make_rows(n_terms, n_features, n_sites),
        solve.make_system(n_terms),
        np.empty(n_sites),
        np.empty(n_sites + 1, dtype=np.intp),
        np.empty((2, n_sites)),
        np.empty(n_sites),
        *np.empty((3, n_terms)),
    )


@entry
def leave_out(pools: Pools, model: Model, queries: Array, room: Room, out: Errors) -> None:
    """Fit at each query, a (pool, site) pair, without that site."""
    for query in range(len(queries)):
        pool, own = queries[query, 0], queries[query, 1]
        points = pools.points[pool]
        rim, radius, count = _open_window(points, own, model, room)
        _load(points, pools.weight[pool], own, model, radius, count, room)
        mass, spread = mass_and_spread(room.rows, count, len(points))
        _factor(model, mass, spread, count, room)
        out.size[query] = _miss(pools.values[pool], own, count, room, out.residual[query])
        by_radius = _slopes(model, mass, spread, count, room, out.by_strength[query])
        for j in range(len(points)):
            offsets = room.rows.basis[1 + j]
            # The site on the rim sets the radius, which therefore moves with the scale too.
            on_rim = ((points[j, rim] - points[j, own]) * model.metric[j]) ** 2
            out.by_scale[query, j] = -2.0 * weighted_dot(
                room.rows.shape[:count], offsets, offsets
            ) - by_radius * on_rim / (room.distance[rim] + _NEAR)
        # Sites that fill m dimensions have a mean u² of m / (m + 2), and a radius of count^(1/m).
        mean = (dot(room.rows.distance[:count], room.rows.distance) + 1.0) / (count + 1.0)
        out.by_count[query] = by_radius * (0.5 if model.stretch > 1.0 else 0.5 / mean - 0.5)


@inner
def _open_window(points: Array, own: int, model: Model, room: Room) -> tuple[int, float, int]:
    """List the window's sites. Return the site on its rim, its radius and their number."""
    distance, site, near = room.distance, room.site, room.target
    fill(distance, 0.0)
    for j in range(len(points)):
        centre, metric = points[j, own], model.metric[j]
        for i in range(len(distance)):
            distance[i] += ((points[j, i] - centre) * metric) ** 2
    distance[own] = math.inf
    # Counting vectorises and listing does not, so the sites are listed from a rough bound.
    size = _list_within(
        distance, _bound(distance, model.n_neighbors, model.n_neighbors + 8), site, near
    )
    bound, edge, rim = _bound(near[:size], model.n_neighbors, 0), -1.0, 0
    for i in range(size):
        if edge < near[i] <= bound:
            edge, rim = near[i], site[i]
    radius, count = math.sqrt(edge + _NEAR) * model.stretch, 0
    inside = (radius * (1.0 - EDGE)) ** 2
    for i in range(size):
        site[count] = site[i]
        count += near[i] < inside
    if count == 0:  # the nearest site is on the rim, and the window widens by its distance
        radius *= 2.0
        count = _list_within(distance, 4.0 * inside, site, near)
    return rim, radius, count


@inner
def _list_within(distance: Array, bound: float, site: Array, near: Array) -> int:
    """List the sites within `bound`, and their distances. Return their number."""
    listed = np.uintp(0)
    for i in range(len(distance)):
        site[listed] = i
        listed += np.uintp(distance[i] <= bound)
    for i in range(np.intp(listed)):
        near[i] = distance[site[i]]
    return np.intp(listed)  # type: ignore[return-value]


@inner
def _bound(distance: Array, count: int, excess: int) -> float:
    """Return a bound on `count` of the distances and, ties apart, at most `excess` more."""
    low, high, bound = 0.0, math.inf, 0.5
    for attempt in range(1000):
        held = 0
        for i in range(len(distance)):
            held += distance[i] <= bound
        if held < count:
            low = bound
        else:
            high = bound
            if held <= count + excess or high - low < EDGE * high + _NEAR:
                break
        if excess > 0 and attempt > 10 and high < math.inf:
            break
        bound = 3.0 * low if high == math.inf else 0.5 * (low + high) if low > 0.0 else 0.25 * high
    return high


@inner
def _load(
    points: Array, weight: Array, own: int, model: Model, radius: float, count: int, room: Room
) -> None:
    """Set the rows' terms and weights, and the weights' slopes."""
    rows, site = room.rows, room.site
    for j in range(len(points)):
        column, offsets, factor = points[j], rows.basis[1 + j], model.metric[j] / radius
        centre = column[own]
        for i in range(count):
            offsets[i] = (column[site[i]] - centre) * factor
    fill_terms(model.terms, rows.basis, count)
    for i in range(count):
        u = max(math.sqrt(room.distance[site[i]]) / radius, EDGE)
        value, deficit, slope = profile(model.weight, u)
        boost = 1.0 / deficit if model.weight.singular else 1.0
        rows.distance[i], rows.bounded[i] = u, weight[site[i]] * value
        rows.weight[i] = rows.bounded[i] * boost
        rate = slope / (2.0 * u * value + 1e-300)
        room.slope[0, i], room.slope[1, i] = rows.bounded[i] * rate, boost * rate


@inner
def _factor(model: Model, mass: float, spread: float, count: int, room: Room) -> None:
    """Factor the penalised normal matrix, and find g and Levin's coefficients."""
    lower = room.system.lower
    solve.sum_normal_matrix(room.rows.basis, room.rows.weight[:count], lower)
    for term in range(len(lower)):
        room.penalties[term] = penalty(
            model.strengths[term], model.terms.degree[term], mass, spread
        )
        lower[term, term] += room.penalties[term] + _JITTER * (term > 0) * lower[term, term]
        room.g[term] = term == 0
    solve.cholesky(room.system)
    _solve(room.system, room.g)
    fill_shape(room.rows, count, room.g)


@summing
def _solve(system: solve.System, vector: Array) -> None:
    solve.forward(system, vector)
    solve.backward(system, vector)


@summing
def _miss(values: Array, own: int, count: int, room: Room, residual: Array) -> float:
    """Set the residual at the left-out site, and return its norm.

    To first order the norm changes as the residual of one target does: the combination of the
    targets along the residual. That one is left in `room.target`.
    """
    target, column = room.target[:count], room.rows.spare[:count]
    fill(target, 0.0)
    for t in range(len(values)):
        for i in range(count):
            column[i] = values[t, own] - values[t, room.site[i]]
        residual[t] = dot(column, room.rows.shape)
        add_scaled(target, residual[t], column)
    size = math.sqrt(dot(residual, residual))
    for i in range(count):
        target[i] /= size + 1e-150
    return size


@inner
def _slopes(
    model: Model, mass: float, spread: float, count: int, room: Room, by_strength: Array
) -> float:
    """Set the slopes in each term's strength and each site's u², and return that in the radius."""
    rows, coefficients, residual = room.rows, room.coefficients, room.target[:count]
    for term in range(len(coefficients)):
        coefficients[term] = weighted_dot(rows.weight[:count], residual, rows.basis[term])
    _solve(room.system, coefficients)
    by_mass = by_spread = 0.0
    for term in range(len(coefficients)):
        add_scaled(residual, -coefficients[term], rows.basis[term])
        by_strength[term] = -room.g[term] * coefficients[term] * room.penalties[term]
        by_mass += by_strength[term]
        by_spread += by_strength[term] * model.terms.degree[term]
    by_radius, by_moment = 2.0 * by_spread, by_spread / (mass * spread + 1e-300)
    for i in range(count):
        square, change = rows.distance[i] ** 2, room.slope[0, i]
        rows.shape[i] *= residual[i] * room.slope[1, i]
        rows.shape[i] += (by_mass - by_spread) / mass * change
        rows.shape[i] += by_moment * (change * square + rows.bounded[i])
        by_radius -= 2.0 * square * rows.shape[i]
    return by_radius
