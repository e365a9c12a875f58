"""Turn one column of a raw table into floats, in the way that `fit` chose for it."""

from typing import Any

import numpy as np
import pandas as pd

from skmls._typing import Array
from skmls.inputs import columns, levels, zones
from skmls.inputs.cells import factorize, holds_text, written_cells
from skmls.inputs.columns import DATE, NUMBER, Times
from skmls.inputs.containers import Table
from skmls.inputs.levels import UNSEEN
from skmls.inputs.messages import examples, warn
from skmls.inputs.schema import Column
from skmls.inputs.text_numbers import BOOLEANS, BOUNDS, parse_numbers
from skmls.inputs.text_times import parse_dates, parse_durations

# The period of each part of a date. The weekday is a category.
DATE_PARTS = {"season": 1.0, "weekday": np.inf, "hour": 24.0}
_DAY = 86_400
_YEAR = 365.2425 * _DAY
_NO_CURRENCY = str.maketrans("", "", "$€£¥")


def encode(table: Table, j: int, column: Column) -> list[Array]:
    """Return the values of a column, followed by those of each column that is derived from it."""
    if column.levels is not None:
        return [_category(table, j, column)]
    read = _numbers if column.kind == NUMBER else _times
    return read(table.column(j), table.name(j), column)


def _category(table: Table, j: int, column: Column) -> Array:
    """Return each row's position among the fitted levels."""
    known = column.levels
    assert known is not None
    if (cells := table.few_cells(j)) and (found := levels.match_verbatim(cells, known)) is not None:
        return found
    name = table.name(j)
    positions, cells = factorize(table.column(j), name)
    if not len(known):  # it had no values in fit, and so no kind
        return np.where((positions >= 0) & column.literal, UNSEEN, np.nan)
    found = levels.match_levels(cells, known, name, literal=column.literal)
    if cells and (found == UNSEEN).all() and (kind := levels.foreign_kind(cells, known)):
        problem = f"{name} holds {kind}, but held {'numbers' if column.kind == NUMBER else 'text'}"
        if table.n_rows > 1:
            raise ValueError(f"{problem} in fit. Give it the same labels.")
        warn(f"{problem} in fit. {examples(cells)} is treated as a new level. Check that label.")
    return np.append(found, np.nan)[positions]


def _numbers(values: Any, name: str, column: Column) -> list[Array]:
    """Return the numbers and, if `fit` saw other text among them, the code of each row's text."""
    if not holds_text(values):
        numbers = columns.read_column(values, name, column.unit)[0]
        return [numbers] if column.notes is None else [numbers, np.zeros(len(numbers))]
    positions, cells = written_cells(values, name)
    if column.notation is None:  # a currency sign, unlike a unit, does not change the scale
        cells = [c.translate(_NO_CURRENCY).strip() or c if isinstance(c, str) else c for c in cells]
    if column.notes is None:
        cells = [BOOLEANS.get(str(cell).lower(), cell) for cell in cells]
    found = parse_numbers(cells, column.notation, column.symbol)
    parts, notes = [np.append(found.values, np.nan)[positions]], np.full(len(cells), UNSEEN)
    if column.notes is not None:
        notes = levels.find(levels.keys([note.casefold() for note in found.notes]), column.notes)
        parts.append(np.append(notes, 0)[positions])
    other = np.array([bool(note) and note not in BOUNDS for note in found.notes], dtype=bool)
    _report(other & (notes == UNSEEN), positions, cells, found.ambiguous, name, column)
    return parts


def _times(values: Any, name: str, column: Column) -> list[Array]:
    """Return the seconds from the origin, and for a date its parts."""
    # From a file of one row, pandas reads a mistyped date such as "2024" as a number.
    mistyped = len(values) == 1 and column.notation is not None and values.dtype.kind in "iuf"
    if mistyped or holds_text(values):
        positions, cells = written_cells(values, name)
        cells.append("")  # which is NaT, for the position -1
        is_date = column.kind == DATE
        found = parse_dates(cells, column.notation) if is_date else parse_durations(cells)
        distinct, offsets, _ = found.times
        _report(np.isnat(distinct[:-1]), positions, cells, found.ambiguous, name, column)
        times = Times(distinct[positions], None if offsets is None else offsets[positions])
    elif np.all(pd.isna(values)):
        times = Times(np.full(len(values), "NaT", dtype="M8[s]"))
    else:
        columns.require_kind(str(columns.find_kind(values, name)), name, column.unit)
        times = columns.read_times(values, column.kind, name)
    seconds = columns.to_seconds(times, column.unit, name)
    return [seconds, *_date_parts(seconds, times, column)] if column.kind == DATE else [seconds]


def _report(
    unread: Array,
    positions: Array,
    cells: list[Any],
    ambiguous: list[str],
    name: str,
    column: Column,
) -> None:
    """Warn of the cells that could not be read, or raise if the whole column is of another kind."""
    if not unread.any():
        return
    texts, kinds = [cells[k] for k in np.flatnonzero(unread)], f"{column.kind}s"
    remedy = f"Correct it, or convert the column to {kinds}."
    if ambiguous:
        option = "pd.read_csv's decimal" if column.kind == NUMBER else "pd.to_datetime's format"
        remedy = f"{ambiguous[0]!r} can be read in more than one way: say which with {option}."
    if column.notation is None and len(positions) > 1 and unread.all() and positions.min() >= 0:
        raise ValueError(f"{name} holds the text {texts[0]!r}, but held {kinds} in fit. {remedy}")
    warn(
        f"{name} holds {kinds}, but the text {examples(texts)} cannot be read as such, and counts "
        f"as missing. {remedy}"
    )


def _date_parts(seconds: Array, times: Times, column: Column) -> list[Array]:
    """Return the share of the year gone by, the weekday and the hour, by the local clock."""
    instants = seconds + column.origin
    offsets = zones.utc_offsets(instants, column.zone)
    if column.offsets is not None and times.offsets is not None:
        # No zone is known, so each date keeps its own clock, unless it was converted to UTC.
        own = (np.abs(times.offsets) > 0) | np.isin(times.offsets, column.offsets)
        offsets = np.where(own, times.offsets, offsets)
    clock = instants + offsets
    return [clock % _YEAR / _YEAR, clock // _DAY % 7, clock % _DAY / 3600]
