"""Fast, uniform access to the columns of an array or of a pandas, Polars or Arrow table."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skmls._typing import Array
from skmls.inputs.arrays import as_array, column_labels, frame_columns, is_frame
from skmls.inputs.tables import check_shape

# Up to this many rows, converting a frame to objects is faster than making a series per column.
_FEW_ROWS = 16


def as_table(X: Any) -> Any:
    """Return a data frame as it is, and anything else as a two-dimensional array."""
    table = X if is_frame(X) else as_array(X, "X")
    check_shape(table.shape)
    return table


class Table:
    """The columns of `X`, by position."""

    def __init__(self, X: Any) -> None:
        self._table = table = as_table(X)
        self.n_rows, self.n_columns = table.shape
        self._is_pandas = isinstance(table, pd.DataFrame)
        if self._is_pandas:
            self._dtypes = table.dtypes.tolist()
        elif is_frame(table):
            self._columns = [values for _, values in frame_columns(table)]
            self._dtypes = [values.dtype for values in self._columns]
        else:
            if np.ma.is_masked(table):
                self._table = np.where(table.mask, None, table.data.astype(object))
            self._columns = self._table.T
            self._dtypes = [self._table.dtype] * self.n_columns

    @cached_property
    def labels(self) -> list[Any]:
        """The columns' names, or their positions if they have none."""
        if isinstance(self._table, np.ndarray):
            return list(range(self.n_columns))
        return column_labels(self._table)

    def name(self, j: int) -> str:
        """Return what messages call a column."""
        return f"Column {self.labels[j]!r} of X"

    def column(self, j: int) -> Any:
        """Return a column as a series or an array."""
        return self._table.iloc[:, j] if self._is_pandas else self._columns[j]

    def is_numeric(self, j: int) -> bool:
        """Return whether a column has one of NumPy's types for real numbers."""
        return isinstance(self._dtypes[j], np.dtype) and self._dtypes[j].kind in "biuf"

    def is_categorical(self, j: int) -> bool:
        """Return whether a column has its library's type for categories."""
        if self._is_pandas:
            dtype = getattr(self._dtypes[j], "pyarrow_dtype", self._dtypes[j])
        elif isinstance(self._table, np.ndarray):
            return False
        else:
            column = self._table[self.labels[j]]
            dtype = column.dtype if hasattr(column, "dtype") else column.type
        return type(dtype).__name__ in ("CategoricalDtype", "Categorical", "Enum", "DictionaryType")

    def numbers(self, positions: Sequence[int]) -> Array:
        """Return some numeric columns as one array, which may share memory with `X`."""
        every = len(positions) == self.n_columns
        if isinstance(self._table, np.ndarray):
            return self._table if every else self._table[:, positions]
        if not self._is_pandas:
            return np.array([self._columns[j] for j in positions], dtype=float).T
        if not every and self.n_rows <= _FEW_ROWS:
            return self._objects[:, positions]
        return (self._table if every else self._table.iloc[:, positions]).to_numpy(dtype=float)

    def few_cells(self, j: int) -> list[Any] | None:
        """Return a column's cells if they are few, and otherwise None."""
        if self.n_rows > _FEW_ROWS:
            return None
        return (self._objects[:, j] if self._is_pandas else np.asarray(self._columns[j])).tolist()

    @cached_property
    def _objects(self) -> Array:
        return self._table.to_numpy(dtype=object)
