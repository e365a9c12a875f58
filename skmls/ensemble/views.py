"""Views of a table: functions from its raw columns to the coordinates that a member sees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import BSpline

from skmls._typing import Array


def taper(x: Array, low: Array | float, high: Array | float, reach: Array | float) -> Array:
    """Return how far `x` lies outside the bounds, levelling off smoothly at `reach`."""
    with np.errstate(over="ignore"):
        return reach * np.tanh((x - np.clip(x, low, high)) / reach)


@dataclass(frozen=True, eq=False)
class Spline:
    """B-spline curves of one column.

    Beyond the knots, a curve that does not repeat follows the chord between its ends, and levels
    off at `reach`. Its slope at the last few rows would be mostly noise.
    """

    column: int
    knots: Array
    degree: int
    coefficients: Array  # (B-splines, outputs)
    reach: float  # zero for a curve that repeats

    def __call__(self, points: Array) -> Array:
        """Return the curves at each row."""
        x, low, high = points[:, self.column], self.knots[0], self.knots[-1]
        if not self.reach:
            return self._curve(x)
        values, beyond = self._curve(x.clip(low, high)), taper(x, low, high, self.reach)
        rows, chord = np.flatnonzero(beyond), self.coefficients[-1] - self.coefficients[0]
        values[rows] += np.outer(beyond[rows] / (high - low), chord)
        return values

    @cached_property
    def _curve(self) -> BSpline:
        knots, coefficients = np.array(self.knots), np.array(self.coefficients, order="C")
        return BSpline.construct_fast(
            knots, coefficients, self.degree, self.reach > 0 or "periodic"
        )

    def mapped(self, matrix: Array) -> Self:
        """Return the view whose outputs are these times `matrix`."""
        return replace(self, coefficients=self.coefficients @ matrix)


@dataclass(frozen=True, eq=False)
class Levels:
    """A row of values for each level of a category."""

    column: int
    levels: Array  # sorted; NaN, which sorts last, stands for a gap
    values: Array  # (levels + 1, outputs); the last row is for any other level

    def __call__(self, points: Array) -> Array:
        """Return the values of each row's level."""
        return self.values[self.positions(points)]

    def positions(self, points: Array) -> Array:
        """Return the position of each row's level, or -1."""
        x = points[:, self.column]
        found = np.searchsorted(self.levels, x).clip(max=len(self.levels) - 1)
        level = self.levels[found]
        return np.where((level == x) | (np.isnan(level) & np.isnan(x)), found, -1)

    def mapped(self, matrix: Array) -> Self:
        """Return the view whose outputs are these times `matrix`."""
        return replace(self, values=self.values @ matrix)


@dataclass(frozen=True, eq=False)
class Linear:
    """Many columns, centred and scaled. Beyond their bounds they level off at `reach`."""

    columns: Array
    low: Array
    high: Array
    reach: Array
    centre: Array
    scale: Array

    def __call__(self, points: Array) -> Array:
        """Return the scaled columns."""
        x = points[:, self.columns]
        tame = x.clip(self.low, self.high) + taper(x, self.low, self.high, self.reach)
        return (tame - self.centre) / self.scale

    def mapped(self, matrix: Array) -> "Joined":
        """Return the view whose outputs are these times `matrix`."""
        return Joined([self], matrix)


@dataclass(frozen=True, eq=False)
class Joined:
    """Views side by side, times `matrix` if there is one."""

    views: "Sequence[View]"
    matrix: Array | None = None

    def __call__(self, points: Array) -> Array:
        """Return all the views' outputs at each row."""
        values = np.hstack([np.empty((len(points), 0)), *(view(points) for view in self.views)])
        return values if self.matrix is None else values @ self.matrix

    def mapped(self, matrix: Array) -> Self:
        """Return the view whose outputs are these times `matrix`."""
        return replace(self, matrix=matrix if self.matrix is None else self.matrix @ matrix)


View = Spline | Levels | Linear | Joined
