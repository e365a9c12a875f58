"""Turn one column of numbers, dates or durations into float64. Time becomes seconds."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmls._typing import Array
from skmls.inputs import zones

NUMBER, DATE, DURATION = "number", "date", "duration"
_DATES = datetime.date | np.datetime64 | pd.Period
_DURATIONS = datetime.timedelta | np.timedelta64 | datetime.time
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Unit(NamedTuple):
    """A feature's kind. For precision, dates are counted from `origin` seconds after 1970.

    `zone` names the time zone of the dates in `fit`, or is `zones.NAIVE` if they had none. It is
    None in a model from before zones were saved, for which a date without a zone is in UTC.
    """

    kind: str = NUMBER
    origin: int = 0
    zone: str | None = None


class Times(NamedTuple):
    """Dates or durations, in one of NumPy's units from seconds to nanoseconds."""

    values: Array  # a date is in UTC if its offset is known, and otherwise as its clock showed it
    offsets: Array | None = None  # each date's seconds ahead of UTC, or NaN; None if none has any
    zone: datetime.tzinfo | None = None  # the time zone, if the dates share one


def read_column(column: Any, name: str, fitted: Unit | None = None) -> tuple[Array, Unit]:
    """Return a one-dimensional array or series as new floats, NaN where missing, and its unit.

    `fitted` is the unit that the column must have, if the model has seen it before.
    """
    kind = find_kind(column, name)
    if kind is None or (fitted and kind != fitted.kind and np.all(pd.isna(column))):
        return np.full(len(column), np.nan), fitted or Unit()
    if fitted is not None:
        require_kind(kind, name, fitted)
    if kind == NUMBER:
        return _numbers(column, name), Unit()
    times = read_times(column, kind, name)
    unit = fitted or find_unit(times, kind, name)
    return to_seconds(times, unit, name), unit


def find_unit(times: Times, kind: str, name: str) -> Unit:
    """Return the unit in which to count some training times."""
    present = ~np.isnat(times.values)
    if kind == DURATION or not present.any():
        return Unit(kind)
    origin = int(times.values[present].min().astype("M8[s]").astype(np.int64))
    if times.zone is not None:
        return Unit(kind, origin, zones.zone_name(times.zone, name))
    if times.offsets is None or np.isnan(times.offsets[present]).all():
        return Unit(kind, origin, zones.NAIVE)
    return Unit(kind, origin, zones.fixed_zone(np.nanmin(times.offsets[present])))  # winter time


def to_seconds(times: Times, unit: Unit, name: str) -> Array:
    """Return the seconds from the unit's origin. A date without a zone is in the unit's zone."""
    values, offsets = times.values, times.offsets
    missing, per_second = np.isnat(values), _PER_SECOND[np.datetime_data(values.dtype)[0]]
    seconds, ticks = np.divmod(values.view(np.int64), per_second)
    if unit.zone == zones.NAIVE:
        if offsets is not None and (zoned := ~missing & (np.abs(offsets) > 0)).any():
            zones.warn_of_zoned_times(name, values[zoned][0].astype("M8[s]"))
    elif unit.zone is not None and unit.zone != zones.UTC:
        naive = ~missing if offsets is None else ~missing & np.isnan(offsets)
        if naive.any():
            zones.warn_of_naive_times(name, values[naive][0].astype("M8[s]"), unit.zone)
            seconds[naive] -= zones.assumed_offsets(seconds[naive], unit.zone)
    return np.where(missing, np.nan, (seconds - unit.origin) + ticks / per_second)


def read_numbers(column: Any, name: str) -> Array:
    """Return `read_column`'s floats, for a column in which times are not allowed."""
    kind = find_kind(column, name)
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
    """Convert a feature's floats back to times, to the microsecond. Dates are in UTC."""
    if unit.kind == NUMBER:
        return values
    durations = np.rint(values * 1e6).astype("m8[us]")
    return durations + np.datetime64(unit.origin, "s") if unit.kind == DATE else durations


def find_kind(column: Any, name: str) -> str | None:
    """Return whether a column holds numbers, dates or durations; None if it has no values."""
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


def read_times(column: Any, kind: str, name: str) -> Times:
    """Return a column of dates or durations of any type. A `Period` is read as its start."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = pd.PeriodIndex(column).to_timestamp()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        values, zone = pd.DatetimeIndex(column).tz_convert(None).to_numpy(), column.dtype.tz
        seconds = values.astype("M8[s]").view(np.int64)
        return Times(values, zones.utc_offsets(seconds, zone), zone)
    values = np.asarray(column)
    if values.dtype.kind == "O" and kind == DATE:
        return _date_objects(values)
    if values.dtype.kind == "O":  # a time of day is the time since midnight
        cells = [f"{v:%H:%M:%S.%f}" if isinstance(v, datetime.time) else v for v in values]
        values = pd.to_timedelta(np.array(cells, dtype=object)).to_numpy()
    return Times(_in_known_unit(values, kind, name))


def _in_known_unit(times: Array, kind: str, name: str) -> Array:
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


def _date_objects(objects: Array) -> Times:
    dates = [date.start_time if isinstance(date, pd.Period) else date for date in objects]
    values = pd.to_datetime(dates, utc=True).tz_localize(None).to_numpy()
    zoned = {k: date for k, date in enumerate(dates) if getattr(date, "tzinfo", None)}
    if not zoned:
        return Times(values)
    offsets = np.full(len(dates), np.nan)
    offsets[list(zoned)] = [date.utcoffset().total_seconds() for date in zoned.values()]
    found = {str(date.tzinfo): date.tzinfo for date in zoned.values()}
    return Times(values, offsets, found.popitem()[1] if len(found) == 1 else None)
