"""The tasks for one tile: smooth it with its halo, then fill its holes from their rims."""

import numpy as np

from skmls._typing import Array
from skmls.dask.holes import Window
from skmls.dask.tiles import Tile
from skmls.engines.data import Data, Sites
from skmls.engines.runner import Runner
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.engines.threads import single_threaded_blas
from skmls.inputs.grids import read_grid
from skmls.local.recipe import Recipe


def _smoother(window: Window, data: Data) -> Smoother:
    """Return the fit that `BSplineSmoother` makes, without its warning for each tile."""
    zeros = np.zeros(len(window.spacing))
    recipe = Recipe(
        scale=window.spacing + zeros,  # a copy: what Dask sends may be read-only
        ridge=zeros,
        period=zeros + np.inf,
        kernel="bspline",
        order=window.order,
        separable=True,
    )
    return Smoother(recipe, data)


@single_threaded_blas()
def smooth_tile(window: Window, tile: Tile, values: Array) -> Array:
    """Return a tile's smoothed core, with NaN where the window is empty."""
    near = Tile(tile.core, tile.core.grown(window.cells(window.radius)).within(tile.padded))
    values = values[near.padded.slices(tile.padded)]
    served = ~window.empty(values)
    core = near.crop(served)
    result = np.full(core.shape, np.nan)
    if not core.any():
        return result
    smoother = _smoother(window, read_grid(near.padded.axes(), values, None).data)
    answer = smoother.engines.on_grid(tile.core.axes(), Runner(), skipped=~core.ravel())
    if answer is not None:
        return np.where(core, answer.value.reshape(core.shape), np.nan)
    result[core] = smoother.at_points(near.cells(served).astype(float, "C"), Task()).value[:, 0]
    return result


@single_threaded_blas()
def fill_tile(window: Window, tile: Tile, n_empty: int, smoothed: Array, *rims: Array) -> Array:
    """Return a smoothed core with its empty windows widened to reach the rims.

    `n_empty` counts the empty windows of the whole raster, and decides whether to compile.
    """
    rim = np.concatenate(rims)
    rim = rim[np.lexsort(rim[:, -2::-1].T)]
    ones = np.ones(len(rim))
    smoother = _smoother(window, Data(Sites(rim[:, :-1].copy(), rim[:, -1:].copy(), ones, ones)))
    result, empty = smoothed.copy(), np.isnan(smoothed)
    points = (np.argwhere(empty) + tile.core.low).astype(float, "C")
    result[empty] = smoother.engines.at_points(points, Task(), None, Runner(), n_empty).value[:, 0]
    return result
