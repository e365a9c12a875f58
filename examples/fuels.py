"""Diesel fuels: their columns and units, and the cetane index formulas."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from lab_csv import BadFile, Table


class Quantity(NamedTuple):
    """A measurement, its usual headings, and the range outside which it must be a mistake."""

    meaning: str
    names: tuple[str, ...]
    low: float
    high: float


QUANTITIES = {
    "cetane": Quantity("the measured cetane number", ("CN", "cetane", "cetane number"), 1, 120),
    "density": Quantity("the density at 15 °C, in g/mL or kg/m³", ("D4052", "density"), 0.6, 1.1),
    "t50": Quantity("the 50 % distillation temperature, in °C", ("BP50", "T50"), 100, 400),
    "t10": Quantity("the 10 % distillation temperature, in °C", ("BP10", "T10"), 50, 400),
    "t90": Quantity("the 90 % distillation temperature, in °C", ("BP90", "T90"), 100, 450),
}
# The other columns of the Southwest Research Institute's table.
OTHERS = ("FLASH", "FREEZE", "TOTAL", "VISC")
_NOT_CELSIUS = re.compile(r"[(\[]\s*(°|º|deg\.?)?\s*[FK]\s*[)\]]|[°º]\s*F\b|℉", re.IGNORECASE)
_NO_VALUE_CODES = (-999, -9999)


def in_standard_units(path: Path, table: Table) -> pd.DataFrame:
    """Return a table's numbers with the density in g/mL, and refuse those that no fuel has."""
    fuels = table.numbers.copy()
    for key, column in table.numbers.items():
        heading, wrong = table.headings[key], column.isin(_NO_VALUE_CODES)
        meaning = "a measurement"
        if key == "density":  # rounded, so that 781.8 gives the very number that 0.7818 does
            fuels[key] = column.where(column < 100, column / 1000).round(10)
        if key in ("t10", "t50", "t90") and _NOT_CELSIUS.search(heading):
            raise BadFile(f"{path}: the column {heading!r} is not in °C. Convert it.")
        if key in QUANTITIES:
            meaning, _, low, high = QUANTITIES[key]
            wrong = (fuels[key] < low) | (fuels[key] > high)
        if wrong.any():
            line = wrong.idxmax()
            raise BadFile(
                f"{path}, line {line}, column {heading!r}: {column[line]:g} cannot be {meaning}. "
                "Check its unit, or leave the cell empty if it was not measured."
            )
    return fuels


def d976(fuels: pd.DataFrame) -> pd.Series:
    """Return the cetane index of ASTM D976."""
    density, t50 = fuels["density"], fuels["t50"]
    boiling = -0.554 * t50 + 97.803 * np.log10(t50) ** 2
    return 454.74 - 1641.416 * density + 774.74 * density**2 + boiling


def d4737(fuels: pd.DataFrame) -> pd.Series:
    """Return the cetane index of ASTM D4737."""
    a, b, c = fuels["t10"] - 215, fuels["t50"] - 260, fuels["t90"] - 310
    light = np.exp(-3.5 * (fuels["density"] - 0.85)) - 1
    linear = 0.0892 * a + (0.131 + 0.901 * light) * b + (0.0523 - 0.420 * light) * c
    return 45.2 + linear + 0.00049 * (a**2 - c**2) + 107 * light + 60 * light**2
