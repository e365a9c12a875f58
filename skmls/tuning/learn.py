"""The search for several features: descend at each degree in turn, and keep the best."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.local.recipe import Recipe
from skmls.local.terms import MAX_TERMS, count_terms
from skmls.local.weights import Weight, make_weight
from skmls.tuning import features, limits
from skmls.tuning.descent import Freedom, State, assess, descend
from skmls.tuning.history import History, Trial
from skmls.tuning.kernel import Pools
from skmls.tuning.objective import Objective, Point
from skmls.tuning.plane import plane_residuals
from skmls.tuning.progress import Progress
from skmls.tuning.sample import find_units, rounded
from skmls.tuning.score import score
from skmls.tuning.table import Table, leaves_out

_STEPS = 10
_REFINING_STEPS = 4
# The work for one step (see `Objective.cost`), and the fewest left-out sites that it may use.
_STEP_COST = 6e7
_LEAST_LEFT_OUT = 300
# With more features than this, they are screened before the first descent.
_SCREEN_ABOVE = 64
# Features are pruned at the low degrees, where trying is cheap.
_PRUNE_UP_TO = 2
_FIRST_RIDGE = 0.02
# The most neighbours in the second start that degree 2 gets on a wide table.
_FRESH_COUNT = 2000
# Each degree must gain this much of the score: higher ones are slower, and wilder outside the data.
_DEGREE_WORTH = 0.5
# Once the score stands for an error below this share of the spread, more digits must come cheaply.
_TINY_ERROR = 1e-3
# A costly degree is not tried where the window has far too few sites to determine its terms.
_CHEAP_TERMS = 100
_TERMS_PER_SITE = 4


class Found(NamedTuple):
    """A candidate, as the search and as the user see it."""

    point: Point
    trial: Trial


class Plane(NamedTuple):
    """The global plane, with the fields of a `State` that are recorded."""

    point: Point
    merit: float
    residual: Array


def is_exact(start: Recipe, free: frozenset[str], n_sites: int) -> bool:
    """Return whether `Learner` computes the very error of `start`, and not that of a stand-in."""
    terms = count_terms(limits.count_features(start), start.degree)
    return (
        start.compact
        and (start.kernel != "bspline" or start.order > 1)
        and not (start.separable or start.periodic or start.delta or start.basis)
        and start.n_neighbors is not None
        and (n_sites <= limits.BIG or start.n_neighbors <= limits.MAX_BIG_COUNT)
        # Without a ridge a window may drop terms, which the compiled search does not do.
        and ("ridge" in free or start.ridge.all() or (start.degree == 0 and "degree" not in free))
        and (start.degree <= 1 or terms <= limits.MAX_MODEL_TERMS)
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
        best = self._climb(self._screened())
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
        most = limits.most_neighbors(self._n_sites)
        freedom = self._freedom._replace(scale=False, max_count=most)
        starts = [point]
        if freedom.window:
            # The best window holds as many sites as before without noise, and as wide a region with
            # nothing else. The second start finds detail that was too fine for the sample.
            log_count = min(point.log_count + 0.6 * growth, math.log(most))
            first = self._first(point.active)._replace(
                degree=point.degree, log_scale=point.log_scale
            )
            starts = [point._replace(log_count=log_count), first]
        objective = objective.within(_STEP_COST, starts[0], 2 * _LEAST_LEFT_OUT)
        point = min(starts, key=lambda start: assess(objective, start, freedom).merit)
        path = descend(objective, point, freedom, _REFINING_STEPS)
        return [self._record(objective, state, self._n_sites) for state in path][-1]

    @property
    def _n_sites(self) -> int:
        return len(self.table.sites.weight)

    @property
    def _usable(self) -> Array:
        """The features that vary, less those that the user left out."""
        return np.flatnonzero(self.table.x_units.varies & ~self.start.ignored)

    @cached_property
    def _sample(self) -> Objective:
        size = limits.SAMPLE if self._n_sites <= limits.BIG else limits.SAMPLE // 2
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
        idle = self._freedom.scale and self._freedom.ridge and len(self._usable) > limits.WIDE
        return idle or leaves_out(self.start, self.free)

    @property
    def _degree_is_free(self) -> bool:
        return "degree" in self.free or self.start.basis is not None

    def _highest_degree(self, point: Point) -> int:
        """Return the highest degree that the features of `point` can afford."""
        n_used = limits.count_features(self.start)
        n_features = len(point.active) if leaves_out(self.start, self.free) else n_used
        return limits.highest_degree(n_features, self._n_sites)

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

    def _screened(self) -> Array:
        """Return the features to start with."""
        usable = self._usable
        if not self._may_drop or len(usable) <= _SCREEN_ABOVE:
            return usable
        points, values, weight = self._sample.first_pool
        return usable[features.screen(points[:, usable], values, weight)]

    def _safe(self, point: Point) -> Array:
        """Return the features not to prune yet: degree 1 can be blind to a bowl or a saddle."""
        if point.degree == 1 and (self._degree_is_free or self.start.degree > 1):
            points, values, weight = self._sample.first_pool
            safe = point.keeping(features.screen(points[:, point.active], values, weight, least=0))
            if len(safe.active) and self._highest_degree(safe) > 1:
                return safe.active
        return point.active[:0]

    def _climb(self, active: Array) -> Found:
        """Descend at degree 1, and at each higher one for as long as that pays."""
        start, point = self.start, self._first(active)
        degrees = [1, start.degree] if start.degree > 1 else [start.degree]
        if self._degree_is_free:
            highest = self._highest_degree(point)
            degrees = list(range(min(highest, 1), highest + 1))
        elif count_terms(len(active), start.degree) > limits.MAX_MODEL_TERMS:
            degrees = [1]  # which stands in for the user's degree
        rungs: list[Found] = []
        for degree in degrees:
            if len(rungs) > 1 and not self._promising(rungs):
                break
            point = self._raised(point, degree) if rungs else point._replace(degree=degree)
            if degree == 2 and len(active) > limits.WIDE:
                point = self._or_afresh(point)
            objective, path = self._descend(point)
            if self._may_drop and degree <= _PRUNE_UP_TO:
                kept = features.prune(objective, path[-1], self._freedom, self._safe(point))
                if len(kept) < len(active):
                    # Starting afresh gives the result for a table that never had the others.
                    return self._climb(kept)
            rungs.append(self._judge(objective, path))
            point = rungs[-1].point
        if not self._degree_is_free:
            return rungs[-1]
        if not self._freedom.ridge:  # else a strong ridge has stood for degree 0
            rungs.append(self._judge(*self._descend(self._first(active)._replace(degree=0))))
        return min(rungs, key=lambda rung: rung.trial.score + _DEGREE_WORTH * rung.point.degree)

    def _raised(self, point: Point, degree: int) -> Point:
        """Return `point` at a higher degree, which needs a wider window."""
        wider = min(
            point.log_count + 0.5 * (degree - point.degree), math.log(self._freedom.max_count)
        )
        return point._replace(
            degree=degree, log_count=wider if self._freedom.window else point.log_count
        )

    def _or_afresh(self, point: Point) -> Point:
        """Return `point`, or a wide window with a light ridge if that is the better start.

        In many features, the ridges that suited degree 1 can be so strong that the squares do
        nothing, and a descent then feels no pull towards them.
        """
        fresh, freedom = self._first(point.active)._replace(degree=point.degree), self._freedom
        if freedom.ridge:  # a square's penalty grows as the square of the number of features
            fresh = fresh._replace(log_ridge=fresh.log_ridge - 2 * math.log(len(point.active)))
        if freedom.window:
            fresh = fresh._replace(
                log_count=math.log(min(2 * self._sample.pool_size, _FRESH_COUNT))
            )
        objective = self._sample.within(_STEP_COST, fresh, _LEAST_LEFT_OUT)
        return min(point, fresh, key=lambda start: assess(objective, start, freedom).value)

    def _promising(self, rungs: list[Found]) -> bool:
        """Return whether the last degree gained enough to pay for the next."""
        point, n_left_out = rungs[-1].point, len(self._sample.queries)
        gain = (rungs[-2].trial.score - rungs[-1].trial.score) / n_left_out
        seconds = 1e-9 * n_left_out * self._sample.cost(self._raised(point, point.degree + 1))
        terms = count_terms(len(point.active), point.degree + 1)
        if terms > max(_CHEAP_TERMS, _TERMS_PER_SITE * point.n_neighbors):
            return False
        if rungs[-1].trial.score < n_left_out * math.log(_TINY_ERROR):
            return gain > 3.0 * seconds
        return gain > min(0.5 * seconds, 0.12)

    def _descend(self, point: Point) -> tuple[Objective, list[State]]:
        """Return the left-out sites that a step can afford, and the descent's path on them."""
        budget = _STEP_COST if self._n_sites <= limits.BIG else _STEP_COST / 3
        objective = self._sample.within(budget, point, _LEAST_LEFT_OUT)
        return objective, descend(objective, point, self._freedom, _STEPS)

    def _judge(self, objective: Objective, path: list[State]) -> Found:
        """Record a descent, and return how its end does on all the sample's left-out sites."""
        sample = self._sample
        found = [self._record(objective, state, sample.pool_size) for state in path][-1]
        if len(objective.queries) == len(sample.queries):
            return found
        return self._record(sample, assess(sample, found.point, self._freedom), sample.pool_size)

    def _plane(self, objective: Objective) -> Found:
        """Return the global plane with the best ridge."""
        point = self._first(self._usable)
        points, values, weight = objective.first_pool
        points, own = points[:, point.active], objective.queries[:, 1]
        if self._freedom.scale:  # far rows are what determines a plane, so here they count
            point = point._replace(log_scale=rounded(np.log(find_units(points, weight).spread)))
        points = points * np.exp(-point.log_scale)
        least = math.inf
        for ridge, residual in plane_residuals(points, values, weight):
            merit = score(np.linalg.norm(residual[own], axis=1), weight[own])
            if merit < least - 1e-3:
                least, best = merit, (ridge, residual[own])
        log_ridge = np.full(len(point.active), math.log(best[0]))
        point = point._replace(log_ridge=log_ridge, log_count=math.log(limits.GLOBAL))
        return self._record(objective, Plane(point, least, best[1]), objective.pool_size)

    def _record(self, objective: Objective, state: State | Plane, n_sites: int) -> Found:
        recipe = self.table.recipe(self.start, self.free, state.point)
        misses = state.residual * self.table.y_units.spread
        # Degree 1 only leads up to a degree that the user set, and is no candidate.
        real = recipe.degree == state.point.degree
        history = self.history if real else History(self.history.scatter)
        trial = history.add(recipe, state.merit, misses, objective.query_weight, n_sites)
        return Found(state.point, trial)
