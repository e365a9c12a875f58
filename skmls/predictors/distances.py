"""Distances from many rows to a fixed set of centres, in the quickest way for their width."""

import numpy as np
from scipy.spatial.distance import cdist

from skmls._typing import Array
from skmls.engines.runner import slices

# Up to this many coordinates, a plain loop over the pairs is as quick as a matrix product.
_NARROW = 12


class Centres:
    """Rows of coordinates, prepared for measuring distances to them.

    `metric` is "euclidean" or "cityblock". Some columns are summed pair by pair, and the others
    by one matrix product.
    """

    def __init__(self, points: Array, metric: str) -> None:
        self.points, self.metric = points, metric
        self.by_product = np.full(points.shape[1], points.shape[1] > _NARROW)
        if metric == "cityblock":
            # The distance along a coordinate with two values is linear in an indicator.
            low, high = points.min(axis=0), points.max(axis=0)
            self.by_product &= ((points == low) | (points == high)).all(axis=0)
            self._ends = low[self.by_product], high[self.by_product]
            factors = [points[:, self.by_product] == self._ends[1]]
        else:
            self._squares = np.sum(points**2, axis=1)
            factors = [-2 * points[:, self.by_product], self._squares[:, np.newaxis]]
        self._factors = np.hstack([*factors, np.ones((len(points), 1))]).T.copy()
        self.direct = np.ascontiguousarray(points[:, ~self.by_product])

    def powers(self, queries: Array) -> Array:
        """Return each query's distance to each centre; the Euclidean one is squared."""
        name = "sqeuclidean" if self.metric == "euclidean" else self.metric
        if not self.by_product.any():
            return cdist(queries, self.direct, name)
        total = self.product_part(queries)
        if self.direct.shape[1]:
            total += cdist(np.ascontiguousarray(queries[:, ~self.by_product]), self.direct, name)
        return total

    def product_part(self, queries: Array) -> Array:
        """Return the part of `powers` that comes from the columns `by_product`."""
        if self.metric == "cityblock":
            to_low, to_high = (np.abs(queries[:, self.by_product] - end) for end in self._ends)
            return np.column_stack([to_high - to_low, to_low.sum(axis=1)]) @ self._factors
        squares = np.sum(queries**2, axis=1)
        total = np.column_stack([queries, np.ones(len(queries)), squares]) @ self._factors
        # Near pairs have lost their digits, and a kernel of such distances need not be positive.
        near = np.flatnonzero(total <= 2e-5 * squares[:, np.newaxis])
        for part in slices(len(near), 4096):
            i, k = np.divmod(near[part], len(self.points))
            total[i, k] = np.sum((queries[i] - self.points[k]) ** 2, axis=1)
        return total
