"""Check a table's features, targets and weights. What is returned is never the user's own array."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from skmls.inputs.columns import NUMBER, Unit, kind_of, read_column
from skmls.local.compiling import Array


def read_features(X: Any, fitted: Sequence[Unit] | None = None) -> tuple[Array, list[Unit]]:
    """Return `X` as a finite float64 table, and each feature's unit."""
    _refuse_masked(X, "X")
    columns = _columns(X)
    if columns is None:
        X = _as_floats(X, "X")
        units = [Unit()] * X.shape[1]
        names = [f"Column {j} of X" for j in range(X.shape[1])]
        for j, unit in enumerate(fitted or ()):
            if unit.kind != NUMBER and len(units) == len(fitted or ()):
                read_column(X[:, j], names[j], unit)
    else:
        names = [f"Column {label!r} of X" for label, _ in columns]
        known = (
            fitted if fitted is not None and len(fitted) == len(columns) else [None] * len(names)
        )
        read = [
            read_column(c, name, u) for (_, c), name, u in zip(columns, names, known, strict=True)
        ]
        X, units = np.column_stack([values for values, _ in read]), [unit for _, unit in read]
    remedy = "Drop such rows, or put an imputer such as SimpleImputer first in a pipeline."
    require_finite(X, names, remedy)
    return np.ascontiguousarray(X), units


def _columns(X: Any) -> list[tuple[Any, Any]] | None:
    """Return the labelled columns of a frame or of an array with times; None for other input."""
    if len(getattr(X, "shape", ())) == 2 and 0 in X.shape:
        return None
    if isinstance(X, pd.DataFrame):
        return list(X.items())
    if hasattr(X, "columns") and hasattr(X, "schema"):  # Polars and Arrow
        return [(name, np.asarray(X[name])) for name in getattr(X, "column_names", X.columns)]
    array = np.asarray(X) if isinstance(X, list | tuple | np.ndarray) else None
    if array is None or array.ndim != 2 or array.dtype.kind not in "OMm" or not array.size:
        return None
    plain = all(kind_of(column) == NUMBER for column in array.T) and not pd.isna(array).any()
    return None if plain else list(enumerate(array.T))


def _as_floats(array: Any, name: str) -> Array:
    return check_array(
        array,
        dtype=np.float64,
        order="C",
        copy=True,
        ensure_all_finite=False,
        ensure_2d=name == "X",
        input_name=name,
    )


def _refuse_masked(array: Any, name: str) -> None:
    if np.ma.isMaskedArray(array) and np.ma.is_masked(array):
        raise ValueError(
            f"{name} has {np.ma.count_masked(array)} masked values, which are not data. Drop those "
            "rows, or use fit_grid, where masked cells are holes."
        )


def require_finite(table: Array, names: Sequence[str], remedy: str) -> None:
    """Raise if a two-dimensional array holds NaN or infinity, naming the column."""
    finite = np.isfinite(table)
    if not finite.all():
        row, column = np.unravel_index(np.argmin(finite), table.shape)
        found = "a missing value (NaN, NA or NaT)" if np.isnan(table[row, column]) else "infinity"
        raise ValueError(f"{names[column]} contains {found} at position {row}. {remedy}")


def _read_numbers(array: Any, name: str, n_rows: int) -> Array:
    """Return one or several columns of finite numbers, one row for each row of X."""
    _refuse_masked(array, name)
    labels = list(array.columns) if isinstance(array, pd.DataFrame) else None
    if isinstance(array, pd.Series):
        array = read_column(array, name, None if kind_of(array) == NUMBER else _refuse_time(name))[
            0
        ]
    elif labels:
        array = np.column_stack(
            [_read_numbers(c, f"Column {k!r} of {name}", n_rows) for k, c in array.items()]
        )
    elif getattr(getattr(array, "dtype", None), "kind", "") in ("M", "m"):
        _refuse_time(name)
    array = _as_floats(array, name)
    if len(array) != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {n_rows} rows and {name} has "
            f"{len(array)}. Give {name} one entry for each row of X."
        )
    table = array.reshape(n_rows, -1)
    require_finite(table, [name] * table.shape[1], "Drop such rows before fitting.")
    return array


def _refuse_time(name: str) -> None:
    raise ValueError(f"{name} holds dates or durations. Convert it to numbers, such as days.")


def read_targets(y: Any, n_rows: int) -> Array:
    """Return `y` as finite float64, of one or two dimensions."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    return _read_numbers(y, "y", n_rows)


def read_weights(sample_weight: Any, n_rows: int) -> Array | None:
    """Return the rows' weights, checked."""
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weight = _read_numbers(sample_weight, "sample_weight", n_rows)
    if weight.ndim != 1:
        raise ValueError(
            f"sample_weight has shape {weight.shape}. Give one number for each row: ({n_rows},)."
        )
    return check_weights(weight)


def check_weights(weight: Array) -> Array:
    """Raise unless finite weights are usable, and return them at a size that sums can hold."""
    if weight.min() < 0:
        raise ValueError(
            f"sample_weight holds the negative value {weight.min():g} at position "
            f"{weight.argmin()}. Use weights of zero or more."
        )
    if not weight.any():
        raise ValueError("sample_weight is zero for every row. Give some row a positive weight.")
    # Only ratios matter, except for small whole numbers, which a span counts.
    return weight if 1e-20 < weight.max() < 1e20 else weight / weight.max() * 0.7
