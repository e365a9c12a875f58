"""Smooth a Dask-backed array lazily, including the choice of the "auto" parameters."""

import math
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.graph_manipulation import clone

from skmls.xarray import choice
from skmls.xarray.series import Layout, smooth_block

_FAN_IN = 8


def smooth_lazily(data: da.Array, estimator: Any, free: list[str], layout: Layout) -> da.Array:
    """Return `smooth_block` of an array whose last axes are those of `layout`."""
    outer = data.ndim - len(layout.axes)
    if math.prod(data.numblocks[outer:]) > 1:  # the other axes' chunks shrink to make room
        data = data.rechunk(("auto",) * outer + layout.shape)
    if free:
        choose = dask.delayed(partial(choice.choose, estimator, free, layout))
        estimator = choose(_sample(data, layout))
    return da.map_blocks(
        partial(smooth_block, free=free, layout=layout),
        data,
        estimator=estimator,
        chunks=data.chunks[:outer] + tuple((length,) for length in layout.new_shape),
        meta=np.empty((0,) * data.ndim),
    )


def _sample(data: da.Array, layout: Layout) -> Any:
    """Return the delayed sample of an array's series."""
    outer = data.ndim - len(layout.axes)
    positions = da.arange(math.prod(data.shape[:outer])).reshape(data.shape[:outer])
    # The sample reads a copy of the graph. Otherwise every chunk would stay in memory until the
    # choice is made.
    blocks = clone(data).to_delayed().flat, positions.rechunk(data.chunks[:outer]).to_delayed().flat
    take = dask.delayed(lambda block, where: choice.sample(block, layout, where))
    samples = [take(*pair) for pair in zip(*blocks, strict=True)]
    while len(samples) > 1:
        starts = range(0, len(samples), _FAN_IN)
        samples = [dask.delayed(choice.merge)(*samples[i : i + _FAN_IN]) for i in starts]
    return samples[0]
