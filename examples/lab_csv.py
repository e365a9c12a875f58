"""Read a laboratory's CSV file as people save it, and write one that is safe in a spreadsheet.

The encoding, the separator, the header's line and the decimal mark are found from the file. Where
it leaves a number ambiguous, the error names the line and the remedy.
"""

import codecs
import csv
import io
import itertools
import math
import re
import sys
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

SEPARATORS = ",;\t|"
MISSING = {"", "nan", "na", "n/a", "n.a.", "#n/a", "null", "none", "-", "--", "–", "—"}
SUMMARIES = {"total", "totals", "sum", "mean", "average", "median", "min", "max"}
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
PLAIN_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
ONE_OR_A_THOUSAND = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
GROUPED_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
UNIT = re.compile(r"[(\[].*[)\]]|(°|deg\.?) ?[cf]|[cfk]|k?g/\w+")
WAVELENGTH = re.compile(r"(\d+([., '’]\d{3})?([.,]\d+)?(e[+-]?\d+)?) ?[(\[]?(nm|cm-1)?[)\]]?")
LEAST_WAVELENGTHS = 8
NUL_PADDING = re.compile(f'\0+(?=["\r\n{SEPARATORS}]|$)')
# A formula, or a label that a spreadsheet would respell as a number, a truth value or a date.
NOT_KEPT_AS_TEXT = re.compile(
    r"\s*[=+\-@＝＋－＠].*|0\d+|\d{12,}|[\d.,]+e[+-]?\d+|[\d ]*[-/:.,()][-/:.,()\d ]*"
    r"|true|false|[$€£]\s*[\d.,]+|[\d.,: ]+([%$€£]|[ap]m)"
    r"|(\d+[- ]?)?(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)[- ]?\d*",
    re.IGNORECASE | re.DOTALL,
)


class BadFile(ValueError):
    """The file cannot be used. The message says why, and what to do."""


class NoHeader(BadFile):
    """No line of the file has the headings that were looked for."""


class Column(NamedTuple):
    """A column of numbers to look for, under any one of `names`."""

    names: Sequence[str]
    required: bool = True


@dataclass
class Table:
    """What was read. The rows are indexed by their line in the file."""

    numbers: pd.DataFrame  # under the caller's keys; NaN where a value is missing
    headings: dict[str, str]  # what the file calls each of those
    text: pd.DataFrame  # the other columns that hold anything
    separator: str
    decimal: str


