"""Penalised least squares on a basis of one Matérn spline for each row of a patch.

With the Euclidean distance the basis is radial, as a thin-plate spline's is. With the city-block
distance each function is a product of exponential splines, one along each feature, and the fit can
follow steps and corners. Both stand on an additive trend.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.spatial.distance import cdist

from skmls._typing import Array
from skmls.engines.runner import Runner, slices
from skmls.ensemble.members import Prediction
from skmls.ensemble.patches import Cut, partition, shares
from skmls.ensemble.penalised import with_constant
from skmls.ensemble.rows import Rows, by_group
from skmls.ensemble.views import View

_BATCH = 128


@dataclass(frozen=True, eq=False)
class Kernel:
    """The basis function: a polynomial in the distance `r`, times ``exp(-r)``, plus the trend's."""

    coordinates: View
    distance: str  # "euclidean" or "cityblock"
    polynomial: Array  # from the lowest power
    trend: View

    def between(self, first: Array, second: Array) -> Array:
        """Return the local part, between two sets of coordinates."""
        r = distances(first, second, self.distance)
        values = evaluate(self.polynomial, r)
        return np.multiply(values, np.exp(np.negative(r, out=r), out=r), out=values)


def evaluate(polynomial: Array, r: Array) -> Array:
    """Return a polynomial's values, by Horner's rule in place."""
    values = np.full_like(r, polynomial[-1])
    for coefficient in polynomial[-2::-1].tolist():
        values *= r
        values += coefficient
    return values


def distances(first: Array, second: Array, distance: str) -> Array:
    """Return the distance from each row of `first` to each of `second`."""
    if distance == "cityblock" or first.shape[1] <= 12:
        return cdist(first, second, distance)
    squares = first @ (-2 * second.T)
    sizes = np.sum(first**2, axis=1)[:, np.newaxis] + np.sum(second**2, axis=1)
    squares += sizes
    squares[squares <= 1e-13 * sizes] = 0.0  # the root would make much of this rounding
    return np.sqrt(squares, out=squares)


def inverse_root(matrix: Array) -> Array:
    """Return the inverse of a positive matrix's lower Cholesky factor. `matrix` is overwritten."""
    factorise, invert = get_lapack_funcs(("potrf", "trtri"), (matrix,))
    lower, failed = factorise(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return invert(lower, lower=True, overwrite_c=True)[0]


@dataclass(frozen=True, eq=False)
class Patch:
    """The fit to some rows."""

    rows: Array
    coefficients: Array  # (rows, targets)
    trend: Array  # (1 + outputs, targets), the constant's first


class Errors(NamedTuple):
    """The covariance of the rows' errors."""

    noise: float  # of a row of weight one
    shared: float  # by the rows of a group


@dataclass(frozen=True, eq=False)
class RadialFit:
    """The patches' fits, joined by a partition of unity."""

    kernel: Kernel
    points: Array
    weight: Array
    noise: float
    cuts: Cut | int
    patches: list[Patch]

    @cached_property
    def _centres(self) -> Array:
        return self.kernel.coordinates(self.points)

    def predict(self, points: Array, runner: Runner, variance: bool = False) -> Prediction:
        """Predict at each row of `points`."""
        coordinates = self.kernel.coordinates(points)
        found = shares(self.cuts, coordinates)
        jobs = [
            partial(self._in_patch, self.patches[cell], points[which], coordinates[which], variance)
            for cell, which, _ in found
        ]
        value, deviation = (
            np.zeros((len(points), self.patches[0].trend.shape[1])),
            np.zeros(len(points)),
        )
        for (_, which, share), part in zip(found, runner.together(jobs), strict=True):
            value[which] += share[:, np.newaxis] * part[0]
            deviation[which] += share * part[1]  # the patches share most of the rows near a cut
        return Prediction(value, deviation**2 if variance else None)

    def _in_patch(
        self, patch: Patch, points: Array, coordinates: Array, variance: bool
    ) -> tuple[Array, Array]:
        """Return one patch's values, and if asked their deviations for unit noise."""
        kernel, centres, weight = self.kernel, self._centres[patch.rows], self.weight[patch.rows]
        trend = with_constant(kernel.trend(points))
        value, deviation = trend @ patch.trend, np.zeros(len(points))
        if variance:
            own = with_constant(kernel.trend(self.points[patch.rows]))
            root = inverse_root(_covariance(kernel, centres, own, self.noise / weight))
        for part in slices(len(points), _BATCH):
            basis = kernel.between(coordinates[part], centres)
            value[part] += basis @ patch.coefficients
            if variance:
                shapes = (basis + trend[part] @ own.T) @ root.T @ root
                deviation[part] = np.sqrt(shapes**2 @ (1 / weight))
        return value, deviation


def _covariance(kernel: Kernel, centres: Array, trend: Array, noise: Array) -> Array:
    """Return the covariance of some rows' targets. Only the upper triangle is complete."""
    matrix = trend @ trend.T
    for part in slices(len(centres), _BATCH):
        matrix[part, part.start :] += kernel.between(centres[part], centres[part.start :])
    # The floor keeps the factorisation safe from rounding.
    np.fill_diagonal(matrix, matrix.diagonal() * (1 + 1e-10) + noise)
    return matrix


def fit_radial(
    kernel: Kernel, errors: Errors, rows: Rows, runner: Runner
) -> tuple[RadialFit, Array]:
    """Return the fit, and each row's left-out value in its own cell's patch."""
    centres = kernel.coordinates(rows.points)
    cuts, cells = partition(centres)
    members = [np.append(own, near) for own, near in cells]
    results = runner.together(
        [partial(_fit_patch, kernel, errors, rows, centres, m) for m in members]
    )
    left_out = np.empty(rows.y.shape)
    for (own, _), (_, residual) in zip(cells, results, strict=True):
        left_out[own] = rows.y[own] - residual[: len(own)]
    patches = [patch for patch, _ in results]
    return RadialFit(kernel, rows.points, rows.weight, errors.noise, cuts, patches), left_out


def _fit_patch(
    kernel: Kernel, errors: Errors, rows: Rows, centres: Array, which: Array
) -> tuple[Patch, Array]:
    """Return a patch, and the left-out residuals of its rows."""
    rows = rows.take(which)
    trend, noise = with_constant(kernel.trend(rows.points)), errors.noise / rows.weight
    matrix = _covariance(kernel, centres[which], trend, noise)
    if rows.groups is not None:
        matrix += errors.shared * (rows.groups[:, np.newaxis] == rows.groups)
    root = inverse_root(matrix)
    coefficients = root.T @ (root @ rows.y)
    if rows.groups is None:
        precision = np.einsum("ij,ij->j", root, root)
        kept = (rows.repeats - 1) / noise  # by the repeats that stay
        residual = coefficients * (rows.repeats / (precision + kept))[:, np.newaxis]
    else:
        residual = np.empty(rows.y.shape)
        for group in by_group(rows.groups):
            block = root[:, group]
            residual[group] = np.linalg.solve(block.T @ block, coefficients[group])
    return Patch(which, coefficients, trend.T @ coefficients), residual
