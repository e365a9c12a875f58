"""Read numbers that are written as text, such as "1.5", "1.234,5", "<0.1" or "12 %"."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from skmls.inputs.arrays import MAX_MAGNITUDE
from skmls.inputs.cells import choose_notation

BOOLEANS = {"true": 1, "false": 0}
BOUNDS = {"<": "<", "<=": "<", "≤": "<", ">": ">", ">=": ">", "≥": ">"}
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_CELL = re.compile(
    r"(?P<bound>[<>]=?|[≤≥])? ?(?P<sign>[-+]?)(?P<currency>[$€£¥]?) ?"
    rf"(?P<digits>-?[.,]?\d(?:[\d.,'’ ]*\d)?\.?{_EXPONENT})"
    r" ?(?P<unit>(?:[^\W\d]|[%‰°$€£¥])\S{0,9})?"
)
# An accountant's negative number. Without decimals, "(1)" or "2-" is more likely a label.
_ACCOUNTING = re.compile(r"\(([$€£¥]?[\d.,]+[.,]\d+)\)|([\d.,]+[.,]\d+)-")
# Typographic minus signs, and the full-width forms of East Asian keyboards.
_TO_ASCII = str.maketrans("−–", "--") | {code + 0xFEE0: code for code in range(0x21, 0x7F)}
# For each decimal mark, the numbers that can be written with it, with or without thousands marks.
_NOTATIONS = {
    mark: re.compile(
        rf"-?(?:\d*(?:[{mark}]\d*)?{_EXPONENT}"
        rf"|[1-9]\d{{0,2}}(?:[{other}]\d\d)*(?:[{other}'’ ]\d{{3}})+(?:[{mark}]\d*)?)"
    )
    for mark, other in (".,", ",.")
}
_TO_POINT = {
    ".": str.maketrans("", "", ",'’ "),
    ",": str.maketrans(",", ".", ".'’ "),
}
# "1.234" is rarely a thousand, so each such cell is a little evidence for the decimal point.
_WEAK_EVIDENCE = 0.1


class Numbers(NamedTuple):
    """What some distinct cells hold."""

    values: list[float]  # NaN for other text
    notes: list[str]  # "" for a number, "<" or ">" for a bound, and otherwise the text itself
    numerals: list[str]  # each number that is not a bound, as it was written
    ambiguous: list[str]  # the cells whose value depends on a decimal mark that is not known
    mark: str  # the decimal mark, or "" if nothing shows it
    symbol: str  # the unit or currency that the numbers may carry


def parse_numbers(cells: Sequence[Any], mark: str | None, symbol: str | None) -> Numbers:
    """Read tidy text and numbers. `mark` and `symbol` are those from `fit`, or None in `fit`."""
    matches = [_match(cell) if isinstance(cell, str) else None for cell in cells]
    symbols = [match["currency"] + (match["unit"] or "") if match else None for match in matches]
    if symbol is None:
        counts = Counter(found for found in symbols if found is not None)
        symbol = next((found for found, n in counts.items() if 2 * n > counts.total()), "")
    readings = [
        _readings(match) if match and found in ("", symbol) else {}
        for match, found in zip(matches, symbols, strict=True)
    ]
    evidence = {".": 0.0, ",": 0.0}
    for reading in readings:
        if len(reading) == 1:
            evidence[next(iter(reading))] += 1
        elif reading and not mark and abs(reading["."]) < abs(reading[","]):
            evidence["."] += _WEAK_EVIDENCE
    found = Numbers([], [], [], [], choose_notation(evidence, mark), symbol)
    for cell, match, reading in zip(cells, matches, readings, strict=True):
        possible = set(reading.values()) if isinstance(cell, str) else {float(cell)}
        value = possible.pop() if len(possible) == 1 else reading.get(found.mark, math.nan)
        if not abs(value) <= MAX_MAGNITUDE:
            value, note = math.nan, cell
            found.ambiguous.extend([cell] if possible else [])
        elif not (note := BOUNDS.get(match["bound"], "") if match else ""):
            found.numerals.append(match["sign"] + match["digits"] if match else str(cell))
        found.values.append(value)
        found.notes.append(note)
    return found


def _match(cell: str) -> re.Match[str] | None:
    cell = cell if cell.isascii() else cell.translate(_TO_ASCII)
    if negative := _ACCOUNTING.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2])
    return _CELL.fullmatch(cell)


def _readings(match: re.Match[str]) -> dict[str, float]:
    """Return a cell's value under each decimal mark that it can be written with."""
    digits, sign = match["digits"], 1 if match["sign"] in "+" else -1
    return {
        mark: sign * float(digits.translate(_TO_POINT[mark]))
        for mark, notation in _NOTATIONS.items()
        if notation.fullmatch(digits)
    }
