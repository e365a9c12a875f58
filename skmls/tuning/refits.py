"""Errors from the engines, which serve any recipe but give no gradients."""

from collections.abc import Sequence

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.local.recipe import Recipe
from skmls.tuning import limits
from skmls.tuning.probes import Validation
from skmls.tuning.score import GROUPS, NEAR, SITES, Errors
from skmls.tuning.table import subset

_FOLDS = 10


class Refits:
    """Tests fits to the sites in `ground`. If `is_cheap`, a window of any width costs the same."""

    def __init__(self, validation: Validation, ground: Array, is_cheap: bool) -> None:
        self.table, self.data = validation.table, subset(validation.table.data, ground)
        self.cases = validation.cases(ground, limits.BIG // 2 if is_cheap else limits.MAX_LEFT_OUT)
        self.ground, self.is_cheap, self._folds = ground, is_cheap, []
        if validation.groups is not None:
            # Groups are dealt into folds in order of position, so that those of one fold lie apart.
            fold = np.unique(validation.groups[ground], return_inverse=True)[1] % _FOLDS
            for each in range(fold.max() + 1) if fold.any() else ():
                self._folds.append((subset(self.data, np.flatnonzero(fold != each)), fold == each))

    def work(self, recipe: Recipe) -> float:
        """Count the operations for one case."""
        n_sites = len(self.ground)
        rows = min(recipe.n_neighbors or (recipe.span or 0.05) * n_sites, n_sites)
        return (
            1.0
            if self.is_cheap
            else limits.window_work(recipe, rows if recipe.compact else n_sites)
        )

    def errors(self, recipes: Sequence[Recipe], which: Array, runner: Runner) -> list[Errors]:
        """Return the errors of one recipe at some cases."""
        (recipe,), term, table = recipes, self.cases.term[which], self.table
        site, whole = (
            np.searchsorted(self.ground, self.cases.site[which]),
            Smoother(recipe, self.data),
        )
        points, values = self.data.sites.points[site], self.data.sites.values[site]
        probes, fitted = term >= NEAR, np.empty(values.shape)
        points[probes] = table.x_units.restore(self.cases.points[which[probes]])
        values[probes] = table.y_units.restore(self.cases.values[which[probes]])
        if (single := term == SITES if self._folds else ~probes).any():
            fitted[single] = whole.at_sites(Task(leave_out=True), runner, site[single]).value
        folds = [
            (Smoother(recipe, rest), out[site] & (term == GROUPS)) for rest, out in self._folds
        ]
        for smoother, some in [(whole, probes), *folds]:
            if some.any():
                fitted[some] = smoother.at_points(points[some], Task(), runner).value
        return [Errors((values - fitted) / table.y_units.spread, fitted[:, :0])]
