"""Decide in `fit` how a column is to be read: as numbers, dates, durations or a category.

Every rule counts distinct cells, and not rows, so that a weight still acts as repeated rows.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmls._typing import Array
from skmls.inputs import columns, zones
from skmls.inputs.cells import factorize, holds_text, is_missing, tidy, written_cells
from skmls.inputs.columns import DATE, DURATION, NUMBER, Times, Unit
from skmls.inputs.levels import learn_levels, similar_levels
from skmls.inputs.messages import examples, warn
from skmls.inputs.text_numbers import BOOLEANS, BOUNDS, Numbers, parse_numbers
from skmls.inputs.text_times import parse_dates, parse_durations

TEXT = "text"
# Unreadable cells count as isolated mistakes (strays) up to this number, or this share of cells.
_FEW_STRAYS, _STRAY_SHARE = 3, 0.1
# With up to this many levels, little is lost by reading a measurement as a category.
_FEW_LEVELS = 20
# Counts, ages and years have up to 4 digits. Beyond 15, a float cannot tell two codes apart.
_COUNT_DIGITS, _FLOAT_DIGITS = 4, 15
_WHOLE = re.compile(r"\+?[\d ]+")
_RATIO = re.compile(r"\d:\d\d")
_LIKE_DATE = re.compile(r"\d{4}-\d\d-\d\d(?!\d)|\d\d?[/.]\d\d?[/.]\d{4}(?!\d)")
_GIVE_FORMAT = 'Convert it with pd.to_datetime and a format, such as format="%d/%m/%Y".'
_CHOOSE = 'Convert it with pd.to_numeric if it is a measurement, or astype("category") if not.'


class Column(NamedTuple):
    """What a column held in `fit`. The fields are saved, and their defaults are version 1.1's."""

    kind: str  # a `Unit`'s kind, or TEXT
    origin: int = 0
    levels: Array | None = None  # a category's sorted numbers, or the UTF-8 of its text
    zone: str | None = None  # by whose clock a date's weekday and hour are read
    # Whether labels must match exactly, and dates without a zone are in UTC, as in version 1.1.
    literal: bool = True
    # For values written as text: the decimal mark, or the order of day and month; "" if unknown.
    notation: str | None = None
    symbol: str = ""  # the unit or currency that was written with the numbers
    notes: Array | None = None  # the levels of the other text among the numbers
    offsets: Array | None = None  # the offsets from UTC, where the dates had those but no zone

    @property
    def unit(self) -> Unit:
        """The unit of a column that is not a category."""
        return Unit(self.kind, self.origin, None if self.literal else self.zone)


class _Reading(NamedTuple):
    """How to read a text column (None for a category), and the warning if that is a guess."""

    column: Column | None = None
    doubt: str = ""
    remedy: str = _CHOOSE


NUMBERS = Column(NUMBER, literal=False)
IGNORED = Column(TEXT, levels=np.empty(0, bytes), literal=False)


def learn_column(values: Any, name: str, categorical: bool | None) -> Column:
    """Return how to read a column. If `categorical` is None, its content decides."""
    if np.all(pd.isna(values)):  # it has no kind, so it may hold any later
        return IGNORED
    if categorical:
        return _category(values, name)
    if not holds_text(values):
        kind = columns.find_kind(values, name)
        if kind in (DATE, DURATION):
            return _time_column(columns.read_times(values, kind, name), kind, name)
        return NUMBERS
    cells = written_cells(values, name)[1]
    if not cells:
        return IGNORED
    if all(str(cell).lower() in BOOLEANS for cell in cells):
        return NUMBERS._replace(notation="")
    reading = _as_times(cells, name) or _as_numbers(cells, values, name, categorical is False)
    if reading.column is None and categorical is False:
        text = next((cell for cell in cells if isinstance(cell, str)), cells[0])
        raise ValueError(
            f"{name} holds {reading.doubt}. {reading.remedy}"
            if reading.doubt
            else f"{name} holds the text {text!r}, and is not among categorical_features. Add it, "
            'or use categorical_features="from_dtype".'
        )
    if reading.doubt:
        outcome = "a category" if reading.column is None else "numbers"
        warn(f"{name} holds {reading.doubt}. It is read as {outcome}. {reading.remedy}")
    if reading.column is not None:
        return reading.column
    column = _category(values, name)
    if alike := similar_levels(column.levels):
        warn(
            f"{name} holds {examples(alike)}, which are read as different levels. If they are the "
            'same, write them alike; if not, convert the column with astype("category").'
        )
    return column


def _category(values: Any, name: str) -> Column:
    levels = learn_levels(factorize(values, name)[1])
    return Column(TEXT if levels.dtype.kind == "S" else NUMBER, levels=levels, literal=False)


