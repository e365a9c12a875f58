"""Errors from the local fit itself, with their gradients in the parameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from skmls._typing import Array
from skmls.engines.runner import Runner, slices
from skmls.engines.thinning import spread_out
from skmls.local import fit
from skmls.local.kernels import EDGE, Compact
from skmls.local.recipe import Recipe
from skmls.local.ridge import feature_shares
from skmls.local.terms import count_terms
from skmls.tuning import limits
from skmls.tuning.probes import Validation
from skmls.tuning.score import GROUPS, Cases, Errors

# A batch holds about this many numbers, so that it stays in the cache and an interrupt gets in.
_BATCH = 300_000
# The least squared distance that is told from zero, in standard units.
_NEAR = 1e-24


class Windows:
    """Tests recipes that have a radial, compact kernel and a number of neighbours.

    `pools` lists the sites that may be used: a row for each case, or one row for all. If they are
    only a share `density` of the sites there, the numbers of neighbours shrink by as much.
    """

    def __init__(
        self, validation: Validation, cases: Cases, pools: Array, density: float, gradients: bool
    ) -> None:
        self.table, self.cases = validation.table, cases
        self.density, self.gradients = density, gradients
        used, positions = np.unique(pools, return_inverse=True)
        self.sites = self.table.standard(used)
        self.pools = positions.reshape(pools.shape) if pools.ndim == 2 else None
        self.hidden = pools == (own := cases.site[:, np.newaxis])
        if (groups := validation.groups) is not None:
            mates = (groups[pools] == groups[own]) & (cases.term == GROUPS)[:, np.newaxis]
            self.hidden |= mates & ~mates.all(axis=1, keepdims=True)  # some site must remain
        self.counted = pools.shape[-1] - self.hidden.sum(axis=1)

    @classmethod
    def on_sample(cls, validation: Validation, gradients: bool) -> "Windows":
        """Return a tester that treats a sample of the sites as if it were all of them."""
        ground = spread_out(validation.table.n_sites, limits.SAMPLE)
        cases = validation.cases(ground, limits.MAX_LEFT_OUT)
        return cls(validation, cases, ground, 1.0, gradients)

    @classmethod
    def on_all(cls, validation: Validation, scale: Array) -> "Windows":
        """Return a tester in which each case has a pool of its nearest sites, out of all."""
        table, size = validation.table, limits.MAX_COUNT * 5 // 4
        used = (metric := table.metric(scale)) > 0
        # A tree is no help in many dimensions, so there the pools are drawn from fewer sites.
        ground = spread_out(table.n_sites, 2**20 if used.sum() <= 6 else 2**17)
        tree = KDTree((table.points(ground) * metric)[:, used], 64, False, balanced_tree=False)
        cases = validation.cases(ground, 3 * limits.MIN_LEFT_OUT)
        centres = (cases.points * metric)[:, used]
        near = np.vstack([tree.query(centres[s], size)[1] for s in slices(len(centres), 64)])
        tester = cls(validation, cases, ground[near], len(ground) / table.n_sites, True)
        if tester.hidden.mean() < 0.25:  # else the pools hardly reach past the groups
            return tester
        sample = spread_out(table.n_sites, limits.SAMPLE)
        return cls(validation, cases, sample, len(sample) / table.n_sites, True)

    def work(self, recipe: Recipe) -> float:
        """Count the operations for one case: finding its window, and fitting in it."""
        size = self.hidden.shape[1]
        return 100 * size + limits.window_work(recipe, min(self._count(recipe), size))

    def errors(self, recipes: Sequence[Recipe], which: Array, runner: Runner) -> list[Errors]:
        """Return each recipe's errors at some cases. The recipes differ only in `n_neighbors`."""
        recipe, used = recipes[0], ~recipes[0].ignored
        metric, size = self.table.metric(recipe.scale)[used], self.hidden.shape[1]
        points, centres = self.sites.points[:, used] * metric, self.cases.points[:, used] * metric
        if not used.all():
            recipe = replace(recipe, scale=recipe.scale[used], ridge=recipe.ridge[used])
        width = count_terms(len(metric), recipe.degree) + self.sites.values.shape[1] + 16
        counts = np.array([[self._count(each)] for each in recipes])
        rows, find = min(int(counts.max()), size), None
        few = rows * 5 // 4 + 4 + size - self.counted[which].min()  # with room for ties
        if self.pools is None and 4 * few * len(metric) <= size:  # then a tree is faster
            find, size = partial(KDTree(points).query, k=few), few
        work = partial(self._batch, recipe, counts, points, centres, find)
        batches = slices(len(which), 1 + _BATCH // (size + len(recipes) * width * rows))
        parts = runner.together([partial(work, which[batch]) for batch in batches])
        return list(map(Errors, *(np.concatenate(a, axis=1) for a in zip(*parts, strict=True))))

    def _count(self, recipe: Recipe) -> int:
        return max(round((recipe.n_neighbors or 1) * self.density), 1)

    def _batch(
        self, recipe: Recipe, counts: Array, points: Array, centres: Array, find: Any, which: Array
    ) -> tuple[Array, Array]:
        """Return the residuals and gradients, with the `counts` along the first axis."""
        pools, centres = None if self.pools is None else self.pools[which], centres[which]
        pools = pools if find is None else find(centres)[1]
        hidden = self.hidden[which] if find is None else self.hidden[which[:, np.newaxis], pools]
        if pools is None:
            squares = cdist(centres, points, "sqeuclidean")
        else:
            squares = ((points.T.take(pools, axis=1) - centres.T[..., np.newaxis]) ** 2).sum(axis=0)
        np.putmask(squares, hidden, np.inf)
        radius = _radii(squares, counts, self.counted[which])
        index, present = _pack(squares <= (radius.max(axis=0) * (1 + EDGE))[:, np.newaxis] ** 2)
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
        # The fit to the case's value minus the sites' values is the residual itself.
        rises = self.cases.values[which, np.newaxis] - self.sites.values.take(index, axis=0)
        residual = (shapes.reshape(*radius.shape, 1, -1) @ rises)[:, :, 0]
        if not self.gradients:
            return residual, residual[..., :0]
        # To first order, a norm changes as the targets' combination along the residual does.
        along = residual[0] / (np.linalg.norm(residual[0], axis=1, keepdims=True) + 1e-150)
        y, stretched = (rises @ along[..., np.newaxis])[..., 0], counts[0] > self.counted[which]
        return residual, _gradients(found, shapes, dual, y, stretched)[np.newaxis]


def _radii(squares: Array, counts: Array, counted: Array) -> Array:
    """Return the radius of each window that holds `counts` of the `counted` sites."""
    ranks = np.minimum(counts, counted) - 1
    distinct = np.unique(ranks)
    ranked = np.sort(squares) if len(distinct) > 1 else np.partition(squares, distinct)
    edge = ranked[np.arange(len(squares)), ranks] + _NEAR
    radius = np.sqrt(edge * np.maximum(counts / counted, 1.0))
    nearest = np.sqrt(squares.min(axis=1) + _NEAR)
    return radius + nearest * (nearest >= radius * (1 - 1e3 * EDGE))  # an empty window widens


def _pack(inside: Array) -> tuple[Array, Array]:
    """Return the columns of each row's true entries, padded with its first, and which are real."""
    flat, rows = np.flatnonzero(inside), np.arange(0, inside.size + 1, inside.shape[1])
    starts = np.searchsorted(flat, rows)
    counts = np.diff(starts)
    present = np.arange(counts.max()) < counts[:, np.newaxis]
    places = starts[:-1, np.newaxis] + np.arange(counts.max()) * present
    return flat[places] - rows[:-1, np.newaxis], present


def _gradients(
    found: fit.LocalFit, shapes: Array, dual: Array, y: Array, stretched: Array
) -> Array:
    """Return the gradients of the fit to `y` in the logarithms of the scales, ridges and count.

    The fit changes with the logarithm of a site's weight at the rate a r, its shape function times
    its local residual, and with that of a term's penalty p at the rate -p g c, where g is the
    `dual` and c the coefficient. Every derivative is a sum of those two kinds.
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
    # The error is a step function of the count, so its derivative is an estimate: sites that fill m
    # dimensions have a mean u² of m / (m + 2), and a radius that grows as count^(1/m).
    mean = np.einsum("qr,qr->q", found.squares, real) / real.sum(axis=1)
    growth = np.where(stretched, 0.5, np.minimum(0.5 / (mean + _NEAR) - 0.5, 3.0))
    return np.column_stack([by_scale, by_penalty @ feature_shares(terms), by_radius * growth])
