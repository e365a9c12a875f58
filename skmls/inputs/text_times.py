"""Read dates and durations that are written as text.

pandas parses them. The patterns here filter its input, because it would otherwise take "May" or
"1.5" for a date, swap a day and a month without notice, and discard each cell's offset from UTC.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmls.inputs.cells import choose_notation
from skmls.inputs.columns import Times

DAY_FIRST, MONTH_FIRST = "day first", "month first"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_DATE = re.compile(
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
    r"|(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<last>\d{4}|\d\d)"
    rf"|(?:[a-z]{{3,9}},? )??(?P<named>{_DAY}[- ]?{_MONTH},?[- ]?(?:\d{{4}}|\d\d)"
    rf"|{_MONTH} {_DAY},? \d{{4}}|{_MONTH}[- ]\d{{4}})"
    r"|(?P<period>(?:19|20)\d\d(?:-0[1-9]|-1[0-2]|-?Q[1-4])))"
    r"(?:,?[T ](?P<time>\d\d?:\d\d(?::\d\d(?:[.,]\d*)?)?(?: ?[ap]m)?)"
    r" ?(?P<utc>Z|UTC|GMT)?"
    r"(?:(?P<sign>[+-])(?P<h>[01]\d|2[0-3]|\d):?(?P<m>[0-5]\d)?(?::(?P<s>\d\d))?)?)?",
    re.IGNORECASE,
)
# The commonest form needs no further look.
_PLAIN_ISO = re.compile(r"\d{4}-(?:0[1-9]|1[0-2])-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_DURATION = re.compile(
    r"-?\d+ days?(?:,? \+?\d\d?:\d\d:\d\d(?:\.\d+)?)?"
    r"|-?\d+:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?"
    r"|-?P\d+DT\d+H\d+M[\d.]+S"
)
_CENTURY_PIVOT = 69  # as in POSIX, "68" is 2068 and "69" is 1969


class WrittenTimes(NamedTuple):
    """What some distinct cells hold. A cell that cannot be read is NaT."""

    times: Times
    ambiguous: list[str]  # the dates whose value depends on an order that is not known
    order: str = ""  # DAY_FIRST or MONTH_FIRST, or "" if nothing shows it


def parse_dates(cells: Sequence[Any], order: str | None) -> WrittenTimes:
    """Read tidy text as dates. `order` is that from `fit`, if it is known."""
    texts = [cell if _PLAIN_ISO.fullmatch(cell) else None for cell in map(str, cells)]
    matches = {k: _DATE.fullmatch(str(cells[k])) for k, text in enumerate(texts) if text is None}
    readings = {k: (match, _readings(match)) for k, match in matches.items() if match}
    orders = [list(reading) for _, reading in readings.values()]
    order = choose_notation({key: orders.count([key]) for key in (DAY_FIRST, MONTH_FIRST)}, order)
    offsets, ambiguous = np.full(len(cells), np.nan), []
    for k, (match, reading) in readings.items():
        possible = set(reading.values())
        if day := possible.pop() if len(possible) == 1 else reading.get(order):
            texts[k] = f"{day} {match['time']}" if match["time"] else day
            offsets[k] = _offset(match)
        elif reading:
            ambiguous.append(cells[k])
    clock = np.full(len(cells), "NaT", dtype="M8[s]")
    if any(texts):
        objects = np.array(texts, dtype=object)
        clock = pd.to_datetime(objects, format="mixed", errors="coerce", cache=False).to_numpy()
    instants = clock - np.nan_to_num(offsets).astype("m8[s]")
    return WrittenTimes(Times(instants, offsets), ambiguous, order)


def _readings(match: re.Match[str]) -> dict[str, str | None]:
    """Return a cell's date in an unambiguous form, for each possible order of day and month."""
    if match["year"]:
        valid = 1 <= int(match["month"]) <= 12
        return {"": f"{match['year']}-{match['month']}-{match['day']}"} if valid else {}
    if not match["last"]:
        return {"": match["named"] or match["period"]}
    first, second, year = int(match["first"]), int(match["second"]), int(match["last"])
    if len(match["last"]) == 2:
        if match["mark"] != "/" and len(match["first"] + match["second"]) < 4:
            return {}  # a version, such as "1.2.10"
        if match["mark"] == "-":
            return {"": None}  # the year could equally be the first number
        year += 2000 if year < _CENTURY_PIVOT else 1900
    orders = {DAY_FIRST: (second, first), MONTH_FIRST: (first, second)}
    return {
        order: f"{year:04}-{month}-{day}"
        for order, (month, day) in orders.items()
        if 1 <= month <= 12 and 1 <= day <= 31
    }


def _offset(match: re.Match[str]) -> float:
    """Return the seconds by which a cell's clock is ahead of UTC, or NaN if it does not say."""
    if not match["sign"]:
        return 0.0 if match["utc"] else np.nan
    seconds = 3600 * int(match["h"]) + 60 * int(match["m"] or 0) + int(match["s"] or 0)
    return -seconds if match["sign"] == "-" else seconds


def parse_durations(cells: Sequence[Any]) -> WrittenTimes:
    """Read tidy text as durations. A time of day is the time since midnight."""
    texts = []
    for match in (_DURATION.fullmatch(str(cell)) for cell in cells):
        lacks_seconds = match and match[0].count(":") == 1
        texts.append(match and match[0] + (":00" if lacks_seconds else ""))
    durations = np.full(len(cells), "NaT", dtype="m8[s]")
    if any(texts):
        durations = pd.to_timedelta(np.array(texts, dtype=object), errors="coerce").to_numpy()
    return WrittenTimes(Times(durations), [])
