"""Periodic features: repeat the sites far enough to cover every window."""

import math

import numpy as np

from skmls._typing import Array
from skmls.engines.problem import Problem, Repeats

# The limit on the periodic copies: this many in all, or this many for each site if that is more.
MAX_REPEATS = 2_000_000
MAX_REPEATS_EACH = 30


def wrap(points: Array, period: Array) -> Array:
    """Return `points` with each periodic feature in [0, period)."""
    points = points.copy()
    for j in np.flatnonzero(np.isfinite(period)):
        column = points[:, j] % period[j]
        points[:, j] = np.where(column < period[j], column, 0.0)
    return points


def first_margin(problem: Problem) -> float:
    """Return a distance to repeat the sites to, which is enough for most windows."""
    if not problem.by_neighbors:
        return problem.geometry.radius * (1 + 1e-9)
    return 0.49 * _shortest_period(problem)


def _shortest_period(problem: Problem) -> float:
    periodic = np.isfinite(problem.recipe.period)
    return float((problem.recipe.period[periodic] * problem.geometry.metric[periodic]).min())


def needed_margin(problem: Problem, points: Array, radius: Array) -> float:
    """Return how far the windows of these radii reach along the periodic features."""
    if problem.chebyshev:
        return float(radius.max())
    low, high = problem.source.bounds
    outside = np.maximum(np.maximum(low - points, points - high), 0.0)
    outside = (outside * problem.geometry.metric)[:, np.isinf(problem.recipe.period)]
    squared_outside = np.minimum(outside, 1e30) ** 2 @ np.ones(outside.shape[1])
    return math.sqrt(max((radius**2 - squared_outside * (1 + 1e-15)).max(), 0.0))


def repeat_sites(problem: Problem, margin: float) -> Repeats:
    """Return the sites with their repeats within `margin` of one period."""
    sites, period = problem.source.sites, problem.recipe.period
    points, origin = sites.points, np.arange(len(sites.points))
    most = max(MAX_REPEATS, MAX_REPEATS_EACH * len(points))
    for j in np.flatnonzero(np.isfinite(period)):
        with np.errstate(divide="ignore"):
            reach = margin / problem.geometry.metric[j]
        if len(points) * (1 + 2 * reach / period[j]) > most:
            raise ValueError(
                f"A window spans {2 * reach / period[j]:.3g} periods of feature {j} "
                f"(period={period[j]:g}), and would need more than {most:,} repeats of the "
                "sites. Use a narrower window, or predict nearer to the data."
            )
        first = np.ceil((-reach - points[:, j]) / period[j]).astype(np.intp)
        copies = (
            np.floor((period[j] + reach - points[:, j]) / period[j]).astype(np.intp) - first + 1
        )
        turn = np.arange(copies.sum()) - np.repeat(np.cumsum(copies) - copies - first, copies)
        points, origin = np.repeat(points, copies, axis=0), np.repeat(origin, copies)
        points[:, j] += turn * period[j]
    order = np.lexsort(points.T[::-1])
    data = problem.source.moved(origin[order], points[order])
    return Repeats(data, origin[order], margin >= _shortest_period(problem) / 2)
