"""The search for several features: descend at each degree in turn, and keep the best."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from skmls._typing import Array
from skmls.local.recipe import Recipe
from skmls.local.terms import count_terms
from skmls.tuning import features, limits
from skmls.tuning.descent import Freedom, State, assess, dearness, descend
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
        return _record(judge := self.validator.within(best, JUDGING), self._descend(judge, best, 4))

    def refine(self, found: Recipe, validator: Validator) -> Trial:
        """Fit the window and the ridge of a sample's choice to the density of all the sites."""
        self.freedom = freedom = self.freedom._replace(scale=False, max_count=limits.MAX_COUNT)
        # The best window holds as many sites as before without noise, and as wide a region with
        # nothing else. The second start finds detail that was too fine for the sample.
        wider = self._widened(found, (validator.n_sites / self.validator.n_sites) ** 0.6)
        first = self._first(np.flatnonzero(~found.ignored))
        starts = wider, replace(first, degree=found.degree, scale=found.scale)
        validator = validator.within(wider, 3)
        start = min(starts, key=lambda recipe: assess(validator, recipe, freedom).value)
        return _record(validator, self._descend(validator, start, 4))

    def _degrees(self, n_features: int) -> list[int]:
        """Return the degrees to descend at. Degree 1 leads up to a higher one that the user set."""
        if self.degree_is_free:
            paid_for = n_features if self.leaves_out else limits.count_features(self.start)
            highest = limits.highest_degree(paid_for, self.table.n_sites)
            return list(range(min(highest, 1), highest + 1))
        if count_terms(n_features, self.start.degree) > limits.MAX_MODEL_TERMS:
            return [1]
        return [1, self.start.degree] if self.start.degree > 1 else [self.start.degree]

    def _first(self, active: Array) -> Recipe:
        """Return the recipe to start from."""
        start, freedom = self.start, self.freedom
        count = min(16 * (len(active) + 1), self.validator.n_sites)
        first = replace(
            start,
            scale=self.table.x_units.spread if freedom.scale else start.scale,
            ridge=np.full(len(start.scale), _FIRST_RIDGE) if freedom.ridge else start.ridge,
            n_neighbors=count if freedom.window else start.n_neighbors,
        )
        return features.keeping(first, active)

    def _widened(self, recipe: Recipe, factor: float) -> Recipe:
        count = min(round((recipe.n_neighbors or 1) * factor), self.freedom.max_count)
        return replace(recipe, n_neighbors=count) if self.freedom.window else recipe

    def _climb(self, active: Array) -> Recipe:
        """Descend at each degree, for as long as that pays."""
        recipe = replace(self._first(active), degree=self._degrees(len(active))[0])
        best = recipe = self._settle(recipe)
        # Between the sites, one degree may add nothing and the next a great deal.
        gains = deque([math.inf], maxlen=2 if self.validator.buffered else 1)
        while recipe.degree < (degrees := self._degrees(limits.count_features(recipe)))[-1]:
            higher = min(degree for degree in degrees if degree > recipe.degree)
            recipe = self._widened(replace(recipe, degree=higher), 1.65 ** (higher - recipe.degree))
            if self.degree_is_free and not self._promising(best, recipe, max(gains)):
                break
            if self.validator.buffered or (higher == 2 and limits.count_features(recipe) > _WIDE):
                recipe = self._or_afresh(recipe)
            recipe = self._settle(recipe)
            gains.append(self._gain(best, recipe) if self.degree_is_free else math.inf)
            best = recipe if gains[-1] > 0 else best
        return best

    def _settle(self, recipe: Recipe) -> Recipe:
        """Descend at one degree, and again without the features that turn out not to help."""
        validator, active = self.validator.within(recipe), np.flatnonzero(~recipe.ignored)
        state = self._descend(validator, recipe, 6)
        _record(validator, state)
        if not self.may_drop or recipe.degree > 2:  # pruning is cheap only at the low degrees
            return state.recipe
        # Degree 1 can be blind to a bowl or a saddle.
        safe = features.screen(self.table.sample, active, 0) if recipe.degree == 1 else active[:0]
        safe = safe if len(safe) and self._degrees(len(safe))[-1] > 1 else active[:0]
        kept = features.prune(validator, state, self.freedom, safe)
        if 2 * len(kept) <= len(active) and recipe.degree == 1:  # what was learned is of little use
            return self._settle(replace(self._first(kept), degree=1))
        fewer = features.keeping(state.recipe, kept)
        return self._settle(fewer) if _WIDE < len(kept) < len(active) else fewer

    def _promising(self, best: Recipe, raised: Recipe, gain: float) -> bool:
        """Return whether the last degree's `gain` pays for trying the next."""
        terms = count_terms(limits.count_features(raised), raised.degree)
        if raised.degree > 2 and terms > max(100, 2.5 * (raised.n_neighbors or 1)):
            return False  # the window has far too few sites for so many
        validator = self.validator.within(raised)
        needed = _LEAST_RETURN * self.validator.within(raised, JUDGING).price(raised)
        dear = dearness(validator, assess(validator, best, self.freedom))
        return gain > (needed * dear if dear > 1 else min(needed, _AMPLE_GAIN))

    def _gain(self, best: Recipe, recipe: Recipe) -> float:
        """Return by what share of the error a recipe of a higher degree beats `best`."""
        for times in (1, JUDGING):
            validator = self.validator.within(recipe, times)
            old, new = (assess(validator, each, self.freedom) for each in (best, recipe))
            if new.value > old.merit:  # it fails even where it was fitted
                break
        # Higher degrees are slower, and wilder outside the data, so a tie goes to the lower.
        return (old.merit - new.merit - 0.5) / validator.count

    def _or_afresh(self, raised: Recipe) -> Recipe:
        """Return `raised`, or a wide window with a light ridge if that is clearly the better start.

        In many features or between lines, what suited the last degree can keep the new terms from
        doing anything, and a descent then feels no pull towards them.
        """
        validator, freedom = self.validator.within(raised, 0.5), self.freedom
        active = np.flatnonzero(~raised.ignored)
        best, last = assess(validator, raised, freedom), math.inf
        least, fresh = best.value - 0.02 * validator.count, self._first(active)
        error = math.exp(best.value / validator.count)
        ridge = limits.light_ridge(error, len(active))
        if validator.buffered and (placement := self.table.data.placement) is not None:
            # An exact table is best measured in its steps, and any ridge spoils a term that a
            # short axis cannot determine.
            ridge, nodes = (
                ridge * (error > 0.1),
                np.array(placement.shape) if freedom.scale else np.ones(1),
            )
            fresh = replace(fresh, scale=fresh.scale * nodes.max() / nodes)
        fresh = replace(
            fresh,
            degree=raised.degree,
            ridge=np.full(len(fresh.scale), ridge) if freedom.ridge else fresh.ridge,
        )
        if freedom.window:
            fresh = replace(fresh, n_neighbors=count_terms(len(active), fresh.degree))
        for factor in (4, 3, 3, 3):
            fresh = self._widened(
                fresh, min(factor, 2 * limits.MAX_COUNT / (fresh.n_neighbors or 1))
            )
            state = assess(validator, fresh, freedom)
            if state.value < least:
                best, least = state, state.value
            elif last == least:
                break
            last = state.value
        return best.recipe

    def _descend(self, validator: Validator, start: Recipe, steps: int) -> State:
        """Return the end of a descent, and record the way there."""
        *way, last = descend(validator, assess(validator, start, self.freedom), self.freedom, steps)
        for state in way:
            _record(validator, state)
        return last


def _record(validator: Validator, state: State) -> Trial:
    return validator.record(state.recipe, state.errors, state.merit)
