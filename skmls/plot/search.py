"""The search's error curve, and the scales that it learned."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skmls.plot import drawing, fitted
from skmls.tuning.limits import GLOBAL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.container import BarContainer
    from matplotlib.lines import Line2D

# The names of more features than this would overlap.
_MAX_BARS = 20


class SearchDisplay:
    """The leave-one-out error of the candidates that `fit` tried, and the scales that it learned.

    The error is drawn against the window, or against the candidate's number if the window was not
    searched. Each degree has a curve through its best candidate at each window. A curve is dashed
    if it was found on a subsample, and its level then does not compare with the others'. The
    chosen candidate need not be the lowest: a more flexible fit must be clearly better to win.

    Make one with `from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    cv_results : dict or DataFrame
        An estimator's `cv_results_`.
    relevance : array-like of shape (n_features,), default=None
        How much each feature counts in the distance: its standard deviation over its scale or
        spacing, as a share of the largest. The largest 20 are drawn as bars; None draws no bars.
    feature_names : list of str, default=None
        The bars' labels.

    Attributes
    ----------
    lines_ : list of matplotlib.lines.Line2D
        The curves.
    chosen_ : matplotlib.lines.Line2D
        The star on the chosen candidate.
    bars_ : matplotlib.container.BarContainer or None
        The bars, longest first.
    ax_ : matplotlib.axes.Axes
        The axes that hold the curves.
    bar_ax_ : matplotlib.axes.Axes or None
        The axes that hold the bars.
    figure_ : matplotlib.figure.Figure
        The figure that holds `ax_`.

    Examples
    --------
    >>> from skmls.plot import SearchDisplay
    >>> results = {"n_neighbors": [8, 16], "loo_rmse": [0.5, 0.4], "chosen": [False, True]}
    >>> SearchDisplay(cv_results=results).plot().chosen_.get_xydata()
    array([[16. ,  0.4]])
    """

    def __init__(
        self,
        *,
        cv_results: Any,
        relevance: ArrayLike | None = None,
        feature_names: list[str] | None = None,
    ) -> None:
        self.cv_results = cv_results
        self.relevance = relevance
        self.feature_names = feature_names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        ax: Any = None,
        line_kw: dict[str, Any] | None = None,
        bar_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Draw the search of a fitted estimator, with bars if it has several features.

        Parameters
        ----------
        estimator : estimator
            One of this package's, fitted with something on "auto".
        ax, line_kw, bar_kw
            As in `plot`.

        Returns
        -------
        SearchDisplay
            The display, drawn.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> from skmls import BSplineSmoother
        >>> from skmls.plot import SearchDisplay
        >>> X = pd.DataFrame(np.random.default_rng(0).random((100, 2)), columns=["age", "dose"])
        >>> display = SearchDisplay.from_estimator(BSplineSmoother().fit(X, np.sin(6 * X["dose"])))
        >>> [label.get_text() for label in display.bar_ax_.get_yticklabels()]
        ['dose', 'age']
        """
        drawing.require_matplotlib()
        fitted.check_estimator(estimator)
        if not hasattr(estimator, "cv_results_"):
            raise ValueError(
                f"{estimator!r} ran no search, so there is none to draw. Fit MLSRegressor, "
                'BSplineSmoother or InterpolatingMLS with something on "auto", to at least 3 '
                "distinct rows."
            )
        display = cls(
            cv_results=estimator.cv_results_,
            relevance=fitted.relevance(estimator) if estimator.n_features_in_ > 1 else None,
            feature_names=fitted.feature_names(estimator),
        )
        return display.plot(ax, line_kw=line_kw, bar_kw=bar_kw)

    def plot(
        self,
        ax: Any = None,
        *,
        line_kw: dict[str, Any] | None = None,
        bar_kw: dict[str, Any] | None = None,
    ) -> Self:
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or a pair of them, default=None
            Where to draw: a pair if there are bars. None makes a new figure.
        line_kw, bar_kw : dict, default=None
            Keywords for matplotlib's ``plot`` and ``barh``.

        Returns
        -------
        self
            With its artists as attributes.

        Examples
        --------
        >>> from skmls.plot import SearchDisplay
        >>> results = {"n_neighbors": [8, 16], "loo_rmse": [0.5, 0.4], "chosen": [False, True]}
        >>> SearchDisplay(cv_results=results).plot(line_kw={"c": "red"}).lines_[0].get_color()
        'red'
        """
        table, label = _candidates(self.cv_results)
        self.bar_ax_: Axes | None = None
        self.bars_: BarContainer | None = None
        if self.relevance is None:
            self.ax_ = drawing.one_axes(ax)
        else:
            self.ax_, self.bar_ax_ = drawing.two_axes(ax)
            self.bars_ = self._draw_bars(self.bar_ax_, bar_kw)
        self.figure_ = self.ax_.figure
        self.lines_ = self._draw_curves(table, line_kw)
        chosen = table[table["chosen"]]
        (self.chosen_,) = self.ax_.plot(
            chosen["x"], chosen["loo_rmse"], "k*", fillstyle="none", markersize=17, label="chosen"
        )
        self.ax_.set(xlabel=label, ylabel="leave-one-out RMSE")
        _mark_axes(self.ax_, table, windows=label != "candidate")
        self.ax_.legend(fontsize="small")
        return self

    def _draw_curves(self, table: pd.DataFrame, given: Any) -> list[Line2D]:
        from matplotlib.lines import Line2D

        lines, degrees = [], sorted(set(table["degree"]))
        for _, group in table.groupby(["degree", "n_sites"]):
            degree, n_sites = group[["degree", "n_sites"]].iloc[0].tolist()
            sampled = n_sites < table["n_sites"].max()
            words = [f"degree {degree}"] * (degree >= 0) + [f"on {n_sites:,} sites"] * int(sampled)
            look = drawing.style(
                Line2D,
                given,
                color=f"C{degrees.index(degree)}",
                linestyle="--" if sampled else "-",
                marker="o",
                markersize=4,
                label=", ".join(words) or None,
            )
            best = group.groupby("x")["loo_rmse"].min()
            lines += self.ax_.plot(best.index.to_numpy(), best.to_numpy(), **look)
        return lines

    def _draw_bars(self, ax: Axes, given: Any) -> BarContainer:
        from matplotlib.patches import Rectangle

        relevance = np.asarray(self.relevance)
        shown, count = np.argsort(-relevance, kind="stable")[:_MAX_BARS], len(relevance)
        names = self.feature_names or [f"x{j}" for j in range(count)]
        places = np.arange(len(shown))
        bars = ax.barh(places, relevance[shown], **drawing.style(Rectangle, given, color="0.5"))
        ax.set_yticks(places, [names[j] for j in shown])
        ax.set(xlabel="share in the distance, beside the largest", ylim=(len(shown) - 0.4, -0.6))
        if len(shown) < count:
            ax.set_ylabel(f"the first {len(shown)} of {count} features")
        return bars


def _candidates(cv_results: Any) -> tuple[pd.DataFrame, str]:
    """Return the candidates, each with its place `x` along the axis, and that axis's label."""
    table = pd.DataFrame(cv_results)
    if not {"loo_rmse", "chosen"} <= set(table):
        raise ValueError(
            f"cv_results has the columns {list(table)}, and needs 'loo_rmse' and 'chosen'. Pass "
            "the cv_results_ of one of this package's estimators."
        )
    table = table.assign(**{name: -1 for name in ("degree", "n_sites") if name not in table})
    if "n_neighbors" in table:
        count = table["n_neighbors"]
        beyond = 4 * count[count < GLOBAL].to_numpy().max(initial=1)
        return table.assign(x=count.where(count < GLOBAL, beyond)), "n_neighbors"
    spacings = table.filter(regex=r"^spacing_\d+$").to_numpy()
    if spacings.size:
        mean = np.exp(np.log(spacings).mean(axis=1).round(12))
        return table.assign(x=mean), "spacing" + " (geometric mean)" * (spacings.shape[1] > 1)
    return table.assign(x=np.arange(len(table))), "candidate"


def _mark_axes(ax: Axes, table: pd.DataFrame, windows: bool) -> None:
    """Put windows, and errors of very different sizes, on logarithmic axes."""
    from matplotlib.ticker import MaxNLocator

    if table["loo_rmse"].max() > 10 * table["loo_rmse"].min() > 0:
        ax.set_yscale("log")
    if not windows:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return
    whole = table.get("n_neighbors", pd.Series(0, table.index)) >= GLOBAL
    ticks = _round_numbers(table["x"][~whole], table["x"].max())
    labels = {tick: f"{tick:g}" for tick in ticks} | dict.fromkeys(table["x"][whole], "global")
    ax.set_xscale("log")
    ax.set_xticks(list(labels), list(labels.values()))
    ax.set_xticks([], minor=True)


def _round_numbers(values: pd.Series, end: float) -> list[float]:
    """Return a few round numbers among `values`, well apart on a logarithmic axis up to `end`."""
    if values.empty:
        return []
    low, high = values.min(), values.max()
    gap = (end / low) ** (1 / 6)
    if end > high:  # leave room for the label at the end
        high = max(low, min(high, end / gap))
    digits, ticks = 1 if end > 4 * low else 2, [0.0]
    for value in np.geomspace(low, high, 25):
        tick = float(f"{value:.{digits}g}")
        if tick > gap * ticks[-1]:
            ticks.append(tick)
    return ticks[1:]
