"""A plain search over a grid of candidates."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from skmls.engines.data import Data
from skmls.engines.runner import Runner
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.local.compiling import Array
from skmls.local.recipe import Recipe
from skmls.local.terms import count_terms


class Choice(NamedTuple):
    """The chosen recipe. The rest is None where there were too few sites to search."""

    recipe: Recipe
    loo_rmse: float | None
    results: dict[str, Any] | None


def choose(
    start: Recipe, free: frozenset[str], data: Data, scatter: Array, runner: Runner
) -> Choice:
    """Return `start` with the values named in `free` chosen.

    `free` holds some of "degree", "n_neighbors", "scale", "ridge", "delta" and "spacing"; the last
    is the `scale` of a fixed window. Free values start as degree 0, one neighbour, the standard
    deviations, no ridge and no floor. `scatter` is each target's mean square within the sites, which
    the rows' error has on top of the sites'.
    """
    n, d = data.sites.points.shape
    grid: dict[str, list[Any]] = {
        "degree": [k for k in (0, 1, 2) if count_terms(d, k) <= 70],
        "n_neighbors": [k for k in (8, 16, 32, 64, 128) if k < n] + [10**6 * n],
        "ridge": [np.full(d, r) for r in (0.0, 1e-3, 1e-1)],
        "spacing": [start.scale * f for f in (0.03, 0.1, 0.3, 1.0, 3.0)],
    }
    grid = {"scale" if k == "spacing" else k: v for k, v in grid.items() if k in free}
    recipes = [replace(start, **dict(zip(grid, v, strict=True))) for v in product(*grid.values())]
    if n < 3:
        return Choice(recipes[-1], None, None)
    errors = []
    for recipe in runner.progress(recipes, "Searching", len(recipes)):
        misses = Smoother(recipe, data).at_sites(Task(leave_out=True)).value - data.sites.values
        squares = np.average(misses**2, axis=0, weights=data.sites.weight) + scatter
        errors.append(float(np.sqrt(squares.mean())))
    return Choice(recipes[int(np.argmin(errors))], min(errors), {"loo_rmse": np.array(errors)})
