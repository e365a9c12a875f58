import copy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skmls import (
    BSplineSmoother,
    InterpolatingMLS,
    LOESSRegressor,
    MLSEnsembleClassifier,
    MLSEnsembleRegressor,
    MLSRegressor,
)
from skmls.plot import EffectDisplay

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TOWNS = {"Ruse": -2.0, "Varna": 0.0, "$5 & $_": 1.0, "Sofia": 3.0}


def polynomial(degree=2, **options):
    """Return an estimator that reproduces a polynomial exactly, so that its effects are known."""
    return MLSRegressor(degree, bandwidth=np.inf, ridge=0, **options)


def effect_of(display, name):
    k = display.feature_names.index(name)
    return display.values[k], display.effects[k].squeeze()


def assert_same_shape(effect, expected, atol):
    assert_allclose(effect - np.mean(effect), expected - np.mean(expected), atol=atol)


@pytest.fixture(scope="module")
def houses():
    """Return a model of a raw table, in which the town goes with the area, and that table."""
    rng = np.random.default_rng(0)
    town = rng.integers(4, size=300)
    X = pd.DataFrame(
        {
            "noise": rng.random(300),
            "town": np.array(list(TOWNS))[town],
            "area": rng.random(300) - 0.3 * town,
            "sold": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=300), "D"),
            "same": 1.0,
        }
    )
    years = (X["sold"] - X["sold"].min()).dt.days / 365
    y = X["town"].map(TOWNS) + 8 * X["area"] + years + rng.normal(0, 0.05, 300)
    X["area"] = X["area"].mask(X.index < 6)
    X["sold"] = X["sold"].dt.strftime("%Y-%m-%d").mask(X.index == 9)
    return MLSEnsembleRegressor().fit(X, y), X


@pytest.fixture
def plane(rng):
    X = pd.DataFrame(rng.random((120, 3)), columns=["idle", "strong", "weak"])
    return X, 3 * X["strong"] + X["weak"]


def test_a_raw_table_shows_the_true_effects_in_its_own_values(houses):
    model, X = houses
    display = EffectDisplay.from_estimator(model, X)
    assert display.feature_names == ["area", "town", "sold", "noise"]
    area, effect = effect_of(display, "area")
    assert_allclose(effect, 8 * (area - X["area"].mean()), atol=0.3)
    towns, effect = effect_of(display, "town")
    assert list(towns) == list(TOWNS)  # although the towns' mean prices are all about the same
    assert_allclose(effect, np.array([*TOWNS.values()]) - X["town"].map(TOWNS).mean(), atol=0.3)
    assert_array_equal(display.data[1], X["town"].value_counts()[towns])
    dates, effect = effect_of(display, "sold")
    assert pd.Series(dates).isin(pd.to_datetime(X["sold"])).all()
    assert_same_shape(effect, (dates - dates[0]) / np.timedelta64(365, "D"), 0.2)
    assert np.ptp(effect_of(display, "noise")[1]) < 0.1
    assert len({ax.get_ylim() for ax in display.axes_}) == 1
    assert_array_equal(display.lines_[0][0].get_ydata(), display.effects[0][:, 0])
    share = model.feature_importances_[2]
    assert display.axes_[0].get_title("right") == f"importance {share:.0%}"


def test_other_containers_and_a_model_without_importances_give_the_same(houses):
    model, X = houses
    old = copy.copy(model)
    old._importance = None
    one, other = (
        EffectDisplay.from_estimator(*pair, ax=plt.subplots(2)[1])
        for pair in [(model, X), (old, pl.from_pandas(X))]
    )
    assert one.feature_names == other.feature_names == ["area", "town"]
    assert_allclose(np.vstack(one.effects), np.vstack(other.effects))


def test_an_unseen_level_is_left_out_and_a_missing_one_is_drawn(houses):
    model, X = houses
    town = X["town"].replace({"Ruse": "Burgas", "Varna": None})
    display = EffectDisplay.from_estimator(model, X.assign(town=town), features="town")
    assert list(display.values[0]) == ["$5 & $_", "Sofia", "(missing)"]


