"""Errors at left-out sites from the engines, which serve any recipe."""

from collections.abc import Sequence

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.local.recipe import Recipe
from skmls.tuning.sample import Table, spread_out, subset
from skmls.tuning.score import Errors

_FOLDS = 10


class Refits:
    """A stratum that leaves `n_left_out` of the sites `ground` out, singly or with their groups.

    Groups are dealt into folds in the order of their places, so that those of one fold lie apart.
    """

    buffered = False

    def __init__(
        self, table: Table, ground: Array, n_left_out: int, share: float, groups: Array | None
    ) -> None:
        self.data, self.unit, self.share = subset(table.data, ground), table.y_units.spread, share
        self.left_out = spread_out(len(ground), n_left_out)
        self.weight = self.data.sites.weight[self.left_out]
        self._folds = []
        if groups is not None:
            fold = np.unique(groups[ground], return_inverse=True)[1] % _FOLDS
            for each in np.unique(fold[self.left_out]) if fold.any() else ():
                rest = subset(self.data, np.flatnonzero(fold != each))
                self._folds.append((rest, fold[self.left_out] == each))

    def errors(self, recipes: Sequence[Recipe], which: slice, runner: Runner) -> list[Errors]:
        """Return each recipe's errors at all the left-out sites."""
        residuals = (self._misses(recipe, runner) / self.unit for recipe in recipes)
        return [Errors(residual, residual[:, :0]) for residual in residuals]

    def _misses(self, recipe: Recipe, runner: Runner) -> Array:
        sites = self.data.sites
        misses = sites.values[self.left_out]
        if not self._folds:
            smoother = Smoother(recipe, self.data)
            return misses - smoother.at_sites(Task(leave_out=True), runner, self.left_out).value
        for rest, out in self._folds:
            points = sites.points[self.left_out[out]]
            misses[out] -= Smoother(recipe, rest).at_points(points, Task(), runner).value
        return misses


class Replicates(Refits):
    """A stratum that leaves out one row of a site at a time, with the windows as they are.

    `rows` counts each site's different rows, so that a weight still acts as that many repeats.
    `scatter` is each target's mean square within the sites.
    """

    def __init__(self, table: Table, n_left_out: int, rows: Array, scatter: Array) -> None:
        super().__init__(table, np.arange(table.n_sites), n_left_out, 1.0, None)
        self.noise = scatter / np.average(1 - 1 / rows, weights=self.data.sites.weight)
        self.rows = rows[self.left_out, np.newaxis]

    def _misses(self, recipe: Recipe, runner: Runner) -> Array:
        """Return the root mean square of the errors at each site's rows."""
        fit = Smoother(recipe, self.data).at_sites(Task(leverage=True), runner, self.left_out)
        lack = self.data.sites.values[self.left_out] - fit.value
        kept = 1 - np.clip(fit.leverage, 0.0, 1.0)[:, np.newaxis] / np.maximum(self.rows, 2)
        return np.hypot(lack, np.sqrt(self.noise * (1 - 1 / np.maximum(self.rows, 2)))) / kept
