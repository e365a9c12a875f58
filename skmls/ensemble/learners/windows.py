"""Moving least squares in one to three columns, with several degrees and sizes of window.

No window holds many sites. A wider one is the same window on sites that were binned in larger
cells, so the time is linear in the rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.periodic import wrap
from skmls.engines.runner import Runner
from skmls.engines.task import Task
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.folds import fold_masks
from skmls.ensemble.members import Member
from skmls.inputs.scales import standard_deviations
from skmls.local.recipe import Recipe
from skmls.local.terms import count_terms
from skmls.predictors.base import Prediction, Queries
from skmls.predictors.local import MovingLeastSquares
from skmls.tuning import choose
from skmls.tuning.limits import GLOBAL, SAMPLE, count_features

# By the number of features: the degrees, and the factor between the sites of successive windows.
_DEGREES = {1: (1, 3, 5), 2: (1, 2, 4), 3: (1, 2, 4)}
_STEP = {1: 2.0, 2: 2.5, 3: 3.0}
# Binning blurs the data by under 1 % of a window's own variance, in one feature.
_LEAST_CELLS, _CELLS_PER_TERM = 64, 6
# Cells start here, so that no evenly spaced site lies on an edge, where rounding would place it.
_OFFSET = 1 / np.pi
_FOLDS = 10


class Resolution(NamedTuple):
    """The cells that the sites are binned in."""

    side: Array | None  # None for the sites themselves
    n_sites: int


class Window(NamedTuple):
    """One member, before it is fitted."""

    resolution: int
    recipe: Recipe
    description: str


class Binned(NamedTuple):
    """Rows, binned. The recipe of `fit` is a placeholder."""

    fit: MovingLeastSquares
    site_of_row: Array


def fit_windows(data: Dataset, period: Array, runner: Runner) -> list[Member]:
    """Return local fits that range from nearly interpolating to global."""
    n_features = data.points.shape[1]
    plain = Recipe(np.ones(n_features), np.zeros(n_features), period, n_neighbors=1)
    table = MovingLeastSquares(plain, data.points, data.y, data.weight)
    recipe = replace(plain, scale=standard_deviations(table.training.data, period))
    tuned = _tune(recipe, table, data, runner)
    recipe = replace(recipe, scale=tuned.scale)
    resolutions = _resolutions(table, recipe)
    windows = [_affordable(tuned, resolutions), *_windows(resolutions, recipe)]
    if data.repeats.sum() >= 2 * resolutions[0].n_sites:
        # Where sites are measured repeatedly, their own means may show more than any smooth does.
        size = count_features(recipe) + 2
        means = replace(recipe, degree=1, n_neighbors=size)
        windows.append(Window(0, means, f"moving least squares of degree 1, {size} neighbours"))
    binnings = [_bin(table, resolution.side) for resolution in resolutions]
    fits = [_with_recipe(binnings[window.resolution].fit, window.recipe) for window in windows]
    if data.groups is not None:
        left_out = _without_groups(data, resolutions, windows, plain, runner)
    else:
        pairs = zip(fits, windows, strict=True)
        left_out = [
            _without_rows(fit, binnings[window.resolution], data, runner) for fit, window in pairs
        ]
    # The search fitted about one value for each feature to these very errors.
    error = (data.y - left_out[0].value) * (1 + n_features / len(data.y))
    left_out[0] = left_out[0]._replace(value=data.y - error)
    descriptions = [window.description for window in windows]
    return list(map(Member, descriptions, fits, left_out))


def _tune(start: Recipe, table: MovingLeastSquares, data: Dataset, runner: Runner) -> Recipe:
    """Return the single fit that the search chooses. Its scales serve all the windows."""
    free, training = frozenset({"degree", "n_neighbors", "ridge"}), table.training
    if len(start.scale) > 1:
        free |= {"scale"}
    return choose(start, free, training, runner, data.groups).recipe


def _used(table: MovingLeastSquares, recipe: Recipe) -> Array:
    low, high = table.training.data.bounds
    return (high > low) & ~recipe.ignored


def _resolutions(table: MovingLeastSquares, recipe: Recipe) -> list[Resolution]:
    """Return the sites, and then ever larger cells, down to about as many as a window holds."""
    sites, used = table.training.data.sites.points, _used(table, recipe)
    resolutions = [Resolution(None, len(sites))]
    if not used.any():
        return resolutions
    step, low = _STEP[used.sum()], sites.min(axis=0)
    side = np.where(used, recipe.scale * (np.ptp(sites, axis=0) / recipe.scale).max(), np.inf)
    coarse: list[Resolution] = []
    last = _LEAST_CELLS / 2
    for _ in range(int(50 * used.sum() / np.log2(step))):  # until the cells are lost in rounding
        side = side / step ** (1 / used.sum())
        count = len(_number_cells(np.floor((sites - low) / side + _OFFSET))[0])
        if 0.75 * step * count > len(sites):
            break
        if count > 0.75 * step * last:
            coarse.append(Resolution(side, count))
            last = count
    return resolutions + coarse[::-1]


def _number_cells(cells: Array) -> tuple[Array, Array]:
    """Return the distinct rows' numbers, and each row's."""
    key = cells[:, 0]
    for column in cells.T[1:]:
        ranks = [np.unique(part, return_inverse=True)[1] for part in (key, column)]
        key = ranks[0] * len(cells) + ranks[1]
    return np.unique(key, return_inverse=True)


def _cells_in_window(terms: int) -> int:
    return max(_LEAST_CELLS, _CELLS_PER_TERM * terms)


def _affordable(tuned: Recipe, resolutions: list[Resolution]) -> Window:
    """Return the searched fit; on a large table, on the largest cells that its window can bear."""
    text, size = f"moving least squares of degree {tuned.degree}, searched", tuned.n_neighbors
    if size is None or resolutions[0].n_sites <= SAMPLE:
        return Window(0, tuned, text)
    least = _cells_in_window(count_terms(count_features(tuned), tuned.degree))
    sizes = [
        round(size * resolution.n_sites / resolutions[0].n_sites) for resolution in resolutions
    ]
    resolution = max(k for k, cells in enumerate(sizes) if k == 0 or cells >= least)
    return Window(resolution, replace(tuned, n_neighbors=sizes[resolution]), text)


def _windows(resolutions: list[Resolution], recipe: Recipe) -> list[Window]:
    """Return each degree's windows, from the least that determines it to the global fit."""
    n_used, n_sites = max(count_features(recipe), 1), resolutions[0].n_sites
    flat = replace(recipe, period=np.full(len(recipe.period), np.inf), n_neighbors=GLOBAL)
    windows = [Window(len(resolutions) - 1, flat, "global polynomial of degree 0")]
    for degree in _DEGREES[n_used]:
        terms = count_terms(n_used, degree)
        most = _cells_in_window(terms)
        last = max(
            k
            for k, resolution in enumerate(resolutions)
            if k == 0 or resolution.n_sites > 0.75 * most
        )
        narrow = np.round(most / _STEP[n_used] ** np.arange(8, 0, -1)).astype(int)
        sizes = [(0, int(k)) for k in narrow if terms + 1 < k < 3 * n_sites]
        sizes += [(k, most) for k in range(last + 1)]
        if resolutions[last].n_sites > most / 3:
            sizes.append((last, round(_STEP[n_used] * most)))
        for resolution, k in sizes if terms <= n_sites else []:
            if not recipe.periodic or k <= 3 * resolutions[resolution].n_sites:
                held = round(k * n_sites / resolutions[resolution].n_sites)
                text = f"moving least squares of degree {degree}, {held} neighbours"
                windows.append(
                    Window(resolution, replace(recipe, degree=degree, n_neighbors=k), text)
                )
    for degree in range(1, 0 if recipe.periodic else 4 if n_used == 1 else 3):
        if count_terms(n_used, degree) <= n_sites:
            text = f"global polynomial of degree {degree}"
            windows.append(Window(len(resolutions) - 1, replace(flat, degree=degree), text))
    return windows


