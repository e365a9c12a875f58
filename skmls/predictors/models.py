"""The two whole models: from encoded columns to a target's distribution, or to probabilities."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import log_softmax

from skmls._typing import Array
from skmls.engines.runner import Runner, slices
from skmls.predictors.base import SERIAL, Predictor, Queries
from skmls.predictors.cells import CellMeans, ReplicateResiduals
from skmls.predictors.errors import ErrorModel, Errors
from skmls.predictors.features import soft_clip
from skmls.predictors.imputer import Imputer
from skmls.predictors.novelty import Novelty

# A batch of queries holds about this many values, which the feature maps widen some twenty times.
_BATCH_VALUES = 65_536
# A progress bar is shown from this many queries, which take about a second.
_LONG = 100_000
Recurring = CellMeans | ReplicateResiduals | None


def _in_batches(function: Callable[[Array, Runner], Array], points: Array, runner: Runner) -> Array:
    """Return `function` of all the rows, with memory that does not grow with their number."""
    batches, quiet = (
        slices(len(points), max(_BATCH_VALUES // points.shape[1], 512)),
        Runner(runner.n_jobs),
    )
    shown = (runner if len(points) >= _LONG else quiet).progress(batches, "Queries", len(batches))
    return np.concatenate([function(points[batch], quiet) for batch in shown])


@dataclass(frozen=True, eq=False)
class Regression:
    """The model of one target. Its parts work on the target less `centre`, divided by `scale`.

    Attributes
    ----------
    limits : ndarray of shape (3,)
        Below the first and above the second, the mean levels off within the third.
    bounds : ndarray of shape (2,)
        The least and the greatest possible target, in its own units. The mean never crosses them.
    """

    imputer: Imputer
    stack: Predictor
    cells: Recurring
    errors: ErrorModel
    novelty: Novelty | None
    centre: float
    scale: float
    limits: Array
    bounds: Array

    def mean(self, points: Array, runner: Runner = SERIAL) -> Array:
        """Return the mean of the target at each row."""
        return _in_batches(self._mean, points, runner)

    def standardised(self, points: Array) -> Array:
        """Return the mean in standard deviations of the target."""
        return (self.mean(points) - self.centre) / self.scale

    def mean_and_std(self, points: Array, runner: Runner = SERIAL) -> Array:
        """Return the mean and its standard error, as two columns."""
        found = self._summarise(lambda m, e: np.c_[m, np.sqrt(e.of_mean)], points, runner)
        return np.column_stack([self._unscaled(found[:, 0]), self.scale * found[:, 1]])

    def expected_error(self, points: Array, runner: Runner = SERIAL) -> Array:
        """Return the root mean squared error to expect of a new observation."""
        squares = self._summarise(lambda _, e: e.familiar + e.epistemic, points, runner)
        return self.scale * np.sqrt(squares)

    def interval(self, points: Array, kind: str, tail: float, runner: Runner = SERIAL) -> Array:
        """Return the ends of a "confidence" or a "prediction" interval, as two columns."""
        ends = getattr(self.errors, f"{kind}_interval")
        return self._unscaled(self._summarise(partial(ends, tail=tail), points, runner))

    def quantiles(self, points: Array, levels: Array, runner: Runner = SERIAL) -> Array:
        """Return the quantiles of a new observation, a column for each level."""
        quantiles = partial(self.errors.quantiles, levels=levels)
        return self._unscaled(self._summarise(quantiles, points, runner))

    def restore(self, values: Array) -> Array:
        """Return a stack's values as means in the target's units."""
        return self._unscaled(soft_clip(values, *self.limits))

    def _unscaled(self, values: Array) -> Array:
        return np.minimum(
            np.maximum(self.centre + self.scale * values, self.bounds[0]), self.bounds[1]
        )

    def _mean(self, points: Array, runner: Runner) -> Array:
        value = self.stack.predict(Queries(self.imputer(points)[0], runner, np.isnan(points))).value
        return self.restore(value if self.cells is None else self.cells(points, value))[:, 0]

    def _summarise(
        self, summary: Callable[[Array, Errors], Array], points: Array, runner: Runner
    ) -> Array:
        """Return a `summary` of each query's standardised mean and of its errors."""

        def one_batch(points: Array, runner: Runner) -> Array:
            filled, uncertainty = self.imputer(points)
            answer = self.stack.predict(Queries(filled, runner, np.isnan(points)), variance=True)
            value = answer.value if self.cells is None else self.cells(points, answer.value)
            epistemic = answer.epistemic
            if self.novelty is not None:
                epistemic = epistemic + self.novelty.beyond(points)
                epistemic = epistemic + self.novelty.unknown(points, uncertainty)
            answer = answer._replace(value=soft_clip(value, *self.limits), epistemic=epistemic)
            mean = np.clip(answer.value, *(self.bounds - self.centre) / self.scale)
            return summary(mean, self.errors(filled, answer))

        return _in_batches(one_batch, points, runner)


