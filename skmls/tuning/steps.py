"""Line searches, which change one value at a time. They need no slopes, and suit any recipe."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from skmls.local.kernels import bspline_peak
from skmls.local.recipe import Recipe
from skmls.tuning import limits
from skmls.tuning.validator import Trial, Validator

# Multiplies one of a recipe's values by a factor.
Move = Callable[[Recipe, float], Recipe]

# A change must gain this much of the score, so that rounding never decides between two recipes.
TIE = 0.01
# A higher degree or a floor must gain this much.
WORTH = 1.0
_MAX_STRIDES = 12
# The floor's total weight, n δ / W(0), beside a window's weight of about one for each site.
_FLOORS = (1e-3, 1e-1, 1.0)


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
        hopeless = hopeless + 1 if far_worse else 0
        if hopeless == 2:
            break
    return best


def walk(
    validator: Validator, best: Trial, move: Move, factors: Iterable[float], margin: float = TIE
) -> Trial:
    """Move by each factor in turn, up or down, for as long as that helps."""
    for factor in factors:
        for stride in (factor, 1 / factor):
            origin = best
            for _ in range(_MAX_STRIDES):
                before, best = best, better(best, validator(move(best.recipe, stride)), margin)
                if best is before:
                    break
            if best is not origin:
                break
    return best


def search_degrees(
    validator: Validator, start: Recipe, free: frozenset[str], degrees: Sequence[int]
) -> Trial:
    """Return the best window and ridge at the best of `degrees`, which ascend."""
    found: list[Trial] = []
    for degree in degrees:
        trial = search_window(validator, replace(start, degree=degree), free)
        if "ridge" in free and validator.buffered:  # a light ridge is wild in a gap
            trial = walk(validator, trial, _move_ridge, [100.0], WORTH)
        found.append(trial)
        best = min(found, key=lambda trial: trial.score + WORTH * trial.recipe.degree)
        if degree >= max(best.recipe.degree + 2, 3):
            break
        if "ridge" in free:
            ridge = limits.light_ridge(math.exp(best.score / validator.count), len(start.scale))
            start = replace(start, ridge=np.full(len(start.scale), ridge))
    best = polish(validator, best, free)
    if "n_neighbors" in free and 1 in degrees and _max_count(start, validator) == limits.GLOBAL:
        line = validator(replace(start, degree=1, n_neighbors=limits.GLOBAL))
        if "ridge" in free and line.score < best.score + 2 * limits.PLANE_MARGIN:
            line = walk(validator, line, _move_ridge, (30.0, 4.0))
        best = better(line, best, limits.PLANE_MARGIN)
    return best


def search_window(
    validator: Validator, start: Recipe, free: frozenset[str], ratio: int = 2
) -> Trial:
    """Return the best of counts of neighbours that grow by `ratio` from the fewest that will do."""
    if "n_neighbors" not in free:
        return validator(start)
    counts = [start.degree + 3 if start.compact else 1]
    most = min(_max_count(start, validator), 4 * validator.n_sites)
    while counts[-1] < most:
        counts.append(min(ratio * counts[-1], most))
    return scan(validator, [replace(start, n_neighbors=count) for count in counts])


def polish(validator: Validator, best: Trial, free: frozenset[str], ratio: int = 2) -> Trial:
    """Adjust a count of neighbours that was found to within `ratio`, and then the ridge."""
    if "n_neighbors" in free:
        count, most = best.recipe.n_neighbors or 1, _max_count(best.recipe, validator)
        near = {
            min(max(round(count * ratio**power), 1), most) for power in (-0.5, -0.25, 0.25, 0.5)
        }
        best = better(
            best, scan(validator, [replace(best.recipe, n_neighbors=k) for k in sorted(near)])
        )
    if "ridge" in free and best.recipe.degree:
        best = walk(validator, best, _move_ridge, (30.0, 4.0), 10 * TIE)
    return best


def search_delta(validator: Validator, recipe: Recipe) -> float:
    """Return the best δ, which shrinks as one over the number of sites."""
    peak = bspline_peak(recipe.order) ** (len(recipe.scale) if recipe.separable else 1)
    best = plain = validator(recipe)
    for floor in _FLOORS:
        before, best = (
            best,
            better(best, validator(replace(recipe, delta=peak * floor / validator.n_sites))),
        )
        if best is before:
            break
    return better(plain, best, WORTH).recipe.delta or 0.0


def _move_ridge(recipe: Recipe, factor: float) -> Recipe:
    return replace(recipe, ridge=np.clip(recipe.ridge * factor, *limits.RIDGE_RANGE))


def _max_count(recipe: Recipe, validator: Validator) -> int:
    if recipe.periodic:  # a window of more than all the sites only wraps around again
        return min(validator.n_sites, 2 * limits.MAX_COUNT)
    whole = validator.table.n_sites <= limits.SAMPLE or limits.width_is_free(recipe)
    return limits.GLOBAL if whole else 2 * limits.MAX_COUNT
