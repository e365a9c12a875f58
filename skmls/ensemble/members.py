"""What a member of an ensemble is fitted to, and what it gives back."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.inputs.columns import Unit
from skmls.inputs.training import Training
from skmls.local.recipe import Recipe


class Sample(NamedTuple):
    """Training rows, sorted. No two have the same features, targets and group."""

    points: Array  # (rows, features)
    y: Array  # (rows, targets)
    weight: Array  # positive
    period: Array  # infinite for a feature that does not repeat
    groups: Array | None = None  # whole numbers from 0; a group is left out together


class Prediction(NamedTuple):
    """A member's answer. The variance is for noise of variance one over a row's weight."""

    value: Array  # (queries, targets)
    variance: Array | None = None  # (queries,)


class Fit(Protocol):
    """A fitted member, of one of the few kinds that can be saved."""

    def predict(self, points: Array, runner: Runner, variance: bool = False) -> Prediction:
        """Predict at each row of `points`."""


class Member(NamedTuple):
    """A fit, and its prediction of each training row without that row."""

    description: str
    fit: Fit
    left_out: Prediction


@dataclass(frozen=True, eq=False)
class LocalFit:
    """Moving least squares with nothing left to choose. Rows with equal `points` merge."""

    recipe: Recipe
    points: Array
    y: Array
    weight: Array

    @cached_property
    def training(self) -> Training:
        """The rows, and the sites that they merge into."""
        units, period = [Unit()] * self.points.shape[1], self.recipe.period
        return Training(self.points, None, self.y, self.weight, self.y.shape, units, period)

    @cached_property
    def smoother(self) -> Smoother:
        """The recipe applied to the sites."""
        return Smoother(self.recipe, self.training.data)

    def predict(self, points: Array, runner: Runner, variance: bool = False) -> Prediction:
        """Predict at each row of `points`."""
        answer = self.smoother.at_points(
            np.ascontiguousarray(points), Task(variance=variance), runner
        )
        return Prediction(answer.value, answer.variance if variance else None)
