"""The error model: the distribution of a new observation about the prediction.

An error has two parts. The first is like the errors on left-out rows: a conditional scale, times a
draw from their standardised distribution. The second is epistemic: it is zero among the training
rows, and grows as a query leaves them. It follows Student's t distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from skmls._typing import Array
from skmls.predictors.base import Prediction
from skmls.predictors.lattice import Ranks, bases


@dataclass(frozen=True, eq=False)
class ConditionalScale:
    """The mean absolute error, as a product of smooth factors of some coordinates.

    Attributes
    ----------
    lattices : sequence of ndarray of shape (n_coordinates,)
        Each factor's lattice on the `ranks`.
    logs : sequence of ndarray of shape (n_nodes,)
        Each factor's logarithm at its nodes.
    """

    level: float
    ranks: Sequence[Ranks]
    lattices: Sequence[Array]
    logs: Sequence[Array]

    def __call__(self, coordinates: Array) -> Array:
        """Return the mean absolute error at each row of `coordinates`."""
        pairs = zip(bases(self.ranks, self.lattices, coordinates), self.logs, strict=True)
        factors = (basis.interpolate(logs) for basis, logs in pairs)
        return self.level * np.exp(sum(factors, np.zeros(len(coordinates))))


@dataclass(frozen=True, eq=False)
class ResidualQuantiles:
    """The quantiles of the standardised errors, which vary smoothly along one coordinate.

    Attributes
    ----------
    table : ndarray of shape (n_nodes, n_scores)
        Each node's quantiles, at even steps of the normal score up to ± `last_score`.
    """

    ranks: Ranks
    cells: int
    table: Array
    last_score: float

    def __call__(self, coordinate: Array, levels: Array) -> Array:
        """Return a row for each value of the coordinate, and a column for each level."""
        steps = self.table.shape[1] - 1
        position = (ndtri(levels) / self.last_score + 1) / 2 * steps
        left = np.clip(np.floor(position), 0, steps - 1).astype(np.intp)
        at_nodes = self.table[:, left] + (position - left) * np.diff(self.table)[:, left]
        basis = next(bases([self.ranks], [np.array([self.cells])], coordinate[:, np.newaxis]))
        return basis.interpolate(at_nodes)


class Errors(NamedTuple):
    """The error to expect at each query."""

    coordinates: Array  # of the conditional scale, followed by its value
    familiar: Array  # the variance of the part that is like the left-out errors
    epistemic: Array  # the variance of the other part
    of_mean: Array  # the variance of the fitted mean, with an allowance for bias


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The distribution of the errors, in standardised units of the target.

    Its coordinates are the encoded `columns`, then the prediction and the members' disagreement.

    Attributes
    ----------
    residuals : sequence of ResidualQuantiles
        Their quantiles are averaged.
    along : ndarray
        For each of those, the position of its coordinate. The conditional scale comes last.
    noise_ratio : float
        The variance of the noise, divided by the square of the conditional scale.
    least_inflation : float
        The least `Prediction.inflation` that is believed. The left-out errors cannot vouch for a
        query whose posterior variance is far below all of theirs, such as a training row.
    variance_factor : float
        The stack's variance is multiplied by this, to allow for bias. It is 1 except in format 2.
    freedom : float
        The degrees of freedom of the t distribution.
    bounds : ndarray of shape (2,)
        The least and the greatest possible target, which may be infinite.
    usual_disagreement, disagreement_factor : float
        The members' disagreement beyond the first, times the second, is epistemic variance. The
        second is 0 in format 2, and otherwise 1.
    is_nested : bool
        Whether the mean is held to be at least as certain as a new observation. It is false only in
        models of format 2, whose intervals stay as they were.
    """

    columns: Array
    scale: ConditionalScale
    residuals: Sequence[ResidualQuantiles]
    along: Array
    noise_ratio: float
    least_inflation: float
    variance_factor: float
    freedom: float
    bounds: Array
    usual_disagreement: float
    disagreement_factor: float
    is_nested: bool

    def __call__(self, points: Array, answer: Prediction) -> Errors:
        """Return the errors to expect of a stack's `answer` at imputed `points`."""
        coordinates = error_coordinates(points, self.columns, answer)
        scale = self.scale(coordinates)
        noise = self.noise_ratio * scale**2
        familiar = noise * (1 + np.maximum(answer.inflation, self.least_inflation))
        unusual = np.maximum(answer.disagreement - self.usual_disagreement, 0.0)
        epistemic = answer.epistemic + self.disagreement_factor * unusual
        of_mean = noise * self.variance_factor * answer.variance + answer.disagreement
        if self.is_nested:
            of_mean = np.minimum(of_mean, familiar)
        return Errors(
            np.column_stack([coordinates, scale]), familiar, epistemic, of_mean + epistemic
        )

    def confidence_interval(self, mean: Array, errors: Errors, tail: float) -> Array:
        """Return the lower and the upper end for the mean, as two columns."""
        half = -stdtrit(self.freedom, tail) * np.sqrt(errors.of_mean)
        ends = mean + np.outer(half, [-1, 1])
        return np.clip(ends, *self.bounds) if self.is_nested else ends

    def prediction_interval(self, mean: Array, errors: Errors, tail: float) -> Array:
        """Return the two quantiles, moved apart if they are nearer than the confidence limits."""
        ends = self.quantiles(mean, errors, np.array([tail, 1 - tail]))
        if not self.is_nested:
            return ends
        least = np.diff(self.confidence_interval(mean, errors, tail))
        ends += np.maximum(least - np.diff(ends), 0.0) * [-0.5, 0.5]
        ends += np.maximum(self.bounds[0] - ends[:, :1], 0.0)
        return ends - np.maximum(ends[:, 1:] - self.bounds[1], 0.0)

    def quantiles(self, mean: Array, errors: Errors, levels: Array) -> Array:
        """Return the quantiles of a new observation, a column for each level."""
        pairs = zip(self.residuals, errors.coordinates.T[self.along], strict=True)
        standard = sum(residuals(x, levels) for residuals, x in pairs) / len(self.residuals)
        total = (errors.familiar + errors.epistemic)[:, np.newaxis]
        # The two shapes mix by their shares of the variance, so the skew fades away from the data.
        share = errors.familiar[:, np.newaxis] / total
        shape = share * standard / np.sqrt(self.noise_ratio)
        shape += (1 - share) * stdtrit(self.freedom, levels)
        return np.clip(mean + np.sqrt(total) * shape, *self.bounds)


def error_coordinates(points: Array, columns: Array, answer: Prediction) -> Array:
    """Return what the size of an error may depend on."""
    chosen, deviation = points[:, columns], np.sqrt(answer.disagreement + np.zeros(len(points)))
    return np.column_stack([np.where(chosen == chosen, chosen, 0.0), answer.value, deviation])
