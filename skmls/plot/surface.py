"""A fit to two features, as a map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skmls.engines.threads import single_threaded_blas
from skmls.inputs import parameters as check
from skmls.plot import drawing, fitted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection

_MAX_RESOLUTION = 5000
# More dots than this would cover the map.
_MAX_DOTS = 2000


class SurfaceDisplay:
    """A fit to two features, as a map with the data in the same colours.

    Make one with `from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    axes : pair of one-dimensional array-likes
        The horizontal and the vertical coordinates: numbers, dates or durations.
    prediction : array-like of shape (n_0, n_1)
        Element ``[i, j]`` lies at ``(axes[0][i], axes[1][j])``, as in `predict_grid`.
    data : three array-likes of shape (n_rows,), default=None
        The dots' two features and their target. If that is None, they are black.
    feature_names : pair of str, default=None
        The labels of the axes.
    target_name : str, default=None
        The label of the colour bar.

    Attributes
    ----------
    surface_ : matplotlib.collections.QuadMesh
        The map.
    scatter_ : matplotlib.collections.PathCollection or None
        The dots.
    colorbar_ : matplotlib.colorbar.Colorbar or None
        The key to the colours.
    ax_ : matplotlib.axes.Axes
        The axes that hold the map.
    figure_ : matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmls.plot import SurfaceDisplay
    >>> display = SurfaceDisplay(axes=([0, 1], [0, 1]), prediction=[[1, 2], [3, 4]]).plot()
    >>> display.colorbar_.ax.get_ylim() == (1, 4)
    True
    """

    def __init__(
        self,
        *,
        axes: Any,
        prediction: ArrayLike,
        data: tuple[ArrayLike, ArrayLike, ArrayLike | None] | None = None,
        feature_names: list[str] | None = None,
        target_name: str | None = None,
    ) -> None:
        self.axes = axes
        self.prediction = prediction
        self.data = data
        self.feature_names = feature_names
        self.target_name = target_name

    @classmethod
    @single_threaded_blas()
    def from_estimator(
        cls,
        estimator: Any,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        *,
        target: int | str | None = None,
        band: str | None = None,
        confidence: float = 0.95,
        show_data: bool | str = "auto",
        grid_resolution: int = 200,
        ax: Axes | None = None,
        colorbar: bool = True,
        surface_kw: dict[str, Any] | None = None,
        scatter_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Draw a fitted estimator over the data's bounding box, the first feature across.

        Parameters
        ----------
        estimator : estimator
            One of this package's regressors, fitted to two features.
        X, y : array-like, default=None
            The data to draw, in place of the training rows. A named `y` labels the colour bar.
        target : int or str, default=None
            The position or name of the target to draw. Needed if there are several.
        band : {"confidence", "prediction"} or None, default=None
            Map the width of this `kind` of `predict_interval`, in place of the fit.
        confidence : float, default=0.95
            The band's coverage.
        show_data : bool or "auto", default="auto"
            Draw the data as dots; "auto" does so for up to 2,000 rows.
        grid_resolution : int, default=200
            The number of cells along each side of the map.
        ax, colorbar, surface_kw, scatter_kw
            As in `plot`.

        Returns
        -------
        SurfaceDisplay
            The display, drawn. Dates with a time zone are shown in UTC.

        Examples
        --------
        >>> import pandas as pd
        >>> from skmls import LOESSRegressor
        >>> from skmls.plot import SurfaceDisplay
        >>> X = pd.DataFrame({"east": [0, 1, 0, 1], "north": [0, 0, 1, 1]})
        >>> model = LOESSRegressor(4.0, degree=1).fit(X, [1, 2, 2, 3])
        >>> SurfaceDisplay.from_estimator(model).ax_.get_ylabel()
        'north'
        """
        drawing.require_matplotlib()
        fitted.check_features(estimator, 2)
        resolution = check.whole("grid_resolution", grid_resolution, 2, _MAX_RESOLUTION)
        rows = fitted.read_rows(estimator, X, y)
        names, data = rows.target_names, None
        shown = fitted.find_target(0 if target is None and len(names) == 1 else target, names)
        if _shows_data(show_data, len(rows.points)):
            across, up = fitted.columns(estimator, rows.points)
            data = across, up, rows.targets[:, shown] if band is None else None
        axes = fitted.even_axes(estimator, rows.points, resolution)
        if band is None:
            values, label = fitted.on_grid(estimator, axes), names[shown]
        else:
            lower, upper = fitted.band_on_grid(estimator, axes, confidence, band)
            values = upper - lower
            label = f"{names[shown]}: width of the {100 * confidence:g}% {band} band"
        display = cls(
            axes=axes,
            prediction=values[:, :, shown],
            data=data,
            feature_names=fitted.feature_names(estimator),
            target_name=label,
        )
        return display.plot(ax, colorbar=colorbar, surface_kw=surface_kw, scatter_kw=scatter_kw)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        colorbar: bool = True,
        surface_kw: dict[str, Any] | None = None,
        scatter_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Draw the stored values, without predicting again.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw; None makes a new figure.
        colorbar : bool, default=True
            Add a colour bar.
        surface_kw, scatter_kw : dict, default=None
            Keywords for matplotlib's ``pcolormesh`` and ``scatter``. The dots follow the map's
            ``cmap``, ``vmin`` and ``vmax``.

        Returns
        -------
        self
            With its artists as attributes.

        Examples
        --------
        >>> from skmls.plot import SurfaceDisplay
        >>> display = SurfaceDisplay(axes=([0, 1], [0, 1]), prediction=[[1, 2], [3, 4]])
        >>> display.plot(surface_kw={"cmap": "terrain"}).surface_.cmap.name
        'terrain'
        """
        colorbar = check.flag("colorbar", colorbar)
        self.ax_ = ax = drawing.one_axes(ax)
        from matplotlib.collections import QuadMesh

        self.figure_ = ax.figure
        across, up = map(drawing.Ruler, self.axes, self.feature_names or (None, None))
        self.surface_ = ax.pcolormesh(
            across(self.axes[0]),
            up(self.axes[1]),
            np.transpose(self.prediction),
            **drawing.style(QuadMesh, surface_kw, shading="nearest", rasterized=True),
        )
        self.scatter_ = self._draw_data(across, up, scatter_kw)
        self.colorbar_ = None
        if colorbar:
            self.colorbar_ = ax.figure.colorbar(self.surface_, ax=ax, label=self.target_name)
        across.mark(ax.xaxis)
        up.mark(ax.yaxis)
        return self

    def _draw_data(
        self, across: drawing.Ruler, up: drawing.Ruler, given: Any
    ) -> PathCollection | None:
        from matplotlib.collections import PathCollection

        if self.data is None:
            return None
        x, y, values = across(self.data[0]), up(self.data[1]), self.data[2]
        look = drawing.style(
            PathCollection,
            given,
            c="black" if values is None else values,
            s=2 * drawing.dot_area(len(x)),
            edgecolor="white",
            linewidth=0.5,
            rasterized=len(x) > drawing.MAX_VECTOR_DOTS,
        )
        if values is not None and look.get("c") is values:
            look = {"cmap": self.surface_.cmap, "norm": self.surface_.norm} | look
        return self.ax_.scatter(x, y, **look)


def _shows_data(show_data: Any, n_rows: int) -> bool:
    if check.is_word(show_data, "auto"):
        return n_rows <= _MAX_DOTS
    if not isinstance(show_data, bool | np.bool_):
        check.refuse("show_data", show_data, 'True, False or "auto"')
    return bool(show_data)
