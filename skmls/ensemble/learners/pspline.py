"""Adaptive P-splines of one column: B-spline fits whose penalty is less where the curve bends.

A window is symmetric, so it must shrink for a long way on both sides of a kink or a peak. A penalty
can fall at that one position.

The differences of the coefficients are taken to be normal. Their variance is a constant plus
Gaussian bumps of every width, whose heights maximise the marginal likelihood, by MacKay's update.
"""

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded, lapack

from skmls._typing import Array
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.folds import fold_masks
from skmls.ensemble.members import Member
from skmls.predictors.base import Prediction
from skmls.predictors.local import PAIRS, PSpline, SplineDesign, spline_design

_ORDERS = (2, 3)
_LEAST_SITES, _LEAST_SIZE, _MOST_SIZE = 4, 16, 256
_FOLDS, _PLAIN_ROUNDS, _ROUNDS = 5, 6, 12
# Narrow bumps are many and can fit noise, so each halving of width needs this much more evidence.
_NARROW_PENALTY = 0.2
# The penalty divided by the mean precision. Beyond these, the factorisation loses its digits.
_LEAST_PENALTY, _FIRST_PENALTY, _MOST_PENALTY = 1e-8, 5.0, 1e9


def fit_psplines(data: Dataset, noise: Array) -> list[Member]:
    """Return the members, given the variance of the noise at each row."""
    x = data.points[:, 0]
    n_sites = len(np.unique(x))
    if n_sites < _LEAST_SITES or not data.y.any():
        return []
    size, members = min(max(n_sites, _LEAST_SIZE), _MOST_SIZE), []
    for order in _ORDERS:
        try:
            members.append(_fit_spline(data, noise, size, order))
        except LinAlgError:  # the rows do not determine the polynomial that has no penalty
            continue
    return members


def _fit_spline(data: Dataset, noise: Array, size: int, order: int) -> Member:
    """Return the mean of the fits whose penalties were each chosen without one fold."""
    x, y = data.points[:, 0], data.y[:, 0]
    ends, precision = np.array([x.min(), x.max()]), data.weight / noise
    design, penalty = spline_design(x, ends, size), _Penalty(size, order)
    folds = [np.flatnonzero(held) for held in fold_masks(data, _FOLDS)]
    parts = np.array([_normal_equations(design.take(f), y[f], precision[f], size) for f in folds])
    own_precision = precision / data.repeats
    value, variance, fits = np.empty(len(x)), np.empty(len(x)), []
    for k, out in enumerate(folds):
        others, held = np.delete(parts, k, axis=0).sum(axis=0), design.take(out)
        prior = penalty.choose(others)
        fits.append(penalty.posterior(parts.sum(axis=0), prior))
        coefficients, covariance = fits[-1]
        if data.groups is not None:
            coefficients, covariance = penalty.posterior(others, prior)
        value[out], variance[out] = held.apply(coefficients), held.variance(covariance)
        if data.groups is None:
            rest = np.maximum(1 - variance[out] * own_precision[out], 1e-6)
            value[out] = y[out] - (y[out] - value[out]) / rest
            variance[out] /= rest
    coefficients, covariance = (np.mean([fit[k] for fit in fits], axis=0) for k in range(2))
    ascending = np.argsort(x)
    profile = np.interp(np.linspace(x.min(), x.max(), size), x[ascending], noise[ascending])
    return Member(
        f"adaptive P-spline, penalty of order {order}",
        PSpline(ends, coefficients, covariance, profile),
        Prediction(value[:, np.newaxis], variance / noise),
    )


def _normal_equations(design: SplineDesign, y: Array, precision: Array, size: int) -> Array:
    """Return the matrix's four lower diagonals, and under them the right-hand side."""
    system, weighted = np.zeros((5, size)), design.values * precision[:, np.newaxis]
    for a, b in PAIRS:
        system[b - a] += np.bincount(design.first + a, weighted[:, a] * design.values[:, b], size)
    for a in range(4):
        system[4] += np.bincount(design.first + a, weighted[:, a] * y, size)
    return system


class _Penalty:
    """The penalty on differences of one order, and the fits under it."""

    def __init__(self, size: int, order: int) -> None:
        self.order, self.count = order, size - order
        self.differences = np.diff(np.eye(size), order, axis=0)
        position, levels = np.linspace(0, 1, self.count), np.arange(1, int(np.log2(size)))
        level = np.repeat(levels, 2**levels + 1)
        centre = np.concatenate([np.linspace(0, 1, 2**k + 1) for k in levels])
        offsets = (position - centre[:, np.newaxis]) * 2.0 ** level[:, np.newaxis]
        self.bumps = np.vstack([np.ones(self.count), np.exp(-np.minimum(offsets**2 / 0.72, 99))])
        self.penalties = 1 + _NARROW_PENALTY * np.append(0, level)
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
            heights = np.minimum(heights * seen / (self.penalties * expected), most)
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
        for a, b in PAIRS:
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
