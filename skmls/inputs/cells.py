"""The distinct cells of a column that holds text. Each is parsed once, however often it occurs."""

import unicodedata
from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from skmls._typing import Array
from skmls.inputs.arrays import MAX_MAGNITUDE

# What people, statistics packages and spreadsheets write for a missing value, in lower case.
_MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "??", ".", "..", "...", "\\n"}
    | {"na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "nat", "null", "(null)", "none"}
    | {"missing", "unknown", "(blank)"}
    | {"#n/a", "#na", "#null!", "#div/0!", "#value!", "#num!", "#ref!", "#name?"}
)
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200e\u200f\ufeff"))
# A notation is chosen only if it has this many times the evidence of the alternative.
_MAJORITY = 4


def holds_text(values: Any) -> bool:
    """Return whether any cell of an array or a series is text."""
    if values.dtype.kind in "biufcMm":
        return False
    types = set(map(type, np.asarray(values, dtype=object)))
    return any(issubclass(kind, str | bytes) for kind in types)


def factorize(values: Any, name: str) -> tuple[Array, list[Any]]:
    """Return each row's position among the distinct cells, or -1 if missing, and the cells."""
    try:
        positions, distinct = pd.factorize(values)
    except TypeError as error:
        raise TypeError(
            f"{name} cannot be read ({error}). Give it one number, text or date in each row."
        ) from error
    return positions, list(distinct) if distinct.dtype.kind in "fMm" else distinct.tolist()


def written_cells(values: Any, name: str) -> tuple[Array, list[Any]]:
    """Like `factorize`, but treat marks such as "n/a" as missing, and `tidy` the other text."""
    positions, distinct = factorize(values, name)
    places: dict[Any, int] = {}
    tidied = map(_number_or_text, distinct)
    merged = [-1 if is_missing(cell) else places.setdefault(cell, len(places)) for cell in tidied]
    return np.array([*merged, -1])[positions], list(places)


def _number_or_text(cell: Any) -> Any:
    if not is_number(cell):
        return tidy(cell)
    number = cell.item() if isinstance(cell, np.generic) else cell
    return number if abs(number) <= MAX_MAGNITUDE else str(number)


def tidy(cell: Any) -> str:
    """Return a cell as text, without stray spaces or invisible characters."""
    text = cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def is_missing(cell: Any) -> bool:
    """Return whether a tidy cell is a usual mark of a missing value."""
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_number(cell: Any) -> bool:
    """Return whether a cell is a real number or a boolean, and not text that spells one."""
    if isinstance(cell, str | complex | np.timedelta64):
        return False
    return isinstance(cell, Number | np.bool_)


def choose_notation(evidence: Mapping[str, float], fitted: str | None) -> str:
    """Return which of two notations an ambiguous cell is in, or "" if that would be a guess.

    `evidence` counts the cells that only each notation can explain. The notation from `fit` holds
    unless they contradict it.
    """
    loser, winner = sorted(evidence, key=evidence.__getitem__)
    found = winner if evidence[winner] > _MAJORITY * evidence[loser] else ""
    return "" if fitted and found and found != fitted else fitted or found
