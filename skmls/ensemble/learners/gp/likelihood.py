"""The gradient of a Gaussian process's log marginal likelihood, on one block of rows."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.ensemble.dataset import Dataset
from skmls.predictors.cholesky import inverse_root
from skmls.predictors.distances import Centres
from skmls.predictors.features import with_constant
from skmls.predictors.kernel import horner

NUGGET = 1e-10
# Single precision is twice as fast, and will do while the noise is this share of the variance.
SINGLE_PRECISION = 3e-4


class Terms(NamedTuple):
    """What the rows' covariance is made of, or the log likelihood's derivative by each.

    The covariance is that of `predictors.kernel.Kernel`, plus the `noise` on the diagonal, plus the
    `group_variance` within a group. The derivatives are by the `coordinates` and the `polynomial`
    themselves, and by the logarithms of the others; for `trend`, of a factor on each column.
    """

    coordinates: Array
    polynomial: Array
    envelope: Array
    trend: Array
    level_distances: Array
    level_variances: Array
    noise: Array
    group_variance: float


class Likelihood:
    """Computes gradients for blocks of one size, in square arrays that it reuses.

    Mapping fresh memory for them at each step would take a third of the time.
    """

    def __init__(self, metric: str, size: int) -> None:
        self.metric, self._memory = metric, np.empty((6, size, size))

    def gradient(self, terms: Terms, data: Dataset, levels: Array) -> Terms:
        """Return the derivatives for rows whose compared categories have the `levels`."""
        stationary = terms.polynomial[0] * terms.envelope**2
        largest = (
            1 + np.max(stationary + np.sum(terms.trend**2, axis=1)) + terms.level_variances.sum()
        )
        if terms.noise.min() > SINGLE_PRECISION * largest:
            with suppress(np.linalg.LinAlgError):
                return self._gradient(terms, data, levels, np.float32)
        return self._gradient(terms, data, levels, np.float64)

    def _gradient(self, terms: Terms, data: Dataset, levels: Array, dtype: Any) -> Terms:
        size, euclidean = len(data.y), self.metric == "euclidean"
        arrays = self._memory.reshape(-1).view(dtype)[: 6 * size * size].reshape(6, size, size)
        r, decay, stationary, matrix, outer, spare = arrays
        same = np.equal(levels.T[:, :, np.newaxis], levels.T[:, np.newaxis])
        same = same.reshape(levels.shape[1], size * size).astype(dtype)
        steps = terms.level_distances ** (2 if euclidean else 1)
        self._distances(terms.coordinates, steps.astype(dtype), same, r)
        # Underflow is slow, so the exponent is limited.
        np.minimum(r, 30 if dtype is np.float32 else 200, out=decay)
        np.exp(np.negative(decay, out=decay), out=decay)
        if (terms.envelope != 1).any():
            envelope = terms.envelope.astype(dtype)
            decay *= np.outer(envelope, envelope, out=spare)
        np.multiply(horner(terms.polynomial, r, stationary), decay, out=stationary)
        trend = with_constant(terms.trend).astype(dtype)
        np.matmul(trend, trend.T.copy(), out=matrix)  # NumPy's symmetric product is slower here
        matrix += stationary
        if len(same):
            matrix += (terms.level_variances.astype(dtype) @ same).reshape(size, size)
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + NUGGET) + terms.noise)
        together = None if data.groups is None else np.equal.outer(data.groups, data.groups)
        if together is not None:
            matrix += np.multiply(together, terms.group_variance, out=spare)
        _by_covariance(matrix, data.y.astype(dtype), outer, spare)
        # From here on, `outer` is twice the derivative by each entry of the covariance.
        damped = np.multiply(outer, decay, out=decay)
        by_power = self._by_power(damped, terms.polynomial, r, matrix)
        by_different = by_power.sum() - same @ by_power.reshape(-1)
        by_noise = terms.noise * outer.diagonal() - data.y.shape[1] * np.maximum(
            data.repeats - 1, 0
        )
        return Terms(
            coordinates=self._by_coordinates(by_power, terms.coordinates.astype(dtype)),
            polynomial=_power_sums(damped, r, len(terms.polynomial)) / 2,
            envelope=np.einsum("ij,ij->i", outer, stationary),
            trend=np.einsum("ij,ij->j", outer @ trend, trend)[1:],
            level_distances=steps * by_different / 2,
            level_variances=terms.level_variances * (same @ outer.reshape(-1)) / 2,
            noise=by_noise / 2,
            group_variance=0.0
            if together is None
            else terms.group_variance * outer.sum(where=together) / 2,
        )

    def _distances(self, coordinates: Array, steps: Array, same: Array, out: Array) -> None:
        out[:] = Centres(coordinates, self.metric).powers(coordinates)
        if len(same):
            out += (steps @ (1 - same)).reshape(out.shape)
        if self.metric == "euclidean":
            np.sqrt(out, out=out)

    def _by_power(self, damped: Array, polynomial: Array, r: Array, out: Array) -> Array:
        """Return twice the derivative by each distance; in the Euclidean metric, divided by it."""
        derivative = np.append(polynomial[1:] * np.arange(1, len(polynomial)), 0.0) - polynomial
        np.multiply(horner(derivative, r, out), damped, out=out)
        if self.metric == "euclidean":
            out *= r > 1e-5  # the kernel of order 1/2 has no derivative where rows coincide
            out /= np.maximum(r, 1e-5)
        return out

    def _by_coordinates(self, by_power: Array, z: Array) -> Array:
        if self.metric == "euclidean":
            return (by_power.sum(axis=1)[:, np.newaxis] * z - by_power @ z).astype(float)
        return _signed_sums(by_power, z).astype(float)


def _by_covariance(matrix: Array, y: Array, out: Array, spare: Array) -> None:
    """Write ``alpha @ alpha.T - n_targets * inv(matrix)``, where ``alpha = inv(matrix) @ y``."""
    root = inverse_root(matrix)
    inverse = np.matmul(root.T, root, out=spare)
    alpha = inverse @ y
    np.dot(alpha, alpha.T.copy(), out=out)
    out -= np.multiply(inverse, y.shape[1], out=inverse)


def _power_sums(values: Array, r: Array, count: int) -> Array:
    """Return the sums of `values` times each power of `r`. `values` is overwritten."""
    sums = [values.sum()]
    for _ in range(1, count):
        values *= r
        sums.append(values.sum())
    return np.array(sums, dtype=float)


def _signed_sums(values: Array, z: Array) -> Array:
    """Return the sum over k of ``values[i, k] * sign(z[i, j] - z[k, j])``."""
    high, low = z == z.max(axis=0), z == z.min(axis=0)
    ones = high.astype(z.dtype)  # one product serves all the coordinates that have two values
    sums = values.sum(axis=1)[:, np.newaxis] * ones - values @ ones
    for j in np.flatnonzero(~(high | low).all(axis=0)):
        rank = np.unique(z[:, j], return_inverse=True)[1].astype(np.int16)
        signs = np.sign(rank[:, np.newaxis] - rank).astype(z.dtype)
        sums[:, j] = np.einsum("ik,ik->i", values, signs)
    return sums
