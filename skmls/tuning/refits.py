"""Errors from the engines, which serve any recipe but give no gradients."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner, checkpoint
from skmls.engines.scattered.windows import EMPTY, LEAST_MARGIN
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.local import fit
from skmls.local.recipe import Recipe
from skmls.tuning import limits
from skmls.tuning.probes import Validation
from skmls.tuning.score import GROUPS, NEAR, SITES, Errors
from skmls.tuning.table import subset

_FOLDS = 10
# With up to this many offsets from the cases to the sites, a weighted mean over all of them is
# faster than the engines' search for each window.
_FEW_OFFSETS = 70_000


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
        is_mean = recipe.degree == 0 and recipe.basis is None and not recipe.by_neighbors
        is_small = len(self.cases.site) * self.data.sites.points.size <= _FEW_OFFSETS
        is_plain = recipe.compact and not (recipe.periodic or recipe.interpolates or self._folds)
        if is_mean and is_small and is_plain:
            residual = self.cases.values[which] - self._means(recipe, which)
            return [Errors(residual, residual[:, :0])]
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

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        """Each site's offset from each case, its weight there, and its values in standard units."""
        cases, points, sites = self.cases, self.data.sites.points, self.table.standard(self.ground)
        centres, own = self.table.x_units.restore(cases.points), cases.site[:, np.newaxis]
        centres[cases.site >= 0] = self.table.data.sites.points[cases.site[cases.site >= 0]]
        offsets = np.ascontiguousarray(points.T - centres[..., np.newaxis])
        return offsets, sites.weight * (self.ground != own), sites.values

    def _means(self, recipe: Recipe, which: Array) -> Array:
        """Return the weighted means in fixed windows. An empty one widens, as in the engines."""
        checkpoint()
        offsets, own, values = self._pairs
        offsets, own = offsets[which] / (recipe.weight.support * recipe.scale[:, None]), own[which]
        norm = np.inf if recipe.separable else 2
        distance = np.linalg.norm(offsets, norm, axis=1)
        weight = fit.weigh(recipe, fit.Windows(offsets, distance, own)).weight
        if len(empty := np.flatnonzero(weight.sum(axis=1) <= EMPTY)):
            nearest = np.where(own[empty] > 0, distance[empty], np.inf).min(axis=1, keepdims=True)
            radius = nearest + np.maximum(1.0, LEAST_MARGIN * nearest)
            wider = offsets[empty] / radius[:, np.newaxis], distance[empty] / radius, own[empty]
            weight[empty] = fit.weigh(recipe, fit.Windows(*wider)).weight
        return weight @ values / weight.sum(axis=1, keepdims=True)
