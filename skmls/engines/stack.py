"""Fit many series on one axis at once, each with its own holes.

At one query, every series has the same offsets, and their windows have only a few distinct radii.
So the kernel is computed once for each radius, and the normal equations of all the series are two
matrix products. A window that is empty or ill-conditioned is redone from its rows.
"""

from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.engines.problem import TINY
from skmls.engines.runner import slices
from skmls.engines.scattered.windows import LEAST_MARGIN
from skmls.local.fit import LocalFit, Windows, weigh
from skmls.local.recipe import Recipe
from skmls.local.sums import SummedFit

# Below this total, the weights of a kernel with unbounded support may have underflowed.
_LEAST_MASS = 1e-200
_BATCH_WINDOWS, _BATCH_ROWS = 2**14, 2**18  # sizes that stay in the processor's cache


def window_counts(recipe: Recipe, counts: Array) -> tuple[Array, Array]:
    """Return the rank of the site that ends the window, and the factor on its distance."""
    if recipe.n_neighbors is not None:
        wanted = float(recipe.n_neighbors)
        return np.minimum(wanted, counts).astype(int), np.sqrt(np.maximum(wanted / counts, 1.0))
    assert recipe.span is not None
    held = np.maximum(np.floor(min(recipe.span, 1.0) * counts + 1e-5), 1.0)
    return held.astype(int), np.full(len(counts), np.sqrt(max(recipe.span, 1.0)))


