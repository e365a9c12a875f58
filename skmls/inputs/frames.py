"""Read a raw table, with its gaps, text and dates, as one array of floats.

A gap becomes NaN, and a category the position of its level. After the table's own columns come
the parts of each date: its season, weekday and hour.
"""

import datetime
import re
from collections.abc import Sequence
from hashlib import sha256
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmls._typing import Array
from skmls.inputs.arrays import as_array, require_usable
from skmls.inputs.columns import DATE, NUMBER, Unit, read_column
from skmls.inputs.parameters import is_word, periods, refuse
from skmls.inputs.tables import check_shape

TEXT = "text"
UNSEEN = -1  # the position of a level that `fit` did not see
# The period of each part of a date. The weekday is a category.
DATE_PARTS = {"season": 1.0, "weekday": np.inf, "hour": 24.0}
_DAY = 86_400
_YEAR = 365.2425 * _DAY
_NUMERAL = re.compile(r"-?[\d.]+|True|False")
_ISO_DATE = re.compile(r"\d{4}([-/])\d\d\1\d\d([T ]\d\d:\d\d.*)?")


class Column(NamedTuple):
    """What a column held in `fit`."""

    kind: str  # a `Unit`'s kind, or TEXT
    origin: int = 0
    levels: Array | None = None  # a category's sorted numbers, or the UTF-8 of its text
    zone: str | None = None  # in which a date's weekday and hour are read

    @property
    def unit(self) -> Unit:
        """The unit of a column that is not a category."""
        return Unit(self.kind, self.origin)


class Layout(NamedTuple):
    """What the encoded columns are. The user's columns come first, and then the derived ones."""

    categorical: Array  # whether each is a category
    period: Array  # infinite for one that does not repeat
    source: Array  # the position of the user's column that each comes from


def lay_out(columns: Sequence[Column], period: Any = None) -> Layout:
    """Return the layout of the values that `read_frame` returns."""
    dates = [j for j, column in enumerate(columns) if column.kind == DATE]
    parts = np.tile(list(DATE_PARTS.values()), len(dates))
    return Layout(
        categorical=np.append([column.levels is not None for column in columns], np.isinf(parts)),
        period=np.append(read_periods(period, columns), parts),
        source=np.append(np.arange(len(columns)), np.repeat(dates, len(DATE_PARTS))).astype(int),
    )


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
    given = _split(X)
    chosen = _categorical(categorical_features, given)
    columns = [
        _learn(values, _name(label), categorical)
        for (label, values), categorical in zip(given, chosen, strict=True)
    ]
    return _read(given, columns), columns


def read_frame(X: Any, columns: Sequence[Column]) -> Array:
    """Return the values of a table that has the fitted number of columns."""
    return _read(_split(X), columns)


def read_periods(period: Any, columns: Sequence[Column]) -> Array:
    """Return each column's period, which is infinite if it does not repeat."""
    found = periods(period, [Unit() if c.levels is not None else c.unit for c in columns])
    for j in np.flatnonzero(np.isfinite(found)).tolist():
        if columns[j].levels is not None:
            refuse("period", period, f"one for each feature, with None for the category at {j}")
    return found


def as_table(X: Any) -> Any:
    """Return a data frame as it is, and anything else as a two-dimensional array."""
    table = X if isinstance(X, pd.DataFrame) or hasattr(X, "schema") else as_array(X, "X")
    check_shape(table.shape)
    return table


def _name(label: Any) -> str:
    return f"Column {label!r} of X"


def _split(X: Any) -> list[tuple[Any, Any]]:
    """Return each column's label, and its values as a series or an array."""
    table = as_table(X)
    if isinstance(table, pd.DataFrame):
        return list(table.items())
    if hasattr(table, "schema"):
        labels = table.column_names if hasattr(table, "column_names") else table.columns
        return [(label, _from_arrow(table[label])) for label in labels]
    if np.ma.is_masked(table):
        table = np.where(table.mask, None, table.data.astype(object))
    return list(enumerate(table.T))


