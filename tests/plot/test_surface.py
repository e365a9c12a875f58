import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal

from skmls import BSplineSmoother, LOESSRegressor
from skmls.plot import SurfaceDisplay

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def table(rng):
    X = pd.DataFrame({"east": rng.uniform(0, 1, 50), "north": rng.uniform(10, 30, 50)})
    return X, (7 * X["east"] + X["north"]).rename("height")


@pytest.fixture
def model(table):
    return LOESSRegressor(degree=1, extrapolate="raise").fit(*table)


def cell_centres(display):
    corners = display.surface_.get_coordinates()
    return np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], -1, 0) / 2


def test_each_cell_shows_the_fit_at_its_place(table, model):
    display = SurfaceDisplay.from_estimator(model, *table, grid_resolution=12)
    east, north = cell_centres(display)
    assert_allclose(display.surface_.get_array(), 7 * east + north)
    assert_allclose([east.min(), north.min()], table[0].min())
    assert_allclose([east.max(), north.max()], table[0].max())
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("east", "north")
    assert display.colorbar_.ax.get_ylabel() == "height"


def test_dots_share_the_colours_of_the_map(table, model):
    display = SurfaceDisplay.from_estimator(
        model, grid_resolution=5, surface_kw={"cmap": "magma", "vmin": 0, "vmax": 50}
    )
    assert_array_equal(display.scatter_.get_offsets(), table[0])
    colours = display.scatter_.to_rgba(display.scatter_.get_array())
    assert_allclose(colours, plt.get_cmap("magma")(table[1] / 50))


def test_draws_again_on_given_axes_in_another_style(model):
    figure, ax = plt.subplots()
    display = SurfaceDisplay.from_estimator(model, grid_resolution=5)
    display.plot(ax, colorbar=False, scatter_kw={"color": "red"})
    assert display.figure_ is figure and figure.axes == [ax] and display.colorbar_ is None
    assert_array_equal(display.scatter_.get_facecolor(), [[1, 0, 0, 1]])


def test_dots_that_would_cover_the_map_are_drawn_only_on_request(rng):
    values = rng.random((50, 50))
    values[3, 4] = np.nan
    model = BSplineSmoother(spacing=2).fit_grid([range(50), range(50)], values)
    assert SurfaceDisplay.from_estimator(model).scatter_ is None
    assert len(SurfaceDisplay.from_estimator(model, show_data=True).scatter_.get_offsets()) == 2499


def test_one_of_many_targets_must_be_chosen(table):
    X, y = table
    Y = pd.DataFrame({"height": y, "depth": -y})
    model = LOESSRegressor(degree=1).fit(X, Y)
    with pytest.raises(ValueError, match=r"target=None.*from 0 to 1.*'depth'"):
        SurfaceDisplay.from_estimator(model, X, Y)
    display = SurfaceDisplay.from_estimator(model, X, Y, target="depth", grid_resolution=6)
    east, north = cell_centres(display)
    assert_allclose(display.surface_.get_array(), -7 * east - north)
    assert_array_equal(display.scatter_.get_array(), -y)


def test_dates_and_durations_go_on_either_axis():
    lags, days = pd.to_timedelta(range(6), unit="h"), pd.date_range("2024-02-26", periods=8)
    values = np.add.outer(np.arange(6), 10 * np.arange(8))
    model = LOESSRegressor(degree=1).fit_grid([lags, days], values)
    display = SurfaceDisplay.from_estimator(model, grid_resolution=8)
    hours, day = cell_centres(display)
    assert_allclose(
        display.surface_.get_array(), hours + 10 * (day - dates.date2num(days[0])), atol=1e-9
    )
    assert display.ax_.get_xlabel() == "x0 (hours)"
    assert isinstance(display.ax_.yaxis.get_major_formatter(), dates.ConciseDateFormatter)


@pytest.mark.parametrize(
    ("name", "value"), [("show_data", "all"), ("grid_resolution", 10**6), ("colorbar", "left")]
)
def test_bad_options_are_refused_before_a_figure_opens(model, name, value):
    with pytest.raises(ValueError, match=f"{name}={value!r} is not valid. Use"):
        SurfaceDisplay.from_estimator(model, **{name: value})
    assert not plt.get_fignums()
