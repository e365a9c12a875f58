"""The gradient of a radial fit's marginal likelihood, on one block of rows."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.ensemble.penalised import with_constant
from skmls.ensemble.radial import FLOOR, distances, evaluate, inverse_root
from skmls.ensemble.rows import Rows

# Single precision is twice as fast, and will do while the noise is this share of the variance.
_SINGLE_PRECISION = 3e-4


class Parts(NamedTuple):
    """What the rows' covariance is made of; or the log likelihood's derivative by each.

    The covariance is ``e_i e_k p(r) exp(-r)`` for rows at distance r, plus the products of their
    trends, plus 1, plus the noise on the diagonal, and `shared` within a group. Derivatives are by
    the logarithms of `envelope`, `noise`, `shared`, and of a factor on each column of `trend`.
    """

    coordinates: Array
    polynomial: Array
    envelope: Array
    trend: Array
    noise: Array
    shared: float


def gradient(parts: Parts, distance: str, rows: Rows) -> Parts:
    """Return the derivatives of the log likelihood of `rows`."""
    largest = 1 + np.max(parts.polynomial[0] * parts.envelope**2 + np.sum(parts.trend**2, axis=1))
    if parts.noise.min() > _SINGLE_PRECISION * largest:
        with suppress(np.linalg.LinAlgError):
            return _gradient(parts, distance, rows, np.float32)
    return _gradient(parts, distance, rows, np.float64)


def _gradient(parts: Parts, distance: str, rows: Rows, dtype: type[np.floating]) -> Parts:
    z, polynomial, n_targets = parts.coordinates, parts.polynomial, rows.y.shape[1]
    r, trend = distances(z, z, distance).astype(dtype), parts.trend.astype(dtype)
    envelope = parts.envelope.astype(dtype)
    decay = np.exp(-np.minimum(r, 30 if dtype is np.float32 else 200))  # underflow is slow
    if (envelope != 1).any():
        decay *= np.outer(envelope, envelope)
    local, both = evaluate(polynomial, r) * decay, with_constant(trend).astype(dtype)
    matrix = both @ both.T.copy() + local  # a copy, as NumPy's symmetric product is slower here
    np.fill_diagonal(matrix, matrix.diagonal() * (1 + FLOOR) + parts.noise)
    together = None if rows.groups is None else rows.groups[:, np.newaxis] == rows.groups
    if together is not None:
        matrix[together] += parts.shared
    root = inverse_root(matrix)
    inverse = root.T @ root
    alpha = inverse @ rows.y.astype(dtype)
    pull = (
        np.dot(alpha, alpha.T.copy()) - n_targets * inverse
    )  # twice the derivative by each entry of `matrix`
    damped = pull * decay
    # Repeats add no residual of their own. They show how small the noise is only beside rows at
    # the same place that disagree: elsewhere they may be copies.
    further = (
        np.where(np.count_nonzero(r == 0, axis=1) > 1, rows.repeats - 1, 0)
        if rows.repeats.max() > 1
        else 0
    )
    return Parts(
        coordinates=_by_coordinates(damped, polynomial, r, z.astype(dtype), distance).astype(float),
        polynomial=_power_sums(damped, r, len(polynomial)) / 2,
        envelope=np.einsum("ij,ij->i", pull, local),
        trend=np.sum(pull @ trend * trend, axis=0),
        noise=(parts.noise * pull.diagonal() - n_targets * further) / 2,
        shared=0.0 if together is None else parts.shared * float(pull[together].sum()) / 2,
    )


def _by_coordinates(damped: Array, polynomial: Array, r: Array, z: Array, distance: str) -> Array:
    slope = np.append(polynomial[1:] * np.arange(1, len(polynomial)), 0.0) - polynomial
    by_distance = damped * evaluate(slope, r)
    if distance == "cityblock":
        return _signed_sums(by_distance, z)
    by_distance /= np.where(r > 1e-5, r, np.inf)
    return by_distance.sum(axis=1)[:, np.newaxis] * z - by_distance @ z


def _power_sums(values: Array, r: Array, count: int) -> Array:
    """Return the sums of `values` times each power of `r`."""
    sums = [values.sum()]
    for _ in range(1, count):
        values = values * r
        sums.append(values.sum())
    return np.array(sums)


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
