"""Warn about a column, at the line of the user's own code."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

_EXAMPLES, _WIDTH = 3, 60
_SKIPPED = ("skmls", "contextlib")  # the latter wraps the public methods, to limit BLAS threads


def examples(cells: Sequence[Any]) -> str:
    """Return the first few cells, quoted for a message."""
    shown = ", ".join(repr(str(cell)[:_WIDTH]) for cell in cells[:_EXAMPLES])
    return shown if len(cells) <= _EXAMPLES else f"{shown} and {len(cells) - _EXAMPLES:,} more"


def warn(message: str) -> None:
    """Issue a `UserWarning` that points to the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _SKIPPED:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
