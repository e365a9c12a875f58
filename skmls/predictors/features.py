"""Feature maps: functions from the encoded columns to the coordinates that a member sees."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag

from skmls._typing import Array
from skmls.engines.runner import slices

Cache = dict[int, Array]
# A projection of many rows takes this many at a time, so that its wide input is never held whole.
_BATCH = 4096
# A call for each block costs as much as this many multiplications by the zeros between them.
_BY_BLOCKS = 200_000


def soft_clip(x: Array, low: Array | float, high: Array | float, reach: Array | float) -> Array:
    """Return `x` within the bounds, and beyond them a curve that levels off `reach` farther out."""
    inside = np.minimum(np.maximum(x, low), high)
    if (inside == x).all():
        return inside
    with np.errstate(over="ignore"):
        return inside + reach * np.tanh((x - inside) / reach)


def with_constant(basis: Array) -> Array:
    """Return `basis` after a column of ones."""
    return np.hstack([np.ones((len(basis), 1), dtype=basis.dtype), basis])


class FeatureMap:
    """A function from rows of the encoded columns to rows of features."""

    def __call__(self, points: Array, cache: Cache | None = None) -> Array:
        """Return the features of each row. `cache` holds other maps' values at the same rows."""
        if cache is None:
            return self._evaluate(points, None)
        if id(self) not in cache:
            cache[id(self)] = self._evaluate(points, cache)
        return cache[id(self)]

    def _evaluate(self, points: Array, cache: Cache | None) -> Array:
        raise NotImplementedError

    def times(self, matrix: Array) -> "Projection":
        """Return the map whose features are these times `matrix`."""
        base, product = self.fold(matrix)
        return Projection(base, [product])

    def fold(self, matrix: Array) -> "tuple[FeatureMap, Array]":
        """Return the simplest map and matrix whose product equals these features times `matrix`."""
        return self, matrix


@dataclass(frozen=True, eq=False)
class Spline(FeatureMap):
    """B-spline curves of one column.

    Beyond the knots, a curve that is not periodic follows the chord between its ends, and levels
    off at the distance `reach`. Its slope at the last few rows would be mostly noise.
    """

    column: int
    knots: Array
    degree: int
    coefficients: Array  # (B-splines, features)
    reach: float  # zero for a periodic curve

    def _evaluate(self, points: Array, cache: Cache | None) -> Array:
        x, low, high = points[:, self.column], self.knots[0], self.knots[-1]
        if not self.reach:
            return self._curve(x)
        inside = np.minimum(np.maximum(x, low), high)
        values = self._curve(inside)
        if len(rows := (inside != x).nonzero()[0]):
            beyond = soft_clip(x[rows] - inside[rows], 0.0, 0.0, self.reach) / (high - low)
            values[rows] += np.outer(beyond, self.coefficients[-1] - self.coefficients[0])
        return values

    @cached_property
    def _curve(self) -> BSpline:
        knots, coefficients = np.array(self.knots), np.array(self.coefficients, order="C")
        extrapolate = self.reach > 0 or "periodic"
        return BSpline.construct_fast(knots, coefficients, self.degree, extrapolate)


@dataclass(frozen=True, eq=False)
class Lookup(FeatureMap):
    """A row of features for each level of a category."""

    column: int
    levels: Array  # sorted; NaN, which sorts last, is the level of a missing value
    values: Array  # (levels + 1, features); the last row is for any other level

    def _evaluate(self, points: Array, cache: Cache | None) -> Array:
        return self.values[level_positions(self.levels, points[:, self.column])]


def level_positions(levels: Array, x: Array) -> Array:
    """Return the position of each value among the sorted `levels`, or -1."""
    found = np.minimum(levels.searchsorted(x), len(levels) - 1)
    level = levels[found]
    return np.where((level == x) | ((level != level) & (x != x)), found, -1)


@dataclass(frozen=True, eq=False)
class Standardiser(FeatureMap):
    """Some columns, centred and scaled. Beyond their bounds they level off at `reach`."""

    columns: Array
    low: Array
    high: Array
    reach: Array
    centre: Array
    scale: Array

    def _evaluate(self, points: Array, cache: Cache | None) -> Array:
        x = soft_clip(points.take(self.columns, axis=1), self.low, self.high, self.reach)
        x -= self.centre
        return np.divide(x, self.scale, out=x)


@dataclass(frozen=True, eq=False)
class Concatenation(FeatureMap):
    """The features of several maps, side by side."""

    parts: Sequence[FeatureMap]

    def _evaluate(self, points: Array, cache: Cache | None) -> Array:
        parts = [part(points, cache) for part in self.parts]
        return np.concatenate(parts, axis=1) if parts else np.empty((len(points), 0))


@dataclass(frozen=True, eq=False)
class Products(FeatureMap):
    """The features of another map, and then the products of some pairs of them."""

    base: FeatureMap
    pairs: Array  # (2, products)

    def _evaluate(self, points: Array, cache: Cache | None) -> Array:
        values = self.base(points, cache)
        return np.hstack([values, values[:, self.pairs[0]] * values[:, self.pairs[1]]])


@dataclass(frozen=True, eq=False)
class Projection(FeatureMap):
    """The features of another map, times a block-diagonal matrix."""

    base: FeatureMap
    blocks: Sequence[Array]

    @cached_property
    def matrix(self) -> Array:
        """The whole matrix."""
        return self.blocks[0] if len(self.blocks) == 1 else block_diag(np.eye(0), *self.blocks)

    def _evaluate(self, points: Array, cache: Cache | None) -> Array:
        if cache is None and len(points) > _BATCH:
            return np.vstack([self(points[part]) for part in slices(len(points), _BATCH)])
        values = self.base(points, cache)
        if len(points) * self.matrix.size < _BY_BLOCKS * max(len(self.blocks), 1):
            return values @ self.matrix
        parts = np.hsplit(values, np.cumsum([len(block) for block in self.blocks])[:-1])
        return np.hstack([part @ block for part, block in zip(parts, self.blocks, strict=True)])

    def fold(self, matrix: Array) -> tuple[FeatureMap, Array]:
        """Return the simplest map and matrix whose product equals these features times `matrix`."""
        return self.base.fold(self.matrix @ matrix)
