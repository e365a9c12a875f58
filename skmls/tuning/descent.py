"""Levenberg-Marquardt descent on the score, with a prior that treats the features alike."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.local.recipe import Recipe
from skmls.tuning import limits
from skmls.tuning.score import NEAR, Errors
from skmls.tuning.table import Table, rounded
from skmls.tuning.validator import Validator

# The prior's precision for the features' log scales, and log ridges, about their common means.
_PRECISIONS = (3.0, 0.5)
# The largest change in one step, of a log scale, a log ridge and the log count.
_LONGEST = (1.5, 3.0, 1.5)
# The descent ends when a step expects to gain less than this much of the score, or less than this
# share of the error for each `CANDIDATE_WORK` that it would take.
_LEAST_GAIN, _LEAST_RETURN = 0.5, 0.0015
# With near probes the data is small, and a step that gains less than this only follows its noise.
_LEAST_NEAR_GAIN = 1.5
# Once the error is below this share of the standard deviation, work is charged this many times.
_TINY_ERROR, _WORK_FACTOR = 5e-4, 7.0


class Freedom(NamedTuple):
    """Which parameters may move, and how many neighbours a window may have."""

    scale: bool
    ridge: bool
    window: bool
    max_count: int

    def mask(self, recipe: Recipe) -> Array:
        """Return which of the `logarithms` may move. A ridge of zero stays zero."""
        return _each(recipe, (self.scale, self.ridge and bool(recipe.ridge.all()), self.window))


class State(NamedTuple):
    """A recipe, and a quadratic model of the score plus prior in its free parameters."""

    recipe: Recipe
    errors: Errors
    value: float
    gradient: Array
    curvature: Array
    fitted: float  # the effective number of parameters: what the value has gained by fitting noise

    @property
    def expected(self) -> float:
        """The value to expect on new data; less is better."""
        return self.value + self.fitted


def logarithms(table: Table, recipe: Recipe) -> Array:
    """Return the logarithms of the scales in standard units, the ridges and the neighbours."""
    used = ~recipe.ignored
    scale, ridge = recipe.scale / table.x_units.spread, np.maximum(recipe.ridge, 1e-300)
    return rounded(np.log([*scale[used], *ridge[used], float(recipe.n_neighbors or 1)]))


def assess(validator: Validator, recipe: Recipe, freedom: Freedom) -> State:
    """Return the state at `recipe`."""
    errors, free = validator.errors(recipe), freedom.mask(recipe)
    vector = logarithms(validator.table, recipe)[free]
    n_used, prior = len(free) // 2, np.zeros((len(free), len(free)))
    for block, precision in zip((slice(n_used), slice(n_used, -1)), _PRECISIONS, strict=True):
        prior[block, block] = precision * (np.eye(n_used) - 1 / n_used)
    prior = prior[free][:, free]
    weight = validator.weight * (validator.counts / validator.mean_squares(errors))[validator.term]
    gradients, noisy = errors.gradients[:, free], validator.term < NEAR
    weighted = gradients.T * weight
    information, gradient = weighted @ gradients, weighted @ errors.size + prior @ vector
    # Only the left-out sites carry noise that a parameter could fit.
    of_sites = weighted[:, noisy] @ gradients[noisy]
    # Without the identity, a direction that changes nothing would count as a whole parameter.
    fitted = np.linalg.solve(information + prior + _identity(information, 1.0), of_sites).trace()
    value = validator.score(errors) + 0.5 * float(vector @ prior @ vector)
    return State(recipe, errors, value, gradient, information + prior, float(fitted))


def descend(validator: Validator, state: State, freedom: Freedom, steps: int) -> list[State]:
    """Return the ever better states that at most `steps` steps from `state` lead through."""
    path, damping = [state], validator.count / 200
    least = _LEAST_NEAR_GAIN if validator.counts[NEAR] else _LEAST_GAIN
    for _ in range(steps):
        state = path[-1]
        recipe, move = _step(validator.table, state, freedom, damping)
        predicted = -(state.gradient + 0.5 * state.curvature @ move) @ move
        price = validator.price(recipe) * work_factor(validator, state)
        if not predicted > max(least, _LEAST_RETURN * price * validator.count):
            break
        other = assess(validator, recipe, freedom)
        achieved = (state.value - other.value) / predicted
        damping *= 0.3 if achieved > 0.6 else 1 if achieved > 0.25 else 2 if achieved > 0 else 6
        if achieved > 0:
            path.append(other)
    return path


def work_factor(validator: Validator, state: State) -> float:
    """Return how many times work is charged: more, once the error of `state` is tiny."""
    return _WORK_FACTOR if state.value < validator.count * math.log(_TINY_ERROR) else 1.0


def _step(table: Table, state: State, freedom: Freedom, damping: float) -> tuple[Recipe, Array]:
    """Return the minimum of the damped quadratic model within bounds, and the move to it."""
    recipe, free = state.recipe, freedom.mask(state.recipe)
    least, most = np.log(limits.RIDGE_RANGE)
    longest = _each(recipe, _LONGEST)[free]
    low = _each(recipe, (-np.inf, least, math.log(2)))[free]
    high = _each(recipe, (np.inf, most, math.log(freedom.max_count)))[free]
    vector = logarithms(table, recipe)
    before = vector[free]
    held = np.where(state.gradient > 0, before <= low + 1e-6, before >= high - 1e-6)
    matrix = state.curvature * np.outer(~held, ~held) + _identity(state.curvature, 0.0)
    matrix += np.diag(damping * (_LONGEST[0] / longest) ** 2)
    move = -np.linalg.solve(matrix, state.gradient * ~held)
    vector[free] = np.clip(before + move / np.abs(move / longest).max(initial=1.0), low, high)
    used, scale, ridge = ~recipe.ignored, recipe.scale.copy(), recipe.ridge.copy()
    scales, ridges = np.exp(rounded(vector[:-1])).reshape(2, -1)
    if freedom.scale:
        scale[used] = scales * table.x_units.spread[used]
    if free[len(scales)]:
        ridge[used] = ridges
    count = round(math.exp(vector[-1])) if freedom.window else recipe.n_neighbors
    return replace(recipe, scale=scale, ridge=ridge, n_neighbors=count), vector[free] - before


def _each(recipe: Recipe, values: tuple[float, float, float]) -> Array:
    """Return one of three values for each of the `logarithms`."""
    return np.array(values).repeat([limits.count_features(recipe)] * 2 + [1])


def _identity(matrix: Array, size: float) -> Array:
    """Return a multiple of the identity that is not lost to rounding beside `matrix`."""
    return np.eye(len(matrix)) * (size + 1e-12 * matrix.trace())