class StackEngine:
    """The windows of some series at some queries.

    Parameters
    ----------
    recipe : Recipe
        For one feature, with a built-in kernel and no floor, period or basis.
    x, queries : ndarray
        Both ascending. The values of `x` are distinct.
    present : ndarray of shape (series, len(x))
        Where each series has a site. It has at least one, or two with `leave_out`.
    leave_out : bool, default=False
        The queries are `x`, and each is fitted without its site.
    """

    def __init__(
        self, recipe: Recipe, x: Array, present: Array, queries: Array, leave_out: bool = False
    ) -> None:
        self.recipe, self.x, self.present = recipe, x, present
        self.queries, self.leave_out = queries, leave_out

    @cached_property
    def radii(self) -> Array:
        """Each window's radius, of shape (queries, series)."""
        recipe, shape = self.recipe, (len(self.queries), len(self.present))
        if not recipe.by_neighbors:
            return np.full(shape, recipe.scale[0] * recipe.weight.support)
        count, stretch = window_counts(recipe, self.present.sum(axis=1) - self.leave_out)
        reach = _neighbor_distances(self.x, self.present, self.queries, count + self.leave_out)
        return np.maximum(reach * stretch[:, np.newaxis], TINY * np.ptp(self.x)).T.copy()

    @cached_property
    def _distinct_radii(self) -> list[tuple[Array, Array]]:
        """For each query, its windows' distinct radii, and which of them each series has."""
        distinct = map(np.unique, self.radii)
        return [(d, d.searchsorted(r)) for d, r in zip(distinct, self.radii, strict=True)]

    def evaluate(self, y: Array, weight: Array) -> tuple[Array, Array]:
        """Return the (series, queries) values, and which windows were widened.

        `y` and `weight` have the shape of `present`; the weight of a hole is zero.
        """
        # Sums are taken about the number nearest zero in each series' range, to keep their digits.
        positive = np.where(weight > 0, y, np.nan)
        level = np.clip(0.0, np.fmin.reduce(positive, axis=1), np.fmax.reduce(positive, axis=1))[
            :, None
        ]
        y = np.where(weight > 0, y - level, 0.0)
        values, widened = np.empty(self.radii.shape), np.zeros(self.radii.shape, dtype=bool)
        by_site = np.ascontiguousarray(weight.T), np.ascontiguousarray((weight * y).T)
        with np.errstate(all="ignore"):  # a window that fails here is redone
            for batch in slices(len(values), max(_BATCH_WINDOWS // len(y), 1)):
                sums = [self._sums(query, *by_site) for query in range(batch.start, batch.stop)]
                values[batch] = self._solve(np.hstack(sums)).reshape(-1, len(y))
        query, series = hard = np.nonzero(np.isnan(values))
        if len(query):
            radius, widened[hard] = self._widen(query, series, weight)
            values[hard] = self._from_rows(query, series, radius, y, weight)
        return values.T + level, widened.T

    def _extent(self, at: Array, radius: Array) -> tuple[Array, Array]:
        """Return the start and the stop of the sites that may have weight in a window."""
        reach = radius * (1 + 1e-9) + 2 * np.spacing(np.abs(at)) if self.recipe.compact else np.inf
        return self.x.searchsorted(at - reach), self.x.searchsorted(at + reach, side="right")

    def _windows(self, offsets: Array, radius: Array, weight: Array) -> Windows:
        if self.leave_out:
            weight = weight * (offsets != 0)
        offsets = offsets / radius[:, np.newaxis]
        return Windows(offsets[:, np.newaxis], np.abs(offsets), weight)

    def _sums(self, query: int, weight: Array, weighted_y: Array) -> Array:
        """Return the moments of the weights, then those of y, then two for the ridge, as rows."""
        (radii, which), degree = self._distinct_radii[query], self.recipe.degree
        rows = slice(*self._extent(self.queries[query], radii[-1]))
        offsets = self.x[rows] - self.queries[query]
        ones = np.ones((len(radii), len(offsets)))
        table = weigh(self.recipe, self._windows(offsets, radii, ones))
        powers = np.vander(offsets / radii[-1], max(2 * degree, 2) + 1, increasing=True).T
        kernel = table.weight.T.take(which, axis=1)
        of_y = powers[: degree + 1] @ (kernel * weighted_y[rows])
        moments = powers @ np.multiply(kernel, weight[rows], out=kernel)
        bounded = moments[:3:2]
        if self.recipe.interpolates:
            bounded = powers[:3:2] @ (table.bounded.T.take(which, axis=1) * weight[rows])
        return np.vstack([moments[: 2 * degree + 1], of_y, bounded])

    def _solve(self, sums: Array) -> Array:
        """Return the values that columns of `_sums` give, or NaN where they would lose digits."""
        moments, of_y, bounded = np.split(sums, [2 * self.recipe.degree + 1, -2])
        fit = SummedFit(self.recipe, moments, moments[::2], bounded)
        values = np.einsum("jq,jq->q", fit.dual(0), of_y)
        return np.where(fit.solved & (bounded[0] > _LEAST_MASS), values, np.nan)

    def _widen(self, query: Array, series: Array, weight: Array) -> tuple[Array, Array]:
        """Return the radii of some windows, with the empty ones widened, and which those are."""
        at, radius = self.queries[query], self.radii[query, series]
        if not self.recipe.compact:
            return radius, np.zeros(len(at), dtype=bool)
        offsets = _nearest_on_each_side(self.x, weight > 0, at, series, self.leave_out)
        nearest = self._windows(np.nan_to_num(offsets, nan=0.0), radius, ~np.isnan(offsets) * 1.0)
        empty = weigh(self.recipe, nearest).weight.sum(axis=1) == 0
        to_nearest = np.fmin.reduce(np.abs(offsets), axis=1)
        return np.where(
            empty, to_nearest + np.maximum(radius, LEAST_MARGIN * to_nearest), radius
        ), empty

    def _from_rows(
        self, query: Array, series: Array, radius: Array, y: Array, weight: Array
    ) -> Array:
        """Return the values of some windows by the general local fit."""
        at, values = self.queries[query], np.empty(len(query))
        first, stop = (np.broadcast_to(end, at.shape) for end in self._extent(at, radius))
        for batch in slices(len(at), max(_BATCH_ROWS // int((stop - first).max()), 1)):
            width = int((stop - first)[batch].max())
            rows = np.minimum(first[batch], len(self.x) - width)[:, np.newaxis] + np.arange(width)
            cells = series[batch, np.newaxis], rows
            windows = self._windows(self.x[rows] - at[batch, None], radius[batch], weight[cells])
            shapes = LocalFit(self.recipe, windows, weigh(self.recipe, windows)).shape_functions()
            values[batch] = np.einsum("qr,qr->q", shapes[0], y[cells])
        return values


def _neighbor_distances(x: Array, present: Array, queries: Array, count: Array) -> Array:
    """Return the distance from each query to the `count`-th nearest site of each series.

    The nearest sites are consecutive. That range advances by one site whenever the query passes the
    midpoint between its first site and the site after its last.
    """
    n_series, n_queries = len(present), len(queries)
    series, columns = np.nonzero(present)
    sites, ends = x[columns], np.cumsum(present.sum(axis=1))
    beyond = np.arange(len(sites)) + count[series]
    moves = np.flatnonzero(beyond < ends[series])
    midpoints = ((sites[moves] - x[0]) + (sites[beyond[moves]] - x[0])) / 2
    passed_at = series[moves] * (n_queries + 1) + (queries - x[0]).searchsorted(midpoints)
    steps = np.bincount(passed_at, minlength=n_series * (n_queries + 1)).reshape(n_series, -1)
    steps[1:, 0] += ends[:-1]
    first = steps[:, :-1].cumsum(axis=1)
    return np.maximum(queries - sites[first], sites[first + (count[:, np.newaxis] - 1)] - queries)


def _nearest_on_each_side(
    x: Array, positive: Array, at: Array, series: Array, strictly: bool
) -> Array:
    """Return the offsets of the nearest `positive` site on each side of each point, or NaN."""
    marked = np.pad(np.where(positive, x, np.nan), [(0, 0), (1, 1)], constant_values=np.nan)
    below = np.fmax.accumulate(marked, axis=1)[series, x.searchsorted(at)]
    ahead = 1 + x.searchsorted(at, side="right" if strictly else "left")
    above = np.fmin.accumulate(marked[:, ::-1], axis=1)[:, ::-1][series, ahead]
    return np.column_stack([below - at, above - at])
