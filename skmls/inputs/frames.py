"""Read a raw table, with its missing values, text and dates, as one array of floats.

A missing value becomes NaN, and a category the position of its level. The table's own columns come
first. Then come the season, weekday and hour of each date, and last a category for each column
that held other text among its numbers, such as "<0.1".
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmls._typing import Array
from skmls.inputs.arrays import MAX_MAGNITUDE, require_usable
from skmls.inputs.columns import DATE, NUMBER, Unit, to_times
from skmls.inputs.containers import Table
from skmls.inputs.containers import as_table as as_table
from skmls.inputs.encoding import DATE_PARTS, encode
from skmls.inputs.levels import UNSEEN as UNSEEN
from skmls.inputs.levels import labels_of
from skmls.inputs.parameters import is_word, periods, refuse
from skmls.inputs.schema import Column as Column
from skmls.inputs.schema import learn_column


class Layout(NamedTuple):
    """What the encoded columns are. The user's columns come first, and then the derived ones."""

    categorical: Array  # whether each is a category
    period: Array  # infinite for one that does not repeat
    source: Array  # the position of the user's column that each comes from


def lay_out(columns: Sequence[Column], period: Any = None) -> Layout:
    """Return the layout of the values that `read_frame` returns."""
    derived = _derived(columns)
    parts = np.array([period for _, period in derived])
    return Layout(
        categorical=np.append([column.levels is not None for column in columns], np.isinf(parts)),
        period=np.append(read_periods(period, columns), parts),
        source=np.array([*range(len(columns)), *(j for j, _ in derived)]),
    )


def _derived(columns: Sequence[Column]) -> list[tuple[int, float]]:
    """Return the source and the period of each derived column. A category's period is infinite."""
    dates = [j for j, column in enumerate(columns) if column.kind == DATE]
    noted = [j for j, column in enumerate(columns) if column.notes is not None]
    return [(j, period) for j in dates for period in DATE_PARTS.values()] + [
        (j, np.inf) for j in noted
    ]


def feature_types(columns: Sequence[Column]) -> Array:
    """Return how each column was read: "number", "category", "date", "duration" or "ignored"."""
    return np.array(
        [
            c.kind if c.levels is None else "category" if len(c.levels) else "ignored"
            for c in columns
        ]
    )


def learn_frame(X: Any, categorical_features: Any) -> tuple[Array, list[Column]]:
    """Return a table's values, and what is needed to read others like it."""
    table = Table(X)
    columns = [
        learn_column(table.column(j), table.name(j), categorical)
        for j, categorical in enumerate(_categorical(categorical_features, table))
    ]
    return _read(table, columns), columns


def read_frame(X: Any, columns: Sequence[Column]) -> Array:
    """Return the values of a table that has the fitted number of columns."""
    return _read(Table(X), columns)


def decode(values: Array, column: Column) -> pd.Index:
    """Return the numbers, labels, dates or durations that some of a column's values stand for.

    Dates are in the column's time zone. A missing value or an unseen level is missing.
    """
    values = np.asarray(values, dtype=float)
    if column.levels is not None:
        labels = np.array([*labels_of(column.levels), None], dtype=object)
        return pd.Index(labels[np.nan_to_num(values, nan=UNSEEN).astype(int)], dtype=object)
    index = pd.Index(to_times(values, column.unit))
    return index.tz_localize("UTC").tz_convert(column.zone) if column.zone else index


def read_periods(period: Any, columns: Sequence[Column]) -> Array:
    """Return each column's period, which is infinite if it does not repeat."""
    found = periods(period, [Unit() if c.levels is not None else c.unit for c in columns])
    for j in np.flatnonzero(np.isfinite(found)).tolist():
        if columns[j].levels is not None:
            refuse("period", period, f"one for each feature, with None for the category at {j}")
    return found


def _categorical(chosen: Any, table: Table) -> list[bool | None]:
    """Return whether each column is a category; None where its content is to decide."""
    labels, positions = table.labels, range(table.n_columns)
    if is_word(chosen, "from_dtype"):
        return [table.is_categorical(j) or None for j in positions]
    entries = [] if chosen is None else np.array(chosen, dtype=object, ndmin=1).tolist()
    kinds = {np.asarray(entry).dtype.kind for entry in entries}
    if kinds == {"b"} and len(entries) == len(labels):
        return list(map(bool, entries))
    if kinds <= {"i", "u"} and all(entry in positions for entry in entries):
        return [position in entries for position in positions]
    if kinds == {"U"} and not isinstance(chosen, str) and set(entries) <= set(labels):
        return [label in entries for label in labels]
    refuse(
        "categorical_features",
        chosen,
        f'"from_dtype", None, a list of names or positions among the {len(labels)} columns of X, '
        "or one True or False for each",
    )


def _read(table: Table, columns: Sequence[Column]) -> Array:
    if table.n_columns != len(columns):
        raise ValueError(f"X has {table.n_columns} columns, but had {len(columns)} in fit.")
    sources = [j for j, _ in _derived(columns)]
    values = np.empty((table.n_rows, len(columns) + len(sources)))
    places: dict[int, list[int]] = {}
    for place, j in enumerate(sources, start=len(columns)):
        places.setdefault(j, []).append(place)
    plain = []
    for j, column in enumerate(columns):
        if column.kind == NUMBER and column.levels is None and table.is_numeric(j):
            plain.append(j)
            if j in places:  # code 0 means a number without any other text
                values[:, places[j]] = 0
            continue
        for place, part in zip([j, *places.get(j, ())], encode(table, j, column), strict=True):
            values[:, place] = part
    if plain:  # one conversion for them all is far quicker than one for each
        every = len(plain) == values.shape[1]
        values[:, slice(None) if every else plain] = table.numbers(plain)
    if max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None)) > MAX_MAGNITUDE:
        names = [table.name(j) for j in range(len(columns))]
        present = np.where(np.isnan(values), 0.0, values)
        require_usable(present, names, "Use NaN if it marks a missing value.")
    return values
