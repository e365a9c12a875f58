"""Members for one feature: B-spline fits whose penalty eases where the curve bends.

A window is symmetric, so it must shrink for a long way on both sides of a kink or a peak. A
penalty can give way at that one place.

The differences of the coefficients are taken to be normal. Their variance is a constant plus bumps
of every width, and the bumps' heights maximise the marginal likelihood, by MacKay's update.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded, lapack

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble.evidence import folds_of
from skmls.ensemble.members import Member, Prediction
from skmls.ensemble.rows import Rows

_ORDERS = (2, 3)
_LEAST_SITES, _LEAST_SIZE, _MOST_SIZE = 4, 16, 256
_FOLDS, _PLAIN_ROUNDS, _ROUNDS = 5, 6, 12
# There are more of the narrow bumps to fit the noise, so each halving of width asks this much more.
_TOLL = 0.2
# The penalty over the data's mean precision. Beyond these, the factorisation loses its digits.
_LEAST_PENALTY, _FIRST_PENALTY, _MOST_PENALTY = 1e-8, 5.0, 1e9
# The cubic B-splines that reach a cell, in powers of the offset within it.
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
_PAIRS = [(a, b) for a in range(4) for b in range(a, 4)]


class _Design(NamedTuple):
    """For each point, the first of four coefficients and the factors on them."""

    first: Array
    values: Array

    def take(self, rows: Array) -> "_Design":
        return _Design(self.first[rows], self.values[rows])

    def apply(self, coefficients: Array) -> Array:
        return (self.values * coefficients[self.first[:, np.newaxis] + np.arange(4)]).sum(axis=1)

    def variance(self, covariance: Array) -> Array:
        total = np.zeros(len(self.first))
        for a, b in _PAIRS:
            product = self.values[:, a] * self.values[:, b] * covariance[b - a, self.first + a]
            total += product if a == b else 2 * product
        return np.maximum(total, 0.0)

    def normal_equations(self, y: Array, precision: Array, size: int) -> Array:
        """Return the matrix's four lower diagonals, and under them the right-hand side."""
        system, weighted = np.zeros((5, size)), self.values * precision[:, np.newaxis]
        for a, b in _PAIRS:
            system[b - a] += np.bincount(self.first + a, weighted[:, a] * self.values[:, b], size)
        for a in range(4):
            system[4] += np.bincount(self.first + a, weighted[:, a] * y, size)
        return system


def _design(x: Array, ends: Array, size: int) -> _Design:
    """Return the B-splines at `x`, continued as lines beyond the ends."""
    place = np.clip((x - ends[0]) / (ends[1] - ends[0]), -1e12, 1e12) * (size - 3)
    inside = np.clip(place, 0, size - 3)
    first = np.minimum(inside.astype(np.intp), size - 4)
    powers = np.vander(inside - first, 4, increasing=True)
    powers[:, 1:] += (place - inside)[:, np.newaxis] * powers[:, :3] * np.arange(1, 4)
    return _Design(first, powers @ _CUBIC)


