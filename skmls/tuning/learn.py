"""The search for several features: descend at each degree in turn, and keep the best."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skmls.local.compiling import Array
from skmls.local.recipe import Recipe
from skmls.local.terms import MAX_TERMS, count_terms
from skmls.local.weights import Weight, make_weight
from skmls.tuning import features, limits
from skmls.tuning.descent import Freedom, assess, descend
from skmls.tuning.history import History, Trial
from skmls.tuning.kernel import Pools
from skmls.tuning.objective import Objective, Point
from skmls.tuning.plane import plane_residuals
from skmls.tuning.progress import Progress
from skmls.tuning.sample import rounded
from skmls.tuning.score import score
from skmls.tuning.table import MAX_SCANNED, Table, leaves_out

_STEPS = 10
_REFINING_STEPS = 4
# The work for one step (see `Objective.cost`), and the fewest left-out sites that it may use.
_STEP_COST = 6e7
_LEAST_LEFT_OUT = 300
# With more features than this, they are screened before the first descent.
_SCREEN_ABOVE = 64
_FIRST_RIDGE = 0.02
# Each degree must gain this much of the score: higher ones are slower, and wilder outside the data.
_DEGREE_WORTH = 1.5


class Found(NamedTuple):
    """A candidate, as the search and as the user see it."""

    point: Point
    trial: Trial


def is_exact(start: Recipe, free: frozenset[str], n_sites: int) -> bool:
    """Return whether `Learner` computes the very error of `start`, and not that of a stand-in."""
    return (
        start.compact
        and (start.kernel != "bspline" or start.order > 1)
        and not (start.separable or start.periodic or start.delta or start.basis)
        and start.n_neighbors is not None
        and (n_sites <= MAX_SCANNED or start.n_neighbors <= limits.MAX_COUNT)
        # Without a ridge a window may drop terms, which the compiled search does not do.
        and ("ridge" in free or start.ridge.all() or (start.degree == 0 and "degree" not in free))
        and count_terms(len(start.scale), start.degree)
        <= max(limits.MAX_MODEL_TERMS, len(start.scale) + 1)
    )


@dataclass(frozen=True)
class Learner:
    """Learns the free values of `start`, for a radial window with an end."""

    start: Recipe
    free: frozenset[str]
    table: Table
    history: History
    progress: Progress

    def search(self) -> Found:
        """Return the best candidate for a sample of the sites."""
        best = self._climb()
        if self._may_be_plane:
            plane = self._plane(self._sample)
            # Some of so many subsets of the features will look good by luck.
            luck = 0.5 * math.log(math.comb(len(self._usable), len(best.point.active)))
            if plane.trial.score <= best.trial.score + limits.PLANE_MARGIN + luck:
                return plane
        return best

    def refine(self, found: Found) -> Found:
        """Fit the window and the ridge of a sample's choice to the density of all the sites."""
        point, growth = found.point, math.log(self._n_sites / self._sample.pool_size)
        if growth == 0:
            return found
        if point.n_neighbors == limits.GLOBAL and self._n_sites <= 300 * (len(point.active) + 1):
            return self._plane(self._objective(*self.table.one_pool(self._n_sites)))
        objective = self._objective(*self.table.neighbourhoods(point))
        freedom = self._freedom._replace(scale=False, max_count=limits.MAX_COUNT)
        starts = [point]
        if freedom.window:
            # The best window holds as many sites as before without noise, and as wide a region with
            # nothing else. The second start finds detail that was too fine for the sample.
            log_count = min(point.log_count + 0.6 * growth, math.log(limits.MAX_COUNT))
            first = self._first(point.active)._replace(
                degree=point.degree, log_scale=point.log_scale
            )
            starts = [point._replace(log_count=log_count), first]
        objective = objective.within(_STEP_COST, starts[0], 2 * _LEAST_LEFT_OUT)
        point = min(starts, key=lambda start: assess(objective, start, freedom).merit)
        state = descend(objective, point, freedom, _REFINING_STEPS)
        return self._record(objective, state.point, state.merit, state.residual, self._n_sites)

    @property
    def _n_sites(self) -> int:
        return len(self.table.sites.weight)

    @property
    def _usable(self) -> Array:
        """The features that vary, less those that the user left out."""
        return np.flatnonzero(self.table.x_units.varies & ~self.start.ignored)

    @cached_property
    def _sample(self) -> Objective:
        size = limits.SAMPLE if self._n_sites <= MAX_SCANNED else limits.SAMPLE // 2
        return self._objective(*self.table.one_pool(size))

    @cached_property
    def _weight(self) -> Weight:
        """The recipe's weight if it has an end and a slope, and else the cubic B-spline."""
        start = self.start
        usable = start.compact and (start.kernel != "bspline" or start.order > 1)
        like = start if usable else replace(start, kernel="bspline", order=4)
        return make_weight(like)._replace(singular=start.interpolates)

    @cached_property
    def _freedom(self) -> Freedom:
        start, free = self.start, self.free
        return Freedom(
            scale="scale" in free,
            ridge="ridge" in free or start.basis is not None,
            window="n_neighbors" in free or not start.compact,
            max_count=9.0 * self._sample.pool_size,
        )

    @property
    def _may_be_plane(self) -> bool:
        start = self.start
        return (
            {"ridge", "n_neighbors"} <= self.free
            and (start.degree == 1 or ("degree" in self.free and len(start.scale) < MAX_TERMS))
            and not (start.interpolates or start.periodic)
        )

    @property
    def _may_drop(self) -> bool:
        """Whether a feature can be left out, or made idle by both its scale and its ridge."""
        return leaves_out(self.start, self.free) or (self._freedom.scale and self._freedom.ridge)

    def _highest_degree(self, point: Point) -> int:
        """Return the highest degree that the features of `point` can afford."""
        n_active, n_used = len(point.active), np.count_nonzero(~self.start.ignored)
        return limits.highest_degree(
            n_active if leaves_out(self.start, self.free) else int(n_used), n_active
        )

    def _objective(self, pools: Pools, queries: Array) -> Objective:
        return Objective(pools, queries, self._weight, self.progress)

    def _first(self, active: Array) -> Point:
        """Return the point to start from."""
        start, freedom, size = self.start, self._freedom, self._sample.pool_size
        log_scale = np.zeros(len(active))
        if not freedom.scale:
            log_scale = np.log(start.scale[active]) - np.log(self.table.x_units.spread[active])
            log_scale = rounded(np.minimum(log_scale - log_scale.min(), 100.0))
        ridge = np.full(len(active), _FIRST_RIDGE) if freedom.ridge else start.ridge[active]
        count = min(16 * (len(active) + 1), size)
        if not freedom.window:
            count = start.n_neighbors or max(round((start.span or 1.0) * size), 1)
        return Point(1, active, log_scale, np.log(np.maximum(ridge, 1e-300)), math.log(count))

    def _climb(self) -> Found:
        """Descend at degree 1, and at each higher one for as long as that pays."""
        sample, varying = self._sample, self._usable
        if self._may_drop and len(varying) > _SCREEN_ABOVE:
            points, values, weight = (array[0].T for array in sample.pools)
            varying = varying[features.screen(points[:, varying], values, weight)]
        point = self._first(varying)
        if "degree" not in self.free and self.start.basis is None:
            return self._at_given_degree(point)
        first = point._replace(degree=min(self._highest_degree(point), 1))
        rungs = [self._descend(first, prune=True)]
        highest = self._highest_degree(rungs[0].point)
        while rungs[-1].point.degree < highest and self._promising(rungs):
            rungs.append(self._descend(self._raised(rungs[-1].point, rungs[-1].point.degree + 1)))
        if not self._freedom.ridge:  # else a strong ridge has stood for degree 0
            rungs.insert(0, self._descend(point._replace(degree=0)))
        return min(rungs, key=lambda rung: rung.trial.score + _DEGREE_WORTH * rung.point.degree)

    def _at_given_degree(self, point: Point) -> Found:
        """Descend at the user's degree, or at degree 1 if that one has too many terms."""
        degree = self.start.degree
        if degree <= 1:
            return self._descend(point._replace(degree=degree), prune=True)
        found = self._descend(point, prune=True)
        self.history.trials.pop()  # it is a start, and no candidate
        if count_terms(len(found.point.active), degree) > limits.MAX_MODEL_TERMS:
            return found
        return self._descend(self._raised(found.point, degree))

    def _raised(self, point: Point, degree: int) -> Point:
        """Return `point` at a higher degree, which needs a wider window."""
        wider = min(
            point.log_count + 0.5 * (degree - point.degree), math.log(self._freedom.max_count)
        )
        return point._replace(
            degree=degree, log_count=wider if self._freedom.window else point.log_count
        )

    def _promising(self, rungs: list[Found]) -> bool:
        """Return whether the last degree gained enough to pay for the next."""
        if len(rungs) == 1:
            return True
        point, n_left_out = rungs[-1].point, len(self._sample.queries)
        gain = (rungs[-2].trial.score - rungs[-1].trial.score) / n_left_out
        seconds = 1e-9 * n_left_out * self._sample.cost(self._raised(point, point.degree + 1))
        return gain > min(0.5 * seconds, 0.12)

    def _descend(self, point: Point, prune: bool = False) -> Found:
        """Descend with the left-out sites that a step can afford, then judge on all of them."""
        sample, freedom = self._sample, self._freedom
        budget = _STEP_COST if self._n_sites <= MAX_SCANNED else _STEP_COST / 3
        objective = sample.within(budget, point, _LEAST_LEFT_OUT)
        state = descend(objective, point, freedom, _STEPS)
        if prune and self._may_drop and len(point.active) > limits.WIDE:
            fewer = features.prune(objective, state.point, freedom)
            if len(fewer.active) < len(point.active):
                # Starting afresh makes the result that of a table which never had the others.
                return self._descend(self._first(fewer.active)._replace(degree=point.degree), prune)
        if len(objective.queries) < len(sample.queries):
            state = assess(sample, state.point, freedom)
        return self._record(sample, state.point, state.merit, state.residual, sample.pool_size)

    def _plane(self, objective: Objective) -> Found:
        """Return the global plane with the best ridge."""
        point = self._first(self._usable)
        points, values, weight = (array[0].T for array in objective.pools)
        points, own = points[:, point.active] * np.exp(-point.log_scale), objective.queries[:, 1]
        least = math.inf
        for ridge, residual in plane_residuals(points, values, weight):
            merit = score(np.linalg.norm(residual[own], axis=1), weight[own])
            if merit < least - 1e-3:
                least, best = merit, (ridge, residual[own])
        log_ridge = np.full(len(point.active), math.log(best[0]))
        point = point._replace(log_ridge=log_ridge, log_count=math.log(limits.GLOBAL))
        return self._record(objective, point, least, best[1], objective.pool_size)

    def _record(
        self, objective: Objective, point: Point, merit: float, residual: Array, n_sites: int
    ) -> Found:
        recipe = self.table.recipe(self.start, self.free, point)
        misses = residual * self.table.y_units.spread
        return Found(
            point, self.history.add(recipe, merit, misses, objective.query_weight, n_sites)
        )
