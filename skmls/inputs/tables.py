"""Check a table's features, targets and weights."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skmls._typing import Array
from skmls.inputs.arrays import as_array, check_weights, frame_columns, read_array, require_usable
from skmls.inputs.columns import NUMBER, Unit, read_column, require_kind
from skmls.inputs.training import Training


def read_table(X: Any, y: Any, sample_weight: Any) -> Training:
    """Return a table as training rows, which share no memory with the user's arrays."""
    points, units = read_features(X)
    targets = read_targets(y, len(points))
    weight = None if sample_weight is None else read_weights(sample_weight, len(points))
    return Training(points, None, targets.reshape(len(points), -1), weight, targets.shape, units)


def read_features(X: Any, fitted: Sequence[Unit] = ()) -> tuple[Array, list[Unit]]:
    """Return `X` as a finite float64 table in C order, and each feature's unit.

    `fitted` holds the units that the model has seen. If their number differs from that of the
    columns they are not used, and the caller reports that.
    """
    columns = frame_columns(X)
    array = None if columns else _unmasked(as_array(X, "X"))
    check_shape((len(columns[0][1]), len(columns)) if array is None else array.shape)
    if array is not None:
        columns = list(enumerate(array.T))
    names = [f"Column {label!r} of X" for label, _ in columns]
    known = fitted if len(fitted) == len(names) else ()
    if array is not None and array.dtype.kind in "biuf":
        for name, unit in zip(names, known, strict=False):
            require_kind(NUMBER, name, unit)
        convert = np.asarray if fitted else np.array  # queries are only read, and not kept
        points, units = convert(array, dtype=float, order="C"), [Unit()] * len(names)
    else:
        points, units = np.empty((len(columns[0][1]), len(names))), []
        for j, (_, column) in enumerate(columns):
            points[:, j], unit = read_column(column, names[j], known[j] if known else None)
            units.append(unit)
    remedy = "Drop such rows, or put an imputer such as SimpleImputer first in a pipeline."
    require_usable(points, names, remedy)
    return points, units


def check_shape(shape: tuple[int, ...]) -> None:
    """Raise unless `X` is a table with something in it. The wording is scikit-learn's."""
    if len(shape) != 2:
        raise ValueError(
            f"Expected a 2D array, but X has shape {shape}. Reshape your data to one row for each "
            "sample and one column for each feature; for just one, x.reshape(-1, 1) or df[['x']]."
        )
    if 0 in shape:
        raise ValueError(
            f"X has 0 {'feature' if shape[0] else 'sample'}(s) (shape={shape}) while a minimum of "
            "1 is required. Pass at least one row and one column."
        )


def _unmasked(array: Any, name: str = "X") -> Any:
    if np.ma.isMaskedArray(array) and np.ma.is_masked(array):
        raise ValueError(
            f"{name} has {np.ma.count_masked(array)} masked values, which are not data. Drop those "
            "rows, or use fit_grid, where masked cells are holes."
        )
    return array


def read_targets(y: Any, n_rows: int) -> Array:
    """Return `y` as a new, finite float64 array with one row for each of `n_rows`."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    targets = read_array(_unmasked(y, "y"), "y")
    if targets.ndim not in (1, 2) or 0 in targets.shape[1:]:
        raise ValueError(
            f"y has shape {targets.shape}. Give one number for each row of X, or one column for "
            "each target. For an array on a grid, use fit_grid."
        )
    _check_length(targets, "y", n_rows)
    names = [f"Column {label!r} of y" for label in getattr(y, "columns", ())]
    require_usable(targets, names or ["y"] * targets[0].size, "Drop such rows before fitting.")
    return targets


def read_weights(sample_weight: Any, n_rows: int) -> Array:
    """Return a validated weight for each row, given an array or a single number."""
    weight = read_array(_unmasked(sample_weight, "sample_weight"), "sample_weight")
    if weight.ndim > 1:
        raise ValueError(
            f"sample_weight has shape {weight.shape}. Give one number for each row: ({n_rows},)."
        )
    weight = weight if weight.ndim else np.full(n_rows, weight)
    _check_length(weight, "sample_weight", n_rows)
    return check_weights(weight)


def read_groups(groups: Any, n_rows: int) -> Array | None:
    """Return each row's label, of any kind, as a whole number from 0."""
    if groups is None:
        return None
    labels = np.asarray(
        _unmasked(groups, "groups"), dtype=object if isinstance(groups, list) else None
    )
    if labels.ndim != 1:
        raise ValueError(
            f"groups has shape {labels.shape}. Give one label for each row: ({n_rows},)."
        )
    _check_length(labels, "groups", n_rows)
    codes, names = pd.factorize(labels)
    if (codes < 0).any():
        raise ValueError(
            f"groups has no label in row {codes.argmin()}. Give such a row a label of its own."
        )
    if len(names) < min(n_rows, 2):
        raise ValueError(
            f"groups has only the label {labels.tolist()[0]!r}, and leaving that out leaves "
            "nothing. Give at least two labels, or groups=None."
        )
    return codes


def _check_length(array: Array, name: str, n_rows: int) -> None:
    if len(array) != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {n_rows} rows and {name} has "
            f"{len(array)}. Give {name} one entry for each row of X."
        )