def test_an_ordered_category_keeps_its_order(houses):
    model, X = houses
    town = pd.Categorical(X["town"], sorted(TOWNS), ordered=True)
    display = EffectDisplay.from_estimator(model, X.assign(town=town), features=[1])
    assert list(display.values[0]) == sorted(TOWNS)


def test_of_many_levels_the_commonest_are_drawn(rng):
    shop = np.repeat(np.arange(20), [2] * 5 + [6] * 15)
    X = pd.DataFrame({"shop": pd.Categorical(shop)})
    model = MLSEnsembleRegressor().fit(X, shop % 3 + rng.normal(0, 0.01, len(X)))
    display = EffectDisplay.from_estimator(model, X)
    shops, effect = effect_of(display, "shop (15 commonest of 20)")
    assert list(shops) == [str(k) for k in range(5, 20)]
    assert_same_shape(effect, np.arange(5, 20) % 3, 0.05)


def test_correlated_columns_are_not_taken_where_there_is_no_data(rng):
    # On the data, the last term is nearly 0. Partial dependence would draw it as a deep parabola.
    a = rng.random(2000)
    X = np.column_stack([a, a + rng.uniform(-0.02, 0.02, 2000)])
    model = polynomial().fit(X, X[:, 0] + 5 * (X[:, 0] - X[:, 1]) ** 2)
    display = EffectDisplay.from_estimator(model, X, features=[0, 1])
    assert_allclose(display.effects[0][:, 0], display.values[0] - 0.5, atol=0.03)
    assert np.abs(display.effects[1]).max() < 0.03


def test_a_product_of_correlated_columns_has_its_analytic_effect(rng):
    # The slope along a is b, whose mean given a is 0.8 a. The integral of that is 0.4 a².
    a = rng.uniform(-1, 1, 3000)
    X = np.column_stack([a, 0.8 * a + rng.normal(0, 0.1, 3000)])
    display = EffectDisplay.from_estimator(polynomial().fit(X, X.prod(axis=1)), X, features=0)
    assert_allclose(display.effects[0][:, 0], 0.4 * (display.values[0] ** 2 - 1 / 3), atol=0.015)


def test_the_ensemble_gives_no_effect_to_a_column_that_only_goes_with_the_cause(rng):
    cause = rng.random(200)
    X = pd.DataFrame({"echo": cause + rng.normal(0, 0.1, 200), "cause": cause})
    X["a"], X["b"] = rng.random((2, 200))
    model = MLSEnsembleRegressor().fit(X, np.sin(4 * cause) + rng.normal(0, 0.05, 200))
    display = EffectDisplay.from_estimator(model, X, features=["cause", "echo"])
    assert_same_shape(display.effects[0][:, 0], np.sin(4 * display.values[0]), 0.08)
    assert np.abs(display.effects[1]).max() < 0.05


@pytest.mark.parametrize(
    ("estimator", "tolerance"),
    [
        (MLSRegressor(1, n_neighbors=20, scale="std", ridge=0), 1e-9),
        (InterpolatingMLS(0, degree=1, n_neighbors=20, scale="std", ridge=0), 1e-9),
        (LOESSRegressor(degree=1), 1e-9),
        (BSplineSmoother(spacing=[10, 0.1, 0.15]), 0.4),  # a local mean is biased at the ends
    ],
)
def test_a_single_fit_shows_its_most_important_columns(plane, estimator, tolerance):
    X, y = plane
    display = EffectDisplay.from_estimator(estimator.fit(X, y), X, ax=plt.subplots(2)[1])
    assert display.feature_names == ["strong", "weak"]
    assert_allclose(display.importances, [0.9, 0.1], atol=0.04)
    strong, effect = effect_of(display, "strong")
    assert_allclose(effect, 3 * (strong - X["strong"].mean()), atol=tolerance)


def test_rows_that_the_estimator_would_not_predict_are_left_out(plane):
    X, y = plane
    model = polynomial(1, extrapolate="nan").fit(X, y)
    strong, effect = effect_of(EffectDisplay.from_estimator(model, 1.5 * X, features=1), "strong")
    assert strong.max() < 1
    assert_same_shape(effect, 3 * strong, 1e-9)


