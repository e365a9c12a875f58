"""Find each query's window: its radius, its sites and their weights."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.problem import TIE, TINY, Problem
from skmls.engines.scattered.neighbors import Listing, NeighborSearch, Request
from skmls.local.fit import Windows, weigh
from skmls.local.kernels import Compact, Custom, Weights

# A window with no more weight than this is empty.
EMPTY = 1e-250
# An empty window's radius grows by the distance to the nearest site. Its margin beyond that site is
# at least this fraction of the distance.
LEAST_MARGIN = 1e-3
# If the weights still underflow to zero, the radius doubles, at most this many times.
_MAX_DOUBLINGS = 64


class WindowBatch(NamedTuple):
    """A batch of queries' windows."""

    rows: Array  # which queries
    listing: Listing
    windows: Windows
    weights: Weights
    radius: Array
    per_unit: Array  # (queries, features): turns differences in X into the windows' offsets
    edge: Array  # the distance that sets a nearest-neighbour bandwidth; else zero
    to_nearest: Array | None  # the distance to the nearest site, if the windows were widened


def open_windows(
    search: NeighborSearch, points: Array, left_out: Array | None, budget: int
) -> Iterator[WindowBatch]:
    """Yield windows that have weight in them, in batches of about `budget` rows."""
    problem, kernel = search.problem, search.problem.recipe.weight
    rows, request = np.arange(len(points)), Request(points, left_out)
    radius, edge, to_nearest = (
        np.full(len(rows), problem.geometry.radius),
        np.zeros(len(rows)),
        None,
    )
    if problem.by_neighbors:
        amount, stretch = problem.quota(left_out)
        request = request._replace(amount=amount + edge)
        if not kernel.compact or stretch > 1:  # else the search for the edge lists the window too
            edge = search.reach(request, budget)
            radius, request = np.maximum(edge * stretch, TINY), Request(points, left_out)
    if request.amount is None:
        request = request._replace(reach=_reach(search, request, radius, budget))
    for _ in range(_MAX_DOUBLINGS):
        empty = []
        for listing in search.find(request, budget):
            here = rows[listing.rows]
            if request.amount is not None:
                edge[here], radius[here] = listing.reach, np.maximum(listing.reach, TINY)
            windows, weights, per_unit = _weigh(search, listing, radius[here])
            filled = np.einsum("qr->q", weights.weight) > EMPTY
            if not problem.recipe.delta and not filled.all():
                empty.append(here[~filled])
                listing, here = listing.take(filled), here[filled]
                windows, weights, per_unit = _weigh(search, listing, radius[here])
            if len(here):
                sizes = (
                    radius[here],
                    per_unit,
                    edge[here],
                    None if to_nearest is None else to_nearest[here],
                )
                yield WindowBatch(here, listing, windows, weights, *sizes)
        if not empty:
            return
        rows = np.concatenate(empty)
        request = Request(points, left_out).take(rows)
        if to_nearest is None:
            to_nearest = np.zeros(len(points))
            radius[rows], to_nearest[rows] = widen(search, request, radius[rows], budget)
        else:
            radius[rows] *= 2
        request = request._replace(reach=_reach(search, request, radius[rows], budget))
    if isinstance(kernel, Custom):
        raise ValueError(
            f"kernel={kernel.function!r} gives no weight to any site, however wide the window. "
            "Use a function that is positive near s=0."
        )


def widen(
    search: NeighborSearch, request: Request, radius: Array, budget: int
) -> tuple[Array, Array]:
    """Return the new radius of some empty windows, and each one's distance to the nearest site."""
    to_nearest = search.reach(request._replace(amount=np.ones(len(radius)), positive=True), budget)
    return to_nearest + np.maximum(radius, LEAST_MARGIN * to_nearest), to_nearest


def _reach(search: NeighborSearch, request: Request, radius: Array, budget: int) -> Array:
    """Return the distance beyond which a site's weight is zero, or lost to rounding."""
    problem, kernel = search.problem, search.problem.recipe.weight
    if isinstance(kernel, Compact):
        return radius
    # Under a singular product weight, a far site that shares one coordinate weighs infinitely.
    if kernel.heavy_tailed or (kernel.singular and problem.chebyshev):
        return np.full(len(radius), np.inf)
    # The two nearest sites determine the intercept and the slope, so truncate beyond both.
    second = search.reach(request._replace(amount=np.full(len(radius), 2.0), positive=True), budget)
    squares = (second * (1 + TIE)) ** 2 * (problem.n_features if problem.chebyshev else 1)
    return np.sqrt(squares + problem.cutoff * radius**2)


def to_windows(
    problem: Problem, listing: Listing, radius: Array, site_weight: Array
) -> tuple[Windows, Array]:
    """Return the listed sites in units of each `radius`, and what turns X into those units."""
    metric, free_unit, _ = problem.geometry
    per_unit = metric / radius[:, np.newaxis] + free_unit
    offsets = (listing.differences * per_unit.T[:, :, np.newaxis]).swapaxes(0, 1)
    counted = slice(None) if metric.all() else np.flatnonzero(metric)
    distance = listing.distance * (1 / radius[:, np.newaxis])
    return Windows(offsets, distance, site_weight, counted), per_unit


def _weigh(
    search: NeighborSearch, listing: Listing, radius: Array
) -> tuple[Windows, Weights, Array]:
    recipe, listed = search.problem.recipe, listing.listed
    if not recipe.compact:  # which sites beyond the cut are listed depends on the other queries
        listed = listed & (listing.distance <= listing.reach[:, np.newaxis])
    site_weight = search.weight.take(listing.site) * listed
    windows, per_unit = to_windows(search.problem, listing, radius, site_weight)
    with np.errstate(over="ignore"):
        weights = weigh(recipe, windows)
    if not recipe.compact or recipe.delta:  # far rows are kept, and their powers must stay finite
        np.clip(windows.offsets, -1e14, 1e14, out=windows.offsets)
    return windows, weights, per_unit


def radius_growth(search: NeighborSearch, opened: WindowBatch) -> Array:
    """Return the (queries, features) gradient of each window's radius."""
    problem, listing = search.problem, opened.listing
    growth = np.zeros(opened.per_unit.shape)
    if problem.by_neighbors:
        growth = problem.quota(None).stretch * _distance_gradient(search, listing, opened.edge)
    if opened.to_nearest is None:
        return growth
    of_nearest = _distance_gradient(search, listing, opened.to_nearest)
    own_margin = opened.radius > opened.to_nearest * (1 + 1.000001 * LEAST_MARGIN)
    return np.where(own_margin[:, np.newaxis], growth + of_nearest, (1 + LEAST_MARGIN) * of_nearest)


def _distance_gradient(search: NeighborSearch, listing: Listing, distance: Array) -> Array:
    """Return the gradient of the `distance` to a site, averaged over any sites that tie."""
    near = np.abs(listing.distance - distance[:, np.newaxis]) < TIE * distance[:, np.newaxis]
    query, row = np.nonzero(near & listing.listed)
    directions = listing.differences[:, query, row] * search.metric[:, np.newaxis] / distance[query]
    if search.problem.chebyshev:
        sides = np.abs(directions) > 1 - 2 * TIE
        directions = directions * sides / sides.sum(axis=0)
    ties = np.maximum(np.bincount(query, minlength=len(distance)), 1)
    return np.column_stack([-np.bincount(query, d, len(distance)) / ties for d in directions])
