"""Check a grid's axes, values and weights."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from skmls._typing import Array
from skmls.inputs.arrays import (
    MAX_MAGNITUDE,
    as_column,
    check_weights,
    is_usable,
    read_array,
    require_usable,
)
from skmls.inputs.columns import Unit, read_column, to_times
from skmls.inputs.training import Training

MAX_GRID_VALUES = 500_000_000
_AXES_REMEDY = "Pass a list with one array of coordinates for each feature: [x, y], or [x] for one."


def read_grid(axes: Any, values: Any, sample_weight: Any) -> Training:
    """Return a grid as training rows, in C order. A hole is a row of zero weight."""
    axes = _list_axes(axes)
    shape, values = tuple(map(len, axes)), read_array(values, "values")
    if values.shape[: len(shape)] != shape or values.ndim > len(shape) + 1 or not values.size:
        raise ValueError(
            f"values has shape {values.shape}, but the axes have lengths {shape}. values[i, j] "
            "belongs to (axes[0][i], axes[1][j]), with any targets last: transpose values, or "
            "reorder the axes."
        )
    axes, units = zip(*(_read_axis(axis, j) for j, axis in enumerate(axes)), strict=True)
    for j, (axis, unit) in enumerate(zip(axes, units, strict=True)):
        _require_distinct(axis, j, unit)
    y, weight = values.reshape(math.prod(shape), -1), None
    if not is_usable(y):
        weight = _find_holes(y, shape)
        y[weight == 0] = 0.0
    if sample_weight is not None:
        weight = _read_weights(sample_weight, shape, weight)
    return Training(None, axes, y, weight, values.shape, list(units))


def read_query_axes(axes: Any, training: Training) -> list[Array]:
    """Return the axes to predict on. A result that is too large is refused before it is made."""
    axes, units = _list_axes(axes), training.units
    if len(axes) != len(units):
        raise ValueError(
            f"axes holds {len(axes)} arrays, but the model has {len(units)} features. "
            + _AXES_REMEDY
        )
    shape = tuple(map(len, axes))
    size = math.prod(shape) * training.y.shape[1]
    if size > MAX_GRID_VALUES:
        raise ValueError(
            f"axes of lengths {shape} would give {size:,} values, and the limit is "
            f"{MAX_GRID_VALUES:,}. Predict one tile at a time, or use coarser axes."
        )
    return [_read_axis(axis, j, units[j])[0] for j, axis in enumerate(axes)]


def _list_axes(axes: Any) -> list[Any]:
    """Return the axes as they were given, once each is known to have a length."""
    listed = list(axes) if isinstance(axes, Iterable) else []
    if not listed:
        raise ValueError(f"axes={axes!r} holds no axis. {_AXES_REMEDY}")
    for j, axis in enumerate(listed):
        sized = hasattr(axis, "__len__") and getattr(axis, "ndim", 1) > 0
        if isinstance(axis, str) or not sized or not len(axis):
            raise ValueError(f"axes[{j}] is {axis!r}, and not an axis. {_AXES_REMEDY}")
        _require_flat(axis, j)
    return listed


def _require_flat(axis: Any, j: int) -> None:
    if getattr(axis, "ndim", 1) != 1:
        raise ValueError(f"axes[{j}] has shape {axis.shape}, and not one dimension. {_AXES_REMEDY}")


def _read_axis(axis: Any, j: int, fitted: Unit | None = None) -> tuple[Array, Unit]:
    name = f"axes[{j}]"
    column = as_column(axis, name)
    _require_flat(column, j)
    values, unit = read_column(column, name, fitted)
    if isinstance(column, np.ma.MaskedArray):
        values = np.where(column.mask, np.nan, np.asarray(values))
    require_usable(values, [name], "Drop that line of the grid.")
    return values, unit


def _require_distinct(axis: Array, j: int, unit: Unit) -> None:
    ascending = np.sort(axis)
    repeated = ascending[1:][np.diff(ascending) == 0]
    if len(repeated):
        raise ValueError(
            f"axes[{j}] repeats the value {to_times(repeated, unit)[0]}. Drop or average the "
            "repeated lines, or pass a long table to fit, which merges them."
        )


def _find_holes(y: Array, shape: Sequence[int]) -> Array:
    """Return 0 for each cell with a missing target, and 1 for the others."""
    too_large = (y > MAX_MAGNITUDE) | (y < -MAX_MAGNITUDE)
    if too_large.any():
        row, target = divmod(int(too_large.argmax()), y.shape[1])
        cell = tuple(map(int, np.unravel_index(row, shape)))
        raise ValueError(
            f"values contains {y[row, target]:g} at {cell}, and the limit is ±{MAX_MAGNITUDE:g}. "
            "Use NaN to mark a hole."
        )
    present = np.where(np.isnan(y).any(axis=1), 0.0, 1.0)
    if not present.any():
        raise ValueError("values is all holes (NaN or masked). Give at least one cell a value.")
    return present


def _read_weights(sample_weight: Any, shape: tuple[int, ...], present: Array | None) -> Array:
    """Return each cell's weight. What is given for a hole is ignored."""
    weight = read_array(sample_weight, "sample_weight")
    if weight.shape not in ((), shape):
        raise ValueError(
            f"sample_weight has shape {weight.shape}, but the axes have lengths {shape}. "
            "Give one weight for each cell."
        )
    weight = weight.ravel() if weight.ndim else np.full(math.prod(shape), weight)
    if present is not None:
        weight[present == 0] = 0.0
    return check_weights(weight)