def test_a_far_outlier_does_not_stretch_the_axis(rng):
    X = np.append(rng.random(300), 50.0)[:, np.newaxis]
    display = EffectDisplay.from_estimator(polynomial(1).fit(X, X[:, 0]), X)
    assert (display.values[0][0], display.values[0][-1]) == (X.min(), X[:-1].max())
    assert display.axes_[0].get_xlim()[1] < 1.1


def test_zoned_dates_and_durations_are_drawn_as_such(rng):
    when = pd.date_range("2024-01-01", periods=40, tz="Asia/Tokyo")
    hours = rng.permutation(40)
    X = pd.DataFrame({"when": when, "wait": pd.to_timedelta(hours, "h")})
    model = LOESSRegressor(1.0, degree=1).fit(X, 2.0 * np.arange(40) + hours)
    display = EffectDisplay.from_estimator(model, X)
    assert display.values[0][0] == np.datetime64("2024-01-01T00:00")
    assert display.axes_[1].get_xlabel() == "wait (hours)"
    assert_allclose([np.ptp(effect) for effect in display.effects], [78, 39])


def test_the_fast_cycles_of_a_date_get_their_own_panels(rng):
    time = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(24 * 100, size=400), "h")
    X = pd.DataFrame({"time": time, "other": rng.random(400)})
    y = np.sin(time.hour * np.pi / 12) + 2.0 * (time.day_of_week == 5) + time.day_of_year / 100
    model = MLSEnsembleRegressor().fit(X, y + rng.normal(0, 0.05, 400))
    display = EffectDisplay.from_estimator(model, X, features="time")
    dates, effect = effect_of(display, "time")
    assert_same_shape(effect, (dates - dates[0]) / np.timedelta64(100, "D"), 0.15)
    days, effect = effect_of(display, "time: weekday")
    assert (days[0], days[5]) == ("Mon", "Sat")
    assert_same_shape(effect, 2.0 * (np.arange(7) == 5), 0.15)
    hours, effect = effect_of(display, "time: hour of the day")
    assert_same_shape(effect, np.sin(hours * np.pi / 12), 0.15)
    tight = EffectDisplay.from_estimator(model, X, features="time", ax=[plt.subplots()[1]])
    assert tight.feature_names == ["time"]


def test_two_classes_show_the_probability_of_the_second(rng):
    X = pd.DataFrame(rng.uniform(-1, 1, (500, 2)), columns=["idle", "dose"])
    y = np.where(rng.random(500) < expit(5 * X["dose"]), "well", "ill")
    display = EffectDisplay.from_estimator(MLSEnsembleClassifier().fit(X, y), X)
    assert display.feature_names[0] == "dose"
    assert display.effect_name == "effect on the probability of well"
    assert_same_shape(display.effects[0][:, 0], expit(5 * display.values[0]), 0.12)


