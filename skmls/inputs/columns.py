"""Turn one column of numbers, dates or durations into float64. Time becomes seconds."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmls._typing import Array

NUMBER, DATE, DURATION = "number", "date", "duration"
_DATES = datetime.date | np.datetime64 | pd.Period
_DURATIONS = datetime.timedelta | np.timedelta64
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Unit(NamedTuple):
    """What a feature holds. To keep its digits, a date counts from `origin` seconds after 1970."""

    kind: str = NUMBER
    origin: int = 0


def read_column(column: Any, name: str, fitted: Unit | None = None) -> tuple[Array, Unit]:
    """Return a one-dimensional array or series as new floats, NaN where missing, and its unit.

    `fitted` is the unit that the column must have, if the model has seen it before.
    """
    kind = _kind(column, name)
    if kind is None:
        return np.full(len(column), np.nan), fitted or Unit()
    if fitted is not None:
        require_kind(kind, name, fitted)
    if kind == NUMBER:
        return _numbers(column, name), Unit()
    times = _times(column, kind, name)
    missing, per_second = np.isnat(times), _PER_SECOND[np.datetime_data(times.dtype)[0]]
    seconds, ticks = np.divmod(times.view(np.int64), per_second)
    origin = int(seconds[~missing].min()) if kind == DATE and not missing.all() else 0
    unit = fitted or Unit(kind, origin)
    return np.where(missing, np.nan, (seconds - unit.origin) + ticks / per_second), unit


def read_numbers(column: Any, name: str) -> Array:
    """Return `read_column`'s floats, for a column that may not hold times."""
    kind = _kind(column, name)
    if kind in (DATE, DURATION):
        raise ValueError(f"{name} holds {kind}s. Convert it to numbers, such as a count of days.")
    return _numbers(column, name)


def require_kind(kind: str, name: str, fitted: Unit) -> None:
    """Raise unless a feature holds what it held in `fit`."""
    if kind != fitted.kind:
        raise ValueError(
            f"{name} holds {kind}s, but held {fitted.kind}s in fit. Convert it to {fitted.kind}s."
        )


def to_times(values: Array, unit: Unit) -> Array:
    """Return a feature's floats as what they stand for, to the microsecond."""
    if unit.kind == NUMBER:
        return values
    durations = np.rint(values * 1e6).astype("m8[us]")
    return durations + np.datetime64(unit.origin, "s") if unit.kind == DATE else durations


def _kind(column: Any, name: str) -> str | None:
    """Return whether a column holds numbers, dates or durations; None if it holds only gaps."""
    code = column.dtype.kind
    if code in "biufMm":
        return {"M": DATE, "m": DURATION}.get(code, NUMBER)
    values = np.asarray(column, dtype=object)
    one_of_each_type = {type(value): value for value in values[~pd.isna(values)][::-1]}
    kinds = {_kind_of_value(value, name) for value in one_of_each_type.values()}
    if len(kinds) > 1:
        mixed = " and ".join(f"{kind}s" for kind in sorted(kinds))
        raise ValueError(f"{name} mixes {mixed}. Convert it to one of them.")
    return kinds.pop() if kinds else None


def _kind_of_value(value: Any, name: str) -> str:
    if isinstance(value, complex | np.complexfloating):
        raise ValueError(
            f"Complex data not supported: {name} holds {value}. Give the real and the imaginary "
            "part as two columns."
        )
    if isinstance(value, str | bytes):
        raise ValueError(
            f"{name} holds the text {value!r}. Convert it with pd.to_numeric or pd.to_datetime, "
            "or encode it with OneHotEncoder."
        )
    if isinstance(value, _DATES):
        return DATE
    return DURATION if isinstance(value, _DURATIONS) else NUMBER


def _numbers(column: Any, name: str) -> Array:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return np.array(column, dtype=float)
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    values = np.array(column, dtype=object)
    values[pd.isna(values)] = np.nan
    try:
        return values.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        refusal = TypeError if isinstance(error, TypeError) else ValueError
        raise refusal(f"{name} cannot be read ({error}). Convert it to numbers.") from error


def _times(column: Any, kind: str, name: str) -> Array:
    """Return numpy times in a unit from seconds to nanoseconds; dates are in UTC."""
    if not isinstance(column.dtype, np.dtype) or column.dtype.kind == "O":
        column = _plain_dates(column) if kind == DATE else pd.to_timedelta(np.asarray(column))
    times = np.asarray(column)
    unit = np.datetime_data(times.dtype)[0]
    if kind == DURATION and unit in ("Y", "M"):
        raise ValueError(
            f"{name} is in {times.dtype}, whose length varies. Give it in days, such as "
            "pd.Timedelta(days=365.25)."
        )
    if unit == "generic" and not np.isnat(times).all():
        raise ValueError(f"{name} has no unit of time. Give it one, as in np.timedelta64(7, 'D').")
    if unit not in _PER_SECOND:
        unit = "ns" if unit in ("ps", "fs", "as") else "s"
    return times.astype(f"{times.dtype.kind}8[{unit}]")


def _plain_dates(column: Any) -> pd.DatetimeIndex:
    """Return dates of any type in UTC, without a zone. A period stands for its start."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column).to_timestamp()
    if not isinstance(column.dtype, pd.DatetimeTZDtype):
        column = np.asarray(column)
    if column.dtype.kind == "O":
        column = [date.start_time if isinstance(date, pd.Period) else date for date in column]
    return pd.DatetimeIndex(pd.to_datetime(column, utc=True)).tz_localize(None)
