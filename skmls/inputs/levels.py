"""Learn a category's levels, and match labels to them, also after a trip through a CSV file."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache
from hashlib import sha256
from typing import Any

import numpy as np
import pandas as pd

from skmls._typing import Array
from skmls.inputs.cells import is_missing, is_number, tidy
from skmls.inputs.messages import examples, warn

UNSEEN = -1  # the position of a level that `fit` did not see
# Longer labels are shortened, or a few long remarks would make every level as wide as they are.
_MAX_BYTES = 64
_MAX_WORDS = 1000  # with more levels, similar spellings arise by chance and get no warning
_WHOLE = re.compile(r"([+-]?\d+)(?:\.0*)?")
_DECIMAL = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+|\d+,(?!\d{3}$)\d+)(?:e[+-]?\d{1,2})?")
_WORD = re.compile(r"[^\W\d]{3}")  # in a shorter label, such as "Aa", the case may be meant
_PADDED = re.compile(r"0\d+")
_NUMERAL = re.compile(r"[+-]?[\d.]+(?:e[+-]?\d+)?|true|false", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}([-/])\d\d\1\d\d.*")


def learn_levels(cells: Sequence[Any]) -> Array:
    """Return the sorted levels of distinct cells: numbers if all are, and otherwise UTF-8."""
    cells = [cell for cell in cells if is_number(cell) or tidy(cell)]
    if cells and all(map(is_number, cells)):
        return np.unique(_as_numbers(cells))
    return np.unique(keys(cells))


def keys(cells: Sequence[Any], *, literal: bool = False) -> Array:
    """Return labels in the form that is saved and compared."""
    return np.array([_literal_key(cell) if literal else _key(cell) for cell in cells], dtype=bytes)


def labels_of(levels: Array) -> list[Any]:
    """Return the levels as numbers or text."""
    if levels.dtype.kind != "S":
        return levels.tolist()
    return [level.decode(errors="backslashreplace") for level in levels.tolist()]


def find(wanted: Array, levels: Array) -> Array:
    """Return the position of each key or number among some levels, or UNSEEN."""
    found = np.minimum(levels.searchsorted(wanted), len(levels) - 1)
    return np.where(levels[found] == wanted, found, UNSEEN)


def match_verbatim(cells: Sequence[Any], levels: Array) -> Array | None:
    """Return the positions of a few cells, if each is missing or is a level's very text.

    This is the commonest query, and this is much faster than `match_levels`.
    """
    positions = []
    for cell in cells:
        if isinstance(cell, str) and levels.dtype.kind == "S":
            key = cell.encode(errors="replace")
            position = int(levels.searchsorted(np.array(key)))
            if position == len(levels) or levels[position] != key:
                return None
            positions.append(float(position))
        elif pd.isna(cell) is True:
            positions.append(np.nan)
        else:
            return None
    return np.array(positions)


def match_levels(cells: Sequence[Any], levels: Array, name: str, *, literal: bool) -> Array:
    """Return the position of each distinct cell among the levels; UNSEEN, or NaN if it is missing.

    With `literal`, a label must match exactly, as it had to in version 1.1.
    """
    if levels.dtype.kind == "S":
        positions = find(keys(cells, literal=literal), levels).astype(float)
    else:
        numeric = np.array([is_number(cell) for cell in cells], dtype=bool)
        numbers = _as_numbers([cell for cell in cells if is_number(cell)])
        if np.isinf(numbers).any():
            raise ValueError(f"{name} contains infinity. Use NaN if it marks a missing value.")
        positions = np.full(len(cells), float(UNSEEN))
        positions[numeric] = find(numbers, levels)
    similar = {}
    for k in np.flatnonzero(positions == UNSEEN).tolist():
        label = _key(cells[k]).decode()
        if not literal and is_missing(label):
            positions[k] = np.nan
        elif not literal and (same := _same_value(label, levels)) is not None:
            positions[k] = same
        elif alike := _grouped(levels, _folded).get(_folded(label)):
            similar[cells[k]] = alike[0][1]
    if similar:
        warn(
            f"{name} holds {examples(list(similar))}, which fit did not see, though it saw "
            f"{examples(list(similar.values()))}. They are treated as new levels. If they are the "
            "same, write them as in fit."
        )
    return positions


def similar_levels(levels: Any) -> list[str]:
    """Return some levels that are one word in several spellings, if there are any."""
    if len(levels) > _MAX_WORDS:
        return []
    groups = _grouped(levels, _folded).items()
    alike = (group for word, group in groups if len(group) > 1 and _WORD.search(word))
    return [label for _, label in next(alike, [])]


def foreign_kind(cells: Sequence[Any], levels: Array) -> str | None:
    """Return what some cells hold, if it is a kind of value that none of the levels is."""
    if levels.dtype.kind != "S":
        numerals = (is_number(cell) or _NUMERAL.fullmatch(tidy(cell)) for cell in cells)
        return None if any(numerals) else f"the text {tidy(cells[0])!r}"
    if all(map(is_number, cells)):
        kind, spelling = "numbers", _NUMERAL
    elif all(isinstance(cell, datetime.date | np.datetime64) for cell in cells):
        kind, spelling = "dates", _ISO_DATE
    else:
        return None
    return None if any(map(spelling.fullmatch, labels_of(levels))) else kind


def _as_numbers(cells: Sequence[Any]) -> Array:
    whole = all(isinstance(cell, int | np.integer) and abs(int(cell)) < 2**63 for cell in cells)
    return np.array(cells, dtype=np.int64 if whole else float)


def _key(cell: Any) -> bytes:
    """Return a label's key, in which 1, 1.0 and " 1" are equal."""
    text = tidy(cell)
    key = (whole[1] if (whole := _WHOLE.fullmatch(text)) else text).encode(errors="replace")
    if len(key) < _MAX_BYTES:
        return key
    return f"{key[:42].decode(errors='ignore')}…{sha256(key).hexdigest()[:16]}".encode()