def _from_arrow(column: Any) -> Any:
    """Return a Polars or Arrow column as an array, or as a series if that would lose its zone."""
    dtype = column.dtype if hasattr(column, "dtype") else column.type
    zone = getattr(dtype, "time_zone", None) or getattr(dtype, "tz", None)
    values = np.asarray(column)
    return pd.Series(pd.to_datetime(values, utc=True).tz_convert(zone)) if zone else values


def _categorical(chosen: Any, given: list[tuple[Any, Any]]) -> list[bool | None]:
    """Return whether each column is a category; None where its content is to decide."""
    if is_word(chosen, "from_dtype"):
        return [None] * len(given)
    labels, positions = [label for label, _ in given], range(len(given))
    entries = [] if chosen is None else np.array(chosen, dtype=object, ndmin=1).tolist()
    kinds = {np.asarray(entry).dtype.kind for entry in entries}
    if kinds == {"b"} and len(entries) == len(given):
        return list(map(bool, entries))
    if kinds <= {"i", "u"} and all(entry in positions for entry in entries):
        return [position in entries for position in positions]
    if kinds == {"U"} and not isinstance(chosen, str) and set(entries) <= set(labels):
        return [label in entries for label in labels]
    refuse(
        "categorical_features",
        chosen,
        f'"from_dtype", None, a list of names or positions among the {len(given)} columns of X, '
        "or one True or False for each",
    )


def _texts(values: Any) -> list[str | bytes]:
    """Return the entries of a column that are text."""
    if values.dtype.kind in "biufcMm":
        return []
    return [value for value in np.asarray(values, dtype=object) if isinstance(value, str | bytes)]


def _learn(values: Any, name: str, categorical: bool | None) -> Column:
    if np.all(pd.isna(values)):  # of no kind, so it may hold any later
        return Column(TEXT, levels=np.empty(0, bytes))
    texts = _texts(values)
    if texts and not categorical and (dates := _written_dates(values)) is not None:
        values, texts = dates, []
    if categorical is None:
        categorical = bool(texts) or isinstance(values.dtype, pd.CategoricalDtype)
    if categorical:
        distinct = _distinct(values, name)[1]
        kind = NUMBER if all(map(_is_number, distinct)) else TEXT
        return Column(kind, levels=np.unique(_keys(distinct, kind)))
    if texts:
        raise ValueError(
            f"{name} holds the text {texts[0]!r}, and is not among categorical_features. Add it, "
            'or use categorical_features="from_dtype".'
        )
    unit = read_column(values, name)[1]
    return Column(unit.kind, unit.origin, zone=_zone(values))


def _distinct(values: Any, name: str) -> tuple[Array, list[Any]]:
    """Return each row's position, or -1 for a gap, among the distinct values, and those."""
    try:
        positions, distinct = pd.factorize(values)
    except TypeError as error:
        raise TypeError(
            f"{name} cannot be read ({error}). Give it one number, text or date in each row."
        ) from error
    return positions, list(distinct)


def _is_number(value: Any) -> bool:
    return isinstance(value, Number | np.bool_) and not isinstance(value, complex | np.timedelta64)


def _keys(distinct: list[Any], kind: str) -> Array:
    """Return levels in the form that is saved and compared."""
    if kind == NUMBER:
        whole = all(
            isinstance(value, int | np.integer) and abs(int(value)) < 2**63 for value in distinct
        )
        return np.array(distinct, dtype=np.int64 if whole else float)
    # A few long notes in a column would make every key as long as they are.
    texts = (value if isinstance(value, bytes) else str(value).encode() for value in distinct)
    return np.array([text if len(text) < 64 else sha256(text).digest() for text in texts], bytes)


def _written_dates(values: Any) -> pd.Series | None:
    """Return text as dates, if all of it is dates written year first."""
    objects = np.asarray(values, dtype=object)
    present = objects[~pd.isna(objects)]
    if not all(isinstance(value, str) and _ISO_DATE.fullmatch(value) for value in present):
        return None
    dates = pd.to_datetime(objects, format="ISO8601", utc=True, errors="coerce")
    return pd.Series(dates) if dates.notna().sum() == len(present) else None


