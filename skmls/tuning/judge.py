"""The exact leave-one-out error of any recipe, from the engines."""

import math

import numpy as np

from skmls._typing import Array
from skmls.engines.data import Data
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.local.recipe import Recipe
from skmls.local.terms import count_terms
from skmls.tuning.history import History, Trial
from skmls.tuning.limits import MAX_LEFT_OUT, count_features
from skmls.tuning.progress import Progress
from skmls.tuning.sample import spread_out
from skmls.tuning.score import score

# About the nanoseconds that one trial may take.
_TRIAL_COST = 1e8
# Where a window's width costs nothing, this many sites are left out.
MANY_LEFT_OUT = 16384


class Judge:
    """Tries recipes, each once, leaving out the same sites for all."""

    def __init__(
        self, data: Data, n_left_out: int, y_spread: Array, history: History, progress: Progress
    ) -> None:
        self.data, self.y_spread, self.history, self.progress = data, y_spread, history, progress
        self.n_sites = len(data.sites.weight)
        self.left_out = spread_out(self.n_sites, n_left_out)
        self._seen: dict[tuple[object, ...], Trial] = {}

    def __call__(self, recipe: Recipe) -> Trial:
        """Return how `recipe` does."""
        with np.errstate(divide="ignore"):
            lengths = np.log(np.concatenate([recipe.scale, recipe.ridge])).round(9)
        key = (recipe.degree, recipe.n_neighbors, recipe.delta, *lengths)
        if key not in self._seen:
            self._seen[key] = self._try(recipe)
        return self._seen[key]

    def _try(self, recipe: Recipe) -> Trial:
        sites, which = self.data.sites, self.left_out
        smoother = Smoother(recipe, self.data)
        answer = smoother.at_sites(Task(leave_out=True), self.progress.runner, which)
        self.progress.tick(recipe.degree)
        misses, weight = sites.values[which] - answer.value, sites.weight[which]
        merit = self._score(smoother, np.linalg.norm(misses / self.y_spread, axis=1))
        return self.history.add(recipe, merit, misses, weight, self.n_sites)

    def _score(self, smoother: Smoother, size: Array) -> float:
        """Return the score of `smoother`, which missed the left-out sites by `size`."""
        return score(size, self.data.sites.weight[self.left_out])


def width_is_free(recipe: Recipe) -> bool:
    """Return whether the line engine serves `recipe`, at one cost for any window."""
    plain = recipe.basis is None and not recipe.interpolates and not recipe.periodic
    return len(recipe.scale) == 1 and recipe.compact and plain


def affordable_left_out(recipe: Recipe, data: Data) -> int:
    """Return how many sites a trial like `recipe` can leave out."""
    if width_is_free(recipe):
        return MANY_LEFT_OUT
    terms = count_terms(count_features(recipe), recipe.degree)
    rows = _window_rows(recipe, data) + 2 * terms
    return int(np.clip(_TRIAL_COST / (rows * (50 + 0.1 * terms**2)), 100, MAX_LEFT_OUT))


def _window_rows(recipe: Recipe, data: Data) -> int:
    """Estimate the number of sites in a window, in steps that rounding will not cross."""
    n_sites = len(data.sites.weight)
    if not recipe.compact:
        return n_sites
    if recipe.n_neighbors is not None:
        return min(max(2 * recipe.n_neighbors, 256), n_sites)
    low, high = data.bounds
    widths = (high - low) / recipe.scale / (recipe.order if recipe.kernel == "bspline" else 2)
    share = min(recipe.span or np.prod(1 / np.maximum(widths, 1.0)), 1.0)
    return 2 ** round(math.log2(share * n_sites + 1))
