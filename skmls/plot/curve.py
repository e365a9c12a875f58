"""A fit to one feature, with its data and its band."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skmls._typing import Array
from skmls.engines.threads import single_threaded_blas
from skmls.inputs import parameters as check
from skmls.plot import drawing, fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_RESOLUTION = 1_000_000


class CurveDisplay:
    """A fit to one feature, with its data and its band.

    Make one with `from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    x : array-like of shape (n_points,)
        Where the curve was evaluated: numbers, dates or durations.
    prediction : array-like of shape (n_points,) or (n_points, n_targets)
        The curve.
    interval : pair of array-likes like `prediction`, default=None
        The band's lower and upper edge.
    data : pair of array-likes, default=None
        The dots' feature, of shape (n_rows,), and their targets.
    feature_name : str, default=None
        The label of the horizontal axis.
    target_names : list of str, default=None
        The label of the vertical axis for one target, and the legend's entries for several.

    Attributes
    ----------
    lines_ : list of matplotlib.lines.Line2D
        One for each target.
    bands_ : list of matplotlib.collections.PolyCollection
        One for each target; empty without a band.
    scatters_ : list of matplotlib.collections.PathCollection
        One for each target; empty without data.
    ax_ : matplotlib.axes.Axes
        The axes that hold them.
    figure_ : matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmls.plot import CurveDisplay
    >>> display = CurveDisplay(x=[0, 1, 2], prediction=[0, 1, 4], feature_name="dose").plot()
    >>> display.ax_.get_xlabel()
    'dose'
    """

    def __init__(
        self,
        *,
        x: ArrayLike,
        prediction: ArrayLike,
        interval: tuple[ArrayLike, ArrayLike] | None = None,
        data: tuple[ArrayLike, ArrayLike] | None = None,
        feature_name: str | None = None,
        target_names: list[str] | None = None,
    ) -> None:
        self.x = x
        self.prediction = prediction
        self.interval = interval
        self.data = data
        self.feature_name = feature_name
        self.target_names = target_names

    @classmethod
    @single_threaded_blas()
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        target: int | str | None = None,
        band: str | None = "confidence",
        confidence: float = 0.95,
        show_data: bool = True,
        grid_resolution: int = 1000,
        ax: Axes | None = None,
        name: str | None = None,
        line_kw: dict[str, Any] | None = None,
        band_kw: dict[str, Any] | None = None,
        scatter_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Draw a fitted estimator over the range of the data.

        Parameters
        ----------
        estimator : estimator
            One of this package's regressors, fitted to one feature.
        X, y : array-like, default=None
            The data to draw, in place of the training rows. A named `y` labels the targets.
        target : int or str, default=None
            Draw only the target with this position or name.
        band : {"confidence", "prediction"} or None, default="confidence"
            The `kind` of `predict_interval`, or None for no band.
        confidence : float, default=0.95
            The band's coverage.
        show_data : bool, default=True
            Draw the data as dots.
        grid_resolution : int, default=1000
            The number of points on the curve.
        ax, name, line_kw, band_kw, scatter_kw
            As in `plot`.

        Returns
        -------
        CurveDisplay
            The display, drawn. Dates with a time zone are shown in UTC.

        Examples
        --------
        >>> import pandas as pd
        >>> from skmls import LOESSRegressor
        >>> from skmls.plot import CurveDisplay
        >>> X = pd.DataFrame({"dose": range(8)})
        >>> y = pd.Series([0, 2, 3, 5, 5, 6, 7, 6], name="gain")
        >>> display = CurveDisplay.from_estimator(LOESSRegressor(1.0).fit(X, y), X, y)
        >>> display.ax_.get_xlabel(), display.ax_.get_ylabel()
        ('dose', 'gain')
        """
        drawing.require_matplotlib()
        fitted.check_features(estimator, 1)
        resolution = check.whole("grid_resolution", grid_resolution, 2, _MAX_RESOLUTION)
        rows = fitted.read_rows(estimator, X, y)
        names, data, interval = rows.target_names, None, None
        shown = list(range(len(names))) if target is None else [fitted.find_target(target, names)]
        if check.flag("show_data", show_data):
            data = fitted.columns(estimator, rows.points)[0], rows.targets[:, shown]
        (x,) = fitted.even_axes(estimator, rows.points, resolution)
        prediction = fitted.on_grid(estimator, [x])[:, shown]
        if band is not None:
            lower, upper = fitted.band_on_grid(estimator, [x], confidence, band)
            interval = lower[:, shown], upper[:, shown]
        display = cls(
            x=x,
            prediction=prediction,
            interval=interval,
            data=data,
            feature_name=fitted.feature_names(estimator)[0],
            target_names=[names[k] for k in shown],
        )
        return display.plot(ax, name=name, line_kw=line_kw, band_kw=band_kw, scatter_kw=scatter_kw)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        name: str | None = None,
        line_kw: dict[str, Any] | None = None,
        band_kw: dict[str, Any] | None = None,
        scatter_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Draw the stored values, without predicting again.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw; None makes a new figure.
        name : str, default=None
            The curve's entry in the legend, for comparing fits on one axes.
        line_kw, band_kw, scatter_kw : dict, default=None
            Keywords for matplotlib's ``plot``, ``fill_between`` and ``scatter``.

        Returns
        -------
        self
            With its artists as attributes.

        Examples
        --------
        >>> from skmls.plot import CurveDisplay
        >>> display = CurveDisplay(x=[0, 1, 2], prediction=[0, 1, 4])
        >>> display.plot(name="square", line_kw={"color": "red"}).lines_[0].get_color()
        'red'
        """
        self.ax_ = ax = drawing.one_axes(ax)
        self.figure_ = ax.figure
        ruler = drawing.Ruler(self.x, self.feature_name)
        self._draw_lines(ruler, name, line_kw)
        self._draw_bands(ruler, band_kw)
        self._draw_data(ruler, scatter_kw)
        ruler.mark(ax.xaxis)
        if self.target_names and len(self.lines_) == 1:
            ax.set_ylabel(self.target_names[0])
        if ax.get_legend_handles_labels()[0]:
            ax.legend()
        return self

    def _draw_lines(self, ruler: drawing.Ruler, name: str | None, given: Any) -> None:
        from matplotlib.lines import Line2D

        curves = _by_target(self.prediction).T
        labels = [name] * len(curves)
        if len(curves) > 1 and self.target_names:
            labels = [f"{name}: {target}" if name else target for target in self.target_names]
        self.lines_ = [
            self.ax_.plot(ruler(self.x), curve, **drawing.style(Line2D, given, label=label))[0]
            for curve, label in zip(curves, labels, strict=True)
        ]

    def _draw_bands(self, ruler: drawing.Ruler, given: Any) -> None:
        from matplotlib.collections import PolyCollection

        self.bands_ = []
        if self.interval is None:
            return
        edges = [_by_target(edge).T for edge in self.interval]
        for line, lower, upper in zip(self.lines_, *edges, strict=True):
            look = drawing.style(
                PolyCollection, given, color=line.get_color(), alpha=0.25, linewidth=0
            )
            self.bands_.append(self.ax_.fill_between(ruler(self.x), lower, upper, **look))

    def _draw_data(self, ruler: drawing.Ruler, given: Any) -> None:
        from matplotlib.collections import PathCollection

        self.scatters_ = []
        if self.data is None:
            return
        x, targets = ruler(self.data[0]), _by_target(self.data[1]).T
        for line, values in zip(self.lines_, targets, strict=True):
            look = drawing.style(
                PathCollection,
                given,
                color=line.get_color() if len(targets) > 1 else "0.35",
                s=drawing.dot_area(len(x)),
                alpha=0.6,
                linewidth=0,
                zorder=0.9,  # under the band, which dense data would hide
                rasterized=len(x) > drawing.MAX_VECTOR_DOTS,
            )
            self.scatters_.append(self.ax_.scatter(x, values, **look))


def _by_target(values: Any) -> Array:
    """Return `values` with one column for each target."""
    return np.asarray(values).reshape(len(values), -1)
