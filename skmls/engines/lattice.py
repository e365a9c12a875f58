"""Detect grids in tables of points, and even spacing in axes."""

import math
from typing import NamedTuple

import numpy as np

from skmls._typing import Array

# An axis is completed to an even lattice only if that makes it at most this many times as long.
_MAX_COMPLETION = 4


class Placement(NamedTuple):
    """Where some points lie on a rectilinear grid."""

    axes: tuple[Array, ...]  # ascending
    cells: Array  # each point's flat index

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid's shape."""
        return tuple(len(axis) for axis in self.axes)


class Steps(NamedTuple):
    """An ascending axis as whole steps from its first value."""

    step: float
    places: Array
    error: float  # the largest distance from the lattice, in steps


def place(points: Array, max_cells: int) -> Placement | None:
    """Return the grid that `points` lie on, unless it has more than `max_cells` cells."""
    axes: list[Array] = []
    for column in points.T:
        axes.append(np.unique(column))
        if math.prod(map(len, axes)) > max_cells:
            return None
    cells = np.zeros(len(points), dtype=np.intp)
    for axis, column in zip(axes, points.T, strict=True):
        cells = cells * len(axis) + np.searchsorted(axis, column)
    return Placement(tuple(axes), cells)


def cell_points(axes: tuple[Array, ...], cells: Array | None = None) -> Array:
    """Return the coordinates of some cells of a grid, or of all, as a table."""
    shape = tuple(len(axis) for axis in axes)
    index = np.unravel_index(np.arange(math.prod(shape)) if cells is None else cells, shape)
    return np.column_stack([axis[i] for axis, i in zip(axes, index, strict=True)])


def find_steps(axis: Array) -> Steps | None:
    """Return the even step of an ascending axis, allowing for gaps and for rounded values."""
    if len(axis) == 1:
        return Steps(1.0, np.zeros(1), 0.0)
    gaps = np.diff(axis)
    with np.errstate(over="ignore", invalid="ignore"):
        typical = gaps[gaps < 1.5 * gaps.min()].mean()
        index = np.concatenate([[0.0], np.cumsum(np.rint(gaps / typical))])
        step = (axis[-1] - axis[0]) / index[-1]
        error = np.abs((axis - axis[0]) / step - index).max()
        single = (axis.astype(np.float32) == axis).all()
        allowed = max(1e-3, min(2.4e-7 * np.abs(axis).max() / step, 0.1) if single else 0.0)
    return Steps(float(step), index, float(error)) if error <= allowed else None


def exact_steps(axis: Array) -> Steps | None:
    """Return the steps of an axis that is even to rounding and has no long gaps."""
    steps = find_steps(axis)
    if steps is None or steps.error > 1e-11 or steps.places[-1] >= _MAX_COMPLETION * len(axis):
        return None
    return steps._replace(places=steps.places.astype(np.intp))
