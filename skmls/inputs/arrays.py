"""Read and validate arrays of numbers in any container, for both tables and grids."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skmls._typing import Array
from skmls.inputs.columns import read_numbers

# Sums of squares of such values, over any number of rows, stay far from overflow.
MAX_MAGNITUDE = 1e100
# The reciprocal of a feature's range, or of a window's width, must stay far from overflow too.
MIN_LENGTH = 1e-200


def is_frame(table: Any) -> bool:
    """Return whether something is a pandas, Polars or Arrow table, and raise for a lazy one."""
    if isinstance(table, pd.DataFrame | np.ndarray):
        return isinstance(table, pd.DataFrame)
    if hasattr(type(table), "collect"):
        raise TypeError(
            f"A {type(table).__name__} holds no data yet. Pass the result of its collect()."
        )
    return hasattr(table, "columns") and hasattr(table, "schema")


def column_labels(table: Any) -> list[Any]:
    """Return the names of a pandas, Polars or Arrow table's columns."""
    return list(table.column_names if hasattr(type(table), "column_names") else table.columns)


def frame_columns(table: Any) -> list[tuple[Any, Any]]:
    """Return the labelled columns of a pandas, Polars or Arrow table; none for anything else."""
    if isinstance(table, pd.DataFrame):
        return list(table.items())
    labels = column_labels(table) if is_frame(table) else []
    return [(label, as_column(table[label], f"Column {label!r}")) for label in labels]


def as_column(column: Any, name: str) -> Any:
    """Return a column from any library as an array, or in pandas if that keeps a time zone."""
    if isinstance(column, pd.Series | pd.Index):
        return column
    dtype = getattr(column, "dtype", getattr(column, "type", None))
    zone = getattr(dtype, "time_zone", None) or getattr(dtype, "tz", None)
    if zone:
        return pd.Series(pd.to_datetime(np.asarray(column), utc=True).tz_convert(zone))
    if hasattr(dtype, "index_type"):  # Arrow fills the nulls of a dictionary with its values
        column = column.cast(dtype.value_type)  # type: ignore[union-attr]
    return as_array(column, name)


def as_array(array: Any, name: str) -> Array:
    """Return any container as a numpy array, which is a masked one if something is masked."""
    if sparse.issparse(array):
        raise TypeError(f"{name} is sparse, and dense data is required. Use {name}.toarray().")
    parts = array if isinstance(array, list | tuple) else [array]
    types = set(map(type, parts))
    masked = any(issubclass(kind, np.ma.MaskedArray) for kind in types)
    try:
        result = np.ma.asarray(array) if masked else np.asarray(array)
    except ValueError as error:
        raise ValueError(f"{name} is ragged. Give all its rows the same length.") from error
    # In a mixed list, NumPy would convert numbers to text, or integers to durations.
    if result.dtype.kind in ("USm" if types <= {list, tuple} else "US") and not masked:
        return np.asarray(array, dtype=object)
    return result if np.ma.is_masked(result) else np.asarray(result)


def read_array(array: Any, name: str) -> Array:
    """Return numbers as a new float64 array in C order, with NaN for what is masked or missing."""
    if isinstance(array, pd.Series):
        return read_numbers(array, name)
    if columns := frame_columns(array):
        return np.column_stack([read_numbers(c, f"Column {k!r} of {name}") for k, c in columns])
    array = as_array(array, name)
    values = read_numbers(np.asarray(array).ravel(), name).reshape(array.shape)
    if np.ma.is_masked(array):
        values[np.ma.getmaskarray(array)] = np.nan
    return values


def is_usable(values: Array) -> bool:
    """Return whether every value is finite, and small enough to compute with."""
    return bool(values.min() >= -MAX_MAGNITUDE and values.max() <= MAX_MAGNITUDE)


def require_usable(table: Array, names: Sequence[str], remedy: str) -> None:
    """Raise unless the columns `names` are usable. `remedy` is for NaN and infinity."""
    if is_usable(table):
        return
    table = table.reshape(len(table), -1)
    row, column = divmod(int(np.argmin(np.abs(table) <= MAX_MAGNITUDE)), table.shape[1])
    value = table[row, column]
    found = "a missing value (NaN, NA, NaT or masked)" if np.isnan(value) else "infinity"
    if np.isfinite(value):
        found = f"{value:g}"
        remedy = (
            f"The limit is ±{MAX_MAGNITUDE:g}: use larger units, or drop it if it marks a missing "
            "value."
        )
    raise ValueError(f"{names[column]} contains {found} at position {row}. {remedy}")


def check_weights(weight: Array) -> Array:
    """Raise unless the weights are usable, and rescale extreme weights."""
    low, high = weight.min(), weight.max()
    if not 0 <= low <= high < np.inf:
        position = int(np.argmin((weight >= 0) & (weight < np.inf)))
        raise ValueError(
            f"sample_weight holds {weight[position]:g} at position {position}. Use finite weights "
            "that are not negative; a weight of 0 leaves a row out."
        )
    if high == 0:
        raise ValueError("sample_weight is zero for every row. Give some row a positive weight.")
    # `span` treats integer weights as counts, so the factor 0.7 keeps these from being integers.
    return weight if 1e-20 < high < 1e20 else weight / high * 0.7
