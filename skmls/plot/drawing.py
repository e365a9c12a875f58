"""Helpers for matplotlib, which is imported only when something is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from skmls._typing import Array

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Above this many dots, a vector file holds them as one image.
MAX_VECTOR_DOTS = 5000
_SECONDS = {"days": 86400.0, "hours": 3600.0, "min": 60.0, "s": 1.0, "ms": 1e-3, "µs": 1e-6}


def require_matplotlib() -> None:
    """Raise unless matplotlib can be imported."""
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "skmls.plot needs matplotlib, which could not be imported. Install it with "
            "`pip install matplotlib`."
        ) from error


def one_axes(ax: Any) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    require_matplotlib()
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ValueError(f"ax={ax!r} is not valid. Use one matplotlib Axes, or None.")
    return ax


def two_axes(ax: Any) -> tuple[Axes, Axes]:
    """Return the pair `ax`, or two axes side by side in a new figure."""
    require_matplotlib()
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(1, 2, figsize=(10, 4), width_ratios=(3, 2), layout="constrained")[1]
    if np.shape(ax) != (2,) or not all(isinstance(one, Axes) for one in ax):
        raise ValueError(
            f"ax={ax!r} is not valid. Use two matplotlib Axes, for the errors and the scales, "
            "or None."
        )
    return ax[0], ax[1]


def style(artist: type[Artist], given: dict[str, Any] | None, **defaults: Any) -> dict[str, Any]:
    """Return `defaults` overridden by the user's keywords, which may be aliases such as ``lw``."""
    from matplotlib.cbook import normalize_kwargs

    given = normalize_kwargs(given or {}, artist)
    if given.keys() & {"c", "color", "facecolor"}:  # these have no fixed order of precedence
        defaults = {name: value for name, value in defaults.items() if name not in ("c", "color")}
    return normalize_kwargs(defaults, artist) | given


def dot_area(count: int) -> float:
    """Return a size, in square points, at which this many dots do not hide the fit."""
    return float(np.clip(4000 / max(count, 1), 2, 24))


class Ruler:
    """Converts one feature's values for an axis, and labels that axis.

    matplotlib has no axis for durations, so they are drawn as numbers of a unit that suits their
    range, and the label names it.
    """

    def __init__(self, values: Any, name: str | None) -> None:
        values = np.asarray(values)
        self._dates, self._seconds, self._label = values.dtype.kind == "M", 1.0, name
        if values.dtype.kind == "m":
            extent = np.ptp(values) / np.timedelta64(1, "s")
            unit = next((unit for unit, size in _SECONDS.items() if extent >= 3 * size), "µs")
            self._seconds, self._label = _SECONDS[unit], f"{name} ({unit})" if name else unit

    def __call__(self, values: Any) -> Array:
        """Return `values` as matplotlib can draw them."""
        values = np.asarray(values)
        if values.dtype.kind == "m":
            return values / np.timedelta64(1, "s") / self._seconds
        return values

    def mark(self, axis: Axis, most_ticks: int = 9) -> None:
        """Label `axis`, and give dates ticks that do not overlap."""
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        if self._label is not None:
            axis.set_label_text(self._label)
        if self._dates:
            locator = AutoDateLocator(minticks=most_ticks // 2, maxticks=most_ticks)
            axis.set_major_locator(locator)
            axis.set_major_formatter(ConciseDateFormatter(locator))
