"""The covariance function of a Gaussian process."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import checkpoint, slices
from skmls.predictors.base import Queries
from skmls.predictors.distances import Centres
from skmls.predictors.features import FeatureMap, with_constant

# Rows of the matrix are computed this many at a time, so that they stay in the processor's cache.
STRIP = 64
_MISSING_LEVEL = -2


class Embedding(NamedTuple):
    """Some rows as a kernel sees them."""

    coordinates: Array
    levels: Array  # (rows, categories)
    envelope: Array  # (rows, 1)
    trend: Array  # a constant first; it has no columns where it is not needed

    def take(self, rows: Array | slice) -> "Embedding":
        """Return some of the rows."""
        return Embedding(*(part[rows] for part in self))


@dataclass(frozen=True, eq=False)
class Kernel:
    """A stationary kernel in learned coordinates, plus a linear trend and random intercepts.

    For two rows at the distance r, the covariance is::

        e(x) e(x') p(r) exp(-r) + 1 + t(x) · t(x') + the sum of v[j] over their equal levels

    With the Euclidean distance, the `polynomial` p makes this a sum of Matérn kernels. With the
    city-block distance and a constant p, it is a Laplace kernel. The `envelope` is the logarithm
    of e, and t is the centred `trend`.

    The `categories` are columns that are compared for equality, at one cost for any number of
    levels. Different levels are `level_distances` apart, and v holds the `level_variances`.
    """

    coordinates: FeatureMap
    metric: str  # "euclidean" or "cityblock"
    polynomial: Array  # from the lowest power
    envelope: FeatureMap | None
    trend: FeatureMap
    trend_centre: Array
    categories: Array
    level_distances: Array
    level_variances: Array
    nugget: float  # the least noise, as a share of a row's variance, for a safe factorisation

    def embed(self, queries: Queries, trend: bool = True) -> Embedding:
        """Return rows as the kernel sees them."""
        count = len(queries)
        logs = np.zeros((count, 1)) if self.envelope is None else queries.through(self.envelope)
        terms = np.empty((count, 0))
        if trend:
            terms = with_constant(queries.through(self.trend) - self.trend_centre)
        levels = level_codes(queries.points, self.categories)
        return Embedding(queries.through(self.coordinates), levels, np.exp(logs), terms)

    @property
    def level_powers(self) -> Array:
        """What a different level adds to `Centres.powers`."""
        return self.level_distances ** (2 if self.metric == "euclidean" else 1)

    def stationary(self, rows: Embedding, centres: Centres, centre_levels: Array) -> Array:
        """Return ``p(r) exp(-r)`` from each row to each centre."""
        r = centres.powers(rows.coordinates)
        for j, step in enumerate(self.level_powers):
            r += step * (rows.levels[:, [j]] != centre_levels[:, j])
        if self.metric == "euclidean":
            np.sqrt(r, out=r)
        values = horner(self.polynomial, r)
        return np.multiply(values, np.exp(np.negative(r, out=r), out=r), out=values)

    def complete(self, stationary: Array, rows: Embedding, others: Embedding) -> Array:
        """Turn the `stationary` part into the whole covariance, in place."""
        if self.envelope is not None:
            stationary *= rows.envelope
            stationary *= others.envelope.T
        stationary += rows.trend @ others.trend.T
        for j, variance in enumerate(self.level_variances):
            stationary += variance * (rows.levels[:, [j]] == others.levels[:, j])
        return stationary

    def diagonal(self, rows: Embedding) -> Array:
        """Return each row's prior variance."""
        stationary = self.polynomial[0] * rows.envelope[:, 0] ** 2
        return stationary + np.sum(rows.trend**2, axis=1) + self.level_variances.sum()

    def matrix(self, rows: Embedding, noise: Array) -> Array:
        """Return the lower triangle of the covariance of some rows' noisy targets."""
        matrix = np.zeros((len(noise), len(noise)))
        for band in slices(len(matrix), 4 * STRIP):
            checkpoint()
            earlier = rows.take(slice(band.stop))
            centres = Centres(earlier.coordinates, self.metric)
            for start in range(band.start, band.stop, STRIP):
                strip = rows.take(slice(start, start + STRIP))
                stationary = self.stationary(strip, centres, earlier.levels)
                matrix[start : start + STRIP, : band.stop] = self.complete(
                    stationary, strip, earlier
                )
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + self.nugget) + noise)
        return matrix


def level_codes(points: Array, categories: Array) -> Array:
    """Return the levels as whole numbers. A missing value is a level too."""
    codes = points[:, categories]
    return np.where(codes == codes, codes, _MISSING_LEVEL).astype(np.int32)


def horner(polynomial: Array, r: Array, out: Array | None = None) -> Array:
    """Return the values of a polynomial, whose coefficients run from the lowest power."""
    values = np.empty_like(r) if out is None else out
    values.fill(polynomial[-1])
    for coefficient in polynomial[-2::-1].tolist():
        values *= r
        values += coefficient
    return values
