"""Plain searches that change one value at a time. They need no gradient, and suit any recipe."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from skmls.local.pieces import bspline_peak
from skmls.local.recipe import Recipe
from skmls.tuning import limits
from skmls.tuning.descent import LOG_RIDGE_RANGE
from skmls.tuning.history import Trial
from skmls.tuning.judge import Judge, width_is_free

# Multiplies one of a recipe's values by a factor.
Move = Callable[[Recipe, float], Recipe]

# A change must gain this much of the score, so that rounding never decides between two recipes.
TIE = 0.01
# A higher degree or a floor must gain this much.
WORTH = 1.0
_MAX_STRIDES = 12
# The floor's total weight, n δ / W(0), beside a window's weight of about one for each site.
_FLOORS = (1e-8, 1e-5, 1e-3, 1e-1, 1.0)


def better(best: Trial, other: Trial, margin: float = TIE) -> Trial:
    """Return `other` if it beats `best` by `margin`, and else `best`."""
    return other if other.score < best.score - margin else best


def scan(judge: Judge, recipes: Sequence[Recipe]) -> Trial:
    """Return the best of recipes with ever wider windows. Stop once they are plainly too wide."""
    best, hopeless = judge(recipes[0]), 0
    for recipe in recipes:
        trial = judge(recipe)
        best = better(best, trial)
        hopeless = hopeless + 1 if trial.score > best.score + 10 + 0.05 * trial.n_left_out else 0
        if hopeless == 2:
            break
    return best


def walk(
    judge: Judge, best: Trial, move: Move, factors: Iterable[float], margin: float = TIE
) -> Trial:
    """Move by each factor in turn, up or down, for as long as that helps."""
    for factor in factors:
        for stride in (factor, 1 / factor):
            origin = best
            for _ in range(_MAX_STRIDES):
                before, best = best, better(best, judge(move(best.recipe, stride)), margin)
                if best is before:
                    break
            if best is not origin:
                break
    return best


def search_degrees(
    judge: Judge, start: Recipe, free: frozenset[str], degrees: Sequence[int]
) -> Trial:
    """Return the best window and ridge at the best of `degrees`, which ascend."""
    best = _search_window(judge, replace(start, degree=degrees[0]), free)
    for degree in degrees[1:]:
        if degree > max(best.recipe.degree + 2, 2):
            break
        best = better(best, _search_window(judge, replace(start, degree=degree), free), WORTH)
    if "n_neighbors" in free and 1 in degrees and _max_count(start, judge.n_sites) > judge.n_sites:
        line = judge(replace(start, degree=1, n_neighbors=limits.GLOBAL))
        best = better(search_ridge(judge, line, free), best, limits.PLANE_MARGIN)
    return best


def _search_window(judge: Judge, start: Recipe, free: frozenset[str]) -> Trial:
    if "n_neighbors" not in free:
        return search_ridge(judge, judge(start), free)
    best = scan(judge, [replace(start, n_neighbors=k) for k in _counts(start, judge.n_sites)])
    return _search_count(judge, search_ridge(judge, best, free), (2**0.5, 2**0.25))


def rescan(judge: Judge, found: Trial) -> Trial:
    """Fit the window that was `found` on a sample to the judge's denser sites."""
    recipe = found.recipe
    # Detail too fine for the sample looked like noise there, and drew a ridge and a wide window.
    best = scan(
        judge, [replace(recipe, n_neighbors=k) for k in _counts(recipe, judge.n_sites)[::2]]
    )
    if recipe.n_neighbors == _max_count(recipe, judge.n_sites):
        best = better(judge(recipe), best, WORTH)
    return _search_count(judge, best, (2.0, 2**0.5))


def _search_count(judge: Judge, best: Trial, factors: Iterable[float]) -> Trial:
    """Adjust the number of neighbours."""
    most = _max_count(best.recipe, judge.n_sites)

    def move(recipe: Recipe, factor: float) -> Recipe:
        count = recipe.n_neighbors or 1
        moved = math.ceil(count * factor) if factor > 1 else math.floor(count * factor)
        return replace(recipe, n_neighbors=min(max(moved, 1), most))

    return walk(judge, best, move, factors)


def search_ridge(judge: Judge, best: Trial, free: frozenset[str]) -> Trial:
    """Adjust the ridge of all features together."""
    if "ridge" not in free or best.recipe.degree == 0:
        return best

    def move(recipe: Recipe, factor: float) -> Recipe:
        return replace(recipe, ridge=np.clip(recipe.ridge * factor, *np.exp(LOG_RIDGE_RANGE)))

    return walk(judge, best, move, (30.0, 4.0))


def search_delta(judge: Judge, best: Trial) -> Trial:
    """Try floors whose total weight is fixed, so that δ shrinks as one over the number of sites."""
    recipe = best.recipe
    peak = bspline_peak(recipe.order) ** (len(recipe.scale) if recipe.separable else 1)
    floored = scan(judge, [replace(recipe, delta=peak * c / judge.n_sites) for c in _FLOORS])
    return better(best, floored, WORTH)


def _max_count(recipe: Recipe, n_sites: int) -> int:
    if recipe.periodic:
        return min(n_sites, limits.MAX_COUNT)  # a wider window only wraps around again
    whole = n_sites <= limits.SAMPLE or width_is_free(recipe)
    return limits.GLOBAL if whole else limits.most_neighbors(n_sites)


def _counts(recipe: Recipe, n_sites: int) -> list[int]:
    """Return numbers of neighbours that double, from the fewest that make sense."""
    fewest = recipe.degree + 3 if recipe.compact else 1
    most = min(_max_count(recipe, n_sites), 4 * n_sites)
    return [
        min(fewest * 2**k, most) for k in range(max(math.ceil(math.log2(most / fewest)), 0) + 1)
    ]
