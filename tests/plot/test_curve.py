import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib import pyplot as plt
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from skmls.plot import CurveDisplay
from tests import reference

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def table(rng):
    X = pd.DataFrame({"dose": rng.uniform(2, 8, 40)})
    return X, (np.sin(X["dose"]) + rng.normal(0, 0.1, 40)).rename("gain")


@pytest.fixture
def model(table):
    return LOESSRegressor(0.5).fit(*table)


def test_draws_the_fit_and_the_training_rows(table, model):
    X, y = table[0].to_numpy(), table[1].to_numpy()
    display = CurveDisplay.from_estimator(model, grid_resolution=30)
    x, curve = display.lines_[0].get_data()
    assert_allclose(x, np.linspace(X.min(), X.max(), 30))
    assert_allclose(curve, reference.predict(X, y, x[:, None], 2, kernel="tricube", span=0.5))
    assert_array_equal(display.scatters_[0].get_offsets(), np.column_stack([X, y]))
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("dose", "y")
    assert display.figure_.axes == [display.ax_]
    assert display.ax_.get_legend() is None


@pytest.mark.parametrize("band", ["confidence", "prediction"])
def test_band_of_a_global_line_is_the_textbook_one(table, band):
    x, y = table[0]["dose"], table[1]
    model = MLSRegressor(1, bandwidth=np.inf, ridge=0).fit(*table)
    display = CurveDisplay.from_estimator(model, band=band, confidence=0.8, grid_resolution=9)
    at, edge = display.bands_[0].get_paths()[0].vertices.T
    line = np.polynomial.Polynomial.fit(x, y, 1)
    factor = (band == "prediction") + 1 / 40 + (at - x.mean()) ** 2 / (39 * x.var())
    half = stats.t.ppf(0.9, 38) * np.sqrt(factor * ((y - line(x)) ** 2).sum() / 38)
    assert_allclose(np.abs(edge - line(at)), half)
    assert (edge > line(at)).sum() >= 9 and (edge < line(at)).sum() >= 9


@pytest.mark.parametrize(
    "estimator",
    [
        MLSRegressor(1, n_neighbors=12, ridge=0),
        BSplineSmoother(spacing=0.8),
        InterpolatingMLS(0, degree=1, n_neighbors=8, ridge=0),
        LOESSRegressor(robust_iter=2, extrapolate="raise"),
    ],
)
def test_draws_every_estimator(table, estimator):
    display = CurveDisplay.from_estimator(estimator.fit(table[0].to_numpy(), table[1]))
    lower, upper = display.interval
    assert (lower <= display.prediction).all() and (display.prediction <= upper).all()
    assert np.abs(display.prediction[:, 0] - np.sin(display.x)).mean() < 0.2
    assert display.ax_.get_xlabel() == "x0"


def test_given_rows_set_the_range_the_dots_and_the_label(model):
    X, y = pd.DataFrame({"dose": [3, 9]}), pd.Series([0.1, 0.4], name="held out")
    display = CurveDisplay.from_estimator(model, X, y)
    assert_array_equal(display.x[[0, -1]], [3, 9])
    assert_array_equal(display.scatters_[0].get_offsets(), [[3, 0.1], [9, 0.4]])
    assert display.ax_.get_ylabel() == "held out"


def test_holes_and_rows_without_weight_are_not_drawn():
    model = BSplineSmoother(spacing=2).fit_grid(
        [range(6)], [1, 2, np.nan, 3, 5, 9], sample_weight=[1, 1, 1, 1, 1, 0]
    )
    display = CurveDisplay.from_estimator(model)
    assert_array_equal(display.scatters_[0].get_offsets(), [[0, 1], [1, 2], [3, 3], [4, 5]])
    assert display.x[-1] == 4


def test_periodic_fit_is_drawn_for_a_whole_period():
    model = BSplineSmoother(spacing=1, period=6).fit_grid([range(6)], [3, 1, 4, 1, 5, 9])
    x, curve = CurveDisplay.from_estimator(model).lines_[0].get_data()
    assert_allclose([x[[0, -1]], curve[[0, -1]]], [[0, 6], [22 / 6, 22 / 6]])


