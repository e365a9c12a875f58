"""The ensemble on curves and maps, against the functions that made the data."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import make_smoothing_spline
from scipy.signal import lfilter
from sklearn.metrics import root_mean_squared_error as rmse

from skmls import MLSEnsembleRegressor, MLSRegressor

GRID = np.linspace(0.005, 0.995, 600)


def fit(x, y, groups=None, weight=None, **parameters):
    return MLSEnsembleRegressor(**parameters).fit(np.reshape(x, (len(y), -1)), y, weight, groups)


def error(model, curve):
    return rmse(curve(GRID), model.predict(GRID[:, None]))


def bump(x):
    return 2 * x + 2 * np.exp(-(((x - 0.5) / 0.02) ** 2))


def wave(x):
    return np.sin(2 * np.pi * x)


@pytest.fixture(scope="module")
def bumpy():
    rng = np.random.default_rng(0)
    x = np.sort(rng.random(600))
    y = bump(x) + rng.normal(0, 0.3, 600)
    return x, y, fit(x, y)


def test_a_bump_is_kept_and_the_slope_beside_it_is_smooth(bumpy):
    x, y, model = bumpy
    assert error(model, bump) < 0.7 * rmse(bump(GRID), make_smoothing_spline(x, y)(GRID))
    assert model.validation_rmse_ == pytest.approx(0.3, rel=0.08)
    assert model.members_["weight"].sum() == pytest.approx(1)


def test_a_query_depends_on_no_other_and_survives_saving(bumpy):
    model, queries = bumpy[2], np.array([[0.5], [-0.3], [0.2], [1e50]])
    together = model.predict(queries, return_std=True)
    loaded = pickle.loads(pickle.dumps(model))
    alone = np.hstack([loaded.predict([query], return_std=True) for query in queries])
    assert_allclose(alone, together, rtol=1e-7)


def test_units_order_and_repeats_change_nothing(rng):
    x, weight = rng.random(150), rng.integers(1, 4, 150)
    y, order = bump(x) + rng.normal(0, 0.1, 150), rng.permutation(weight.sum())
    expected = fit(x, y, weight=weight).predict_quantiles(GRID[:, None], [0.1, 0.9])
    other = fit(1e6 * np.repeat(x, weight)[order] - 5, 1e-9 * np.repeat(y, weight)[order])
    found = other.predict_quantiles(1e6 * GRID[:, None] - 5, [0.1, 0.9])
    assert_allclose(1e9 * found, expected, atol=1e-4)


def test_windows_vary_along_a_series_too_long_for_the_splines(rng):
    def needles(x):
        return wave(x) + 4 * np.exp(-(((x % 0.25 - 0.1) / 0.001) ** 2))

    X = np.linspace(0, 1, 5000)[:, None]
    y = needles(X[:, 0]) + rng.normal(0, 0.3, 5000)
    ours, one = (
        rmse(needles(X[:, 0]), m.predict(X)) for m in (fit(X, y), MLSRegressor().fit(X, y))
    )
    assert ours < 0.6 * one


def test_two_wild_neighbours_in_skewed_noise_make_no_peak(rng):
    x = np.linspace(0, 1, 1000)
    y = wave(x) + 0.15 * rng.lognormal(size=1000)
    y[400:402] += 2
    assert np.abs(fit(x, y).predict(x[:, None]) - wave(x) - 0.25).max() < 0.2


def test_a_peak_on_a_map_is_sharper_than_one_window_allows(rng):
    X = rng.random((1600, 2))
    truth = X[:, 0] + 3 * np.exp(-((X - 0.4) ** 2).sum(axis=1) / 0.06**2)
    y = truth[:800] + rng.normal(0, 0.2, 800)
    models = fit(X[:800], y), MLSRegressor().fit(X[:800], y)
    ours, one = (rmse(truth[800:], model.predict(X[800:])) for model in models)
    assert ours < 0.9 * one


@pytest.mark.parametrize("noise", [0, 0.001])
def test_a_long_gap_is_tame_and_its_band_is_wide(rng, noise):
    t = np.arange(480.0)
    truth, gap = 0.1 * np.sin(t / 100) + 0.02 * np.sin(t / 4), t // 120 == 2
    model = fit(t[~gap], (truth + rng.normal(0, noise, 480))[~gap])
    mean, std = model.predict(t[:, None], return_std=True)
    assert np.abs(mean - truth)[~gap].max() < 1e-5 + 3 * noise
    assert np.abs(mean - truth)[gap].max() < 0.3 * np.ptp(truth)
    assert np.mean(np.abs(mean - truth)[gap] < 2 * std[gap]) > 0.8
    width = np.ptp(model.predict_interval(t[:, None], kind="prediction"), axis=0)
    assert width[300] > 5 * width[100]


def test_the_fit_is_continuous_into_a_gap_and_bounded_beyond_the_ends(rng):
    x = np.append(rng.uniform(0, 0.4, 100), rng.uniform(0.6, 1, 100))
    y = np.sin(40 * x) + 3 * x + rng.normal(0, 0.05, 200)
    model = fit(x, y)
    steps = [
        np.abs(np.diff(model.predict(np.linspace(0.38, 0.62, n)[:, None]))) for n in (500, 4000)
    ]
    assert steps[1].max() < 0.25 * steps[0].max()
    far = model.predict([[-1e90], [-3], [1.2], [50]])
    assert np.abs(far - far.clip(y.min(), y.max())).max() < 0.25 * np.ptp(y)


def test_a_gap_that_is_short_beside_the_curve_is_bridged(rng):
    x = np.append(rng.uniform(0, 0.17, 80), rng.uniform(0.33, 1, 320))
    assert fit(x, wave(x) + rng.normal(0, 0.05, 400)).predict([[0.25]]) == pytest.approx(
        1, abs=0.06
    )


def test_a_lake_is_tame(rng):
    X = rng.random((900, 2))
    truth, lake = np.sin(18 * X[:, 0]) * np.cos(16 * X[:, 1]), np.hypot(*(X - 0.5).T) < 0.25
    model = fit(X[~lake], truth[~lake])
    mean, std = model.predict(X, return_std=True)
    assert rmse(truth[lake], mean[lake]) < 1.1 * truth.std()
    assert np.median(std[lake]) > 10 * np.median(std[~lake])


def test_a_far_row_spoils_neither_the_fit_nor_its_error(rng):
    x = rng.random(100)
    model = fit(np.append(x, 1e12), np.append(wave(x) + rng.normal(0, 0.05, 100), 0))
    assert error(model, wave) < 0.04
    assert model.validation_rmse_ < 0.2


def test_replicates_show_detail_that_leaving_out_a_site_cannot(rng):
    dose = np.repeat(np.arange(10), 50)
    chance = np.where(np.arange(10) == 4, 0.9, 0.2)
    model = fit(dose, rng.random(500) < chance[dose])
    assert_allclose(model.predict(np.arange(10)[:, None]), chance, atol=0.2)


def test_robust_rounds_drop_wild_values_and_keep_a_tall_peak(rng):
    def peak(x):
        return wave(x) + 10 * np.exp(-(((x - 0.4) / 0.015) ** 2))

    x = np.linspace(0, 1, 500)
    y = peak(x) + rng.normal(0, 0.1, 500)
    y[5::20] += np.geomspace(2, 1e6, 25)
    assert error(fit(x, y, robust_iter=2), peak) < 0.05


def test_a_period_joins_the_fit_and_its_band_across_the_seam(rng):
    def seam(x):
        return 2 * np.exp(30 * (np.cos(2 * np.pi * x) - 1))

    x = rng.uniform(-2, 3, 400)
    model = fit(x, seam(x) + rng.normal(0, 0.1, 400), period=1)
    assert error(model, seam) < 0.04
    found = model.predict_quantiles([[-1e-9], [1e-9], [7]], [0.1, 0.9])
    assert_allclose(found, found[[0, 0, 0]], atol=1e-6)


def test_groups_keep_shared_errors_out_of_the_curve_and_in_its_band(rng):
    x = np.linspace(0, 1, 600)
    y = wave(x) + lfilter([0.6], [1, -0.8], rng.normal(0, 0.3, 600))
    grouped = fit(x, y, groups=np.arange(600) // 25)
    assert error(grouped, wave) < 0.6 * error(fit(x, y), wave)
    lower, upper = grouped.predict_interval(GRID[:, None])
    assert np.mean((lower < wave(GRID)) & (wave(GRID) < upper)) > 0.8


@pytest.mark.parametrize("count", [3, 4, 9])
def test_a_few_rows_on_a_line_give_the_line(count):
    model = fit(np.arange(count), 1 + 2 * np.arange(count))
    assert_allclose(model.predict([[0.5], [count - 1]]), [2, 2 * count - 1])


def test_a_constant_has_no_band():
    assert_array_equal(np.round(fit(GRID[:50], np.full(50, 3.0)).predict_interval([[9]]), 9), 3)
