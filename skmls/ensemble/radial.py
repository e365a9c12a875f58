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
from skmls.engines.runner import Runner, checkpoint, slices
from skmls.ensemble.members import Prediction
from skmls.ensemble.patches import Cut, partition, shares
from skmls.ensemble.penalised import with_constant
from skmls.ensemble.rows import Rows, by_group
from skmls.ensemble.views import View

_STRIP, _QUERIES = 128, 512
# The least noise, as a share of a row's variance. It keeps the factorisation safe from rounding.
FLOOR = 1e-10


class Placed(NamedTuple):
    """Some rows as a kernel sees them."""

    coordinates: Array
    envelope: Array  # (rows, 1)
    trend: Array  # a constant first


@dataclass(frozen=True, eq=False)
class Kernel:
    """The basis function of one row at another: a local part, plus the product of their trends.

    The local part is a polynomial in their distance `r`, times ``exp(-r)`` and both envelopes.
    """

    coordinates: View
    distance: str  # "euclidean" or "cityblock"
    polynomial: Array  # from the lowest power
    envelope: View | None  # its logarithm
    trend: View
    trend_centre: Array

    def place(self, points: Array, coordinates: Array) -> Placed:
        """Return rows, whose coordinates are known, as the kernel sees them."""
        logs = np.zeros((len(points), 1)) if self.envelope is None else self.envelope(points)
        return Placed(
            coordinates, np.exp(logs), with_constant(self.trend(points) - self.trend_centre)
        )

    def local(self, first: Array, second: Array) -> Array:
        """Return the local part without the envelopes, between two sets of coordinates."""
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
    if first.shape[1] <= 12:
        return cdist(first, second, distance)
    if distance == "cityblock":
        return _city_block(first, second)
    squares = first @ (-2 * second.T)
    sizes = np.sum(first**2, axis=1)[:, np.newaxis] + np.sum(second**2, axis=1)
    squares += sizes
    # Near pairs have lost their digits, and a kernel of such distances need not be positive.
    near = np.flatnonzero(squares <= 1e-5 * sizes)
    for part in slices(len(near), 4096):
        i, k = np.divmod(near[part], len(second))
        squares[i, k] = np.sum((first[i] - second[k]) ** 2, axis=1)
    return np.sqrt(squares, out=squares)


def _city_block(first: Array, second: Array) -> Array:
    """Return city-block distances. One product serves the coordinates that have two values."""
    low, high = second.min(axis=0), second.max(axis=0)
    two = ((second == low) | (second == high)).all(axis=0)
    upper = second[:, two] == high[two]
    offsets = np.abs(np.hstack([first[:, two] - low[two], first[:, two] - high[two]]))
    result = offsets @ np.hstack([~upper, upper]).T.astype(float)
    return (
        result
        if two.all()
        else result
        + cdist(*(np.ascontiguousarray(a[:, ~two]) for a in (first, second)), "cityblock")
    )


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


class Covariance(NamedTuple):
    """The covariance of the rows' targets: the kernel's, and that of their errors."""

    kernel: Kernel
    noise: Array  # of each row
    shared: float  # by the rows of a group


@dataclass(frozen=True, eq=False)
class RadialFit:
    """The patches' fits, joined by a partition of unity."""

    kernel: Kernel
    points: Array
    weight: Array
    noise: Array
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
        kernel, centres = self.kernel, self._centres[patch.rows]
        value, deviation = np.empty((len(points), patch.trend.shape[1])), np.zeros(len(points))
        if variance:  # found again, since it would be a thousand times the size of the patch
            own = kernel.place(self.points[patch.rows], centres)
            root = inverse_root(_matrix(kernel, own, self.noise[patch.rows]))
        for part in slices(len(points), _QUERIES):
            checkpoint()
            queries = kernel.place(points[part], coordinates[part])
            local = kernel.local(queries.coordinates, centres)
            value[part] = (
                queries.envelope * (local @ patch.coefficients) + queries.trend @ patch.trend
            )
            if variance:
                basis = queries.envelope * local * own.envelope.T + queries.trend @ own.trend.T
                deviation[part] = np.sqrt(
                    (basis @ root.T @ root) ** 2 @ (1 / self.weight[patch.rows])
                )
        return value, deviation


def _matrix(kernel: Kernel, rows: Placed, noise: Array) -> Array:
    """Return the covariance of some rows' targets. Only the upper triangle is complete."""
    matrix = rows.trend @ rows.trend.T
    for part in slices(len(matrix), _STRIP):
        later = slice(part.start, None)
        local = kernel.local(rows.coordinates[part], rows.coordinates[later])
        if kernel.envelope is not None:
            local *= rows.envelope[part] * rows.envelope[later].T
        matrix[part, later] += local
    np.fill_diagonal(matrix, matrix.diagonal() * (1 + FLOOR) + noise)
    return matrix


def fit_radial(covariance: Covariance, rows: Rows, runner: Runner) -> tuple[RadialFit, Array]:
    """Return the fit, and each row's left-out value in its own cell's patch."""
    kernel = covariance.kernel
    centres = kernel.coordinates(rows.points)
    cuts, cells = partition(centres)
    members = [np.append(own, near) for own, near in cells]
    results = runner.together([partial(_fit_patch, covariance, rows, centres, m) for m in members])
    left_out = np.empty(rows.y.shape)
    for (own, _), (_, residual) in zip(cells, results, strict=True):
        left_out[own] = rows.y[own] - residual[: len(own)]
    patches = [patch for patch, _ in results]
    return RadialFit(kernel, rows.points, rows.weight, covariance.noise, cuts, patches), left_out


def _fit_patch(
    covariance: Covariance, rows: Rows, centres: Array, which: Array
) -> tuple[Patch, Array]:
    """Return a patch, and the left-out residuals of its rows."""
    kernel, rows, noise = covariance.kernel, rows.take(which), covariance.noise[which]
    placed = kernel.place(rows.points, centres[which])
    matrix = _matrix(kernel, placed, noise)
    if rows.groups is not None:
        matrix += covariance.shared * (rows.groups[:, np.newaxis] == rows.groups)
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
    return Patch(which, placed.envelope * coefficients, placed.trend.T @ coefficients), residual
