"""How the prediction changes with each column."""

from __future__ import annotations

import itertools
import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from skmls._typing import Array
from skmls.engines.threads import single_threaded_blas
from skmls.estimators.base import BaseMLS
from skmls.estimators.ensemble_base import BaseEnsemble
from skmls.plot import drawing
from skmls.plot.panels import Explained, Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_PANELS, _PER_ROW = 6, 3
# Beside a spectrum, another column is drawn if it has this importance.
_LEAST_IMPORTANCE = 0.01
# matplotlib's colours repeat after this many lines.
_MOST_LINES = 10
# A column with no more values than this shows each as a dot.
_FEW_VALUES = 12
# The most characters in a level's label, and about how many fit along a panel.
_LABEL_LENGTH, _LINE_LENGTH = 18, 30


class EffectDisplay:
    """How the prediction changes with each column, on one scale.

    Make one with `from_estimator`. The parameters are kept as attributes, and those that are lists
    have an entry for each panel.

    Parameters
    ----------
    feature_names : list of str
        The labels of the horizontal axes.
    values : list of array-likes of shape (n_values,)
        Where each effect was evaluated: numbers, dates, durations, or a category's levels as text.
    effects : list of array-likes of shape (n_values,) or (n_values, n_targets)
        The change in the prediction from its mean, in the target's units or as a probability.
    data : list of array-likes, default=None
        A sample of each column, for the marks along its axis. For a category, it is the number of
        rows at each level, which sets the size of the dots.
    importances : array-like of shape (n_panels,), default=None
        Each column's share of the prediction's variation, or NaN, for the panels' titles.
    target_names : list of str, default=None
        The legend's entries, for several targets or classes.
    target_scales : array-like of shape (n_targets,), default=None
        What each target's effects are divided by when drawn, so that they can share an axis.
    effect_name : str, default="effect on the prediction"
        The label of the vertical axes.
    spectrum : tuple, default=None
        The wavelengths, the importance of each, the mean spectrum and the label of the horizontal
        axis, for a panel above the others.

    Attributes
    ----------
    axes_ : ndarray of matplotlib.axes.Axes
        One for each panel, with a spectrum's first.
    lines_ : list of lists of matplotlib.lines.Line2D
        For each of the axes, a line for each target. Of more than ten targets or classes, the ten
        with the largest effects are drawn.
    figure_ : matplotlib.figure.Figure
        The figure that holds the axes.

    Examples
    --------
    >>> from skmls.plot import EffectDisplay
    >>> display = EffectDisplay(feature_names=["dose"], values=[[0, 1, 2]], effects=[[-2, 0, 2]])
    >>> display.plot().axes_[0].get_xlabel()
    'dose'
    """

    def __init__(
        self,
        *,
        feature_names: Sequence[str],
        values: Sequence[ArrayLike],
        effects: Sequence[ArrayLike],
        data: Sequence[ArrayLike] | None = None,
        importances: ArrayLike | None = None,
        target_names: Sequence[str] | None = None,
        target_scales: ArrayLike | None = None,
        effect_name: str = "effect on the prediction",
        spectrum: tuple[ArrayLike, ArrayLike, ArrayLike, str] | None = None,
    ) -> None:
        self.feature_names = feature_names
        self.values = values
        self.effects = effects
        self.data = data
        self.importances = importances
        self.target_names = target_names
        self.target_scales = target_scales
        self.effect_name = effect_name
        self.spectrum = spectrum

    @classmethod
    @single_threaded_blas()
    def from_estimator(
        cls, estimator: Any, X: ArrayLike, *, features: Any = None, ax: Any = None
    ) -> Self:
        """Draw the accumulated local effects of the most important columns, or of those named.

        Each row is moved a short way along one column, and the mean changes in the prediction are
        added up. Unlike partial dependence, this does not ask the model about combinations of
        values that never occur, so it holds where columns are correlated.

        Parameters
        ----------
        estimator : estimator
            Any of this package's estimators, fitted.
        X : array-like or data frame of shape (n_samples, n_features)
            The rows to average over, as `predict` takes them. The training rows will do.
        features : str, int or list of them, default=None
            The columns to draw, by name or position. None draws the six most important, or as many
            as `ax` has axes. For a spectrum, None draws importance against wavelength.
        ax : matplotlib.axes.Axes or array-like of them, default=None
            As in `plot`.

        Returns
        -------
        EffectDisplay
            The display, drawn.

        Notes
        -----
        An effect has a mean of zero over the rows. For a classifier it is a change in probability.
        Several targets are each drawn in their own standard deviations.

        A panel's title gives the column's importance, as `feature_importances_` defines it. That
        counts interactions, and the curve averages over them, so an important column with a flat
        curve acts together with others. Effects describe the model, and need not be causes.

        A curve leaves out the rows that lack its column, and the outermost 1 % of the values where
        they lie far from the rest. In a row that lacks another column, the value that the model
        fills in follows the move. A category shows its 15 commonest levels, and "(missing)" may be
        one. Dates are shown by the clock of their time zone. Where they span more than six days,
        weeks or years, that cycle is held still along the curve. If it matters, it gets a panel of
        its own, unless `ax` has no room for one.

        A spectrum is 20 or more columns that are numbered alike, such as "900 nm" and "902 nm", or
        have no names, and in which neighbours correlate by 0.9 or more.

        References
        ----------
        D. W. Apley and J. Zhu, "Visualizing the effects of predictor variables in black box
        supervised learning models", Journal of the Royal Statistical Society B 82 (2020).

        Examples
        --------
        >>> import pandas as pd
        >>> from skmls import MLSEnsembleRegressor
        >>> from skmls.plot import EffectDisplay
        >>> X = pd.DataFrame({"town": ["Ruse", "Sofia"] * 20, "area": range(40, 80)})
        >>> price = 2 * X["area"] + 30 * (X["town"] == "Sofia")
        >>> display = EffectDisplay.from_estimator(MLSEnsembleRegressor().fit(X, price), X)
        >>> display.feature_names
        ['area', 'town']
        >>> display.values[1].tolist(), display.effects[1].round().ravel().tolist()
        (['Ruse', 'Sofia'], [-15.0, 15.0])
        """
        drawing.require_matplotlib()
        if not isinstance(estimator, BaseMLS | BaseEnsemble):
            raise TypeError(
                f"estimator={estimator!r} is not an skmls estimator. Pass search.best_estimator_ "
                "for a search. For a pipeline, pass pipeline[-1] with pipeline[:-1].transform(X)."
            )
        check_is_fitted(estimator)
        given, explained = _given_axes(ax), Explained(estimator, X)
        room = len(given) if given is not None and np.ndim(ax) else None
        columns, spectrum = _choose(explained, features, room)
        panels = [panel for j in columns for panel in explained.panels(j)]
        if room is not None and len(panels) + (spectrum is not None) > room:
            panels = [panel for panel in panels if not np.isnan(panel.importance)]
        return cls(
            feature_names=[panel.name for panel in panels],
            values=[panel.values for panel in panels],
            effects=[panel.effect for panel in panels],
            data=[panel.data for panel in panels],
            importances=np.array([panel.importance for panel in panels]),
            spectrum=spectrum,
            **_describe_outputs(estimator, explained, panels),
        ).plot(ax)

    def plot(self, ax: Any = None, *, line_kw: dict[str, Any] | None = None) -> Self:
        """Draw the stored values, without predicting again.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array-like of them, default=None
            One for each panel, or a single one whose place the panels share. None makes a new
            figure.
        line_kw : dict, default=None
            Keywords for matplotlib's ``plot``.

        Returns
        -------
        self
            With its artists as attributes.

        Examples
        --------
        >>> from skmls.plot import EffectDisplay
        >>> display = EffectDisplay(feature_names=["dose"], values=[[0, 1]], effects=[[-1, 1]])
        >>> display.plot(line_kw={"color": "red"}).lines_[0][0].get_color()
        'red'
        """
        drawing.require_matplotlib()
        self.axes_ = self._lay_out(ax)
        self.figure_, self.lines_ = self.axes_[0].figure, []
        if self.spectrum is not None:
            self.lines_.append([_draw_spectrum(self.axes_[0], *self.spectrum, line_kw)])
        if len(self.values):
            self._draw_effects(self.axes_[self.spectrum is not None :], line_kw, not np.ndim(ax))
        return self

    def _lay_out(self, ax: Any) -> Array:
        from matplotlib import pyplot

        wide, count = int(self.spectrum is not None), len(self.values)
        given = _given_axes(ax)
        if given is not None and (np.ndim(ax) or wide + count == 1):
            if len(given) < wide + count:
                raise ValueError(
                    f"ax holds {len(given)} axes, and there are {wide + count} panels to draw. "
                    "Pass an Axes for each, a single Axes, or fewer features."
                )
            return given[: wide + count]
        across = 2 if count == 4 else max(1, min(count, _PER_ROW))
        down = wide + math.ceil(count / across)
        if given is None:
            slanted = {k // across for k, v in enumerate(self.values) if _is_crowded(np.asarray(v))}
            size = max(3.2 * across + 0.6, 8 if wide else 5), 2.6 * down + 0.7 * len(slanted) + 0.5
            figure = pyplot.figure(figsize=size, layout="constrained")
            grid = figure.add_gridspec(down, across)
        else:
            figure, place = given[0].figure, given[0].get_subplotspec()
            if place is None:
                raise ValueError(
                    f"ax={ax!r} is not part of a grid, so {wide + count} panels cannot share its "
                    "place. Make it with plt.subplots, or pass an Axes for each panel."
                )
            given[0].remove()
            grid = place.subgridspec(down, across)
        places = [grid[0, :]] * wide + [grid[wide + k // across, k % across] for k in range(count)]
        return np.array([figure.add_subplot(place) for place in places], dtype=object)

    def _draw_effects(self, axes: Array, line_kw: Any, own_grid: bool) -> None:
        scales = 1.0 if self.target_scales is None else np.asarray(self.target_scales)
        effects = [
            np.reshape(effect, (np.shape(effect)[0], -1)) / scales for effect in self.effects
        ]
        sizes = np.max([np.ptp(effect, axis=0) for effect in effects], axis=0)
        shown = np.sort(np.argsort(-sizes, kind="stable")[:_MOST_LINES])
        effects = [effect[:, shown] for effect in effects]
        low, high = min(map(np.min, effects)), max(map(np.max, effects))
        extent = (high - low) or 1.0
        for k, (ax, effect) in enumerate(zip(axes, effects, strict=True)):
            values, name = np.asarray(self.values[k]), _plain(self.feature_names[k])
            data = None if self.data is None else np.asarray(self.data[k])
            draw = _draw_levels if _is_category(values) else _draw_curve
            self.lines_.append(draw(ax, name, values, effect, data, line_kw))
            ax.axhline(0, color="0.6", linewidth=0.8, zorder=1)
            ax.set_ylim(low - 0.12 * extent, high + 0.06 * extent)  # with room for the marks
            ax.grid(axis="y", color="0.92")
            ax.set_axisbelow(True)
            ax.spines[["top", "right"]].set_visible(False)
            if k and not ax.get_shared_y_axes().joined(ax, axes[0]) and own_grid:
                ax.sharey(axes[0])
            place = ax.get_subplotspec()
            if k == 0 or place is None or place.is_first_col():
                ax.set_ylabel(textwrap.fill(_plain(self.effect_name), 26))
            elif own_grid:
                ax.tick_params(labelleft=False)
            if self.importances is not None:
                _give_title(ax, np.asarray(self.importances)[k])
        if len(sizes) > 1 and self.target_names is not None:
            names = [_shortened(self.target_names[k]) for k in shown]
            title = f"{len(shown)} of {len(sizes)}" if len(shown) < len(sizes) else None
            _add_legend(axes, self.lines_[-1], names, title, own_grid)


def _given_axes(ax: Any) -> Array | None:
    from matplotlib.axes import Axes

    if ax is None:
        return None
    axes = np.ravel(np.array(ax, dtype=object))
    if not len(axes) or not all(isinstance(one, Axes) for one in axes):
        raise ValueError(f"ax={ax!r} is not valid. Use one matplotlib Axes, several, or None.")
    return axes


def _choose(explained: Explained, features: Any, room: int | None) -> tuple[list[int], Any]:
    """Return the columns that get a panel, and what to draw of a spectrum."""
    if features is not None:
        return explained.find(features), None
    ranked, importances = explained.ranked(), explained.importances
    if (found := explained.spectrum()) is None:
        return list(itertools.islice(ranked, room or _PANELS)), None
    others = [j for j in ranked if j not in found.columns and importances[j] >= _LEAST_IMPORTANCE]
    means = explained.means(found.columns)
    spectrum = found.wavelengths, importances[found.columns], means, found.label
    return others[: _PER_ROW if room is None else room - 1], spectrum


def _describe_outputs(estimator: Any, explained: Explained, panels: list[Panel]) -> dict[str, Any]:
    """Return the display's parameters that name the targets or classes, and their scale."""
    count = panels[0].effect.shape[1] if panels else 1
    if is_classifier(estimator):
        names = [str(label) for label in estimator.classes_[-count:]]
        if estimator.classes_.dtype.kind in "iuf":
            names = [f"class {name}" for name in names]
        which = f" of {names[0]}" if count == 1 else ""
        return {"target_names": names, "effect_name": f"effect on the probability{which}"}
    if count == 1:
        return {}
    return {
        "target_names": [f"y{k}" for k in range(count)],
        "target_scales": explained.scales,
        "effect_name": "effect, in standard deviations of each target",
    }


def _draw_curve(
    ax: Axes, name: str, values: Array, effect: Array, data: Array | None, given: Any
) -> list[Line2D]:
    from matplotlib.lines import Line2D
    from matplotlib.ticker import MaxNLocator

    ruler = drawing.Ruler(values, name)
    few = len(values if data is None else np.union1d(values, data)) <= _FEW_VALUES
    look = drawing.style(Line2D, given, linewidth=1.8, marker="o" if few else "", markersize=4)
    lines = ax.plot(ruler(values), effect, **look)
    if data is not None:
        ax.vlines(
            ruler(data),
            0,
            0.04,
            transform=ax.get_xaxis_transform(),
            color="0.2",
            alpha=float(np.clip(100 / max(len(data), 1), 0.15, 0.7)),
            linewidth=0.7,
        )
    if values.dtype.kind != "M":
        whole = values.dtype.kind != "m" and bool(np.all(values == np.round(values)))
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=whole))
    ruler.mark(ax.xaxis, most_ticks=7)
    return lines


def _draw_levels(
    ax: Axes, name: str, values: Array, effect: Array, counts: Array | None, given: Any
) -> list[Line2D]:
    from matplotlib.lines import Line2D

    places, count = np.arange(len(values)), effect.shape[1]
    areas = 40 if counts is None else (70 if count == 1 else 35) * counts / counts.max() + 9
    lines = []
    for k, heights in enumerate(effect.T):
        x = places + 0.5 * (k - (count - 1) / 2) / count  # side by side, so that none is hidden
        look = drawing.style(Line2D, given, marker="o", markersize=3, linestyle="")
        lines += ax.plot(x, heights, **look)
        ax.scatter(x, heights, areas, color=lines[-1].get_color(), linewidth=0, zorder=2)
    slant: dict[str, Any] = {"rotation": 50, "ha": "right", "rotation_mode": "anchor", "size": 8}
    labels = [_shortened(value) for value in values]
    if len(set(labels)) < len(labels):
        labels = [_plain(value) for value in values]
    ax.set_xticks(places, labels, **(slant if _is_crowded(values) else {}))
    ax.set(xlabel=name, xlim=(-0.6, len(values) - 0.4))
    return lines


def _draw_spectrum(
    ax: Axes, wavelengths: Any, importances: Any, means: Any, label: str, given: Any
) -> Line2D:
    from matplotlib.lines import Line2D

    # The lines break where a band of wavelengths was cut out.
    steps = np.diff(wavelengths)
    gaps = np.flatnonzero(steps > 5 * np.median(steps)) + 1
    x, heights, means = (
        np.insert(np.asarray(each, dtype=float), gaps, np.nan)
        for each in (wavelengths, importances, means)
    )
    top = np.nanmax(heights) or 1.0
    outline = top * (means - np.nanmin(means)) / (np.nanmax(means) - np.nanmin(means) or 1.0)
    (line,) = ax.plot(x, heights, **drawing.style(Line2D, given, linewidth=1.2, zorder=3))
    ax.fill_between(x, heights, color=line.get_color(), alpha=0.25, linewidth=0)
    (behind,) = ax.plot(x, outline, color="0.6", linewidth=1)
    ax.set(xlabel=_plain(label), ylabel="importance", ylim=(0, 1.05 * top), xmargin=0)
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(
        [line, behind],
        ["importance", "mean spectrum, rescaled"],
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2,
        frameon=False,
        borderaxespad=0,
    )
    return line


def _give_title(ax: Axes, importance: float) -> None:
    if not np.isnan(importance):
        share = "under 1%" if importance < 0.005 else f"{importance:.0%}"
        ax.set_title(f"importance {share}", loc="right", size="small", color="0.35")


def _add_legend(
    axes: Array, lines: list[Line2D], names: list[str], title: str | None, own_grid: bool
) -> None:
    """Put the legend beside the first row of panels, or inside the first of the user's axes."""
    if own_grid:
        last = next((ax for ax in axes if _ends_row(ax)), axes[-1])
        last.legend(
            lines, names, title=title, loc="upper left", bbox_to_anchor=(1, 1), frameon=False
        )
    else:
        axes[0].legend(lines, names, title=title, fontsize="small")


def _ends_row(ax: Axes) -> bool:
    place = ax.get_subplotspec()
    return place is None or place.is_last_col()


def _is_category(values: Array) -> bool:
    return values.dtype.kind in "OU"


def _is_crowded(values: Array) -> bool:
    """Return whether a category's labels would collide if they were written level."""
    if not _is_category(values):
        return False
    lengths = [len(str(value)) for value in values]
    widest = max(map(sum, itertools.pairwise(lengths)), default=0) / 2
    return len(values) * (widest + 1) > _LINE_LENGTH


def _shortened(label: Any) -> str:
    text, half = str(label), _LABEL_LENGTH // 2
    return _plain(text if len(text) <= _LABEL_LENGTH else f"{text[:half]}…{text[1 - half :]}")


def _plain(text: Any) -> str:
    """Return text that matplotlib will not take for a formula, as it would "$5 to $10"."""
    return str(text).replace("$", r"\$")