def _literal_key(cell: Any) -> bytes:
    key = cell if isinstance(cell, bytes) else str(cell).encode()
    return key if len(key) < _MAX_BYTES else sha256(key).digest()


def _same_value(label: str, levels: Array) -> int | None:
    """Return the position of the only level that is the same number, boolean or day as `label`."""
    found = _grouped(levels, _value).get(_value(label), [])
    if len(found) != 1 or (_PADDED.fullmatch(label) and _PADDED.fullmatch(found[0][1])):
        return None  # a file may lose leading zeros, but it does not turn "01" into "001"
    return found[0][0]


def _value(label: str) -> str:
    """Return a canonical spelling, which survives a trip through a CSV file or a spreadsheet."""
    lower = label.lower()
    lower = {"true": "1", "false": "0"}.get(lower, lower)
    if whole := _WHOLE.fullmatch(lower):
        return str(int(whole[1]))
    if _DECIMAL.fullmatch(lower):
        number = float(lower.replace(",", "."))
        return str(int(number)) if number.is_integer() else f"{number:.7g}"  # float32's digits
    if _ISO_DATE.fullmatch(label):
        label = label.replace("T", " ")
    return label.removesuffix(" 00:00:00")


def _folded(label: str) -> str:
    """Return a label without its case, accents, quotes, final stop and separators between words."""
    with suppress(UnicodeError):  # UTF-8 that was read in a Windows code page
        label = label.encode("cp1252").decode()
    letters = unicodedata.normalize("NFKD", _value(label.strip("'\" ").rstrip(".")).casefold())
    return re.sub(r"[\u0300-\u036f\s_]|(?<=\w)-(?=[^\W\d])", "", letters)


def _grouped(levels: Array, spelling: Callable[[str], str]) -> dict[str, list[tuple[int, str]]]:
    """Return the positions and labels of the levels that have each spelling."""
    return _cached_groups(levels.tobytes(), levels.dtype.str, spelling)


@lru_cache(maxsize=32)  # else every query with a new label would go through all the levels
def _cached_groups(
    levels: bytes, dtype: str, spelling: Callable[[str], str]
) -> dict[str, list[tuple[int, str]]]:
    groups: dict[str, list[tuple[int, str]]] = {}
    for position, label in enumerate(map(str, labels_of(np.frombuffer(levels, dtype)))):
        groups.setdefault(spelling(label), []).append((position, label))
    return groups