@dataclass(frozen=True, eq=False)
class SplineFit:
    """A cubic spline on even knots between `ends`.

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

    def predict(self, points: Array, runner: Runner, variance: bool = False) -> Prediction:
        """Predict at each row of `points`."""
        design = _design(points[:, 0], self.ends, len(self.coefficients))
        value = design.apply(self.coefficients)[:, np.newaxis]
        if not variance:
            return Prediction(value)
        noise = np.interp(
            points[:, 0], np.linspace(self.ends[0], self.ends[1], len(self.noise)), self.noise
        )
        return Prediction(value, design.variance(self.covariance) / noise)


def fit_splines(rows: Rows, noise: Array) -> list[Member]:
    """Return the members, given the variance of the noise at each row."""
    x = rows.points[:, 0]
    n_sites = len(np.unique(x))
    if n_sites < _LEAST_SITES or not rows.y.any():
        return []
    size, members = min(max(n_sites, _LEAST_SIZE), _MOST_SIZE), []
    for order in _ORDERS:
        try:
            members.append(_fit_spline(rows, noise, size, order))
        except LinAlgError:  # the rows do not determine the polynomial that has no penalty
            continue
    return members


def _fit_spline(rows: Rows, noise: Array, size: int, order: int) -> Member:
    """Return the mean of the fits whose penalties were each chosen without one fold."""
    x, y, fold = rows.points[:, 0], rows.y[:, 0], folds_of(rows, _FOLDS)
    ends, precision = np.array([x.min(), x.max()]), rows.weight / noise
    design, penalty = _design(x, ends, size), _Penalty(size, order)
    folds = [np.flatnonzero(fold == k) for k in np.unique(fold)]
    parts = np.array([design.take(f).normal_equations(y[f], precision[f], size) for f in folds])
    own_precision = precision / rows.repeats
    value, variance, fits = np.empty(len(x)), np.empty(len(x)), []
    for k, out in enumerate(folds):
        others, held = np.delete(parts, k, axis=0).sum(axis=0), design.take(out)
        prior = penalty.choose(others)
        fits.append(penalty.posterior(parts.sum(axis=0), prior))
        coefficients, covariance = fits[-1]
        if rows.groups is not None:
            coefficients, covariance = penalty.posterior(others, prior)
        value[out], variance[out] = held.apply(coefficients), held.variance(covariance)
        if rows.groups is None:
            rest = np.maximum(1 - variance[out] * own_precision[out], 1e-6)
            value[out] = y[out] - (y[out] - value[out]) / rest
            variance[out] /= rest
    coefficients, covariance = (np.mean([fit[k] for fit in fits], axis=0) for k in range(2))
    ascending = np.argsort(x)
    profile = np.interp(np.linspace(x.min(), x.max(), size), x[ascending], noise[ascending])
    return Member(
        f"spline with an adaptive penalty of order {order}",
        SplineFit(ends, coefficients, covariance, profile),
        Prediction(value[:, np.newaxis], variance / noise),
    )


class _Penalty:
    """The penalty on differences of one order, and the fits under it."""

    def __init__(self, size: int, order: int) -> None:
        self.order, self.count = order, size - order
        self.differences = np.diff(np.eye(size), order, axis=0)
        place, levels = np.linspace(0, 1, self.count), np.arange(1, int(np.log2(size)))
        level = np.repeat(levels, 2**levels + 1)
        centre = np.concatenate([np.linspace(0, 1, 2**k + 1) for k in levels])
        offsets = (place - centre[:, np.newaxis]) * 2.0 ** level[:, np.newaxis]
        self.bumps = np.vstack([np.ones(self.count), np.exp(-np.minimum(offsets**2 / 0.72, 99))])
        self.toll = 1 + _TOLL * np.append(0, level)
        # Half of the variance starts in the constant, and the bumps of one width sum to 1.5.
        self.first_heights = np.append(0.5, np.full(len(level), 0.5 / 1.5 / len(levels)))

    def choose(self, system: Array) -> Array:
        """Return the prior variance of each difference."""
        least, most = 1 / system[0].mean() / np.array([_MOST_PENALTY, _LEAST_PENALTY])
        prior = np.full(self.count, 1 / system[0].mean() / _FIRST_PENALTY)
        for _ in range(_PLAIN_ROUNDS):
            squares, freedom = self._differences(system, prior)
            prior[:] = np.clip(squares.sum() / freedom.sum(), least, most)
        heights = prior[0] * self.first_heights
        for _ in range(_ROUNDS):
            squares, freedom = self._differences(system, prior)
            seen, expected = self.bumps @ (squares / prior**2), self.bumps @ (freedom / prior)
            heights = np.minimum(heights * seen / (self.toll * expected), most)
            prior = heights @ self.bumps + least
        return prior

    def posterior(self, system: Array, prior: Array) -> tuple[Array, Array]:
        """Return the coefficients, and the lower diagonals of their covariance."""
        factor = self._factor(system, prior)
        inverse = cho_solve_banded((factor, True), np.eye(system.shape[1]))
        diagonals = np.array([np.pad(np.diag(inverse, k), (0, k)) for k in range(4)])
        return cho_solve_banded((factor, True), system[4]), diagonals

    def _factor(self, system: Array, prior: Array) -> Array:
        matrix, stencil = system[:4].copy(), self.differences[0]
        for a, b in _PAIRS:
            if b <= self.order:
                matrix[b - a, a : a + self.count] += stencil[a] * stencil[b] / prior
        return cholesky_banded(matrix, lower=True, check_finite=False)

    def _differences(self, system: Array, prior: Array) -> tuple[Array, Array]:
        """Return each difference's square, and the share of it that the data determine."""
        factor = self._factor(system, prior)
        coefficients = cho_solve_banded((factor, True), system[4], check_finite=False)
        roots = lapack.dtbtrs(factor, self.differences.T, uplo="L")[0]
        freedom = 1 - np.einsum("ij,ij->j", roots, roots) / prior
        return np.diff(coefficients, self.order) ** 2, np.maximum(freedom, 1e-12)
