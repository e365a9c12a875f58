"""The defaults are right between the sites, and `validation_rmse_` tells how right."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator, RegularGridInterpolator
from scipy.sparse.linalg import spsolve
from sklearn.base import clone

from skmls import BSplineSmoother, InterpolatingMLS, MLSRegressor
from tests.tuning.tables import chosen, rmse


def cells(*axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def falling(X):
    return 1 / (1 + X[:, 0] + 0.3 * X[:, -1])


def ripple(X):
    return np.sin(X[:, 0] / 2) * np.cos(X[:, 1] / 2)


TABLES = {
    "square": [np.linspace(0, 1, 12)] * 2,
    "uneven": [np.linspace(0, 1, 6), np.geomspace(0.1, 1.1, 16) - 0.1],
    "one short axis": [np.linspace(0, 1, 14), np.linspace(0, 1, 3)],
    "curve": [np.geomspace(0.2, 1.2, 9) - 0.2],
}


@pytest.mark.parametrize("missing", [0, 0.03])
@pytest.mark.parametrize("name", TABLES)
def test_an_exact_table_has_under_half_the_error_of_linear_interpolation(name, missing, rng):
    axes = TABLES[name]
    X, new = cells(*axes), rng.uniform(size=(200, len(axes)))
    kept, unit = rng.uniform(size=len(X)) >= missing, [1e3, 1e-2][: len(axes)]
    model = InterpolatingMLS().fit(X[kept] * unit, falling(X[kept]))
    linear = RegularGridInterpolator(axes, falling(X).reshape([len(axis) for axis in axes]))
    error = rmse(model.predict(new * unit), falling(new))
    assert error < 0.5 * rmse(linear(new), falling(new))
    assert model.validation_rmse_ > 0.5 * error


@pytest.mark.parametrize("kind", [InterpolatingMLS, MLSRegressor])
def test_a_full_table_is_as_good_as_a_cubic_spline(kind, rng):
    axes, new = TABLES["square"], rng.uniform(size=(200, 2))
    values = falling(cells(*axes)).reshape(12, 12)
    cubic = RegularGridInterpolator(axes, values, "cubic", solver=spsolve)
    assert rmse(kind().fit_grid(axes, values).predict(new), falling(new)) < rmse(
        cubic(new), falling(new)
    )


@pytest.mark.parametrize("levels", [3, 4])
def test_a_factors_levels_are_not_blurred_for_the_ground_between_them(levels, rng):
    X = np.column_stack([rng.integers(levels, size=900), rng.uniform(0, 12, 900)])
    truth = np.sin(X[:, 1] + 2 * X[:, 0])
    model = MLSRegressor().fit(X[:600], rng.normal(truth[:600], 0.2))
    assert rmse(model.predict(X[600:]), truth[600:]) < 0.1  # half of the noise


@pytest.mark.parametrize("kind", [MLSRegressor, BSplineSmoother, InterpolatingMLS])
def test_a_curve_in_bursts_keeps_its_detail_within_them(kind, rng):
    x = (10 * rng.integers(8, size=800) + rng.uniform(0, 2, 800))[:, None]
    truth, noise = np.sin(3 * x[:, 0]), 0.001 if kind is InterpolatingMLS else 0.2
    model = kind().fit(x[:500], rng.normal(truth[:500], noise))
    assert rmse(model.predict(x[500:]), truth[500:]) < noise + 0.02


def test_four_lines_of_a_smooth_surface_are_still_bridged(rng):
    X, new = cells(np.linspace(0, 6, 100), np.arange(4.0)), rng.uniform(size=(300, 2)) * [6, 3]
    y = rng.normal(ripple(X), 0.02)
    plate = min(rmse(RBFInterpolator(X, y, smoothing=s)(new), ripple(new)) for s in (0.1, 1, 10))
    assert rmse(MLSRegressor().fit(X, y).predict(new), ripple(new)) < 1.25 * plate


def layout(name, rng):
    if name == "wells":
        return rng.uniform(0, 10, (50, 2)).repeat(4, axis=0) + rng.normal(0, 0.01, (200, 2))
    if name == "lines":
        return cells(np.linspace(0, 20, 200), np.arange(11.0))
    X = cells(np.linspace(-1, 11, 60), np.linspace(-1, 11, 8))
    return X + np.outer(X[:, 0] / 5 + np.sin(X[:, 0] + X[:, 1]) / 5 - 1, [0, 1])


@pytest.mark.parametrize("name", ["lines", "slanted tracks", "wells"])
def test_a_survey_is_mapped_as_well_as_by_the_best_thin_plate(name, rng):
    X = layout(name, rng)
    y, new = ripple(X) + rng.normal(0, 0.02, len(X)), rng.uniform(1, 9, (300, 2))
    model = MLSRegressor().fit(X, y)
    error = rmse(model.predict(new), ripple(new))
    plates = [RBFInterpolator(X, y, smoothing=smoothing)(new) for smoothing in (0.01, 0.1, 1)]
    assert error < 1.25 * min(rmse(plate, ripple(new)) for plate in plates)
    assert 1 / 1.5 < model.validation_rmse_ / np.hypot(error, 0.02) < 1.5


def test_the_interpolant_is_within_the_noise_between_tracks_and_ignores_units(rng):
    X = layout("slanted tracks", rng).reshape(60, 8, 2)[::2].reshape(-1, 2)
    y, new = ripple(X) + rng.normal(0, 0.02, len(X)), rng.uniform(1, 9, (300, 2))
    model, unit = InterpolatingMLS().fit(X, y), np.array([1e6, 1e-3])
    assert rmse(model.predict(new), ripple(new)) < 1.5 * 0.02
    assert model.loo_rmse_ == pytest.approx(rmse(y, model.loo_predict()))
    other = clone(model).fit(X[::-1] * unit, y[::-1])
    assert_allclose(other.predict(new * unit), model.predict(new), atol=1e-6)


def test_flight_lines_are_predicted_from_every_other(real_data):
    survey = pd.read_csv(real_data("maps/rio_magnetic.csv"))
    survey = survey[(abs(survey["latitude"] + 22.25) < 0.05) & (survey["line_number"] < 3550)]
    X, y = survey[["longitude", "latitude"]].to_numpy() * [102.9, 110.7], survey.iloc[:, -1]
    known = np.rint(survey["line_number"] / 20) % 2 == 1
    plate = rmse(RBFInterpolator(X[known], y[known])(X[~known]), y[~known])
    model = MLSRegressor().fit(X[known], y[known])
    error = rmse(model.predict(X[~known]), y[~known])
    assert error < 1.1 * plate
    assert 1 / 1.5 < model.validation_rmse_ / error < 1.5


def test_a_fit_stays_tame_in_long_gaps_and_sharp_in_the_data(rng):
    t = np.arange(1440.0)[:, np.newaxis]
    truth = 0.4 + 0.1 * np.sin(t[:, 0] / 200) + 0.02 * np.sin(t[:, 0] / 4)
    gap, y = t[:, 0] % 480 // 120 == 2, truth + rng.normal(0, 0.001, 1440)
    predicted = MLSRegressor().fit(t[~gap], y[~gap]).predict(t)
    assert max(predicted.max() - y.max(), y.min() - predicted.min()) < 0.5 * np.ptp(y)
    assert rmse(predicted[~gap], truth[~gap]) < 0.001


def test_among_scattered_sites_the_error_to_expect_is_that_of_leaving_one_out(rng):
    X = rng.uniform(0, 10, (200, 2))
    model = MLSRegressor().fit(X, ripple(X) + rng.normal(0, 0.1, 200))
    assert model.validation_rmse_ == pytest.approx(model.loo_rmse_)
    assert not hasattr(model.set_params(**chosen(model)).fit(X, ripple(X)), "validation_rmse_")


@pytest.mark.parametrize("degree", [6, 7, 10])
def test_a_high_degree_is_searched_with_few_sites_and_bounded_windows(degree, rng):
    x = rng.uniform(0, 10, (5000, 1))
    model = MLSRegressor(degree).fit(x, np.sin(x[:, 0]) + rng.normal(0, 0.1, 5000))
    assert model.cv_results_["n_neighbors"].max() < 2500
    assert model.cv_results_["n_left_out"].max() < 1000
    assert rmse(model.predict(x[:100]), np.sin(x[:100, 0])) < 0.02
