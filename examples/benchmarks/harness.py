"""Time functions in turns, in one process, and measure their peak memory."""

import contextlib
import ctypes
import gc
import math
import re
import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

SECONDS_EACH = 4.0


class Measurement(NamedTuple):
    """A function's best time, the most memory that it added, and what it returned."""

    seconds: float
    megabytes: float
    result: Any


def _kilobytes(field: str) -> int:
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def peak_memory(function: Callable[[], Any]) -> tuple[float, Any]:
    """Return the resident megabytes that a call adds at its peak, and its result. Linux only."""
    gc.collect()
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)  # else freed pages are reused, and not counted
    try:
        Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    except OSError:
        return math.nan, function()
    before, result = _kilobytes("VmRSS"), function()
    return (_kilobytes("VmHWM") - before) / 1024, result


def take_turns(
    functions: Mapping[Any, Callable[[], Any]], rounds: int = 25, *, memory: bool = True
) -> dict[Any, Measurement]:
    """Run each function once a round, until it has had `rounds` turns or its share of time."""
    times: dict[Any, list[float]] = {name: [] for name in functions}
    for _ in range(rounds):
        for name, function in functions.items():
            if len(times[name]) < 2 or sum(times[name]) < SECONDS_EACH:
                start = time.perf_counter()
                function()
                times[name].append(time.perf_counter() - start)
    last = peak_memory if memory else lambda _: (math.nan, None)
    return {name: Measurement(min(times[name]), *last(f)) for name, f in functions.items()}


def duration(seconds: float) -> str:
    """Return a time to three digits."""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(*cells: str) -> None:
    """Print the head of a Markdown table."""
    print()
    print_row(*cells)
    print("|" + "---|" * len(cells))


def print_summary(ratios: Mapping[str, Iterable[float]]) -> None:
    """Print the count, geometric mean, median and worst of each set of ratios.

    No ratio counts below 0.5 in the mean, so that one case cannot carry it.
    """
    print_head("Ratio", "Cases", "Geometric mean", "Median", "Worst")
    for title, values in ratios.items():
        found = [float(value) for value in values]
        mean = statistics.geometric_mean(max(value, 0.5) for value in found)
        figures = mean, statistics.median(found), max(found)
        print_row(title, len(found), *(f"{figure:.3f}" for figure in figures))
