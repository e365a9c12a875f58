"""Choose how to search. This is the only place that does."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.data import Data
from skmls.engines.runner import Runner
from skmls.local.recipe import Recipe
from skmls.local.terms import count_terms
from skmls.tuning import ladder, limits
from skmls.tuning.exact import exact_degree
from skmls.tuning.history import History, Trial
from skmls.tuning.judge import MANY_LEFT_OUT, Judge, affordable_left_out, width_is_free
from skmls.tuning.learn import Learner, is_exact
from skmls.tuning.progress import Progress, watch
from skmls.tuning.replicates import RowJudge, mostly_replicated
from skmls.tuning.sample import find_units, of_the_bulk, spread_out, thinned
from skmls.tuning.spacing import SpacingSearch, find_grid_steps
from skmls.tuning.table import Table

_FIRST_RIDGE = 1e-4
# A plain search tries many windows at each degree, and higher ones than this seldom repay that.
_MAX_LADDER_DEGREE = 5


class Choice(NamedTuple):
    """The chosen recipe. The rest is None where there were too few sites to search."""

    recipe: Recipe
    loo_rmse: float | None
    results: dict[str, Any] | None


def choose(
    start: Recipe,
    free: frozenset[str],
    data: Data,
    scatter: Array,
    runner: Runner,
    distinct_rows: Array | None = None,
) -> Choice:
    """Return `start` with the values named in `free` chosen.

    `free` holds some of "degree", "n_neighbors", "scale", "ridge", "delta" and "spacing"; the last
    is the `scale` of a fixed window. Free values start as degree 0, one neighbour, the standard
    deviations, no ridge and no floor. `scatter` is each target's mean square within the sites,
    which the rows' error has on top of the sites'. `distinct_rows` counts the rows with different
    targets at each site, if any rows merged.
    """
    n_sites = len(data.sites.weight)
    with watch(runner) as progress:
        search = _Search(start, free, data, History(scatter), progress)
        if n_sites < 3:
            return Choice(search.unpenalised(min(n_sites - 1, search.highest_degree)), None, None)
        best = search.run()
        if distinct_rows is not None and mostly_replicated(distinct_rows, data.sites.weight):
            best = search.by_rows(best, distinct_rows)
    return Choice(best.recipe, best.loo_rmse, search.history.table(free, best))


@dataclass(frozen=True)
class _Search:
    start: Recipe
    free: frozenset[str]
    data: Data
    history: History
    progress: Progress

    @property
    def n_sites(self) -> int:
        return len(self.data.sites.weight)

    @property
    def highest_degree(self) -> int:
        return limits.highest_degree(self._n_used, self.n_sites)

    @property
    def _n_used(self) -> int:
        return limits.count_features(self.start)

    @cached_property
    def table(self) -> Table:
        sites = thinned(self.data, 16 * limits.SAMPLE).sites
        x_units, y_units = (find_units(a, sites.weight) for a in (sites.points, sites.values))
        few = thinned(self.data, limits.SAMPLE).sites
        return Table(self.data.sites, of_the_bulk(x_units, few.points, few.weight), y_units)

    def run(self) -> Trial:
        start = self.start
        if "spacing" in self.free:
            return self._spacing()
        polynomial = self._polynomial()
        if polynomial is not None:
            return polynomial
        if (
            self._n_used > 1
            and (start.by_neighbors or start.kernel == "shepard")
            and self.free != {"delta"}
        ):
            return self._learn()
        degrees = range(min(self.highest_degree, _MAX_LADDER_DEGREE) + 1)
        return self._by_ladder(self._with_first_ridge(start), degrees)

    def by_rows(self, best: Trial, distinct_rows: Array) -> Trial:
        """Return `best`, unless the sites' own rows show that its window is far too wide."""
        start, free = self.start, self.free
        if start.interpolates or not free & {"n_neighbors", "spacing"}:
            return best
        judge = RowJudge(self._judge(self.data, best.n_left_out), distinct_rows)
        held = judge(best.recipe)
        if not judge.may_improve(held):
            return best
        if "spacing" in free:
            other = SpacingSearch(start, find_grid_steps(self.data)).search(judge)
        else:
            degrees = [1, 2][: self.highest_degree] if "degree" in free else []
            degrees = degrees or [start.degree]
            other = ladder.search_degrees(judge, self._with_first_ridge(start), free, degrees)
        return self._try(other.recipe) if judge.overrules(other, held) else best

    def _first_scale(self, recipe: Recipe) -> Array:
        """Return the scale that the search began with, for the features that `recipe` keeps."""
        return np.where(recipe.ignored, np.inf, self.start.scale)

    def _with_first_ridge(self, recipe: Recipe) -> Recipe:
        ridge = np.full(len(recipe.scale), _FIRST_RIDGE) if "ridge" in self.free else recipe.ridge
        return replace(recipe, ridge=ridge)

    def unpenalised(self, degree: int) -> Recipe:
        """Return the fit with no ridge: the global one, unless there are too many sites for it."""
        recipe = replace(self.start, degree=degree) if "degree" in self.free else self.start
        if "n_neighbors" not in self.free:
            return recipe
        count = min(32 * count_terms(self._n_used, recipe.degree), max(self.n_sites, 3))
        whole = self.n_sites <= limits.SAMPLE and not recipe.periodic
        return replace(recipe, n_neighbors=limits.GLOBAL if whole else count)

    def _judge(self, data: Data, n_left_out: int) -> Judge:
        return Judge(data, n_left_out, self.table.y_units.spread, self.history, self.progress)

    def _try(self, recipe: Recipe) -> Trial:
        return self._judge(self.data, affordable_left_out(recipe, self.data))(recipe)

    def _polynomial(self) -> Trial | None:
        """Return the fit with no ridge, if the data lies on a polynomial that it can match."""
        degree = self._polynomial_degree()
        return None if degree is None else self._try(self.unpenalised(degree))

    def _polynomial_degree(self) -> int | None:
        start, table = self.start, self.table
        if not table.y_units.varies.any():
            return 0
        if start.basis is not None or start.periodic or start.ridge.any():
            return None
        which = spread_out(self.n_sites, limits.SAMPLE)
        usable = table.x_units.varies & ~start.ignored
        points = table.x_units.standardise(table.sites.points[which])[:, usable]
        values = table.y_units.standardise(table.sites.values[which])
        highest = start.degree
        if "degree" in self.free:
            highest = limits.degree_within(self._n_used, limits.MAX_MODEL_TERMS)
        points /= np.abs(points).max(axis=0, initial=1.0)
        return exact_degree(points, values, range(1, highest + 1))

    def _learn(self) -> Trial:
        """Follow the gradient. If it was a stand-in's, fit the result to the real weight."""
        exact = is_exact(self.start, self.free, self.n_sites)
        history = self.history if exact else History(self.history.scatter)
        learner = Learner(self.start, self.free, self.table, history, self.progress)
        found = learner.search()
        if (found.trial.recipe.ignored & ~self.start.ignored).any():
            # In the features that are left, a polynomial may have few enough terms to be seen.
            fewer = replace(self.start, scale=self._first_scale(found.trial.recipe))
            polynomial = replace(self, start=fewer)._polynomial()
            if polynomial is not None:
                return polynomial
        if exact:
            best = learner.refine(found).trial
            if self.start.interpolates and len(found.point.active) < self._n_used:
                # Beside a singular weight, even idle features decide between sites that coincide.
                best = self._try(best.recipe)
            return self._with_delta(best) if "delta" in self.free else best
        learned = found.trial.recipe
        lowest = max(learned.degree - 1, 0) if learned.compact else 0
        return self._by_ladder(learned, range(lowest, learned.degree + 1))

    def _by_ladder(self, start: Recipe, degrees: range) -> Trial:
        """Search one value at a time: on a sample if the window is free to make up for that."""
        free, sample = self.free, self.data
        if "degree" not in free:
            degrees = range(start.degree, start.degree + 1)
        if "n_neighbors" in free:
            sample = thinned(sample, MANY_LEFT_OUT if width_is_free(start) else limits.SAMPLE)
        typical = replace(start, degree=min(degrees[-1], max(start.degree, 2)))
        judge = self._judge(sample, affordable_left_out(typical, sample))
        best = ladder.search_degrees(judge, start, free, degrees)
        if "scale" in free:  # the stand-in's scales may not suit the real weight
            best = ladder.better(best, judge(replace(best.recipe, scale=self._first_scale(start))))
        if sample is not self.data:
            judge = self._judge(self.data, affordable_left_out(best.recipe, self.data))
            best = ladder.search_ridge(judge, ladder.rescan(judge, best), free)
        return self._with_delta(best) if "delta" in free else best

    def _with_delta(self, best: Trial) -> Trial:
        """Return `best`, or the same with a floor if that is clearly better."""
        if count_terms(self._n_used, best.recipe.degree) > limits.MAX_FLOOR_TERMS:
            return best
        sample = thinned(self.data, 4 * MANY_LEFT_OUT)
        judge = self._judge(sample, affordable_left_out(best.recipe, sample))
        floored = ladder.search_delta(judge, judge(best.recipe))
        if not floored.recipe.delta:
            return best
        delta = floored.recipe.delta * judge.n_sites / self.n_sites
        whole = self._judge(self.data, best.n_left_out)
        return whole(replace(floored.recipe, delta=delta))

    def _spacing(self) -> Trial:
        start, steps = self.start, find_grid_steps(self.data)
        if steps is None:  # a few far rows can make the deviation, and hide the others' detail
            units = self.table.x_units
            far = units.varies & (units.spread < 0.4 * start.scale) & np.isinf(start.period)
            start = replace(start, scale=np.where(far, units.spread, start.scale))
        search = SpacingSearch(start, steps)
        if steps is not None or width_is_free(self.start):
            return search.search(self._judge(self.data, MANY_LEFT_OUT))
        sample = thinned(self.data, limits.SAMPLE)
        best = search.search(self._judge(sample, limits.MAX_LEFT_OUT // 2))
        if sample is self.data:
            return best
        # The best spacing of a fit of degree 0 shrinks as this power of the number of sites.
        shrink = (limits.SAMPLE / self.n_sites) ** (1 / (4 + len(self.start.scale)))
        guess = replace(best.recipe, scale=best.recipe.scale * shrink)
        judge = self._judge(self.data, affordable_left_out(guess, self.data))
        return search.together(judge, judge(guess), (2.0, 2**0.5))
