"""Find the cells whose windows are empty, and the data that their widened windows can reach.

Distances are the largest coordinate difference, in spacings. A window of radius R that holds no
data widens to ``d + margin``, where d is the distance to the nearest data and the margin is the
larger of R and ``LEAST_MARGIN * d``. Every cell within ``d - R`` of its centre has an empty window
too. So all the data in a widened window lies within ``R + margin``, plus one cell, of some empty
window's centre. This strip of data around a hole is called its *rim*.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.dask.tiles import Box, Index, Tile
from skmls.engines.scattered.windows import LEAST_MARGIN
from skmls.local.kernels import EDGE

# A tile is divided into about this many blocks, and holes are located to within one block.
_BLOCKS = 256


class Window(NamedTuple):
    """The smoother's window on a raster. The spacing is in cells."""

    order: int
    spacing: Array

    @property
    def radius(self) -> float:
        """The radius, in spacings."""
        return self.order / 2

    def cells(self, distance: float | Array) -> Array:
        """Return how many cells along each axis cover a distance, plus one as a margin."""
        cells = np.minimum(np.multiply.outer(distance, self.spacing), 2.0**52)
        return np.ceil(cells).astype(int) + 1

    def margin(self, depth: float | Array) -> Array:
        """Return how far a widened window reaches past data at the distance `depth`."""
        return np.maximum(self.radius, LEAST_MARGIN * depth)

    def rim_width(self, depth: float) -> Array:
        """Return the cells from an empty window's centre to the outer side of the rim."""
        return self.cells(self.radius + self.margin(depth))

    def halo(self, depth: float) -> Array:
        """Return the halo that a tile needs to find which of its cells are on a rim."""
        return self.rim_width(depth) + self.cells(self.radius)

    def empty(self, values: Array) -> Array:
        """Return which cells have no data in their window."""
        present = ~np.isnan(values)
        reach = np.minimum(self.radius * self.spacing, values.shape)
        before = np.ceil(reach * (1 - EDGE)).astype(int) - 1
        after = np.floor(reach * (1 + EDGE)).astype(int) if self.order == 1 else before
        return ~_dilate(present, before, after)


def _dilate(mask: Array, before: Array, after: Array) -> Array:
    """Return the cells with some cell of `mask` at most this many cells before or after them."""
    if mask.all() or not mask.any():
        return mask
    size = before + after + 1
    return ndimage.maximum_filter(mask, size, mode="constant", origin=before - size // 2)


def _rim(values: Array, empty: Array, width: Array) -> Array:
    width = np.minimum(width, values.shape)
    return _dilate(empty, width, width) & ~np.isnan(values)


def read_rim(window: Window, depth: float, tile: Tile, values: Array) -> Array:
    """Return a row of coordinates and value for each of a tile's cells on a rim."""
    rim = _rim(values, window.empty(values), window.rim_width(depth))
    return np.column_stack([tile.cells(rim), tile.crop(values)[tile.crop(rim)]])


def rim_inside(box: Box, rim: Array) -> Array:
    """Return the rows of a rim that lie in `box`."""
    return rim[((rim[:, :-1] >= box.low) & (rim[:, :-1] < box.high)).all(axis=1)]


class Survey(NamedTuple):
    """A summary of a tile's holes. Each block is identified by its first cell."""

    n_empty: int
    empty: Array  # the blocks that hold the centre of an empty window
    border: Array  # the blocks that hold data which may be the nearest to such a centre


def block_size(window: Window, tile_shape: Index) -> Array:
    """Return the cells along each side of a block, which is about square in spacings."""
    spacing = np.minimum(window.spacing, tile_shape)
    side = (np.prod(tile_shape / spacing) / _BLOCKS) ** (1 / len(spacing))
    return np.ceil(side * spacing).astype(int)


def survey_tile(window: Window, block: Array, tile: Tile, values: Array) -> Survey:
    """Return the summary of one tile's holes."""
    if np.isinf(values).any():
        cell = tuple((np.argwhere(np.isinf(values))[0] + tile.padded.low).tolist())
        raise ValueError(f"values contains infinity at {cell}. Use NaN to mark a hole.")
    empty = window.empty(values)
    border = _rim(values, empty, window.cells(window.radius))
    blocks = [_blocks(tile.crop(mask), block) + tile.core.low for mask in (empty, border)]
    return Survey(int(np.count_nonzero(tile.crop(empty))), *blocks)


def _blocks(mask: Array, block: Array) -> Array:
    for axis, size in enumerate(block):
        mask = np.logical_or.reduceat(mask, np.arange(0, mask.shape[axis], size), axis=axis)
    return np.argwhere(mask) * block


def find_reaches(
    window: Window, block: Array, surveys: dict[Index, Survey]
) -> tuple[dict[Index, Box], float]:
    """Return a box around each tile's widened windows, and a bound on the distance to data."""
    border = KDTree(np.concatenate([found.border for found in surveys.values()]) / window.spacing)
    slack = ((block - 1) / window.spacing).max()
    boxes, deepest = {}, 0.0
    for index, found in surveys.items():
        if found.n_empty:
            depth = border.query(found.empty / window.spacing, p=np.inf)[0] + slack
            reach = window.cells(depth + window.margin(depth))
            low, high = found.empty - reach, found.empty + block + reach
            boxes[index] = Box(low.min(axis=0), high.max(axis=0))
            deepest = max(deepest, depth.max())
    return boxes, deepest
