"""Levenberg-Marquardt descent on the score, with a prior that treats the features alike."""

import math
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.tuning.objective import Objective, Point
from skmls.tuning.score import effective_count, score, score_weights

# The prior's precision for the features' log scales, and log ridges, about their common means.
_SCALE_PRECISION = 3.0
_RIDGE_PRECISION = 0.5
# The largest change in one step, of a log scale or the log count, and of a log ridge.
_STEP = 1.5
_RIDGE_STEP = 3.0
LOG_RIDGE_RANGE = (math.log(1e-11), math.log(1e4))
# The descent ends when a step expects to gain less than this much of the score, or less than this
# share of the error for each unit of work (see `Objective.cost`): 4 % a second.
_LEAST_GAIN = 0.5
_LEAST_RETURN = 4e-11


class Freedom(NamedTuple):
    """Which parameters may move, and how many neighbours a window may have."""

    scale: bool
    ridge: bool
    window: bool
    max_count: float

    def mask(self, point: Point) -> Array:
        """Return which elements of ``point.vector`` may move."""
        n_features = len(point.active)
        return np.repeat([self.scale, self.ridge, self.window], [n_features, n_features, 1])


class State(NamedTuple):
    """A point, and a quadratic model of the score plus prior in its free parameters."""

    point: Point
    value: float
    gradient: Array
    curvature: Array
    residual: Array
    fitted: float  # the effective number of parameters: how much of the value's fall is luck

    @property
    def merit(self) -> float:
        """The value to expect on new data; less is better."""
        return self.value + self.fitted


def assess(objective: Objective, point: Point, freedom: Freedom) -> State:
    """Return the state at `point`."""
    errors, weight, free = objective(point), objective.query_weight, freedom.mask(point)
    vector, prior = point.vector[free], _prior(len(point.active))[np.ix_(free, free)]
    slopes = errors.slopes[:, free]
    weighted = slopes.T * score_weights(errors.size, weight)
    information = weighted @ slopes
    # Without the identity, a direction that changes nothing would count as a whole parameter.
    fitted = np.linalg.solve(information + prior + _identity(information, 1.0), information).trace()
    return State(
        point=point,
        value=score(errors.size, weight) + 0.5 * vector @ prior @ vector,
        gradient=weighted @ errors.size + prior @ vector,
        curvature=information + prior,
        residual=errors.residual,
        fitted=float(fitted),
    )


def descend(objective: Objective, point: Point, freedom: Freedom, steps: int) -> list[State]:
    """Return the ever better states that at most `steps` steps from `point` lead through."""
    path, free = [assess(objective, point, freedom)], freedom.mask(point)
    count = effective_count(objective.query_weight)
    damping = count / 200
    for _ in range(steps):
        state = path[-1]
        trial = _step(state, freedom, damping)
        move = trial.vector[free] - state.point.vector[free]
        expected = -(state.gradient + 0.5 * state.curvature @ move) @ move
        work = objective.cost(trial) * len(objective.queries)
        if not expected > max(_LEAST_GAIN, _LEAST_RETURN * work * count):
            break
        other = assess(objective, trial, freedom)
        achieved = (state.value - other.value) / expected
        damping *= (
            0.3 if achieved > 0.6 else 1.0 if achieved > 0.25 else 2.0 if achieved > 0 else 6.0
        )
        if achieved > 0:
            path.append(other)
    return path


def _step(state: State, freedom: Freedom, damping: float) -> Point:
    """Return the minimum of the damped quadratic model, drawn back into the allowed range."""
    point, free = state.point, freedom.mask(state.point)
    sizes = [len(point.active), len(point.active), 1]
    longest = np.repeat([_STEP, _RIDGE_STEP, _STEP], sizes)[free]
    low = np.repeat([-np.inf, LOG_RIDGE_RANGE[0], math.log(2)], sizes)[free]
    high = np.repeat([np.inf, LOG_RIDGE_RANGE[1], math.log(freedom.max_count)], sizes)[free]
    vector = point.vector
    held = np.where(state.gradient > 0, vector[free] <= low, vector[free] >= high)
    matrix = state.curvature * np.outer(~held, ~held) + _identity(state.curvature, 0.0)
    move = -np.linalg.solve(
        matrix + np.diag(damping * (_STEP / longest) ** 2), state.gradient * ~held
    )
    move /= np.abs(move / longest).max(initial=1.0)
    vector[free] = np.clip(vector[free] + move, low, high)
    return point.moved(vector)


def _identity(matrix: Array, size: float) -> Array:
    """Return a multiple of the identity that is not lost to rounding beside `matrix`."""
    return np.eye(len(matrix)) * (size + 1e-12 * matrix.trace())


def _prior(n_features: int) -> Array:
    """Return the prior's precision matrix."""
    centring = np.eye(n_features) - 1 / n_features
    return np.pad(np.kron(np.diag([_SCALE_PRECISION, _RIDGE_PRECISION]), centring), (0, 1))
