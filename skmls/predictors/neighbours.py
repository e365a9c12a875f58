"""Nearest rows in a raw table, whose columns may be categories and may have missing values."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.runner import checkpoint, slices
from skmls.predictors.distances import Centres

# A k-d tree is quicker than a matrix product up to this many coordinates.
_TREE_COLUMNS = 10
_BATCH_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class Space:
    """Numbers in standard deviations, and each category's levels around a unit circle.

    Successive levels are `turn` apart on the circle, in radians. A missing number is at the mean.
    """

    categorical: Array
    centre: Array
    scale: Array
    turn: float

    def __call__(self, points: Array) -> Array:
        """Return the coordinates of each row."""
        offsets = np.nan_to_num(points[:, ~self.categorical] - self.centre)
        numbers = np.clip(offsets, -1e50 * self.scale, 1e50 * self.scale) / self.scale
        angles = self.turn * np.nan_to_num(points[:, self.categorical], nan=-2.0)
        return np.hstack([numbers, np.cos(angles), np.sin(angles)])


class Neighbours:
    """Finds the nearest of some rows of coordinates."""

    def __init__(self, points: Array) -> None:
        narrow = points.shape[1] <= _TREE_COLUMNS
        self._index = KDTree(points) if narrow else Centres(points, "euclidean")
        self._batch = 1 + _BATCH_VALUES // (200 if narrow else len(points))

    def nearest(self, queries: Array, count: int) -> tuple[Array, Array]:
        """Return the distances and the positions of each query's neighbours, nearest first."""
        parts = [self._nearest(queries[part], count) for part in slices(len(queries), self._batch)]
        distance, position = map(np.vstack, zip(*parts, strict=True))
        return distance, position

    def _nearest(self, queries: Array, count: int) -> tuple[Array, Array]:
        checkpoint()
        if isinstance(self._index, KDTree):
            return self._index.query(queries, range(1, count + 1))
        squares = self._index.powers(queries)
        near = np.argpartition(squares, count - 1, axis=1)[:, :count]
        near = np.take_along_axis(near, np.argsort(np.take_along_axis(squares, near, 1)), 1)
        return np.sqrt(np.take_along_axis(squares, near, 1)), near
