"""The search for several features: descend at each degree in turn, and keep the best."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.local.recipe import Recipe
from skmls.local.terms import count_terms
from skmls.tuning import features, limits
from skmls.tuning.descent import Freedom, State, assess, descend
from skmls.tuning.history import Trial
from skmls.tuning.sample import Table
from skmls.tuning.validator import Validator

# With more features than the first, those that do not help are set aside; with more than the
# second, they are screened before the first descent.
_WIDE = 8
_SCREEN_ABOVE = 64
_FIRST_RIDGE = 0.02
# The end of a descent is judged on this many times its left-out sites.
_JUDGING = 4
# Each degree must gain this much of the score: higher ones are slower, and wilder outside the data.
_DEGREE_WORTH = 0.5
# A degree is tried if the last gained this share of the error for each `CANDIDATE_WORK` that
# leaving out all the sites would take, or the second share in any case.
_LEAST_RETURN = 0.02
_AMPLE_GAIN = 0.12


@dataclass(frozen=True)
class Learner:
    """Learns the free values of `start`, which has a radial compact kernel and a count.

    A feature that is set aside gets an infinite scale. If `leaves_out`, it will cost nothing.
    """

    start: Recipe
    free: frozenset[str]
    validator: Validator
    leaves_out: bool

    def search(self) -> Trial:
        """Return the best candidate."""
        usable = np.flatnonzero(self._table.x_units.varies & ~self.start.ignored)
        if self._may_drop and len(usable) > _SCREEN_ABOVE:
            usable = self._screen(usable)
        return self._climb(usable)

    def refine(self, found: Recipe, validator: Validator) -> Trial:
        """Fit the window and the ridge of a sample's choice to the density of all the sites."""
        freedom = self._freedom._replace(scale=False, max_count=limits.MAX_COUNT)
        starts = [found]
        if freedom.window:
            # The best window holds as many sites as before without noise, and as wide a region with
            # nothing else. The second start finds detail that was too fine for the sample.
            growth = (validator.n_sites / self.validator.n_sites) ** 0.6
            count = min(round((found.n_neighbors or 1) * growth), limits.MAX_COUNT)
            first = self._first(np.flatnonzero(~found.ignored))
            starts = [
                replace(found, n_neighbors=count),
                replace(first, degree=found.degree, scale=found.scale),
            ]
        state = self._descend(
            validator.within(2 * limits.CANDIDATE_WORK, starts[0]), starts, freedom
        )
        return self._record(validator, assess(validator, state.recipe, freedom))

    @property
    def _table(self) -> Table:
        return self.validator.table

    @cached_property
    def _freedom(self) -> Freedom:
        scale, ridge, window = (name in self.free for name in ("scale", "ridge", "n_neighbors"))
        return Freedom(scale, ridge, window, max_count=9 * self.validator.n_sites)

    @property
    def _may_drop(self) -> bool:
        """Whether a feature can be left out, or made idle by both its scale and its ridge."""
        able = self._freedom.scale and (self.leaves_out or self._freedom.ridge)
        return able and (len(self.start.scale) > _WIDE or self._table.n_sites > limits.BIG)

    def _degrees(self, n_features: int) -> list[int]:
        """Return the degrees to descend at. Degree 1 leads up to a higher one that the user set."""
        if "degree" in self.free:
            paid_for = n_features if self.leaves_out else limits.count_features(self.start)
            highest = limits.highest_degree(paid_for, self._table.n_sites)
            return list(range(min(highest, 1), highest + 1))
        if count_terms(n_features, self.start.degree) > limits.MAX_MODEL_TERMS:
            return [1]
        return [1, self.start.degree] if self.start.degree > 1 else [self.start.degree]

    def _screen(self, among: Array, least: int = _WIDE) -> Array:
        points, values, weight, _ = self._table.sample
        return among[features.screen(points[:, among], values, weight, least)]

    def _first(self, active: Array) -> Recipe:
        """Return the recipe to start from."""
        start, freedom = self.start, self._freedom
        first = replace(
            start,
            scale=self._table.x_units.spread if freedom.scale else start.scale,
            ridge=np.full(len(start.scale), _FIRST_RIDGE) if freedom.ridge else start.ridge,
        )
        if freedom.window:
            first = replace(first, n_neighbors=min(16 * (len(active) + 1), self.validator.n_sites))
        return features.keeping(first, active)

    def _climb(self, active: Array) -> Trial:
        """Descend at each degree, for as long as that pays."""
        recipe, freedom, best, gain = self._first(active), self._freedom, None, math.inf
        for degree in self._degrees(len(active)):
            starts = (
                [replace(recipe, degree=degree)] if best is None else self._raised(recipe, degree)
            )
            price = self.validator.work(starts[0]) / limits.CANDIDATE_WORK
            if not self._worth_trying(starts[0], gain, price, best):
                break
            validator = self.validator.within(limits.CANDIDATE_WORK, starts[0])
            state = self._descend(validator, starts, freedom)
            if self._may_drop and degree <= 2:  # pruning is cheap only at the low degrees
                kept = features.prune(validator, state, freedom, self._safe(active, degree))
                if len(kept) < len(active):
                    # Starting afresh gives the result for a table that never had the others.
                    return self._climb(kept)
            recipe = state.recipe
            validator = self.validator.within(_JUDGING * limits.CANDIDATE_WORK, recipe)
            trial = self._record(validator, assess(validator, recipe, freedom))
            if best is not None:
                gain = assess(validator, best.recipe, freedom).merit - trial.score
            if (
                best is None
                or "degree" not in self.free
                or gain > _DEGREE_WORTH * (degree - best.recipe.degree)
            ):
                best = trial
            gain /= validator.counts.sum()
        assert best is not None
        return best

    def _worth_trying(self, recipe: Recipe, gain: float, price: float, best: Trial | None) -> bool:
        return gain > min(_LEAST_RETURN * price, _AMPLE_GAIN)

    def _raised(self, recipe: Recipe, degree: int) -> list[Recipe]:
        """Return the starts at a higher degree, which needs a wider window."""
        freedom, active = self._freedom, np.flatnonzero(~recipe.ignored)
        raised, fresh = replace(recipe, degree=degree), replace(self._first(active), degree=degree)
        terms = count_terms(len(active), degree)
        if freedom.window:
            count = (recipe.n_neighbors or 1) * math.exp(0.5 * (degree - recipe.degree))
            raised = replace(raised, n_neighbors=min(round(count), freedom.max_count))
        if degree == 2 and len(active) > _WIDE:
            # In many features, the ridges that suited degree 1 can be so strong that the squares do
            # nothing, and a descent then feels no pull towards them.
            if freedom.ridge:
                fresh = replace(fresh, ridge=fresh.ridge / len(active) ** 2)
            if freedom.window:
                fresh = replace(fresh, n_neighbors=min(2 * self.validator.n_sites, 2000))
            return [raised, fresh]
        placement = self._table.data.placement
        if placement is not None and any(s.buffered for s in self.validator.strata):
            if freedom.scale:
                steps = np.array([np.ptp(a) / max(len(a) - 1, 1) for a in placement.axes])
                steps *= np.exp(np.log(fresh.scale[active] / steps[active]).mean())
                fresh = features.keeping(replace(fresh, scale=steps), active)
            if freedom.ridge:
                fresh = replace(fresh, ridge=0 * fresh.ridge)
            if freedom.window:
                fresh = replace(fresh, n_neighbors=min(_GRID_COUNT * terms, freedom.max_count))
            return [raised, fresh]
        return [raised]

    def _safe(self, active: Array, degree: int) -> Array:
        """Return the features not to prune yet: degree 1 can be blind to a bowl or a saddle."""
        safe = self._screen(active, least=0) if degree == 1 else active[:0]
        return safe if len(safe) and self._degrees(len(safe))[-1] > 1 else active[:0]

    def _descend(self, validator: Validator, starts: list[Recipe], freedom: Freedom) -> State:
        """Return the end of a descent from the best of `starts`, and record the way there."""
        first = min((assess(validator, start, freedom) for start in starts), key=lambda s: s.value)
        *way, last = descend(validator, first, freedom)
        for state in way:
            self._record(validator, state)
        return last

    def _record(self, validator: Validator, state: State) -> Trial:
        return validator.record(state.recipe, state.errors, state.merit)


_GRID_COUNT = 4
