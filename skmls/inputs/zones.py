"""Name a time zone of any kind, so that it can be saved, and convert between its clock and UTC."""

import datetime
import re
import zoneinfo
from contextlib import suppress
from functools import cache

import numpy as np
import pandas as pd

from skmls._typing import Array
from skmls.inputs.messages import warn

NAIVE, UTC = "", "UTC"
# In seconds from 1970. Further away, zones have no rules, and pandas 2 soon has no dates.
_RULES_END = 4e9


def zone_name(zone: datetime.tzinfo, name: str) -> str:
    """Return a name under which pandas finds the same clock on any machine."""
    with suppress(AttributeError, TypeError):  # a user's own class may not expect None
        if (offset := zone.utcoffset(None)) is not None:
            return fixed_zone(offset.total_seconds())
    if key := getattr(zone, "key", None) or getattr(zone, "zone", None):  # zoneinfo, or pytz
        return key
    parts = re.findall(r"[\w+-]+", str(zone))  # dateutil shows the path of the zone's file
    for start in range(len(parts)):
        if (key := "/".join(parts[start:])) in _iana_names():
            return key
    return _equivalent_zone(zone, name)


def fixed_zone(offset: float) -> str:
    """Return the name of the zone that is always `offset` seconds ahead of UTC."""
    return str(datetime.timezone(datetime.timedelta(minutes=round(offset / 60))))


@cache
def _iana_names() -> frozenset[str]:
    return frozenset(zoneinfo.available_timezones() - {"localtime"})


def _equivalent_zone(zone: datetime.tzinfo, name: str) -> str:
    """Return an IANA zone with the same offset in each week of 12 years, and each hour of one."""
    hour, start = 3600, 1_704_067_200  # the start of 2024
    year = 366 * 24 * hour
    probes = [*range(start - 12 * year, start, 168 * hour), *range(start, start + year, hour)]
    local = datetime.datetime.fromtimestamp
    offsets = {probe: local(probe, zone).utcoffset() for probe in probes}
    for key in sorted(_iana_names()):
        candidate = zoneinfo.ZoneInfo(key)
        if all(local(probe, candidate).utcoffset() == offsets[probe] for probe in probes):
            return key
    warn(
        f"{name} has the time zone {zone!r}, which cannot be saved by name, so its clock is taken "
        'to be UTC. Convert it to a named zone, as in .dt.tz_convert("Europe/Paris").'
    )
    return UTC


def _index(seconds: Array) -> pd.DatetimeIndex:
    clipped = np.nan_to_num(seconds).clip(-_RULES_END, _RULES_END)
    return pd.DatetimeIndex(clipped.astype(np.int64).astype("M8[s]"))


def utc_offsets(seconds: Array, zone: str | datetime.tzinfo | None) -> Array:
    """Return how many seconds a zone's clock is ahead of UTC, at instants counted from 1970."""
    if zone in (None, NAIVE, UTC):
        return np.zeros(len(seconds))
    instants = _index(seconds)
    clock = instants.tz_localize(UTC).tz_convert(zone).tz_localize(None)
    return (clock.to_numpy() - instants.to_numpy()) / np.timedelta64(1, "s")


def localize(clock: pd.DatetimeIndex, zone: str | datetime.tzinfo) -> pd.DatetimeIndex:
    """Return local times in a zone. A repeated time is the first; a skipped one moves forward."""
    first = np.ones(len(clock), dtype=bool)
    return clock.tz_localize(zone, ambiguous=first, nonexistent="shift_forward")


def assumed_offsets(seconds: Array, zone: str) -> Array:
    """Return `utc_offsets` for readings of the zone's own clock."""
    clock = _index(seconds)
    instants = localize(clock, zone).tz_convert(None)
    return (clock.to_numpy() - instants.to_numpy()) // np.timedelta64(1, "s")


def warn_of_naive_times(name: str, example: object, zone: object) -> None:
    """Say that times without a zone were read by the clock of the training data."""
    warn(
        f"{name} holds times without a time zone, such as {example}, and the training data are in "
        f"{zone}. They are read as local times there. Give them their zone with tz_localize."
    )


def warn_of_zoned_times(name: str, example: object) -> None:
    """Say that training data without a zone were taken to be in UTC."""
    warn(
        f"{name} holds times with a time zone, such as {example} UTC, but the training data have "
        "none, and are taken to be in UTC. If they are local times, drop the zone here with "
        "tz_localize(None), or give them theirs."
    )
