"""The posterior of a Gaussian process, as local experts that pass smoothly into each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import checkpoint, slices
from skmls.predictors.base import Prediction, Queries
from skmls.predictors.cholesky import inverse_root, times_transpose
from skmls.predictors.distances import Centres
from skmls.predictors.features import FeatureMap
from skmls.predictors.kernel import STRIP, Embedding, Kernel

# Queries go to the threads, and to the product with the Cholesky factor, this many at a time.
_CHUNK = 512
# At most this many experts keep their factors, which take 8 bytes for each pair of their rows.
_KEPT_FACTORS = 32


@dataclass(frozen=True, eq=False)
class Split:
    """A plane that divides space. Each side is another split, or the number of an expert."""

    direction: Array
    position: float
    overlap: float  # the half-width of the band in which both sides have weight
    below: "Split | int"
    above: "Split | int"


def route(split: Split | int, coordinates: Array) -> list[tuple[int, Array, Array]]:
    """Return each expert that has weight at some queries, those queries, and its weight there."""
    found, pending = [], [(split, np.arange(len(coordinates)), np.ones(len(coordinates)))]
    while pending:
        split, which, weight = pending.pop()
        if not isinstance(split, Split):
            found.append((split, which, weight))
            continue
        offset = coordinates[which] @ split.direction - split.position
        t = np.minimum(np.maximum(offset / (2 * split.overlap) + 0.5, 0.0), 1.0)
        above = t * t * (3 - 2 * t)
        for side, share in ((split.below, 1 - above), (split.above, above)):
            if (some := share > 0).any():
                pending.append((side, which[some], weight[some] * share[some]))
    return found


@dataclass(frozen=True, eq=False)
class Expert:
    """The posterior mean given some of the training rows."""

    rows: Array
    coefficients: Array  # (rows, targets), of the stationary kernel with each row's envelope
    trend: Array  # (1 + features, targets); the first row is the constant


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """Local experts, joined by a partition of unity. A table of moderate size has one expert.

    Attributes
    ----------
    points, noise
        The training rows, and the variance of each one's own noise.
    groups, group_variance
        Each row's group, if there are any, and the variance of the error that a group shares.
    noise_level : float
        The variance of a typical new observation, by which the posterior variance is divided.
    weight : ndarray or None
        Models of format 2 have the rows' weights here. They report the sampling variance of the
        mean in place of its posterior variance.
    routing : FeatureMap
        The coordinates that the `splits` divide.
    """

    kernel: Kernel
    points: Array
    noise: Array
    groups: Array | None
    group_variance: float
    noise_level: float
    weight: Array | None
    routing: FeatureMap
    splits: Split | int
    experts: Sequence[Expert]

    @cached_property
    def _states(self) -> list["_ExpertState"]:
        return [_ExpertState(self, expert) for expert in self.experts]

    @cached_property
    def _factors(self) -> dict[int, Array]:
        return {}

    def predict(self, queries: Queries, variance: bool = False) -> Prediction:
        """Predict at each query."""
        rows, count = self.kernel.embed(queries, trend=variance), len(queries)
        value, deviation = np.zeros((count, self.experts[0].trend.shape[1])), np.zeros(count)
        for k, which, share in route(self.splits, queries.through(self.routing)):
            state, root = self._states[k], self._factor(k) if variance else None
            parts = [which[part] for part in slices(len(which), _CHUNK)]
            jobs = [partial(state.evaluate, rows.take(part), root) for part in parts]
            means, deviations = map(
                np.concatenate, zip(*queries.runner.together(jobs), strict=True)
            )
            basis, coefficients, constant = state.trend
            terms = queries.through(basis)
            means += (terms if len(which) == count else terms[which]) @ coefficients + constant
            value[which] += share[:, np.newaxis] * means
            # Neighbouring experts share most of their rows, so their standard deviations add.
            deviation[which] += share * deviations
        return Prediction(value, deviation**2)

    def _factor(self, k: int) -> Array:
        """Return the inverse Cholesky factor of an expert's covariance, and keep it if it fits."""
        if (root := self._factors.get(k)) is None:
            rows = self.experts[k].rows
            matrix = self.kernel.matrix(self._states[k].embedding(trend=True), self.noise[rows])
            if self.groups is not None:
                matrix += self.group_variance * np.equal.outer(self.groups[rows], self.groups[rows])
            root = inverse_root(matrix)
            if len(self._factors) >= _KEPT_FACTORS:
                self._factors.clear()
            self._factors[k] = root
        return root


class _ExpertState:
    """What one expert keeps between calls."""

    def __init__(self, process: GaussianProcess, expert: Expert) -> None:
        self.kernel, self.expert, self._points = process.kernel, expert, process.points
        self.noise_level, self.weight = process.noise_level, process.weight

    def embedding(self, trend: bool) -> Embedding:
        return self.kernel.embed(Queries(self._points[self.expert.rows]), trend)

    @cached_property
    def rows(self) -> Embedding:
        return self.embedding(trend=False)

    @cached_property
    def rows_with_trend(self) -> Embedding:
        return self.embedding(trend=True)

    @cached_property
    def centres(self) -> Centres:
        return Centres(self.rows.coordinates, self.kernel.metric)

    @cached_property
    def trend(self) -> tuple[FeatureMap, Array, Array]:
        """The trend's part of the mean, as a basis, its coefficients and a constant."""
        constant, slopes = self.expert.trend[0], self.expert.trend[1:]
        return *self.kernel.trend.fold(slopes), constant - self.kernel.trend_centre @ slopes

    def evaluate(self, rows: Embedding, root: Array | None) -> tuple[Array, Array]:
        """Return the mean without its trend, and its standard deviation if `root` is given."""
        kernel, coefficients, count = self.kernel, self.expert.coefficients, len(rows.levels)
        checkpoint()
        means = np.empty((count, coefficients.shape[1]))
        covariance = np.empty((0 if root is None else count, len(coefficients)))
        for part in slices(count, STRIP):
            strip = rows.take(part)
            stationary = kernel.stationary(strip, self.centres, self.rows.levels)
            means[part] = strip.envelope * (stationary @ coefficients)
            for j, variance in enumerate(kernel.level_variances):
                same = strip.levels[:, [j]] == self.rows.levels[:, j]
                means[part] += variance * (same @ (coefficients / self.rows.envelope))
            if root is not None:
                covariance[part] = kernel.complete(stationary, strip, self.rows_with_trend)
        if root is None:
            return means, np.zeros(count)
        whitened = times_transpose(covariance, root)
        if self.weight is not None:
            return means, np.sqrt((whitened @ root) ** 2 @ (1 / self.weight[self.expert.rows]))
        posterior = kernel.diagonal(rows) - np.einsum("ij,ij->i", whitened, whitened)
        return means, np.sqrt(np.maximum(posterior, 0.0) / self.noise_level)
