"""Errors at left-out sites from the engines, which serve any recipe."""

from collections.abc import Sequence

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.local.recipe import Recipe
from skmls.tuning import limits
from skmls.tuning.buffers import HeldOut
from skmls.tuning.sample import Table, subset
from skmls.tuning.score import Errors

_FOLDS = 10


class Refits:
    """A stratum that leaves sites out of those in `ground`, singly or with their groups.

    Groups are dealt into folds in the order of their places, so that those of one fold lie apart.
    """

    def __init__(self, table: Table, held: HeldOut, ground: Array, width_is_free: bool) -> None:
        self.data, self.unit, self.held = subset(table.data, ground), table.y_units.spread, held
        self.left_out, self.width_is_free = np.searchsorted(ground, held.sites), width_is_free
        self._folds = []
        if held.groups is not None:
            fold = np.unique(held.groups[ground], return_inverse=True)[1] % _FOLDS
            for each in range(fold.max() + 1) if fold.any() else ():
                self._folds.append((subset(self.data, np.flatnonzero(fold != each)), fold == each))

    def work(self, recipe: Recipe) -> float:
        """Count the operations for one left-out site."""
        n_sites = len(self.data.sites.weight)
        rows = min(recipe.n_neighbors or (recipe.span or 0.05) * n_sites, n_sites)
        work = limits.window_work(recipe, rows if recipe.compact else n_sites)
        return 1.0 if self.width_is_free else work

    def errors(self, recipes: Sequence[Recipe], which: Array, runner: Runner) -> list[Errors]:
        """Return the errors of one recipe at some sites."""
        (recipe,), sites, which = recipes, self.data.sites, self.left_out[which]
        misses = sites.values[which]
        if not self._folds:
            answer = Smoother(recipe, self.data).at_sites(Task(leave_out=True), runner, which)
            misses -= answer.value
        for rest, out in self._folds:
            if len(points := sites.points[which[out[which]]]):
                misses[out[which]] -= Smoother(recipe, rest).at_points(points, Task(), runner).value
        return [Errors(misses / self.unit, misses[:, :0])]
