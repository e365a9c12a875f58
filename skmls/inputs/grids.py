"""Check a grid's axes, values and weights."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skmls.inputs.columns import Unit, read_column, to_times
from skmls.inputs.tables import check_weights, require_finite
from skmls.inputs.training import Training
from skmls.local.compiling import Array

MAX_GRID_VALUES = 500_000_000


def read_axes(axes: Any, fitted: Sequence[Unit] | None = None) -> tuple[list[Array], list[Unit]]:
    """Return each axis as finite float64, and its unit."""
    if isinstance(axes, str) or not np.iterable(axes) or not len(axes := list(axes)):
        raise ValueError(f"axes={axes!r} holds no axis. Pass one array for each feature: [x, y].")
    if fitted is not None and len(axes) != len(fitted) and np.ndim(axes[0]):
        raise ValueError(
            f"axes holds {len(axes)} arrays, but the model has {len(fitted)} features. "
            "Pass one array for each feature."
        )
    arrays, units = [], []
    for j, axis in enumerate(axes):
        if np.ndim(axis) != 1 or not len(axis) or np.ma.is_masked(axis):
            raise ValueError(
                f"axes[{j}] has shape {np.shape(axis)} or masked values. Each axis must be a "
                "one-dimensional array of coordinates, in a list: [x, y], or [x] for one feature."
            )
        column = axis if isinstance(axis, pd.Series | pd.Index) else np.asarray(axis)
        values, unit = read_column(column, f"axes[{j}]", fitted[j] if fitted else None)
        require_finite(values[:, np.newaxis], [f"axes[{j}]"], "Drop that line of the grid.")
        arrays.append(values)
        units.append(unit)
    return arrays, units


def check_result_size(axes: Sequence[Array], n_targets: int) -> None:
    """Refuse a grid of predictions that is too large, before its memory is asked for."""
    shape = tuple(len(axis) for axis in axes)
    if math.prod(shape) * n_targets > MAX_GRID_VALUES:
        raise ValueError(
            f"axes of lengths {shape} would give {math.prod(shape) * n_targets:,} values, and the "
            f"limit is {MAX_GRID_VALUES:,}. Predict one tile at a time, or use coarser axes."
        )


def read_grid(axes: Any, values: Any, sample_weight: Any) -> Training:
    """Return a grid as training rows, in C order. A hole is a row of zero weight."""
    axes, units = read_axes(axes)
    for j, (axis, unit) in enumerate(zip(axes, units, strict=True)):
        distinct, counts = np.unique(axis, return_counts=True)
        if len(distinct) < len(axis):
            raise ValueError(
                f"axes[{j}] repeats the value {to_times(distinct, unit)[counts.argmax()]}. Drop or "
                "average the repeated lines, or pass a long table to fit, which merges them."
            )
    shape = tuple(len(axis) for axis in axes)
    values = _filled(values, "values")
    if values.shape[: len(shape)] != shape or values.ndim > len(shape) + 1 or not values.size:
        raise ValueError(
            f"values has shape {values.shape}, but the axes have lengths {shape}. values[i, j] "
            "belongs to (axes[0][i], axes[1][j]), with any targets last: transpose values, or "
            "reorder the axes."
        )
    y, weight = values.reshape(math.prod(shape), -1), None
    if not np.isfinite(y).all():
        if np.isinf(y).any():
            cell = tuple(int(i) for i in np.argwhere(np.isinf(values))[0])
            raise ValueError(f"values contains infinity at {cell}. Use NaN to mark a hole.")
        weight = 1.0 - np.isnan(y).any(axis=1)
        if not weight.any():
            raise ValueError("values is all holes (NaN or masked). Give at least one cell a value.")
        y[weight == 0] = 0.0
    if sample_weight is not None:
        weight = _grid_weights(sample_weight, shape, weight)
    return Training(None, tuple(axes), y, weight, values.shape, units)


def _filled(array: Any, name: str) -> Array:
    """Return a float64 copy with NaN for what is masked or missing."""
    if isinstance(array, pd.DataFrame):
        return np.column_stack(
            [read_column(c, f"Column {k!r} of {name}", Unit())[0] for k, c in array.items()]
        )
    masked = np.ma.asanyarray(array)
    if masked.dtype.kind in "biuf":
        values = np.array(masked.data, dtype=float, order="C")
    else:
        values = read_column(np.asarray(masked.data).ravel(), name, Unit())[0].reshape(masked.shape)
    if np.ma.is_masked(masked):
        values[masked.mask] = np.nan
    return values


def _grid_weights(sample_weight: Any, shape: tuple[int, ...], present: Array | None) -> Array:
    weight = _filled(sample_weight, "sample_weight")
    if weight.shape not in ((), shape):
        raise ValueError(
            f"sample_weight has shape {weight.shape}, but the axes have lengths {shape}. "
            "Give one weight for each cell."
        )
    weight = np.where(
        True if present is None else present, np.broadcast_to(weight, shape).ravel(), 0.0
    )
    require_finite(
        weight[:, np.newaxis], ["sample_weight"], "Give a cell weight 0 to leave it out."
    )
    return check_weights(weight)
