"""Errors at left-out sites from the local fit itself, with their slopes in the parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from skmls._typing import Array
from skmls.engines.data import Sites
from skmls.engines.runner import Runner, slices
from skmls.local import fit
from skmls.local.kernels import EDGE, Compact
from skmls.local.recipe import Recipe
from skmls.local.ridge import feature_shares
from skmls.local.terms import count_terms
from skmls.tuning.limits import window_work
from skmls.tuning.sample import Table
from skmls.tuning.score import Errors

# A batch holds about this many numbers, so that it stays in the cache and an interrupt gets in.
_BATCH = 500_000
# The least squared distance that is told from zero, in standard units.
_NEAR = 1e-24
# A kernel with unbounded support is cut off at this many bandwidths.
_REACH = 4.0


@dataclass(frozen=True)
class Windows:
    """A stratum in standard units, in which each query has its own sites hidden from it.

    Attributes
    ----------
    hidden : ndarray of shape (queries, pool)
        Which sites of its pool a query may not see.
    pools : ndarray of that shape, or None
        Each query's pool, as positions in `sites`. None if all have all the sites.
    density : float
        The share of the sites that the pools were drawn from; counts of neighbours shrink by it.
    """

    table: Table
    sites: Sites
    queries: Sites
    hidden: Array
    pools: Array | None
    density: float
    share: float
    buffered: bool

    @property
    def weight(self) -> Array:
        """The weights of the sites to leave out."""
        return self.queries.weight

    def work(self, recipe: Recipe) -> float:
        """Count the operations for one query: finding its window, and fitting in it."""
        return 100 * self.hidden.shape[1] + window_work(recipe, self._rows(recipe))

    def errors(
        self, recipes: Sequence[Recipe], which: slice, runner: Runner, slopes: bool = False
    ) -> list[Errors]:
        """Return each recipe's errors at some queries. The recipes differ in the count only."""
        recipe, used = recipes[0], ~recipes[0].ignored
        metric = self.table.metric(recipe.scale)[used]
        points, centres = self.sites.points[:, used] * metric, self.queries.points[:, used] * metric
        local = replace(recipe, scale=recipe.scale[used], ridge=recipe.ridge[used])
        width = count_terms(len(metric), recipe.degree) + self.sites.values.shape[1] + 16
        size = self.hidden.shape[1] + len(recipes) * width * max(map(self._rows, recipes))
        numbers = np.arange(len(centres))[which]
        work = partial(self._batch, recipes, local, points.T.copy(), centres, slopes)
        batches = slices(len(numbers), 1 + int(_BATCH / size))
        parts = runner.together([partial(work, numbers[batch]) for batch in batches])
        residuals, rates = (np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True))
        return list(map(Errors, residuals, rates))

    def _count(self, recipe: Recipe) -> int:
        if recipe.n_neighbors is not None:
            return max(round(recipe.n_neighbors * self.density), 1)
        n_sites = len(self.sites.weight) if self.pools is None else self.table.n_sites
        return max(int((recipe.span or 1.0) * n_sites), 1)

    def _rows(self, recipe: Recipe) -> int:
        """Return about the number of sites in a window."""
        pool = self.hidden.shape[1]
        return min(self._count(recipe), pool) if recipe.compact else pool

    def _batch(
        self,
        recipes: Sequence[Recipe],
        local: Recipe,
        columns: Array,
        centres: Array,
        slopes: bool,
        which: Array,
    ) -> tuple[Array, Array]:
        """Return the residuals and slopes, with the recipes along the first axis."""
        pools = None if self.pools is None else self.pools[which]
        squares = _squared_distances(centres[which], columns, pools, local.separable)
        np.copyto(squares, np.inf, where=self.hidden[which])
        radius, stretched = self._radii(
            recipes, squares, squares.shape[1] - self.hidden[which].sum(1)
        )
        reach = radius.max(axis=0) * (1 + EDGE if local.compact else _REACH)
        index, present = _pack(squares <= reach[:, np.newaxis] ** 2)
        distance = np.sqrt(np.take_along_axis(squares, index, axis=1))
        index = index if pools is None else np.take_along_axis(pools, index, axis=1)
        offsets = (columns.take(index, axis=1) - centres[which].T[..., np.newaxis]).swapaxes(0, 1)
        # The fit to the query's value less the sites' values is the residual itself.
        rises = self.queries.values[which, np.newaxis] - self.sites.values.take(index, axis=0)
        shrink, shape = 1 / radius[..., np.newaxis], (radius.size, -1, index.shape[1])
        windows = fit.Windows(
            (offsets * shrink[..., np.newaxis]).reshape(shape),
            (distance * shrink).reshape(radius.size, -1),
            np.tile(self.sites.weight.take(index) * present, (len(recipes), 1)),
        )
        found = fit.LocalFit(local, windows, fit.weigh(local, windows))
        shapes, dual = found.shape_functions()
        residual = (shapes.reshape(*radius.shape, 1, -1) @ rises)[:, :, 0]
        if not slopes:
            return residual, residual[..., :0]
        # To first order, a norm changes as the targets' combination along the residual does.
        along = residual[0] / (np.linalg.norm(residual[0], axis=1, keepdims=True) + 1e-150)
        rates = _slopes(found, shapes, dual, (rises @ along[..., np.newaxis])[..., 0], stretched[0])
        return residual, rates[np.newaxis]

    def _radii(self, recipes: Sequence[Recipe], squares: Array, seen: Array) -> tuple[Array, Array]:
        """Return the (recipes, queries) radii, and which were stretched for want of sites."""
        nearest, first = np.sqrt(squares.min(axis=1) + _NEAR), recipes[0]
        counts = np.array([[self._count(recipe)] for recipe in recipes])
        if first.by_neighbors:
            ranks = np.minimum(counts, seen) - 1
            alike = ranks.min() == ranks.max()
            ordered = np.partition(squares, ranks[0, 0]) if alike else np.sort(squares)
            edge = ordered[np.arange(len(squares)), ranks]
            radius = np.sqrt((edge + _NEAR) * np.maximum(counts / seen, 1.0))
        else:
            widest = np.max(self.table.x_units.spread / first.scale * self.table.x_units.varies)
            radius = np.full((1, len(squares)), first.weight.support / max(widest, 1e-14))
        # A window with nothing inside its edge widens by the distance to the nearest site.
        return radius + nearest * (nearest >= radius * (1 - 1e3 * EDGE)), counts > seen


