"""The search for several features: descend at each degree in turn, and keep the best."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from skmls._typing import Array
from skmls.local.recipe import Recipe
from skmls.local.terms import count_terms
from skmls.tuning import features, limits
from skmls.tuning.descent import Freedom, State, assess, descend, work_factor
from skmls.tuning.score import NEAR
from skmls.tuning.validator import Trial, Validator

# With more features than the first, those that do not help are set aside; with more than the
# second, they are screened before the first descent.
_WIDE, _SCREEN_ABOVE = 8, 64
_FIRST_RIDGE = 0.02
# The end of a descent is judged, and the best is polished, on this many times its left-out sites.
JUDGING = 4
# A degree is tried if the last gained this share of the error for each `CANDIDATE_WORK` that
# judging it takes, or the second share in any case.
_LEAST_RETURN, _AMPLE_GAIN = 0.015, 0.12
# On small data a degree costs little, and there the last must have gained this much of the score.
_LEAST_NEAR_GAIN = 4.0


class Learner:
    """Learns the free values of `start`, which has a radial compact kernel and a count.

    A feature that is set aside gets an infinite scale. If `leaves_out`, it will cost nothing.
    """

    def __init__(
        self, start: Recipe, free: frozenset[str], validator: Validator, leaves_out: bool
    ) -> None:
        self.start, self.validator, self.table = start, validator, validator.table
        scale, ridge, window = (name in free for name in ("scale", "ridge", "n_neighbors"))
        self.freedom = Freedom(scale, ridge, window, max_count=9 * validator.n_sites)
        self.degree_is_free, self.leaves_out = "degree" in free, leaves_out
        costly = len(start.scale) > _WIDE or self.table.n_sites > limits.SAMPLE
        self.may_drop = costly and scale and (leaves_out or ridge)

    def search(self) -> Trial:
        """Return the best candidate."""
        usable = np.flatnonzero(self.table.x_units.varies & ~self.start.ignored)
        if self.may_drop and len(usable) > _SCREEN_ABOVE:
            usable = features.screen(self.table.sample, usable, _WIDE)
        best = self._climb(usable)
        self._descend(self.validator.within(best, JUDGING), best, 4)
        return self.validator.trials[-1]

    def refine(self, found: Recipe, validator: Validator) -> Trial:
        """Fit the window and the ridge of a sample's choice to the density of all the sites."""
        self.freedom = freedom = self.freedom._replace(scale=False, max_count=limits.MAX_COUNT)
        # The best window holds as many sites as before without noise, and as wide a region with
        # nothing else. The second start finds detail that was too fine for the sample.
        growth = (validator.n_sites / self.validator.n_sites) ** 0.6
        wider = self._with_count(found, growth * (found.n_neighbors or 1))
        starts = wider, replace(self._first(found.ignored), degree=found.degree, scale=found.scale)
        validator = validator.within(wider, 3)
        start = min(starts, key=lambda recipe: assess(validator, recipe, freedom).value)
        self._descend(validator, start, 4)
        return validator.trials[-1]

    def _degrees(self, n_features: int) -> list[int]:
        """Return the degrees to descend at. Degree 1 leads up to a higher one that the user set."""
        if self.degree_is_free:
            paid_for = n_features if self.leaves_out else limits.count_features(self.start)
            highest = limits.highest_degree(paid_for, self.table.n_sites)
            return list(range(min(highest, 1), highest + 1))
        if count_terms(n_features, self.start.degree) > limits.MAX_MODEL_TERMS:
            return [1]
        return [1, self.start.degree] if self.start.degree > 1 else [self.start.degree]

    def _first(self, ignored: Array) -> Recipe:
        """Return the recipe to start from."""
        start, freedom = self.start, self.freedom
        scale = (
            self.table.x_units.spread * self.validator.validation.lengths
            if freedom.scale
            else start.scale
        )
        ridge = np.full(len(scale), _FIRST_RIDGE) if freedom.ridge else start.ridge
        count = min(16 * (np.sum(~ignored) + 1), self.validator.n_sites)
        first = replace(start, scale=np.where(ignored, np.inf, scale), ridge=ridge)
        return self._with_count(first, count)

    def _with_count(self, recipe: Recipe, count: float) -> Recipe:
        count = min(round(count), self.freedom.max_count)
        return replace(recipe, n_neighbors=count) if self.freedom.window else recipe

    def _climb(self, active: Array) -> Recipe:
        """Descend at each degree, for as long as that pays."""
        first = self._first(features.keeping(self.start, active).ignored)
        best = recipe = self._settle(replace(first, degree=self._degrees(len(active))[0]))
        # Between the sites, one degree may add nothing and the next a great deal.
        gains = deque([math.inf], maxlen=2 if self.validator.has_far_probes else 1)
        while recipe.degree < (degrees := self._degrees(limits.count_features(recipe)))[-1]:
            higher = min(degree for degree in degrees if degree > recipe.degree)
            count = (recipe.n_neighbors or 1) * 1.65 ** (higher - recipe.degree)
            recipe = self._with_count(replace(recipe, degree=higher), count)
            if self.degree_is_free and not self._promising(best, recipe, max(gains)):
                break
            if self.validator.has_far_probes or (
                higher == 2 and limits.count_features(recipe) > _WIDE
            ):
                recipe = self._or_restart(recipe)
            recipe = self._settle(recipe)
            gains.append(self._gain(best, recipe) if self.degree_is_free else math.inf)
            best = recipe if gains[-1] > 0 else best
        return best

    def _settle(self, recipe: Recipe) -> Recipe:
        """Descend at one degree, and again without the features that turn out not to help."""
        validator, active = self.validator.within(recipe), np.flatnonzero(~recipe.ignored)
        state = self._descend(validator, recipe, 6)
        if not self.may_drop or recipe.degree > 2:  # pruning is cheap only at the low degrees
            return state.recipe
        # Degree 1 can be blind to a bowl or a saddle.
        safe = features.screen(self.table.sample, active, 0) if recipe.degree == 1 else active[:0]
        safe = safe if len(safe) and self._degrees(len(safe))[-1] > 1 else active[:0]
        kept = features.prune(validator, state, self.freedom, safe)
        fewer = features.keeping(state.recipe, kept)
        if 2 * len(kept) <= len(active) and recipe.degree == 1:  # what was learned is of little use
            return self._settle(replace(self._first(fewer.ignored), degree=1))
        return self._settle(fewer) if _WIDE < len(kept) < 0.75 * len(active) else fewer

    def _promising(self, best: Recipe, raised: Recipe, gain: float) -> bool:
        """Return whether the last degree's `gain` pays for trying the next."""
        terms = count_terms(limits.count_features(raised), raised.degree)
        if raised.degree > 2 and terms > max(100, 4 * (raised.n_neighbors or 1)):
            return False  # the window has far too few sites for so many
        if self.validator.counts[NEAR] and gain * self.validator.count < _LEAST_NEAR_GAIN:
            return False
        validator = self.validator.within(raised)
        needed = _LEAST_RETURN * self.validator.within(raised, JUDGING).price(raised)
        factor = work_factor(validator, assess(validator, best, self.freedom))
        capped = (
            factor == 1 and not validator.has_far_probes
        )  # else the error is smaller than it seems
        return gain > (min(needed, _AMPLE_GAIN) if capped else needed * factor)

    def _gain(self, best: Recipe, recipe: Recipe) -> float:
        """Return by what share of the error a recipe of a higher degree beats `best`."""
        for times in (1, JUDGING):
            validator = self.validator.within(recipe, times)
            old, new = (assess(validator, each, self.freedom) for each in (best, recipe))
            # No more sites are needed if it fails even where it was fitted, or halves the error.
            if not -0.7 * validator.count < new.value - old.expected < 0:
                break
        # Higher degrees are slower, and less stable outside the data, so a tie goes to the lower.
        return (old.expected - new.expected - 0.5) / validator.count

    def _or_restart(self, raised: Recipe) -> Recipe:
        """Return `raised`, or a wide window with a light ridge if that is clearly the better start.

        In many features or between lines, what suited the last degree can keep the new terms from
        doing anything, and a descent then feels no pull towards them.
        """
        validator, freedom = self.validator.within(raised, 0.5), self.freedom
        state, fresh = assess(validator, raised, freedom), self._first(raised.ignored)
        error, n_used = math.exp(state.value / validator.count), limits.count_features(raised)
        scale, ridge = fresh.scale, np.full(len(fresh.scale), limits.light_ridge(error, n_used))
        ridge = ridge if freedom.ridge else fresh.ridge
        fresh = replace(fresh, degree=raised.degree, scale=scale, ridge=ridge)
        best, least, last = raised, state.value - 0.02 * validator.count, math.inf
        for times in (4, 12, 36, 108):
            count = min(times * count_terms(n_used, fresh.degree), 2 * limits.MAX_COUNT)
            state = assess(validator, self._with_count(fresh, count), freedom)
            if state.value < least:
                best, least = state.recipe, state.value
            elif last == least:
                break
            last = state.value
        return best

    def _descend(self, validator: Validator, start: Recipe, steps: int) -> State:
        """Return the end of a descent, and record the way there."""
        path = descend(validator, assess(validator, start, self.freedom), self.freedom, steps)
        for state in path:
            validator.record(state.recipe, state.errors, state.expected)
        return path[-1]
