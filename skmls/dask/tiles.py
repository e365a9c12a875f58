"""Cut a raster into tiles, each with a halo of its neighbours' cells."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from skmls._typing import Array

Index = tuple[int, ...]


class Box(NamedTuple):
    """The cells from `low` up to, but not including, `high`."""

    low: Array
    high: Array

    def grown(self, cells: Array) -> "Box":
        """Return the box with this many more cells on each side."""
        return Box(self.low - cells, self.high + cells)

    def within(self, other: "Box") -> "Box":
        """Return the part of the box that lies in `other`."""
        return Box(np.maximum(self.low, other.low), np.minimum(self.high, other.high))

    def slices(self, outer: "Box") -> tuple[slice, ...]:
        """Return the box's place in an array of the cells of `outer`."""
        return tuple(map(slice, self.low - outer.low, self.high - outer.low))

    def axes(self) -> tuple[Array, ...]:
        """Return the cells' coordinates."""
        return tuple(np.arange(*ends, dtype=float) for ends in zip(*self, strict=True))


class Tile(NamedTuple):
    """The cells that a task computes, and the cells that it reads."""

    core: Box
    padded: Box

    def crop(self, array: Array) -> Array:
        """Return the core of an array of the padded tile."""
        return array[self.core.slices(self.padded)]

    def cells(self, mask: Array) -> Array:
        """Return the coordinates of the core's cells that a mask of the padded tile picks."""
        return np.argwhere(self.crop(mask)) + self.core.low


class Tiling:
    """A raster's chunks as tiles. Chunks that are thinner than the halo are joined."""

    def __init__(self, raster: da.Array, halo: Array) -> None:
        self.whole = Box(np.zeros(raster.ndim, dtype=int), np.array(raster.shape))
        self.halo = np.minimum(halo, raster.shape)
        self.padded = da.overlap.overlap(raster, tuple(self.halo.tolist()), boundary="none")
        self.edges = []
        for sizes, depth in zip(self.padded.chunks, self.halo, strict=True):
            ends = np.cumsum(np.array(sizes) - 2 * depth) + depth
            ends[-1] += depth  # there is no halo beyond the raster
            self.edges.append(np.append(0, ends))

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        """The sizes of the cores."""
        return tuple(tuple(np.diff(edges).tolist()) for edges in self.edges)

    def __getitem__(self, index: Index) -> Tile:
        ends = [edges[i : i + 2] for edges, i in zip(self.edges, index, strict=True)]
        core = Box(*np.transpose(ends))
        return Tile(core, core.grown(self.halo).within(self.whole))

    def key(self, index: Index) -> tuple[Any, ...]:
        """Return the name of a padded tile in the task graph."""
        return (self.padded.name, *index)

    def touching(self, box: Box) -> Iterator[Index]:
        """Yield the tiles whose cores hold some cell of `box`."""
        ranges = [
            range(np.searchsorted(edges, low, "right") - 1, np.searchsorted(edges, high))
            for edges, low, high in zip(self.edges, *box.within(self.whole), strict=True)
        ]
        return itertools.product(*ranges)

    def __iter__(self) -> Iterator[Index]:
        return self.touching(self.whole)