def test_many_targets_get_a_colour_and_a_name_each(table):
    X, y = table
    Y = pd.DataFrame({"gain": y, "loss": 5 - y})
    model = LOESSRegressor().fit(X, Y)
    display = CurveDisplay.from_estimator(model, X, Y)
    assert [text.get_text() for text in display.ax_.get_legend().texts] == ["gain", "loss"]
    assert_allclose(display.lines_[0].get_ydata() + display.lines_[1].get_ydata(), 5)
    assert display.lines_[0].get_color() != display.lines_[1].get_color()
    for line, *others in zip(display.lines_, display.bands_, display.scatters_, strict=True):
        assert all(to_rgb(o.get_facecolor()[0]) == to_rgb(line.get_color()) for o in others)
    for target in (1, "loss"):
        alone = CurveDisplay.from_estimator(model, X, Y, target=target)
        assert_array_equal(alone.prediction, display.prediction[:, 1:])
        assert_array_equal(alone.interval[0], display.interval[0][:, 1:])
        assert_array_equal(alone.scatters_[0].get_offsets()[:, 1], 5 - y)
        assert alone.ax_.get_ylabel() == "loss"


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("1600-01-01", periods=20, freq="7D", unit="s"),
        pd.date_range("2020-03-28", periods=20, freq="5h", tz="Europe/Sofia"),
        pd.date_range("2020-01-01 00:00:00.000000400", periods=20, freq="1000000017ns"),
    ],
)
def test_dates_go_on_a_date_axis_and_stay_in_range(times):
    model = LOESSRegressor(extrapolate="raise").fit(pd.DataFrame({"day": times}), np.arange(20))
    display = CurveDisplay.from_estimator(model, band=None, grid_resolution=20)
    days = dates.date2num(times.to_numpy(dtype="M8[us]"))
    assert_allclose(display.lines_[0].get_xydata()[:, 0], days, rtol=0, atol=1e-9)
    assert_allclose(display.scatters_[0].get_offsets()[:, 0], days, rtol=0, atol=1e-9)
    assert_allclose(display.lines_[0].get_ydata(), np.arange(20), atol=1e-4)
    assert isinstance(display.ax_.xaxis.get_major_formatter(), dates.ConciseDateFormatter)


@pytest.mark.parametrize(
    ("step", "label", "last"),
    [("2D", "lag (days)", 38), ("30min", "lag (hours)", 9.5), ("10ns", "lag (µs)", 0.19)],
)
def test_durations_are_drawn_in_a_unit_that_suits_them(step, label, last):
    X = pd.DataFrame({"lag": np.arange(20) * pd.Timedelta(step)})
    display = CurveDisplay.from_estimator(
        LOESSRegressor().fit(X, np.arange(20)), grid_resolution=20
    )
    expected = np.column_stack([np.linspace(0, last, 20), np.arange(20)])
    assert_allclose(display.lines_[0].get_xydata(), expected, atol=1e-9)
    assert_allclose(display.scatters_[0].get_offsets(), expected)
    assert display.ax_.get_xlabel() == label


def test_two_fits_share_given_axes(table, model):
    ax = plt.subplots()[1]
    first = CurveDisplay.from_estimator(model, ax=ax, name="narrow")
    second = CurveDisplay.from_estimator(
        LOESSRegressor(2).fit(*table), ax=ax, name="wide", band=None, show_data=False
    )
    assert list(ax.lines) == first.lines_ + second.lines_
    assert second.bands_ == second.scatters_ == []
    assert [text.get_text() for text in ax.get_legend().texts] == ["narrow", "wide"]
    assert len(plt.get_fignums()) == 1


@pytest.mark.parametrize("colour", ["c", "color", "facecolor"])
def test_keywords_and_their_aliases_override_the_style(model, colour):
    display = CurveDisplay.from_estimator(model).plot(
        line_kw={"c": "red", "lw": 4}, band_kw={"fc": "blue", "lw": 2}, scatter_kw={colour: "lime"}
    )
    assert (display.lines_[0].get_color(), display.lines_[0].get_linewidth()) == ("red", 4)
    assert to_rgb(display.bands_[0].get_facecolor()[0]) == (0, 0, 1)
    assert to_rgb(display.scatters_[0].get_facecolor()[0]) == (0, 1, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": "wide"}, "band='wide'.*'prediction', or None"),
        ({"confidence": 95}, "confidence=95.*0.95"),
        ({"grid_resolution": 1}, "grid_resolution=1.*from 2"),
        ({"target": 1}, "target=1.*from 0 to 0"),
        ({"show_data": "no"}, "show_data='no'.*True or False"),
        ({"ax": "left"}, "ax='left'.*matplotlib Axes"),
        ({"y": [1, 2]}, "X is None. Pass both"),
        ({"X": pd.DataFrame({"time": [1, 2]}), "y": [1, 2]}, "feature names should match"),
        ({"X": pd.DataFrame({"dose": [1, 2]}), "y": np.eye(2)}, "2 targets.*fitted to 1"),
        ({"X": pd.DataFrame({"dose": [3, 3]}), "y": [1, 2]}, "'dose' is 3.0 in every row"),
    ],
)
def test_bad_options_are_refused_before_a_figure_opens(model, options, message):
    with pytest.raises(ValueError, match=message):
        CurveDisplay.from_estimator(model, **options)
    assert not plt.get_fignums()


def test_fit_without_residuals_says_how_to_draw_it():
    model = BSplineSmoother(2, spacing="grid").fit_grid([range(3)], [1, 5, 2])
    with pytest.raises(ValueError, match=r"Too few rows.*band=None"):
        CurveDisplay.from_estimator(model)
    display = CurveDisplay.from_estimator(model, band=None)
    assert_allclose(display.prediction[:, 0], np.interp(display.x, range(3), [1, 5, 2]))


def test_needs_a_fitted_estimator_of_this_package(model):
    with pytest.raises(NotFittedError):
        CurveDisplay.from_estimator(LOESSRegressor())
    with pytest.raises(TypeError, match=r"pipeline\[-1\]"):
        CurveDisplay.from_estimator(make_pipeline(model))