def _zone(values: Any) -> str | None:
    """Return the name of a column's time zone, if it has one that pandas can find again."""
    if not isinstance(values, pd.Series) or values.dtype.kind != "M" or values.dt.tz is None:
        return None
    try:
        return str(pd.Timestamp(0, tz=str(values.dt.tz)).tz)
    except (KeyError, ValueError):
        return None


def _read(given: list[tuple[Any, Any]], columns: Sequence[Column]) -> Array:
    names = [_name(label) for label, _ in given]
    table = np.empty((len(given[0][1]), len(given)))
    for j, ((_, values), column) in enumerate(zip(given, columns, strict=True)):
        read = _measure if column.levels is None else _position
        table[:, j] = read(values, names[j], column)
    require_usable(np.where(np.isnan(table), 0.0, table), names, "Use NaN if it marks a gap.")
    dates = [j for j, column in enumerate(columns) if column.kind == DATE]
    return np.hstack([table, *(_date_parts(table[:, j], columns[j]) for j in dates)])


def _measure(values: Any, name: str, column: Column) -> Array:
    """Return a column of numbers, dates or durations."""
    if texts := _texts(values):
        values = _written_dates(values) if column.kind == DATE else None
        if values is None:
            raise ValueError(
                f"{name} holds the text {texts[0]!r}, but held {column.kind}s in fit. Convert it "
                f"to {column.kind}s."
            )
    return read_column(values, name, column.unit)[0]


def _position(values: Any, name: str, column: Column) -> Array:
    """Return each row's position among the fitted levels."""
    assert column.levels is not None
    positions, distinct = _distinct(values, name)
    if not len(column.levels):  # it held only gaps, and so had no kind
        return np.where(positions < 0, np.nan, UNSEEN)
    numbers = list(map(_is_number, distinct))
    if column.kind == NUMBER and not all(numbers):
        raise ValueError(
            f"{name} holds {distinct[numbers.index(False)]!r}, but held numbers in fit. Convert it "
            "to numbers."
        )
    keys = _keys(distinct, column.kind)
    if column.kind == NUMBER and np.isinf(keys).any():
        raise ValueError(f"{name} contains infinity. Use NaN if it marks a gap.")
    found = np.searchsorted(column.levels, keys).clip(max=len(column.levels) - 1)
    known = column.levels[found] == keys
    if column.kind == TEXT and distinct:
        _require_labels(distinct, column.levels, name)
    return np.append(np.where(known, found, UNSEEN), np.nan)[positions]


def _require_labels(distinct: list[Any], levels: Array, name: str) -> None:
    """Raise if a column of text is now all numbers or all dates, and had none of those among it."""
    if all(map(_is_number, distinct)):
        kind, spelling = NUMBER, _NUMERAL
    elif all(isinstance(value, datetime.date | np.datetime64) for value in distinct):
        kind, spelling = DATE, _ISO_DATE
    else:
        return
    if not any(spelling.fullmatch(level.decode(errors="replace")) for level in levels):
        raise ValueError(f"{name} holds {kind}s, but held text in fit. Give it the same labels.")


def _date_parts(seconds: Array, column: Column) -> Array:
    """Return the share of the year gone by, the weekday and the hour, by the local clock."""
    clock = seconds + column.origin
    if column.zone not in (None, "UTC"):
        # Far from today the zones have no rules, and pandas has no dates.
        instants = pd.to_datetime(np.nan_to_num(clock).clip(-4e9, 4e9).astype(np.int64), unit="s")
        local = instants.tz_localize("UTC").tz_convert(column.zone).tz_localize(None)
        clock = clock + (local - instants).total_seconds().to_numpy()
    return np.column_stack([clock % _YEAR / _YEAR, clock // _DAY % 7, clock % _DAY / 3600])
