"""Build the task graph that smooths a chunked raster."""

import math
import warnings
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from skmls._typing import Array
from skmls.dask import holes
from skmls.dask.holes import Survey, Window
from skmls.dask.passes import fill_tile, smooth_tile
from skmls.dask.tiles import Index, Tiling
from skmls.inputs import parameters as check
from skmls.inputs.columns import Unit


def smooth_raster(values: Any, spacing: Any, *, order: int = 4) -> da.Array:
    """Smooth a chunked raster and fill its holes, without ever holding it in one place.

    To rounding, the result is that of
    ``BSplineSmoother(order, spacing=spacing).fit_grid(axes, values).predict_grid(axes)``, where
    the axes count the cells. The call reads the raster once, to find its holes. The result is lazy,
    and reads it again.

    Parameters
    ----------
    values : dask.array.Array of shape (n_0, n_1, ...)
        The raster, on an even grid. NaN and masked cells are holes.
    spacing : float, or one for each axis
        The distance between knots, in cells. Whole numbers are fastest.
    order : int, default=4
        The B-spline's order, from 1 (flat) to 20; 4 is cubic.

    Returns
    -------
    dask.array.Array
        Of float64, with the shape and chunks of `values`.

    Warns
    -----
    UserWarning
        Once, if a hole is so wide that some windows had to be widened.

    Examples
    --------
    >>> import dask.array as da
    >>> import numpy as np
    >>> import skmls.dask
    >>> Z = np.add.outer(np.arange(40.0), np.arange(40.0))
    >>> Z[20, 20] = np.nan
    >>> smooth = skmls.dask.smooth_raster(da.from_array(Z, chunks=20), spacing=2)
    >>> print(smooth[20, 20].compute().round(9))
    40.0
    """
    raster = _read_raster(values)
    window = Window(
        check.whole("order", order, 1, check.MAX_ORDER),
        check.lengths("spacing", spacing, [Unit()] * raster.ndim, ", in cells"),
    )
    tiling = Tiling(raster, window.halo(0.0))
    block = holes.block_size(window, tuple(map(max, tiling.chunks)))
    surveys = _survey(window, block, tiling)
    n_empty = sum(found.n_empty for found in surveys.values())
    _report_holes(n_empty, raster.size, spacing)
    name = f"smooth-{tokenize(raster, window)}"
    tasks = {(name, *i): (partial(smooth_tile, window, tiling[i]), tiling.key(i)) for i in tiling}
    result = _array(name, tasks, tiling, [tiling.padded])
    if n_empty:
        result = _fill_holes(raster, result, window, block, tiling, surveys)
    return result.rechunk(raster.chunks)


def _read_raster(values: Any) -> da.Array:
    """Return the raster as float64, with NaN for masked cells."""
    if not isinstance(values, da.Array):
        raise TypeError(
            f"values is a {type(values).__name__}. Pass a Dask array: "
            "dask.array.from_array(values), or the .data of a chunked xarray.DataArray."
        )
    if math.isnan(values.size):
        raise ValueError("values has chunks of unknown size. Call values.compute_chunk_sizes().")
    if not values.ndim or not values.size or values.dtype.kind not in "biuf":
        raise ValueError(
            f"values has shape {values.shape} and type {values.dtype}. Pass an array of real "
            "numbers with at least one cell along each axis."
        )
    return values.map_blocks(_as_floats, meta=np.empty((0,) * values.ndim))


def _as_floats(chunk: Array) -> Array:
    return np.ma.filled(chunk.astype(float, copy=False), np.nan)


def _survey(window: Window, block: Array, tiling: Tiling) -> dict[Index, Survey]:
    """Read the raster, and return where each tile's holes are."""
    padded = tiling.padded.to_delayed()
    tasks = [
        dask.delayed(partial(holes.survey_tile, window, block, tiling[i]))(padded[i])
        for i in tiling
    ]
    return dict(zip(tiling, dask.compute(*tasks), strict=True))


def _report_holes(n_empty: int, n_cells: int, spacing: Any) -> None:
    if n_empty == n_cells:
        raise ValueError("values is all holes (NaN or masked). Give at least one cell a value.")
    if n_empty:
        warnings.warn(
            f"{n_empty} of {n_cells} windows had no weight in them at spacing={spacing!r}, and "
            "were widened to reach the nearest data. Use a larger spacing to avoid this.",
            UserWarning,
            stacklevel=3,
        )


def _fill_holes(
    raster: da.Array,
    smoothed: da.Array,
    window: Window,
    block: Array,
    tiling: Tiling,
    surveys: dict[Index, Survey],
) -> da.Array:
    """Return `smoothed` with its wide holes filled. Each tile receives only the rims it needs."""
    reaches, depth = holes.find_reaches(window, block, surveys)
    wide = Tiling(raster, window.halo(depth))
    borders = [tiling[i].core for i, found in surveys.items() if len(found.border)]
    # A rim cell lies within the rim's width of an empty window, whose centre lies within one radius
    # of the data that borders the hole.
    with_rim = {j for core in borders for j in wide.touching(core.grown(window.halo(depth)))}
    fill, rim, part = (f"{step}-{smoothed.name}" for step in ("fill", "rim", "part"))
    tasks: dict[Any, Any] = {(fill, *i): (smoothed.name, *i) for i in tiling}
    n_empty = sum(found.n_empty for found in surveys.values())
    for i, box in reaches.items():
        sources = [j for j in wide.touching(box) if j in with_rim]
        for j in sources:
            tasks[rim, *j] = (partial(holes.read_rim, window, depth, wide[j]), wide.key(j))
            tasks[part, *i, *j] = (partial(holes.rim_inside, box), (rim, *j))
        parts = [(part, *i, *j) for j in sources]
        tasks[fill, *i] = (
            partial(fill_tile, window, tiling[i], n_empty),
            (smoothed.name, *i),
            *parts,
        )
    return _array(fill, tasks, tiling, [smoothed, wide.padded])


def _array(name: str, tasks: dict[Any, Any], tiling: Tiling, inputs: list[Any]) -> da.Array:
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=inputs)
    return da.Array(graph, name, tiling.chunks, meta=np.empty((0,) * len(tiling.chunks)))
