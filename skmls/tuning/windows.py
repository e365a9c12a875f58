"""Errors at left-out sites from the local fit itself, with their slopes in the parameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from skmls._typing import Array
from skmls.engines.runner import Runner, slices
from skmls.local import fit
from skmls.local.kernels import EDGE, Compact
from skmls.local.recipe import Recipe
from skmls.local.ridge import feature_shares
from skmls.local.terms import count_terms
from skmls.tuning.buffers import HeldOut
from skmls.tuning.limits import GLOBAL, window_work
from skmls.tuning.sample import Table
from skmls.tuning.score import Errors

# A batch holds about this many numbers, so that it stays in the cache and an interrupt gets in.
_BATCH = 300_000
# The least squared distance that is told from zero, in standard units.
_NEAR = 1e-24
# A kernel with unbounded support is cut off at this many bandwidths.
_REACH = 4.0


class Windows:
    """A stratum in standard units, in which each left-out site has others hidden from it.

    `pools` lists the sites that may be used: a row for each left-out site, or one for all. If they
    are a `density` of those that are there, the counts of neighbours shrink by as much.
    """

    def __init__(
        self, table: Table, held: HeldOut, pools: Array, density: float = 1.0, slopes: bool = False
    ) -> None:
        self.table, self.held, self.density, self.slopes = table, held, density, slopes
        used, places = np.unique(pools, return_inverse=True)
        self.sites, self.queries = table.standard(used), table.standard(held.sites)
        self.pools = places.reshape(pools.shape) if pools.ndim == 2 else None
        own, groups = held.sites[:, np.newaxis], held.groups
        self.hidden = pools == own if groups is None else groups[pools] == groups[own]
        for at, buffer in enumerate(held.buffers):
            points = self.sites.points[slice(None) if self.pools is None else self.pools[at]]
            self.hidden[at] |= buffer(points - self.queries.points[at])
        if held.planes is not None:
            self.queries, self.hidden[:] = self.queries._replace(points=held.planes[0]), False
        blind = self.hidden.all(axis=1)  # with nothing left, hide the site alone
        self.hidden[blind] = (pools if pools.ndim == 1 else pools[blind]) == own[blind]
        self.counted = pools.shape[-1] - self.hidden.sum(axis=1) * (not held.in_place)

    def work(self, recipe: Recipe) -> float:
        """Count the operations for one left-out site: finding its window, and fitting in it."""
        return 100 * self.hidden.shape[1] + window_work(recipe, self._rows(recipe))

    def errors(self, recipes: Sequence[Recipe], which: Array, runner: Runner) -> list[Errors]:
        """Return each recipe's errors at some sites. The recipes differ in the count only."""
        recipe, used = recipes[0], ~recipes[0].ignored
        metric = self.table.metric(recipe.scale)[used]
        points, centres = self.sites.points[:, used] * metric, self.queries.points[:, used] * metric
        if not used.all():
            recipe = replace(recipe, scale=recipe.scale[used], ridge=recipe.ridge[used])
        width = count_terms(len(metric), recipe.degree) + self.sites.values.shape[1] + 16
        rows = max(map(self._rows, recipes))
        size = self.hidden.shape[1]
        few = rows * 5 // 4 + 4 + size - self.counted[which].min()  # with room for ties
        radial = recipe.by_neighbors and not (recipe.separable or self.held.in_place)
        find = None
        if self.pools is None and radial and 4 * few * len(metric) <= size:  # then a tree is sooner
            find, size = partial(KDTree(points).query, k=few), few
        counts = np.array([[self._count(each)] for each in recipes])
        work = partial(self._batch, recipe, counts, points, centres, find)
        batches = slices(len(which), 1 + _BATCH // (size + len(recipes) * width * rows))
        parts = runner.together([partial(work, which[batch]) for batch in batches])
        residuals, slopes = (np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True))
        return list(map(Errors, residuals, slopes))

    def _count(self, recipe: Recipe) -> int:
        if recipe.n_neighbors is None:
            return max(int((recipe.span or 0.25) * self.hidden.shape[1]), 1)
        return max(round(recipe.n_neighbors * self.density), 1)

    def _rows(self, recipe: Recipe) -> int:
        return min(self._count(recipe) if recipe.compact else GLOBAL, self.hidden.shape[1])

    def _batch(
        self, recipe: Recipe, counts: Array, points: Array, centres: Array, find: Any, which: Array
    ) -> tuple[Array, Array]:
        """Return the residuals and slopes, with the `counts` along the first axis."""
        pools, centres = None if self.pools is None else self.pools[which], centres[which]
        if find is None:
            hidden = self.hidden[which]
        else:
            pools = find(centres)[1]
            hidden = self.hidden[which[:, np.newaxis], pools]
        squares = _squared_distances(centres, points, pools, recipe.separable)
        radius, empty = self._hide_and_measure(recipe, counts, squares, hidden, which)
        reach = radius.max(axis=0) * (1 + EDGE if recipe.compact else _REACH)
        index, present = _pack(squares <= reach[:, np.newaxis] ** 2)
        distance = np.sqrt(np.take_along_axis(squares, index, axis=1))
        index = index if pools is None else np.take_along_axis(pools, index, axis=1)
        offsets = np.take(points.T, index, axis=1) - centres.T[..., np.newaxis]
        shrink = 1 / radius[..., np.newaxis]
        windows = fit.Windows(
            (offsets[:, np.newaxis] * shrink).reshape(len(offsets), radius.size, -1).swapaxes(0, 1),
            (distance * shrink).reshape(radius.size, -1),
            np.tile(self.sites.weight.take(index) * present, (len(counts), 1)),
        )
        found = fit.LocalFit(recipe, windows, fit.weigh(recipe, windows))
        shapes, dual = found.shape_functions()
        # The fit to the left-out site's value less the others' is the residual itself.
        rises = self.queries.values[which, np.newaxis] - self.sites.values.take(index, axis=0)
        if self.held.planes is not None:
            steps = self.queries.points[which, np.newaxis] - self.sites.points[index]
            rises = steps @ self.held.planes[1][which]
        residual = (shapes.reshape(*radius.shape, 1, -1) @ rises)[:, :, 0]
        if self.held.in_place:  # widening would hide that the window is too narrow
            residual[empty] = 1.0
        if not self.slopes:
            return residual, residual[..., :0]
        # To first order, a norm changes as the targets' combination along the residual does.
        along = residual[0] / (np.linalg.norm(residual[0], axis=1, keepdims=True) + 1e-150)
        y, stretched = (rises @ along[..., np.newaxis])[..., 0], counts[0] > self.counted[which]
        return residual, _slopes(found, shapes, dual, y, stretched)[np.newaxis]

    def _hide_and_measure(
        self, recipe: Recipe, counts: Array, squares: Array, hidden: Array, which: Array
    ) -> tuple[Array, Array]:
        """Make the hidden `squares` infinite. Return the radii, and which windows had to widen."""
        counted, units = self.counted[which], self.table.x_units
        ranked = squares.copy() if self.held.in_place else squares
        np.putmask(squares, hidden, np.inf)
        if recipe.by_neighbors:
            ranks = np.minimum(counts, counted) - 1
            ranked = np.partition(ranked, ranks[0, 0]) if np.ptp(ranks) == 0 else np.sort(ranked)
            edge = ranked[np.arange(len(which)), ranks] + _NEAR
            radius = np.sqrt(edge * np.maximum(counts / counted, 1.0))
        else:
            unit = np.max(units.spread / recipe.scale * units.varies, initial=1e-14)
            radius = np.full((1, len(which)), recipe.weight.support / unit)
        nearest = np.sqrt(squares.min(axis=1) + _NEAR)
        empty = nearest >= radius * (1 - 1e3 * EDGE)
        return radius + nearest * empty, empty


