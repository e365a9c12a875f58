"""The local predictors: moving least squares, and a P-spline of one column."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.inputs.columns import Unit
from skmls.inputs.training import Training
from skmls.local.recipe import Recipe
from skmls.predictors.base import Prediction, Queries

# The four uniform cubic B-splines that reach a cell, in powers of the offset within it.
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
PAIRS = [(a, b) for a in range(4) for b in range(a, 4)]


@dataclass(frozen=True, eq=False)
class MovingLeastSquares:
    """A local polynomial fit with nothing left to choose. Rows with equal `points` merge."""

    recipe: Recipe
    points: Array
    y: Array
    weight: Array

    @cached_property
    def training(self) -> Training:
        """The rows, and the sites that they merge into."""
        units, period = [Unit()] * self.points.shape[1], self.recipe.period
        return Training(self.points, None, self.y, self.weight, self.y.shape, units, period)

    @cached_property
    def smoother(self) -> Smoother:
        """The recipe applied to the sites."""
        return Smoother(self.recipe, self.training.data)

    def predict(self, queries: Queries, variance: bool = False) -> Prediction:
        """Predict at each query."""
        points = np.ascontiguousarray(queries.points)
        answer = self.smoother.at_points(points, Task(variance=variance), queries.runner)
        return Prediction(answer.value, answer.variance if variance else 0.0)


class SplineDesign(NamedTuple):
    """For each point, the first of the four B-splines that reach it, and their values."""

    first: Array
    values: Array

    def take(self, rows: Array) -> "SplineDesign":
        """Return the design of some of the points."""
        return SplineDesign(self.first[rows], self.values[rows])

    def apply(self, coefficients: Array) -> Array:
        """Return the spline's value at each point."""
        return (self.values * coefficients[self.first[:, np.newaxis] + np.arange(4)]).sum(axis=1)

    def variance(self, covariance: Array) -> Array:
        """Return its variance, given the lower diagonals of the coefficients' covariance."""
        total = np.zeros(len(self.first))
        for a, b in PAIRS:
            product = self.values[:, a] * self.values[:, b] * covariance[b - a, self.first + a]
            total += product if a == b else 2 * product
        return np.maximum(total, 0.0)


def spline_design(x: Array, ends: Array, size: int) -> SplineDesign:
    """Return `size` cubic B-splines on even knots at `x`, continued as lines beyond the ends."""
    position = np.clip((x - ends[0]) / (ends[1] - ends[0]), -1e12, 1e12) * (size - 3)
    inside = np.clip(position, 0, size - 3)
    first = np.minimum(inside.astype(np.intp), size - 4)
    powers = np.vander(inside - first, 4, increasing=True)
    powers[:, 1:] += (position - inside)[:, np.newaxis] * powers[:, :3] * np.arange(1, 4)
    return SplineDesign(first, powers @ _CUBIC)


@dataclass(frozen=True, eq=False)
class PSpline:
    """A cubic spline of the first column, on even knots between `ends`.

    Attributes
    ----------
    covariance : ndarray of shape (4, n_coefficients)
        The lower diagonals of the coefficients' posterior covariance.
    noise : ndarray
        The variance of a row of unit weight, at even steps between the ends.
    """

    ends: Array
    coefficients: Array
    covariance: Array
    noise: Array

    def predict(self, queries: Queries, variance: bool = False) -> Prediction:
        """Predict at each query."""
        x = queries.points[:, 0]
        design = spline_design(x, self.ends, len(self.coefficients))
        value = design.apply(self.coefficients)[:, np.newaxis]
        if not variance:
            return Prediction(value)
        noise = np.interp(x, np.linspace(self.ends[0], self.ends[1], len(self.noise)), self.noise)
        return Prediction(value, design.variance(self.covariance) / noise)
