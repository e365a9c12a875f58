"""Find the most probable hyperparameters, by stochastic gradient ascent with Adam.

Each step reads one block of a few hundred rows, so its cost does not grow with the table.
"""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import checkpoint
from skmls.engines.thinning import GOLDEN, spread_out
from skmls.ensemble import budgets
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.folds import fold_masks
from skmls.ensemble.learners.gp.hyperparameters import Covariance, Hyperparameters, Prior, Values
from skmls.ensemble.learners.gp.kernels import KernelSpec
from skmls.ensemble.learners.gp.likelihood import Likelihood
from skmls.ensemble.stages import Stage

LEAST_STEPS, _MOST_STEPS, _ROWS_PER_STEP = 40, 80, 100
_RATE = 0.25
# The rate falls to zero over the first number of last steps. Those are put off while the logarithm
# of the noise has fallen by the third number within the second number of steps.
_COOLING, _LOOK_BACK, _FALL = 20, 10, 0.1
# With fewer rows than this for each hyperparameter, the left-out values are cross-fitted.
_ROWS_PER_VALUE, _FOLDS = 1.25, 3


class Trained(NamedTuple):
    """A covariance, and what is needed to judge it fairly."""

    covariance: Covariance
    cross_fitted: list[tuple[Array, Covariance]]  # a mask of rows, and the one learned without them
    freedom: float  # if there are none: about how many hyperparameters the data decided


def train(spec: KernelSpec, stage: Stage, data: Dataset) -> Trained:
    """Return the most probable covariance of the form `spec`.

    With many hyperparameters for its rows, a kernel fits the very rows that are then left out to
    judge it. There, each fold is judged by a kernel that was learned without it, and the final
    hyperparameters are the mean of those kernels'.
    """
    tuning = data.for_tuning()
    count = len(tuning.y)
    model = Hyperparameters(spec, stage, tuning.take(spread_out(count, budgets.TRAINING_ROWS)))
    priors = model.priors()
    is_small = tuning.repeats.sum() <= min(
        budgets.CROSS_FITTED_ROWS, _ROWS_PER_VALUE * _count_values(priors)
    )
    if not is_small or not (folds := fold_masks(data, _FOLDS)):
        values = _ascend(model, np.arange(len(model.data.y)), count)
        # A value that the data decides moves about one standard deviation; others stay put.
        moves = [(values[k] - p.mean) / p.deviation for k, p in priors.items() if p.deviation]
        freedom = sum(float(np.minimum(move**2, 1).sum()) for move in moves)
        return Trained(model.covariance(values, data), [], freedom)
    seen = [np.flatnonzero(~held[data.tuning_rows()]) for held in folds]
    found = [_ascend(model, rows, len(rows)) for rows in seen]
    mean = {name: np.mean([values[name] for values in found], axis=0) for name in priors}
    others = [model.covariance(values, data) for values in found]
    return Trained(model.covariance(mean, data), list(zip(folds, others, strict=True)), 0.0)


def _count_values(priors: dict[str, Prior]) -> int:
    return sum(prior.mean.size for prior in priors.values() if prior.deviation)


def _ascend(model: Hyperparameters, seen: Array, count: int) -> Values:
    """Return the most probable values. The rows `seen` stand for `count` rows."""
    priors = model.priors()
    adam, n_steps = _Adam(priors), min(max(count // _ROWS_PER_STEP, LEAST_STEPS), _MOST_STEPS)
    size = min(max(budgets.LEAST_BLOCK, count // 4, _count_values(priors)), budgets.MOST_BLOCK)
    likelihood, noises = Likelihood(model.spec.metric, min(size, len(seen))), []
    while (step := adam.step) < n_steps:
        checkpoint()
        values = adam.values()
        noises.append(values["noise"][0])
        if step == n_steps - _COOLING and noises[-_LOOK_BACK] - noises[-1] > _FALL:
            n_steps = min(n_steps + _LOOK_BACK, _MOST_STEPS)
        if step % 4 == 0 and len(seen) > size:
            coordinates = model.coordinates(values, seen).astype(np.float32)
        rows = (
            seen
            if len(seen) <= size
            else seen[_block(model, values, coordinates, seen, size, step)]
        )
        rate = _RATE * min(1, (n_steps - step) / _COOLING)
        adam.climb(model.gradient(values, rows, likelihood), count / len(rows), rate)
    return adam.values()


def _block(
    model: Hyperparameters, values: Values, coordinates: Array, seen: Array, size: int, step: int
) -> Array:
    """Return the rows nearest to one that is far, in the rows' order, from the earlier steps'.

    Rows drawn from all over would be too far apart to show the finest scale. But near rows seldom
    share one of many levels, so with such categories every other block is made of whole levels.
    """
    centre, levels = int((step + 1) * GOLDEN % 1 * len(seen)), model.levels[seen]
    power = 2 if model.spec.metric == "euclidean" else 1
    distance = np.sum(np.abs(coordinates - coordinates[centre]) ** power, axis=1, dtype=float)
    distance += (levels != levels[centre]) @ model.level_distances(values) ** power
    if levels.shape[1] and step % 2:
        level = levels[:, step // 2 % levels.shape[1]]
        return np.lexsort([distance, (level - level[centre]) * GOLDEN % 1])[:size]
    return np.argpartition(distance, size)[:size]


class _Adam:
    """Adam's rule (Kingma and Ba, 2015) on the log posterior, with all the values in one vector."""

    def __init__(self, priors: dict[str, Prior]) -> None:
        self._priors, self.step = priors, 0
        sizes = [prior.mean.size for prior in priors.values()]
        self._ends = np.cumsum(sizes).tolist()
        self._centre = np.concatenate([prior.mean.ravel() for prior in priors.values()])
        deviation, pace = np.repeat([prior[1:] for prior in priors.values()], sizes, axis=0).T
        self._precision, self._pace = (
            np.where(deviation > 0, deviation, 1.0) ** -2,
            pace * (deviation > 0),
        )
        self._vector, self._mean, self._square = self._centre, 0.0 * pace, 0.0 * pace

    def values(self) -> Values:
        """Return the present values."""
        pairs = zip(self._priors.items(), self._ends, strict=True)
        return {
            name: self._vector[end - p.mean.size : end].reshape(p.mean.shape)
            for (name, p), end in pairs
        }

    def climb(self, gradient: Values, factor: float, rate: float) -> None:
        """Take a step, given the gradient of the log likelihood divided by `factor`."""
        slope = factor * np.concatenate([gradient[name].ravel() for name in self._priors])
        slope -= self._precision * (self._vector - self._centre)
        self.step += 1
        self._mean = 0.7 * self._mean + 0.3 * slope
        self._square = 0.9 * self._square + 0.1 * slope**2
        size = np.sqrt(self._square / (1 - 0.9**self.step)) + 1e-3
        self._vector = self._vector + rate * self._pace * self._mean / (1 - 0.7**self.step) / size