def _squared_distances(centres: Array, points: Array, pools: Array | None, box: bool) -> Array:
    """Return the (centres, pool) squared distances; along the farthest axis only if `box`."""
    if pools is not None:
        return ((np.take(points.T, pools, axis=1) - centres.T[..., np.newaxis]) ** 2).sum(axis=0)
    found = cdist(centres, points, "chebyshev" if box else "sqeuclidean")
    return found**2 if box else found


def _pack(inside: Array) -> tuple[Array, Array]:
    """Return the columns of each row's true entries, padded with its first, and which are real."""
    flat, rows = np.flatnonzero(inside), np.arange(0, inside.size + 1, inside.shape[1])
    starts = np.searchsorted(flat, rows)
    counts = np.diff(starts)
    present = np.arange(counts.max()) < counts[:, np.newaxis]
    places = starts[:-1, np.newaxis] + np.arange(counts.max()) * present
    return flat[places] - rows[:-1, np.newaxis], present


def _slopes(found: fit.LocalFit, shapes: Array, dual: Array, y: Array, stretched: Array) -> Array:
    """Return the slopes of the fit to `y` in the logarithms of the scales, ridges and count.

    The fit changes with the logarithm of a site's weight at the rate a r, its shape function times
    its local residual, and with that of a term's penalty p at the rate -p g c, where g is the
    `dual` and c the coefficient. Every slope is a sum of those two kinds.
    """
    terms, windows, weights = found.terms, found.windows, found.weights
    coefficients, residuals = (part[:, 0] for part in found.polynomial(y[:, np.newaxis]))
    by_penalty = -dual * coefficients * (0.0 if found.penalty is None else found.penalty)
    by_mass, by_spread = by_penalty.sum(axis=1), by_penalty @ terms.degree

    # Each site's u² acts through its weight, and through the mass and spread in the penalties.
    u, (mass, spread) = np.maximum(windows.distance, EDGE), found.size
    assert isinstance(found.recipe.weight, Compact)
    of_weight, of_bounded = found.recipe.weight.log_slopes(u[:, np.newaxis], weights)
    by_moment = (by_spread / (mass * spread + 1e-300))[:, np.newaxis]
    by_bounded = ((by_mass - by_spread) / mass)[:, np.newaxis] + by_moment * found.squares
    by_u = shapes * residuals * of_weight[:, 0] + weights.bounded * by_bounded * of_bounded[:, 0]
    by_square = by_u / (2 * u) + by_moment * weights.bounded
    by_radius = 2 * by_spread - 2 * np.einsum("qr,qr->q", by_square, found.squares)

    # A larger scale draws the sites in, and the radius with them. Many sites take turns at setting
    # that during one step, so it follows the mean of the outer ones. A larger scale also shrinks a
    # term, which is the same as penalising it more.
    real = windows.site_weight > 0
    outer = (found.squares * real / (found.squares.max(axis=1, keepdims=True) + _NEAR)) ** 2
    by_outer = by_radius / (2 * np.einsum("qr,qr->q", outer, found.squares) + _NEAR)
    by_square += outer * by_outer[:, np.newaxis]
    by_scale = 2.0 * by_penalty @ terms.exponents
    by_scale -= 2 * (windows.offsets**2 @ by_square[..., np.newaxis])[..., 0]
    # The error is a step function of the count, so its slope is an estimate: sites that fill m
    # dimensions have a mean u² of m / (m + 2), and a radius that grows as count^(1/m).
    mean = np.einsum("qr,qr->q", found.squares, real) / real.sum(axis=1)
    growth = np.where(stretched, 0.5, np.minimum(0.5 / (mean + _NEAR) - 0.5, 3.0))
    return np.column_stack([by_scale, by_penalty @ feature_shares(terms), by_radius * growth])
