"""A blend with one set of weights, for tables of any kind."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble.evidence import folds_of
from skmls.ensemble.members import Fit, Member
from skmls.ensemble.rows import Rows
from skmls.ensemble.stacking import FOLDS, cross_fit

# A penalised fit that was tuned for its error has a squared bias of over half its variance.
BIAS_FACTOR = 1.6
# The weights are drawn together as if by this many rows on which the errors were unrelated.
_SHRINK = 5.0


class Mixed(NamedTuple):
    """A blend's answer. All but `value` have one number for each query, and serve the bands."""

    value: Array  # (queries, targets)
    variance: Array  # in units of an observation's; zero unless it was asked for
    disagreement: Array  # the weighted variance of the members' values
    strain: Array  # the share by which a new observation's squared error exceeds the noise's
    ignorance: Array  # the further squared error to expect away from the data


class Blend(Protocol):
    """Members and their weights."""

    def mix(self, points: Array, runner: Runner, variance: bool = False) -> Mixed:
        """Predict at each row of `points`."""


class Blended(NamedTuple):
    """A blend, and what fitting it showed."""

    blend: Blend
    members: list[Member]
    mean_weight: Array  # of each member
    left_out: Mixed  # at the rows, allowing for the fitting of the weights


@dataclass(frozen=True, eq=False)
class GlobalBlend:
    """The members that have weight, and their weights."""

    fits: list[Fit]
    weights: Array

    def mix(self, points: Array, runner: Runner, variance: bool = False) -> Mixed:
        """Predict at each row of `points`."""
        fits, quiet = runner.progress(self.fits, "Members", len(self.fits)), Runner(runner.n_jobs)
        values, variances = zip(
            *(fit.predict(points, quiet, variance) for fit in fits), strict=True
        )
        mixed = _mix(np.stack(values, axis=-1), self.weights)
        if not variance:
            return mixed
        # The members fit the same rows, so their deviations add.
        return mixed._replace(variance=BIAS_FACTOR * (self.weights @ np.sqrt(variances)) ** 2)


def _mix(values: Array, weights: Array) -> Mixed:
    value, none = (values * weights).sum(axis=-1), np.zeros(len(values))
    disagreement = ((values - value[..., np.newaxis]) ** 2).mean(axis=1) @ weights
    return Mixed(value, none, disagreement, none, none)


def fit_blend(members: list[Member], rows: Rows) -> Blended:
    """Return the blend of `members`, with weights that are non-negative and sum to one."""
    values = np.stack([member.left_out.value for member in members], axis=-1)
    errors = rows.y[..., np.newaxis] - values
    weights, error = cross_fit(errors, rows.weight, folds_of(rows, FOLDS), _SHRINK)
    used = np.flatnonzero(weights)
    blend = GlobalBlend([members[k].fit for k in used], weights[used])
    return Blended(blend, members, weights, _mix(values, weights)._replace(value=rows.y - error))