def _squared_distances(centres: Array, columns: Array, pools: Array | None, box: bool) -> Array:
    """Return the (queries, pool) squared distances; along the farthest axis only if `box`."""
    if pools is None:
        if box:
            return cdist(centres, columns.T, "chebyshev") ** 2
        return cdist(centres, columns.T, "sqeuclidean")
    squares = (columns.take(pools, axis=1) - centres.T[..., np.newaxis]) ** 2
    return squares.max(axis=0) if box else squares.sum(axis=0)


def _pack(inside: Array) -> tuple[Array, Array]:
    """Return the columns of each row's true entries, padded with its first, and which are real."""
    counts, flat = np.count_nonzero(inside, axis=1), np.flatnonzero(inside)
    present = np.arange(counts.max()) < counts[:, np.newaxis]
    places = (np.cumsum(counts) - counts)[:, np.newaxis] + np.arange(counts.max()) * present
    return flat[places] - np.arange(0, inside.size, inside.shape[1])[:, np.newaxis], present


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

    # A larger scale draws the sites in, the one that sets the radius too. It also shrinks a term,
    # which is the same as penalising it more.
    rim = windows.offsets[np.arange(len(u)), :, u.argmax(axis=1)] ** 2
    by_scale = (
        2.0 * by_penalty @ terms.exponents
        - 2 * np.einsum("qr,qjr,qjr->qj", by_square, windows.offsets, windows.offsets)
        - rim * (by_radius / (rim.sum(axis=1) + _NEAR))[:, np.newaxis]
    )
    # The error is a step function of the count, so its slope is an estimate: sites that fill m
    # dimensions have a mean u² of m / (m + 2), and a radius that grows as count^(1/m).
    real = windows.site_weight > 0
    mean = np.einsum("qr,qr->q", found.squares, real) / real.sum(axis=1)
    growth = np.where(stretched, 0.5, np.minimum(0.5 / (mean + _NEAR) - 0.5, math.e))
    return np.column_stack([by_scale, by_penalty @ feature_shares(terms), by_radius * growth])
