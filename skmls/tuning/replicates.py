"""Judge by rows where most sites were measured several times.

Leaving a site out asks how well a new site is predicted. In a designed experiment new rows fall on
the known sites, and a few sites with precise means look like noise about a plane.
"""

import math

import numpy as np

from skmls._typing import Array
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.tuning.history import History, Trial
from skmls.tuning.judge import Judge

# The choice by sites is overruled only for an error of the rows this much lower, in logarithms
# and in the score.
_LEAST_SHARE = 0.1
_LEAST_GAIN = 5.0


def mostly_replicated(distinct_rows: Array, weight: Array) -> bool:
    """Return whether most of the weight is on sites whose rows differ."""
    return bool(weight[distinct_rows > 1].sum() > 0.6 * weight.sum())


class RowJudge(Judge):
    """Scores a recipe by leaving out one row at a time, with the windows as they are.

    Only rows that differ count as separate, so that a weight still acts as that many repeats.
    """

    def __init__(self, judge: Judge, distinct_rows: Array) -> None:
        data, scatter, progress = judge.data, judge.history.scatter, judge.progress
        super().__init__(data, len(judge.left_out), judge.y_spread, History(scatter), progress)
        within = np.sum((np.sqrt(scatter) / self.y_spread) ** 2)
        self._noise = within / np.average(1 - 1 / distinct_rows, weights=data.sites.weight)
        self._rows = distinct_rows[self.left_out]
        self._count = float(self._rows.sum())

    def may_improve(self, trial: Trial) -> bool:
        """Return whether `trial` is far enough above the noise for another to overrule it."""
        return self._beats(self._as_score(self._noise), trial)

    def overrules(self, other: Trial, trial: Trial) -> bool:
        """Return whether `other` is so much better than `trial` that it should be used."""
        return self._beats(other.score, trial)

    def _beats(self, score: float, trial: Trial) -> bool:
        return trial.score - score > max(_LEAST_SHARE * self._count, _LEAST_GAIN)

    def _as_score(self, mean_square: float) -> float:
        return 0.5 * self._count * math.log(mean_square + 1e-18)

    def _score(self, smoother: Smoother, size: Array) -> float:
        sites, which, rows = self.data.sites, self.left_out, self._rows
        fit = smoother.at_sites(Task(leverage=True), self.progress.runner, which)
        lack = (((sites.values[which] - fit.value) / self.y_spread) ** 2).sum(axis=1)
        kept = 1 - np.clip(fit.leverage, 0.0, 1.0) / np.maximum(rows, 2)
        squares = np.where(rows > 1, (lack + self._noise * (1 - 1 / rows)) / kept**2, size**2)
        return self._as_score(float(np.average(squares, weights=sites.weight[which])))
