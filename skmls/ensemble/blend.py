"""Weigh the members by their errors on left-out rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble.members import Member, Prediction, Sample
from skmls.ensemble.stacking import cross_fit


@dataclass(frozen=True, eq=False)
class Blend:
    """The weights of the members that have any."""

    weights: Array

    @property
    def needs_variance(self) -> bool:
        """Whether `predict` reads the members' variances."""
        return False

    def predict(self, points: Array, predictions: list[Prediction], runner: Runner) -> Array:
        """Return the blend of the members' predictions at `points`."""
        return np.stack([p.value for p in predictions], axis=-1) @ self.weights


class Blended(NamedTuple):
    """A blend, and what fitting it showed."""

    blend: Blend
    used: Array  # the positions of the members that the blend reads
    mean_weight: Array  # of every member
    left_out: Array  # (rows, targets), allowing for the fitting of the weights


def fit_blend(members: list[Member], sample: Sample, by_place: bool, runner: Runner) -> Blended:
    """Return the blend of `members`, with weights that are non-negative and sum to one."""
    errors = np.stack([sample.y - member.left_out.value for member in members], axis=-1)
    weights, error = cross_fit(errors, sample.weight, sample.groups)
    used = np.flatnonzero(weights)
    return Blended(Blend(weights[used]), used, weights, sample.y - error)
