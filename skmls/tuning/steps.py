"""Line searches, which change one value at a time. They need no gradients, and suit any recipe."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.lattice import find_steps
from skmls.engines.thinning import spread_out
from skmls.local.kernels import bspline_peak
from skmls.local.recipe import Recipe
from skmls.tuning import limits
from skmls.tuning.table import Table
from skmls.tuning.validator import Trial, Validator

Move = Callable[[Recipe, float], Recipe]  # multiplies one of a recipe's values by a factor
# A change must gain this much of the score, so that rounding never decides between two recipes.
TIE = 0.01
# A higher degree or a floor must gain this much.
WORTH = 1.0


def better(best: Trial, other: Trial, margin: float = TIE) -> Trial:
    """Return `other` if it beats `best` by `margin`, and else `best`."""
    return other if other.score < best.score - margin else best


def scan(validator: Validator, recipes: Sequence[Recipe]) -> Trial:
    """Return the best of recipes with ever wider windows. Stop once they are plainly too wide."""
    validator.prepare(recipes)
    best, hopeless = validator(recipes[0]), 0
    for recipe in recipes[1:]:
        trial = validator(recipe)
        best = better(best, trial)
        far_worse = trial.score > best.score + 10 + 0.05 * validator.count
        if (hopeless := hopeless + 1 if far_worse else 0) == 2:
            break
    return best


def walk(
    validator: Validator, best: Trial, move: Move, factors: Iterable[float], margin: float = TIE
) -> Trial:
    """Move by each factor in turn, up or down, for as long as that helps."""
    for factor in factors:
        for stride in (factor, 1 / factor):
            origin = best
            while (trial := validator(move(best.recipe, stride))).score < best.score - margin:
                best = trial
            if best is not origin:
                break
    return best


def search_degrees(
    validator: Validator, start: Recipe, free: frozenset[str], degrees: Sequence[int]
) -> Trial:
    """Return the best window and ridge at the best of `degrees`, which ascend."""
    found: list[Trial] = []
    for degree in degrees:
        # The best window grows a little with the degree, so only the first needs a full scan.
        near = (
            found[-1].recipe.n_neighbors if found and validator.validation.groups is None else None
        )
        trial = search_window(validator, replace(start, degree=degree), free, near=near)
        if "ridge" in free and validator.has_far_probes:  # a light ridge lets a fit swing in a gap
            trial = walk(validator, trial, _move_ridge, [100.0])
        found.append(trial)
        best = min(found, key=lambda trial: trial.score + WORTH * trial.recipe.degree)
        if degree >= max(best.recipe.degree + 2, 3):
            break
        if "ridge" in free:
            ridge = limits.light_ridge(math.exp(best.score / validator.count), len(start.scale))
            start = replace(start, ridge=np.full(len(start.scale), ridge))
    best = polish(validator, best, free)
    is_wide = "n_neighbors" in free and 4 * (best.recipe.n_neighbors or 1) > validator.n_sites
    if is_wide and 1 in degrees and _max_count(start, validator) == limits.GLOBAL:
        line = best.recipe if best.recipe.degree == 1 else replace(start, degree=1)
        return or_global(validator, best, line, free)
    return best


def or_global(validator: Validator, best: Trial, like: Recipe, free: frozenset[str]) -> Trial:
    """Return the global fit of the degree of `like`, unless `best` is clearly better."""
    trial = validator(replace(like, n_neighbors=limits.GLOBAL))
    margin = validator.global_margin
    # A ridge can win back more from a quadratic's many terms than from a line's one.
    if "ridge" in free and trial.score < best.score + (8 if like.degree > 1 else 2) * margin:
        trial = walk(validator, trial, _move_ridge, [10.0], 2 * WORTH)
    return better(trial, best, margin)


def search_window(
    validator: Validator,
    start: Recipe,
    free: frozenset[str],
    ratio: int = 2,
    near: int | None = None,
) -> Trial:
    """Return the best of numbers of neighbours that grow by `ratio`, or the best `near` one."""
    if "n_neighbors" not in free:
        return validator(start)
    least = start.degree + 3 if start.compact else 1
    most = max(min(_max_count(start, validator), 4 * validator.n_sites), least)

    def move(recipe: Recipe, factor: float) -> Recipe:
        count = round((recipe.n_neighbors or 1) * factor)
        return replace(recipe, n_neighbors=min(max(count, least), most))

    if near is not None:
        start = move(replace(start, n_neighbors=near), 1.3)
        validator.prepare([move(start, factor) for factor in (1 / ratio, 1, ratio)])
        return walk(validator, validator(start), move, [ratio])
    recipes = [replace(start, n_neighbors=least)]
    while recipes[-1].n_neighbors != most:
        recipes.append(move(recipes[-1], ratio))
    return scan(validator, recipes)


def polish(validator: Validator, best: Trial, free: frozenset[str], ratio: int = 2) -> Trial:
    """Adjust a count of neighbours that was found to within `ratio`, and then the ridge."""
    if "n_neighbors" in free:
        count, most = best.recipe.n_neighbors or 1, _max_count(best.recipe, validator)
        thirds = range(-ratio // 2, ratio // 2 + 1)
        near = {min(round(count * 2 ** (third / 3)), most) for third in thirds if third}
        recipes = [replace(best.recipe, n_neighbors=max(each, 1)) for each in sorted(near)]
        best = validator.smoothest_like(better(best, scan(validator, recipes)))
    if "ridge" in free and best.recipe.degree:
        best = walk(validator, best, _move_ridge, [10.0], 10 * TIE)
    return best


def search_delta(validator: Validator, recipe: Recipe) -> float:
    """Return the best δ, which shrinks as one over the number of sites."""
    peak = bspline_peak(recipe.order) ** (len(recipe.scale) if recipe.separable else 1)
    best = plain = validator(recipe)
    for floor in (1e-3, 1e-1, 1.0):  # its total weight, beside one for each site of a window
        trial = validator(replace(recipe, delta=peak * floor / validator.n_sites))
        if (best := better(best, trial)) is not trial:
            break
    return better(plain, best, WORTH).recipe.delta or 0.0


def _move_ridge(recipe: Recipe, factor: float) -> Recipe:
    return replace(recipe, ridge=np.clip(recipe.ridge * factor, *limits.RIDGE_RANGE))


def _max_count(recipe: Recipe, validator: Validator) -> int:
    if recipe.periodic:  # a window of more than all the sites only wraps around again
        return min(validator.n_sites, 2 * limits.MAX_COUNT)
    whole = validator.table.n_sites <= limits.SAMPLE or limits.width_is_free(recipe)
    return limits.GLOBAL if whole else 2 * limits.MAX_COUNT


class SpacingSearch:
    """The knot spacing: for all features together, then for each. On an even grid, whole steps."""

    def __init__(self, start: Recipe, table: Table) -> None:
        self.table, placement, self.grid_steps = table, table.data.placement, None
        axes = [find_steps(axis) for axis in placement.axes] if placement else []
        # Any few numbers lie on some fine lattice; a grid fills a fair share of its own.
        even = [axis.step for axis in axes if axis and axis.places[-1] < 4 * len(axis.places)]
        if len(even) == len(start.scale):
            self.grid_steps = np.array(even)
        # A few far rows can dominate a standard deviation, so the unit comes from the bulk.
        spread = np.where(np.isinf(start.period), table.x_units.spread, start.scale)
        self.start = replace(start, scale=spread)

    def search(self, validator: Validator) -> Trial:
        """Return the best spacing."""
        start, n_features = self.start, len(self.start.scale)
        # At the narrowest, a window of evenly spread sites holds about two along each feature.
        narrowest = 7.0 / start.order / validator.n_sites ** (1 / n_features) * start.scale
        recipes = [replace(start, scale=narrowest if self.grid_steps is None else self.grid_steps)]
        while (recipes[-1].scale < 3.1 * start.scale).any():
            recipes.append(self._move(slice(None), recipes[-1], 2.0))
        best = scan(validator, recipes)
        for factor in (2.0, 2.0, 2**0.5) if 1 < n_features <= 16 else ():  # more share one multiple
            for j in range(n_features):
                best = walk(validator, best, partial(self._move, j), [factor], 0.5)
            best = self._together(validator, best, [2**0.5])
        return validator.smoothest_like(self._together(validator, best, (2**0.5, 2**0.25)))

    def refine(self, validator: Validator, found: Trial) -> Trial:
        """Fit a sample's spacing to all the sites; at degree 0 it shrinks as a known power."""
        shrink = (found.n_sites / validator.n_sites) ** (1 / (4 + len(self.start.scale)))
        guess = validator(replace(found.recipe, scale=found.recipe.scale * shrink))
        return validator.smoothest_like(self._together(validator, guess, (2.0, 2**0.5)))

    def _together(self, validator: Validator, best: Trial, factors: Iterable[float]) -> Trial:
        return walk(validator, best, partial(self._move, slice(None)), factors)

    def _move(self, which: int | slice, recipe: Recipe, factor: float) -> Recipe:
        """Multiply some of the spacings by about `factor`."""
        # At 64 standard units the fit is flat, and past one period a window only wraps around.
        moved = np.minimum(recipe.scale * factor, np.minimum(64 * self.start.scale, recipe.period))
        if self.grid_steps is not None:
            multiple = moved / self.grid_steps
            multiple = np.ceil(multiple - 1e-6) if factor > 1 else np.floor(multiple + 1e-6)
            moved = self.grid_steps * np.maximum(multiple, 1.0)
        scale = recipe.scale.copy()
        scale[which] = moved[which]
        return replace(recipe, scale=scale) if factor > 1 or self._reaches(scale) else recipe

    def _reaches(self, scale: Array) -> bool:
        """Return whether most of a small scatter's windows hold more than their own site."""
        if self.grid_steps is not None or self.table.n_sites > limits.SAMPLE:
            return True
        points = self.table.sample.points * (self.table.x_units.spread / scale)
        gaps = KDTree(points).query(points[spread_out(len(points), 101)], [2], p=np.inf)[0]
        return bool(np.median(gaps) < 0.4 * self.start.order)
