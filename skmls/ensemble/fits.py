"""Fits made of other fits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble.members import Fit, Prediction
from skmls.ensemble.views import View


@dataclass(frozen=True, eq=False)
class Viewed:
    """A fit that reads a view of the table."""

    view: View
    fit: Fit

    def predict(self, points: Array, runner: Runner, variance: bool = False) -> Prediction:
        """Predict at each row of `points`."""
        return self.fit.predict(self.view(points), runner, variance)


@dataclass(frozen=True, eq=False)
class Sum:
    """Fits that were each made to what the ones before left over."""

    fits: Sequence[Fit]

    def predict(self, points: Array, runner: Runner, variance: bool = False) -> Prediction:
        """Predict at each row of `points`."""
        parts = [fit.predict(points, runner, variance) for fit in self.fits]
        values, variances = zip(*parts, strict=True)
        return Prediction(np.sum(values, axis=0), np.sum(variances, axis=0) if variance else None)


@dataclass(frozen=True, eq=False)
class Linked:
    """A fit to one transformed target, and the mean target at each value of that fit."""

    fit: Fit
    values: Array
    means: Array

    def predict(self, points: Array, runner: Runner, variance: bool = False) -> Prediction:
        """Predict at each row of `points`."""
        inner = self.fit.predict(points, runner, variance)
        return inner._replace(value=np.interp(inner.value, self.values, self.means))
