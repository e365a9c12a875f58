"""The local members for tables: moving least squares."""

from dataclasses import replace

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.engines.task import Task
from skmls.engines.thinning import spread_out
from skmls.ensemble.components import principal_axes
from skmls.ensemble.fits import Viewed
from skmls.ensemble.members import LocalFit
from skmls.ensemble.radial import Kernel
from skmls.ensemble.rows import Rows
from skmls.ensemble.views import View
from skmls.local.recipe import Recipe
from skmls.tuning import choose

_MAX_AXES = 10
_NEIGHBOURS, _RIDGES = (30, 120), (0.03, 0.001)
_JUDGED = 300
LEAST_ROWS = 50


def fit_neighbours(kernel: Kernel, rows: Rows) -> tuple[Viewed, Array]:
    """Return the best of a few local planes in a kernel's distance, and its left-out values."""
    coordinates = kernel.coordinates
    values = coordinates(rows.points)
    view = coordinates.mapped(principal_axes(values - values.mean(axis=0))[0][:, :_MAX_AXES])
    points = view(rows.points)
    ones = np.ones(points.shape[1])
    first = LocalFit(Recipe(ones, ones, np.inf * ones, degree=1), points, rows.y, rows.weight)
    site = first.training.site_of_row
    if not site.any():  # the rows differ only in their targets
        return Viewed(view, first), np.zeros(rows.y.shape)

    def left_out(fit: LocalFit, which: Array) -> Array:
        return fit.smoother.at_sites(Task(leave_out=True), which=site[which]).value

    recipes = [
        replace(first.recipe, n_neighbors=k, ridge=r * ones) for k in _NEIGHBOURS for r in _RIDGES
    ]
    judged = spread_out(len(site), _JUDGED)
    some, fits = rows.take(judged), [replace(first, recipe=recipe) for recipe in recipes]
    best = min(fits, key=lambda fit: some.mean_square(some.y - left_out(fit, judged)))
    return Viewed(view, best), left_out(best, np.arange(len(site)))


def fit_searched(view: View, rows: Rows, runner: Runner) -> tuple[Viewed, Array]:
    """Return the single fit that the search chooses, and its left-out values."""
    points = view(rows.points)
    ones = np.ones(points.shape[1])
    start = LocalFit(
        Recipe(ones, 0 * ones, np.inf * ones, n_neighbors=1), points, rows.y, rows.weight
    )
    free = frozenset({"degree", "n_neighbors", "ridge", "scale"})
    fit = replace(start, recipe=choose(start.recipe, free, start.training, runner).recipe)
    left_out = fit.smoother.at_sites(Task(leave_out=True), runner).value
    return Viewed(view, fit), left_out[fit.training.site_of_row]
