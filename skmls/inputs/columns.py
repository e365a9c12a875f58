"""Turn one column of numbers, dates or durations into float64. Time becomes seconds."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from skmls.local.compiling import Array

NUMBER, DATE, DURATION = "number", "date", "duration"
_INFERRED = {
    "datetime": DATE,
    "datetime64": DATE,
    "date": DATE,
    "period": DATE,
    "timedelta": DURATION,
    "timedelta64": DURATION,
}
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Unit(NamedTuple):
    """What a feature holds. A date is counted from `origin`, in seconds after 1970, to keep digits."""

    kind: str = NUMBER
    origin: int = 0


def kind_of(column: Any) -> str:
    """Return whether a one-dimensional array or series holds numbers, dates or durations."""
    by_code = {"M": DATE, "m": DURATION}
    if column.dtype.kind != "O":
        return by_code.get(column.dtype.kind, NUMBER)
    return _INFERRED.get(types.infer_dtype(np.asarray(column), skipna=True), NUMBER)


def read_column(column: Any, name: str, fitted: Unit | None = None) -> tuple[Array, Unit]:
    """Return a column as floats, with NaN where it is missing, and its unit.

    `fitted` is the unit that the column must have, if the model has seen it before.
    """
    kind = kind_of(column)
    if fitted is not None and fitted.kind != kind:
        raise ValueError(
            f"{name} holds {kind}s ({column.dtype}), but held {fitted.kind}s in fit. "
            f"Convert it to {fitted.kind}s."
        )
    if kind == NUMBER:
        return _numbers(column, name), Unit()
    times = _times(column, kind, name)
    missing = np.isnat(times)
    whole, part = np.divmod(times.view(np.int64), _PER_SECOND[np.datetime_data(times.dtype)[0]])
    if fitted is None:
        fitted = Unit(kind, int(whole[~missing].min()) if kind == DATE and not missing.all() else 0)
    fraction = part / _PER_SECOND[np.datetime_data(times.dtype)[0]]
    return np.where(missing, np.nan, (whole - fitted.origin) + fraction), fitted


def _numbers(column: Any, name: str) -> Array:
    if column.dtype.kind in "biuf":
        if isinstance(column, np.ndarray):
            return column.astype(float)
        return column.to_numpy(dtype=float, na_value=np.nan)
    values = np.array(column, dtype=object)
    for value in values:
        if isinstance(value, str | bytes | complex):
            raise ValueError(
                f"{name} holds {value!r}, which is not a real number. Convert the column with "
                "pd.to_numeric or pd.to_datetime, or encode it with OneHotEncoder."
            )
    values[pd.isna(values)] = np.nan
    return values.astype(float)


def _times(column: Any, kind: str, name: str) -> Array:
    """Return numpy times in a unit from seconds to nanoseconds; dates are in UTC."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = pd.PeriodIndex(column).to_timestamp()
    elif not isinstance(column.dtype, np.dtype) or column.dtype.kind == "O":
        values = column if isinstance(column.dtype, pd.DatetimeTZDtype) else np.asarray(column)
        if kind == DATE:
            column = pd.DatetimeIndex(pd.to_datetime(values, utc=True)).tz_localize(None)
        else:
            column = pd.to_timedelta(values)
    times = np.asarray(column)
    unit = np.datetime_data(times.dtype)[0]
    if kind == DURATION and unit in ("Y", "M"):
        raise ValueError(
            f"{name} is in {times.dtype}, whose length varies. Give it in days, such as "
            "pd.Timedelta(days=365.25)."
        )
    if unit not in _PER_SECOND:
        unit = "ns" if unit in ("ps", "fs", "as") else "s"
    return times.astype(f"{times.dtype.kind}8[{unit}]")


def to_times(values: Array, unit: Unit) -> Array:
    """Return a feature's floats as what they stand for, to the microsecond."""
    if unit.kind == NUMBER:
        return values
    durations = np.rint(values * 1e6).astype("m8[us]")
    return durations + np.datetime64(unit.origin, "s") if unit.kind == DATE else durations