def _bin(table: MovingLeastSquares, side: Array | None) -> Binned:
    """Return the weighted centre, mean target and total weight of the rows in each cell."""
    if side is None:
        return Binned(table, table.training.site_of_row)
    points = wrap(table.points, table.recipe.period)
    low = points.min(axis=0)
    cell = _number_cells(np.floor((points - low) / side + _OFFSET))[1]
    weight = np.bincount(cell, table.weight)

    def means(columns: Array) -> Array:
        return np.column_stack([np.bincount(cell, table.weight * c) / weight for c in columns.T])

    fit = MovingLeastSquares(table.recipe, low + means(points - low), means(table.y), weight)
    return Binned(fit, fit.training.site_of_row[cell])


def _with_recipe(binned: MovingLeastSquares, recipe: Recipe) -> MovingLeastSquares:
    """Return another fit to the same rows, without merging them into sites again."""
    fit = replace(binned, recipe=recipe)
    vars(fit)["training"] = binned.training
    return fit


def _without_rows(
    fit: MovingLeastSquares, binning: Binned, data: Dataset, runner: Runner
) -> Prediction:
    """Return the prediction of each row without it.

    A row that is alone at its site is left out with the site. For the others, leaving it out
    divides its residual by one minus its leverage.
    """
    site, smoother = binning.site_of_row, fit.smoother
    site_weight, period = smoother.data.sites.weight, fit.training.period
    weight = data.weight / data.repeats
    alone = (np.bincount(site, data.repeats)[site] == 1) & (len(site_weight) > 1)
    value, variance = np.empty(data.y.shape), np.empty(len(site))
    if alone.any():
        answer = smoother.at_sites(Task(leave_out=True, variance=True), runner, site[alone])
        value[alone], variance[alone] = answer.value, answer.variance
    if not alone.all():
        rest = np.flatnonzero(~alone)
        shared, at = np.unique(site[rest], return_inverse=True)
        binned = fit.points is not data.points
        task = Task(leverage=True, variance=True, gradient=binned)
        answer = smoother.at_sites(task, runner, shared).take(at)
        if binned:  # a cell is small beside the window, so its tangent serves all its rows
            offsets = wrap(data.points[rest], period) - smoother.data.sites.points[site[rest]]
            answer.value += np.einsum("ij,ijk->ik", offsets, answer.gradient)
        own = np.minimum(answer.leverage * weight[rest] / site_weight[site[rest]], 1 - 1e-6)
        value[rest] = data.y[rest] - (data.y[rest] - answer.value) / (1 - own[:, np.newaxis])
        variance[rest] = np.maximum(answer.variance - own**2 / weight[rest], 0.0) / (1 - own) ** 2
    return Prediction(value, variance)


def _without_groups(
    data: Dataset,
    resolutions: list[Resolution],
    windows: list[Window],
    plain: Recipe,
    runner: Runner,
) -> list[Prediction]:
    """Return each window's prediction of each row, without the groups of that row's fold."""
    value = np.empty((len(windows), *data.y.shape))
    variance = np.empty((len(windows), len(data.y)))
    for out in fold_masks(data, _FOLDS):
        table = MovingLeastSquares(plain, data.points[~out], data.y[~out], data.weight[~out])
        binnings = [_bin(table, resolution.side) for resolution in resolutions]
        for k, window in enumerate(windows):
            fit = _with_recipe(binnings[window.resolution].fit, window.recipe)
            value[k, out], variance[k, out] = fit.predict(Queries(data.points[out], runner), True)[
                :2
            ]
    return list(map(Prediction, value, variance))