def test_many_classes_each_peak_where_they_occur(rng):
    X = 3 * rng.random((120, 1))
    display = EffectDisplay.from_estimator(MLSEnsembleClassifier().fit(X, X[:, 0].astype(int)), X)
    assert_allclose(display.effects[0].sum(axis=1), 0, atol=1e-9)
    assert_array_equal(display.values[0][display.effects[0].argmax(axis=0)] // 1, [0, 1, 2])
    names = [text.get_text() for text in display.axes_[0].get_legend().get_texts()]
    assert names == ["class 0", "class 1", "class 2"]


@pytest.mark.parametrize("estimator", [polynomial(1), MLSEnsembleRegressor()])
def test_many_targets_are_kept_in_their_units_and_drawn_on_one_scale(plane, estimator):
    X = plane[0][["strong", "weak"]]
    display = EffectDisplay.from_estimator(estimator.fit(X, X * [1000, -1]), X, features=[0, 1])
    for k, slope in enumerate([1000, -1]):
        centred = display.values[k] - X.iloc[:, k].mean()
        assert_allclose(display.effects[k][:, k] / slope, centred, atol=0.01)
        drawn = np.sign(slope) * display.lines_[k][k].get_ydata()
        assert_allclose(drawn, centred / X.iloc[:, k].std(), atol=0.05)


def test_of_more_than_ten_targets_the_largest_effects_are_drawn():
    effects, names = np.outer([-1, 1], np.arange(12)), list("abcdefghijkl")
    display = EffectDisplay(
        feature_names=["x"], values=[[0, 1]], effects=[effects], target_names=names
    ).plot()
    assert [line.get_ydata()[1] for line in display.lines_[0]] == list(range(2, 12))
    assert display.axes_[0].get_legend().get_title().get_text() == "10 of 12"


@pytest.fixture
def spectra(rng):
    """Return spectra with a band at each of three wavelengths, and the middle one's height."""
    wavelengths, heights = np.arange(900, 1100, 4), rng.random((80, 3))
    bands = np.exp(-(((wavelengths - np.array([[930], [1000], [1070]])) / 14) ** 2))
    values = heights @ bands + rng.normal(0, 0.003, (80, 50)) + rng.normal(0, 0.05, (80, 1))
    return pd.DataFrame(values, columns=wavelengths), heights[:, 1]


def test_a_spectrum_shows_its_band_and_the_other_columns_that_matter(spectra, rng):
    X, y = spectra
    X = X.add_suffix(" nm").iloc[:, ::-1].assign(batch=rng.choice(["a", "b"], 80))
    model = MLSEnsembleRegressor().fit(X, y + 0.1 * (X["batch"] == "a"))
    display = EffectDisplay.from_estimator(model, X)
    assert [ax.get_xlabel() for ax in display.axes_] == ["wavelength (nm)", "batch"]
    wavelengths, importance = display.lines_[0][0].get_data()
    assert_array_equal(wavelengths, spectra[0].columns)
    assert importance[np.abs(wavelengths - 1000) <= 20].sum() > 0.8 * importance.sum()
    assert EffectDisplay.from_estimator(model, X, features="1000 nm").spectrum is None


def test_a_spectrum_is_told_from_other_wide_tables(spectra, rng):
    X, y = spectra
    for table, label in [(X, "wavelength"), (X.to_numpy(), "column"), (rng.random((80, 25)), "x")]:
        model, ax = polynomial(0).fit(table, y), plt.subplots()[1]
        assert EffectDisplay.from_estimator(model, table, ax=[ax]).axes_[0] is ax
        assert ax.get_xlabel().rstrip("0123456789") == label


def test_the_panels_share_the_place_of_a_single_axes(plane):
    X, y = plane
    figure, (left, right) = plt.subplots(1, 2)
    display = EffectDisplay.from_estimator(polynomial(1).fit(X, y), X, ax=right)
    assert figure.axes == [left, *display.axes_]
    assert min(ax.get_position().x0 for ax in display.axes_) > 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": ["Area"]}, "holds 'Area'.*0 to 4, or names: 'noise', 'town'"),
        ({"features": [5]}, "holds 5"),
        ({"features": [True]}, "holds True"),
        ({"features": [("area", "town")]}, r"holds \['area', 'town'\]"),
        ({"features": []}, "at least one"),
        ({"features": "same"}, "'same' does not take two known values"),
        ({"ax": "left"}, "ax='left' is not valid"),
    ],
)
def test_a_bad_option_is_named(houses, options, message):
    with pytest.raises(ValueError, match=message):
        EffectDisplay.from_estimator(*houses, **options)


def test_what_cannot_be_drawn_is_refused_with_the_remedy(houses):
    model, X = houses
    with pytest.raises(ValueError, match="1 axes, and there are 2 panels"):
        EffectDisplay.from_estimator(model, X, features=[0, 1], ax=[plt.subplots()[1]])
    with pytest.raises(ValueError, match="Pass more rows"):
        EffectDisplay.from_estimator(model, X[:1])
    with pytest.raises(ValueError, match="feature names"):
        EffectDisplay.from_estimator(model, X.drop(columns="town"))
    with pytest.raises(TypeError, match=r"pipeline\[-1\]"):
        EffectDisplay.from_estimator(make_pipeline(model), X)
    with pytest.raises(NotFittedError):
        EffectDisplay.from_estimator(MLSRegressor(), X)
