"""What seaborn draws for `Smooth`, against R's code and the estimators' own answers."""

import numpy as np
import pandas as pd
import pytest
import seaborn.objects as so
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from skmisc.loess import loess

from skmls import LOESSRegressor, MLSRegressor
from skmls.seaborn import Smooth

LOESS = Smooth(LOESSRegressor(), gridsize=20)


@pytest.fixture
def table(rng):
    x = rng.uniform(1, 6, 120)
    return pd.DataFrame({"x": x, "y": 3 + np.sin(x) + rng.normal(0, 0.2, 120)})


def draw(plot, stat=LOESS, **layer):
    """Return the axes, with a line and a band for each group."""
    figure = Figure()
    plot.add(so.Line(), stat, **layer).add(so.Band(), stat, **layer).on(figure).plot()
    return figure.axes


def band(patch, along=0):
    """Return the lower and the upper edge of a drawn band."""
    corners = pd.DataFrame(patch.get_xy())
    return corners.groupby(along)[1 - along].agg(["min", "max"]).to_numpy().T


def by_r(x, y, grid, confidence=0.95):
    model = loess(x, y, surface="direct", statistics="exact")
    model.fit()
    prediction = model.predict(grid, stderror=True)
    ends = prediction.confidence(1 - confidence)
    return np.array(prediction.values), np.array([ends.lower, ends.upper])


@pytest.mark.parametrize("orient", ["x", "y"])
def test_line_and_band_are_those_of_geom_smooth(orient, table):
    along = "xy".index(orient)
    plot = so.Plot(table, x="xy"[along], y="yx"[along])
    (ax,) = draw(plot, Smooth(LOESSRegressor(), confidence=0.8, gridsize=20), orient=orient)
    drawn = ax.lines[0].get_xydata().T
    grid = np.linspace(table["x"].min(), table["x"].max(), 20)
    curve, ends = by_r(table["x"], table["y"], grid, 0.8)
    assert_allclose([drawn[along], drawn[1 - along]], [grid, curve])
    assert_allclose(band(ax.patches[0], along), ends, rtol=1e-5)


def test_the_default_follows_the_truth(table):
    (ax,) = draw(so.Plot(table, x="x", y="y"), Smooth())
    x, y = ax.lines[0].get_data()
    assert len(x) == 100
    assert_allclose(y, 3 + np.sin(x), atol=0.25)


def test_each_group_and_facet_has_its_own_fit(table):
    table = table.assign(kind=np.tile(["a", "b"], 60), panel=np.repeat(["p", "q"], 60))
    axes = draw(so.Plot(table, x="x", y="y", color="kind").facet("panel"))
    lines = [line for ax in axes for line in ax.lines]
    for line, (_, group) in zip(lines, table.groupby(["panel", "kind"]), strict=True):
        x, y = line.get_data()
        assert_allclose(y, by_r(group["x"], group["y"], x)[0])


def test_log_axes_are_fitted_in_logarithms(table):
    (ax,) = draw(so.Plot(10**table, x="x", y="y").scale(x="log", y="log"))
    x, y = np.log10(ax.lines[0].get_data())
    curve, ends = by_r(table["x"], table["y"], x)
    assert_allclose(y, curve)
    assert_allclose(np.log10(band(ax.patches[0])), ends, rtol=1e-5)


def test_dates_take_a_window_in_time(table):
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(table["x"], "D")
    stat = Smooth(MLSRegressor(1, bandwidth="12h", ridge=0))
    (ax,) = draw(so.Plot(x=dates, y=table["y"]), stat)
    x, y = ax.lines[0].get_data()
    in_days = MLSRegressor(1, bandwidth=0.5, ridge=0).fit(table[["x"]].values, table["y"])
    assert_allclose(y, in_days.predict(x[:, None] - date2num(np.datetime64("2024-01-01"))))


def test_weights_act_as_repeats(table):
    weight = np.arange(120) % 3
    (weighted,) = draw(so.Plot(table, x="x", y="y"), weight=weight)
    repeats = table.loc[table.index.repeat(weight)].reset_index()
    (repeated,) = draw(so.Plot(repeats, x="x", y="y"))
    assert_allclose(weighted.lines[0].get_xydata(), repeated.lines[0].get_xydata())


def test_small_groups_and_missing_rows_are_skipped(table):
    small = pd.DataFrame(
        {"x": [1, 1, 2, 3, 3, 3, 4], "y": [1, 1, 2, 1, 2, 3, np.nan], "kind": list("abbcccd")}
    )
    mixed = pd.concat([table.assign(kind="d"), small], ignore_index=True)
    (ax,) = draw(so.Plot(mixed, x="x", y="y", color="kind"))
    (line,) = (line for line in ax.lines if len(line.get_xdata()))
    assert_allclose(line.get_ydata(), by_r(table["x"], table["y"], line.get_xdata())[0])
    (ax,) = draw(so.Plot(small, x="x", y="y", color="kind"))
    assert not any(len(line.get_xdata()) for line in ax.lines)


@pytest.mark.parametrize("estimator", [LinearRegression(), LOESSRegressor(5)], ids=repr)
def test_a_fit_without_a_band_still_has_its_line(estimator):
    (ax,) = draw(so.Plot(x=[1, 2, 4], y=[2, 4, 8]), Smooth(estimator))
    x, y = ax.lines[0].get_data()
    assert_allclose(y, 2 * x)
    assert_allclose(band(ax.patches[0]), [y, y])


@pytest.mark.parametrize("bad", [{"confidence": 95}, {"gridsize": 1}, {"estimator": "loess"}])
def test_bad_arguments_are_refused_at_once(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))}=.* is not valid"):
        Smooth(**bad)