def _time_column(times: Times, kind: str, name: str, notation: str | None = None) -> Column:
    unit, offsets = columns.find_unit(times, kind, name), None
    if times.zone is None and times.offsets is not None and unit.zone != zones.NAIVE:
        distinct = np.unique(times.offsets[~np.isnan(times.offsets)])
        offsets = distinct if distinct.any() else None
    return Column(kind, unit.origin, None, unit.zone, False, notation, offsets=offsets)


def _are_strays(some: Sequence[Any], cells: Sequence[Any]) -> bool:
    return len(some) <= max(_FEW_STRAYS, _STRAY_SHARE * len(cells)) and 2 * len(some) < len(cells)


def _as_times(cells: list[Any], name: str) -> _Reading | None:
    """Return how to read the cells, if most of them look like dates or durations."""
    dates = parse_dates(cells, None)
    if 2 * (np.count_nonzero(~np.isnat(dates.times.values)) + len(dates.ambiguous)) > len(cells):
        if _are_strays(dates.ambiguous, cells):
            return _Reading(_time_column(dates.times, DATE, name, dates.order))
        return _Reading(
            doubt=f"dates such as {examples(dates.ambiguous)}, in which the order of day, month "
            "and year is not clear",
            remedy=_GIVE_FORMAT,
        )
    if 2 * len(like := [cell for cell in cells if _LIKE_DATE.match(str(cell))]) > len(cells):
        return _Reading(None, f"{examples(like)}, which cannot be read as dates", _GIVE_FORMAT)
    durations = parse_durations(cells).times
    read = [cells[k] for k in np.flatnonzero(~np.isnat(durations.values))]
    if 2 * len(read) > len(cells) and not all(map(_RATIO.fullmatch, read)):
        return _Reading(_time_column(durations, DURATION, name, ""))
    return None


def _as_numbers(cells: list[Any], values: Any, name: str, required: bool) -> _Reading:
    """Decide between numbers and labels. If `required`, even codes are numbers."""
    found = parse_numbers(cells, None, None)
    if found.ambiguous and not _are_strays(found.ambiguous, cells):
        return _Reading(
            doubt=f"{examples(found.ambiguous)}, which may have a decimal mark or a thousands mark",
            remedy="Say which, with the options decimal and thousands of pd.read_csv.",
        )
    other = [note for note in found.notes if note and note not in BOUNDS]
    mixture = f"numbers such as {examples(found.numerals)}, and also {examples(other)}"
    whole = all(map(_WHOLE.fullmatch, found.numerals))
    # Cells such as "<5" count as numbers only among decimals, since they can also name classes.
    n_numbers = len(found.numerals) if whole else len(cells) - len(other)
    if n_numbers <= len(other):
        unclear = not whole and len(found.numerals) > max(1, _STRAY_SHARE * len(cells))
        return _Reading(doubt=mixture if unclear else "")
    notes = None
    if any(found.notes):
        notes = np.append(b"", learn_levels([note.casefold() for note in found.notes]))
    column = Column(NUMBER, literal=False, notation=found.mark, symbol=found.symbol, notes=notes)
    is_text = any(isinstance(cell, str) for cell in cells)
    if whole and is_text and not required and not BOUNDS.keys() & found.notes:
        marked = any(is_missing(tidy(cell)) for cell in factorize(values, name)[1])
        if reading := _as_codes(found, other, column, marked):
            return reading
    # A few words, such as "trace", need no warning. Text with digits may be a mistyped number.
    if other and (len(other) > _FEW_STRAYS or re.search(r"\d", "".join(other))):
        remedy = "That text counts as a missing number, and as a label. Correct it if it is wrong."
        return _Reading(column, mixture, remedy if _are_strays(other, cells) else _CHOOSE)
    return _Reading(column)


def _as_codes(found: Numbers, other: list[str], column: Column, marked: bool) -> _Reading | None:
    """Return how to read whole numbers that may be codes, or None if they are plainly not.

    `marked` says that marks of missing values are among them, which explains why they are text.
    """
    digits = [numeral.lstrip("+") for numeral in found.numerals]
    widths, many = set(map(len, digits)), len(digits) > _FEW_LEVELS
    shown = [f"{numeral} {found.symbol}".strip() for numeral in found.numerals]
    doubt = f"whole numbers as text, such as {examples(shown)}, which may be measurements or codes"
    if max(widths) > _FLOAT_DIGITS or any(len(d) > 1 and d[0] == "0" for d in digits):
        return _Reading()
    if found.symbol[:1].isalpha() or not _are_strays(other, found.notes):
        return _Reading(doubt=doubt if many else "")
    if found.symbol or (len(widths) > 1 and any(" " in d for d in digits)):  # "$12", or "1 200"
        return None
    if len(widths) == 1:
        unclear = marked or (many and (bool(other) or max(widths) <= _COUNT_DIGITS))
        return _Reading(doubt=doubt if unclear else "")
    return None if marked or (other and many) else _Reading(column, doubt)