def read_table(
    path: Path,
    columns: Mapping[str, Column],
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read the table whose header is the first line that names every required column."""
    text = _decode(path, encoding)
    separator, start, header = _find_header(path, text, columns)
    places = _find_columns(path, header, columns)
    rows = {
        line: _fit_to_header(f"{path}, line {line}", cells, header, separator)
        for line, cells in _rows(path, text, separator, strict_after=start)
        if line > start and cells != header and not _is_remark(cells)
    }
    headings = {key: header[j] for key, j in places.items()}
    if rows and _holds_units(rows[min(rows)], places.values()):
        units = rows.pop(min(rows))
        headings = {key: f"{header[j]} ({units[j].strip('()[]')})" for key, j in places.items()}
    if not rows:
        raise BadFile(f"{path} has no rows below its header on line {start}. Export it again.")
    cells = pd.DataFrame.from_dict(rows, orient="index")
    mark = decimal or _decimal_mark(cells[list(places.values())].map(_tidy), separator)
    numbers = {}
    for key, heading in headings.items():
        numbers[key] = [
            _number(f"{path}, line {line}, column {heading!r}", cell, mark, decimal is not None)
            for line, cell in cells[places[key]].items()
        ]
    others = [j for j in cells if j not in places.values() and (cells[j] != "").any()]
    rest = cells[others].set_axis([header[j] for j in others], axis=1)
    return Table(pd.DataFrame(numbers, cells.index), headings, rest, separator, mark or ".")


def read_spectra(path: Path, encoding: str | None = None, decimal: str | None = None) -> Table:
    """Read the table whose header is the first line that holds enough wavelengths.

    The columns of numbers are named by their wavelengths, as numbers.
    """
    text = _decode(path, encoding)
    for separator in SEPARATORS[::-1]:  # a comma may also be the decimal mark, so it is tried last
        for line, cells in itertools.islice(_rows(path, text, separator), 200):
            places = [j for j, cell in enumerate(cells) if WAVELENGTH.fullmatch(_tidy(cell))]
            if len(places) < LEAST_WAVELENGTHS:
                continue
            where, headings = f"{path}, line {line}", cells[places[0] : places[-1] + 1]
            wavelengths = _wavelengths(where, headings, decimal)
            columns = {name: Column([name], k < 3) for k, name in enumerate(headings)}
            table = read_table(path, columns, encoding, decimal)
            _check_ends(where, cells, places, table)
            table.numbers.columns = wavelengths
            return table
    raise NoHeader(
        f"{path} has no header of at least {LEAST_WAVELENGTHS} wavelengths in order. Put them "
        "above the spectra, with a row for each fuel."
    )


def holds_spectra(header: Iterable[str]) -> bool:
    """Return whether enough of the headings are wavelengths."""
    return sum(bool(WAVELENGTH.fullmatch(_tidy(cell))) for cell in header) >= LEAST_WAVELENGTHS


def _wavelengths(where: str, headings: list[str], decimal: str | None) -> list[float]:
    """Return the headings as numbers, if each is a wavelength and they all rise or all fall."""
    numerals = []
    for k, heading in enumerate(headings):
        if not (found := WAVELENGTH.fullmatch(_tidy(heading))):
            raise BadFile(
                f"{where}: the heading {heading!r}, after {headings[k - 1]!r}, is not a "
                "wavelength. Correct it, or delete its column."
            )
        numerals.append(found[1])
    readings = []
    for mark in decimal or ".,":  # whether "1,070" is 1070 or 1.07 shows in the order
        sizes = pd.Series([_number(where, numeral, mark, stated=True) for numeral in numerals])
        steps = sizes.diff().iloc[1:]
        readings.append((steps.index[steps * steps.median() < 0], sizes))
    fault, sizes = min(readings, key=lambda reading: len(reading[0]))
    if len(fault):
        raise BadFile(
            f"{where}: the headings {headings[fault[0] - 1]!r} and {headings[fault[0]]!r} are out "
            "of order. Correct them, or add a header of wavelengths if this line is a spectrum."
        )
    return sizes.tolist()


def _check_ends(where: str, header: list[str], places: list[int], table: Table) -> None:
    """Raise if a column beside the wavelengths goes on with the spectra, under another heading."""
    spectra = table.numbers
    for j, end in ((places[0] - 1, 0), (places[-1] + 1, -1)):
        if not 0 <= j < len(header) or header[j] not in table.text:
            continue
        cells = table.text[[header[j]]].iloc[:, end].str.replace(",", ".")
        distances = (pd.to_numeric(cells, errors="coerce") - spectra.iloc[:, end]).abs().dropna()
        if len(distances) and distances.median() <= 2 * spectra.diff(axis=1).abs().median().max():
            raise BadFile(
                f"{where}: the column {header[j]!r} looks like part of the spectra, but its "
                "heading is not a wavelength. Correct the heading, or delete the column."
            )


def _decode(path: Path, encoding: str | None) -> str:
    raw = path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise BadFile(f"{path} is a workbook or an archive. Save the sheet as CSV.")
    marked = [name for mark, name in BYTE_ORDER_MARKS.items() if raw.startswith(mark)]
    name = marked[0] if marked else encoding or _guess_encoding(path, raw)
    try:
        text = NUL_PADDING.sub("", raw.decode(name))
    except (UnicodeError, LookupError) as error:
        raise BadFile(f"{path} is not {name} text ({error}). Name its --encoding.") from None
    if "\0" in text:
        raise BadFile(f"{path} is not {name} text. Save it as CSV, or name its --encoding.")
    if not text.strip():
        raise BadFile(f"{path} is empty. Export it again.")
    return text


def _guess_encoding(path: Path, raw: bytes) -> str:
    lead = raw[::2].count(0) - raw[1::2].count(0)  # in UTF-16, one byte of each digit is zero
    if abs(lead) > len(raw) / 8:
        return "utf-16-be" if lead > 0 else "utf-16-le"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError as error:
        _refuse_damaged_utf8(path, raw, error.start)
        # Numbers are the same in every code page, so only names are at stake.
        note = f"{path} is not UTF-8, and is read as cp1252. If names look wrong, use --encoding."
        print(note, file=sys.stderr)
        return "cp1252"
    return "utf-8"


def _refuse_damaged_utf8(path: Path, raw: bytes, first_fault: int) -> None:
    """Raise if the accents are mostly UTF-8, which a code page would garble."""
    beyond_ascii = [c for c in raw.decode("utf-8", "replace") if not c.isascii()]
    if 2 * beyond_ascii.count("\ufffd") < len(beyond_ascii):
        line = len(raw[: first_fault + 1].splitlines())
        raise BadFile(
            f"{path} is UTF-8 but for the byte {raw[first_fault]:#x} on line {line}. "
            "Retype that character, or name the file's --encoding."
        )


def _rows(
    path: Path, text: str, separator: str, strict_after: float = math.inf
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's first line and its cells. A quote left open would swallow later rows."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            spilled = [cell for cell in cells if "\n" in cell and cell.count(separator) > 1]
            if line > strict_after and any(_holds_rows(cell, separator) for cell in spilled):
                raise csv.Error("a quotation mark is not closed")
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        if line > strict_after:
            raise BadFile(f"{path}, line {line}: {error}. Correct that line.") from None


def _holds_rows(cell: str, separator: str) -> bool:
    """Return whether the lines after a cell's first hold separated numbers, and not prose."""
    pieces = re.split(f"[\n{re.escape(separator)}]", cell.partition("\n")[2])
    return sum(bool(PLAIN_NUMBER.fullmatch(piece.strip())) for piece in pieces) > 1


def _tidy(cell: str) -> str:
    """Return a cell in one spelling: no case, odd spaces or typographic minus."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("\u200b", "")
    return " ".join(cell.casefold().split())


def places_of(header: Sequence[str], names: Sequence[str]) -> list[int]:
    """Return where the first of `names` stands, in any case, and with or without a (unit)."""
    full = [_tidy(heading.replace("_", " ")) for heading in header]
    bare = [re.sub(r" ?[(\[].*[)\]]$", "", heading) for heading in full]
    for name in names:
        for headings in (full, bare):
            found = [j for j, h in enumerate(headings) if h == _tidy(name.replace("_", " "))]
            if found:
                return found
    return []


def _find_header(
    path: Path, text: str, columns: Mapping[str, Column]
) -> tuple[str, int, list[str]]:
    """Return the separator, and the header's line and cells."""
    required = [column.names for column in columns.values() if column.required]
    candidates = []
    for separator in SEPARATORS:
        for line, cells in _rows(path, text, separator):
            absent = [names for names in required if not places_of(cells, names)]
            if not absent:
                return separator, line, cells
            candidates.append((len(absent), -sum(map(bool, cells)), line, cells, absent))
            if line > 200:
                break
    if not candidates:
        raise BadFile(f"{path} is not a table. Save it as CSV.")
    *_, line, cells, absent = min(candidates)
    lacking = ", and no column ".join(" or ".join(map(repr, names)) for names in absent)
    raise NoHeader(
        f"{path} has no column {lacking}. The likeliest header is line {line}: "
        f"{', '.join(filter(None, cells))[:300]!r}. Name the columns with the options in --help, "
        "and separate them by commas, semicolons or tabs."
    )


def _find_columns(path: Path, header: list[str], columns: Mapping[str, Column]) -> dict[str, int]:
    places: dict[str, int] = {}
    for key, column in columns.items():
        found = places_of(header, column.names)
        if len(found) > 1:
            raise BadFile(
                f"{path} has {len(found)} columns named {header[found[0]]!r}. Rename all but one."
            )
        if found and found[0] in places.values():
            if column.required:
                raise BadFile(f"The column {header[found[0]]!r} is named twice. Name it once.")
        elif found:
            places[key] = found[0]
    return places


def _is_remark(cells: list[str]) -> bool:
    """Return whether a row is empty, a comment, or the fence around a pasted table."""
    return not any(cells) or (cells[0].startswith(("#", "```")) and not any(cells[1:]))


def _holds_units(cells: list[str], places: Iterable[int]) -> bool:
    """Return whether a row gives the columns' units, which are dashes where there is none."""
    wanted = {_tidy(cells[j]) for j in places}
    if any(PLAIN_NUMBER.fullmatch(cell) for cell in wanted):
        return False
    return any(map(UNIT.fullmatch, wanted)) or set(cells) <= {"", "-"}


def _fit_to_header(where: str, cells: list[str], header: list[str], separator: str) -> list[str]:
    named = max(j for j, heading in enumerate(header) if heading) + 1
    if len(cells) < named or any(cells[len(header) :]):
        raise BadFile(
            f"{where} has {len(cells)} cells, and the header has {len(header)}: "
            f"{separator.join(cells)[:100]!r}. Delete the line if it is a note, give it a cell for "
            f"each column, or put quotes around any cell that holds {separator!r}."
        )
    if _tidy(first := next(filter(None, cells))).rstrip(":") in SUMMARIES:
        raise BadFile(f"{where} is a row of {first!r}, not a sample. Delete or rename it.")
    return (cells + [""] * len(header))[: len(header)]


def _decimal_mark(cells: pd.DataFrame, separator: str) -> str | None:
    """Return the decimal mark, if the unambiguous numbers agree on one."""
    marks = {
        mark
        for cell in cells.to_numpy().ravel()
        if PLAIN_NUMBER.fullmatch(cell) and not ONE_OR_A_THOUSAND.fullmatch(cell)
        for mark in ".,"
        if mark in cell
    }
    if not marks and separator == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def _number(where: str, typed: str, mark: str | None, stated: bool) -> float:
    """Return a cell's number. `stated` says that the user, and not a guess, gave the `mark`."""
    cell = _tidy(typed)
    if cell in MISSING:
        return math.nan
    ambiguous = ONE_OR_A_THOUSAND.fullmatch(cell) and cell[-4] != mark
    if ambiguous and not stated:
        raise BadFile(
            f"{where}: {typed!r} may have a decimal mark or a thousands mark. "
            "Say which is the decimal mark with --decimal . or --decimal ,"
        )
    grouped = GROUPED_NUMBER.fullmatch(cell)
    digits = cell
    if grouped and (ambiguous or not PLAIN_NUMBER.fullmatch(cell)):
        digits = cell.replace(grouped[1], "")
    if not PLAIN_NUMBER.fullmatch(digits) or math.isinf(value := float(digits.replace(",", "."))):
        raise BadFile(
            f"{where}: {typed!r} is not a number. Write the number alone, or leave the cell empty. "
            "Units go in the header, in brackets."
        )
    return value


def write_table(path: Path, frame: pd.DataFrame, like: Table) -> None:
    """Write `frame` with the separator and decimal mark of `like`, so that it opens as that did."""

    def spell(value: object) -> str:
        if isinstance(value, str):
            return f"'{value}" if NOT_KEPT_AS_TEXT.fullmatch(value) else value
        return "" if pd.isna(value) else str(value).replace(".", like.decimal)

    # With every cell quoted, no choice of separator in the spreadsheet can split a formula off.
    with path.open("x", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, delimiter=like.separator, quoting=csv.QUOTE_ALL)
        writer.writerows(map(spell, row) for row in [frame.columns, *frame.itertuples(index=False)])