@dataclass(frozen=True, eq=False)
class ClassShares:
    """The map from a member's values to two features of each class's logit.

    Attributes
    ----------
    matrix : ndarray of shape (n_targets, n_classes)
        With the `priors`, which are the classes' shares of the rows, it gives the member's shares.
    limits : ndarray of shape (2,)
        The shares are clipped to these.
    floors : ndarray of shape (n_classes,)
        Below about this share, the logarithm is softened, since a least-squares fit may reach zero.
    slope : float
        The factor that puts the shares on the scale of their logarithms.
    """

    matrix: Array
    priors: Array
    limits: Array
    floors: Array
    slope: float

    def __call__(self, values: Array) -> Array:
        """Return (rows, classes, 2): a softened logarithm of each share, and a multiple of it."""
        shares = np.clip(self.priors + values @ self.matrix, *self.limits)
        soft = (shares + np.sqrt(shares**2 + 4 * self.floors**2)) / 2
        return np.stack([np.log(np.maximum(soft, 1e-100)), self.slope * shares], axis=-1)


@dataclass(frozen=True, eq=False)
class Classification:
    """The model of the classes: a multinomial logistic regression on the members' shares.

    Attributes
    ----------
    weights : ndarray of shape (n_members, 2)
        The coefficients of each member's two features, which all the classes have in common.
    class_weight : ndarray of shape (n_classes,)
        The probabilities are multiplied by these, and normalised again.
    least_doubt : float
        The classes' shares are mixed into every answer with this weight, and with more beyond the
        training range. As in Laplace's rule of succession, few rows never justify certainty.
    """

    imputer: Imputer
    members: Sequence[Predictor]
    shares: ClassShares
    weights: Array
    offsets: Array
    cells: Recurring
    novelty: Novelty | None
    class_weight: Array
    least_doubt: float

    def log_probabilities(self, points: Array, runner: Runner = SERIAL) -> Array:
        """Return the logarithm of each class's probability at each row."""
        return _in_batches(self._log_probabilities, points, runner)

    def standardised(self, points: Array) -> Array:
        """Return the probabilities, which need no scaling to be compared."""
        return np.exp(self.log_probabilities(points))

    def _log_probabilities(self, points: Array, runner: Runner) -> Array:
        filled, uncertainty = self.imputer(points)
        queries = Queries(filled, runner)
        logits = np.tile(self.offsets, (len(points), 1))
        for member, weights in zip(self.members, self.weights, strict=True):
            logits += self.shares(member.predict(queries).value) @ weights
        logs = log_softmax(logits, axis=1)
        if self.novelty is None:
            return logs
        found = np.exp(logs) if self.cells is None else self.cells(points, np.exp(logs)).clip(0)
        # What depends on an unseen level or on a newly missing value is not known at all.
        unknown = np.minimum(self.novelty.unknown(points, uncertainty), 1.0)[:, np.newaxis]
        found += unknown * (self.shares.priors - found)
        found += np.outer(self.least_doubt + self.novelty.beyond(points), self.shares.priors)
        with np.errstate(divide="ignore"):
            return log_softmax(np.log(np.maximum(found, 1e-300) * self.class_weight), axis=1)
