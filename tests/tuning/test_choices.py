"""The search chooses well, on tables whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import RBFInterpolator
from sklearn.datasets import load_diabetes, make_friedman1
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_val_predict

from skmls import BSplineSmoother, InterpolatingMLS, MLSRegressor
from skmls.tuning.limits import GLOBAL
from tests.tuning.tables import rmse, wave, wave_truth

FOLDS = KFold(5, shuffle=True, random_state=0)


def error(model, X, truth, noise, n_train):
    """The distance from the truth on new rows, of a fit to the first rows with noise."""
    y = truth[:n_train] + noise * np.random.default_rng(9).normal(size=n_train)
    return rmse(model.fit(X[:n_train], y).predict(X[n_train:]), truth[n_train:])


def test_learned_scales_rank_the_features_and_beat_equal_ones():
    X, _ = wave(600, 4)
    model = MLSRegressor()
    learned = error(model, X, wave_truth(X), 0.1, 200)
    assert model.scale_[0] < model.scale_[1:].min() / 3
    assert learned < 0.7 * error(MLSRegressor(scale="std"), X, wave_truth(X), 0.1, 200)


@pytest.mark.parametrize("n_features", [30, 200])
def test_useless_features_are_left_out_and_cost_no_accuracy(n_features):
    X, truth = make_friedman1(900, n_features, random_state=0)
    model = MLSRegressor()
    wide = error(model, X, truth, 1.0, 400)
    assert np.isfinite(model.scale_[:5]).all()
    assert np.isfinite(model.scale_[5:]).sum() <= 1
    assert wide < 1.05 * error(MLSRegressor(), X[:, :5], truth, 1.0, 400)


@pytest.mark.parametrize("options", [{"span": 0.5}, {"ridge": 0}, {"kernel": "gaussian"}], ids=str)
def test_features_are_left_out_with_any_window(options):
    X, _ = wave(400, 100)
    model = MLSRegressor(**options)
    assert error(model, X, wave_truth(X), 0.1, 200) < 0.06
    assert np.isfinite(model.scale_).sum() <= 4


def test_features_that_act_only_as_a_pair_are_found_among_many(rng):
    X = rng.normal(size=(700, 150))
    model = MLSRegressor()
    assert error(model, X, X[:, 40] * X[:, 99], 0.3, 400) < 0.15
    assert np.isfinite(model.scale_[[40, 99]]).all()


def test_a_bowl_in_many_features_is_found_though_it_has_no_slope(rng):
    X = rng.uniform(-1, 1, (900, 16))
    truth = np.cos(1.5 * X[:, :12]).sum(axis=1)
    model = MLSRegressor().fit(X[:400], truth[:400] + rng.normal(0, 0.1, 400))
    assert np.isfinite(model.scale_[:12]).all()
    assert np.std(model.predict(X[400:]) - truth[400:]) < 0.15 * truth.std()


def test_many_weak_features_get_the_plane(rng):
    X = rng.normal(size=(600, 80))
    model, truth = MLSRegressor(), X @ rng.normal(size=80) / 5
    assert error(model, X, truth, 1.0, 300) < 1.05 * error(RidgeCV(), X, truth, 1.0, 300)
    assert (model.degree_, model.n_neighbors_) == (1, GLOBAL)


@pytest.mark.parametrize("n_features", [1, 2, 5])
def test_thirty_rows_of_a_noisy_plane_are_not_overfitted(n_features, rng):
    errors, planes = [], 0
    for _ in range(20):
        X = rng.normal(size=(330, n_features))
        y = X @ rng.normal(size=n_features) + rng.normal(size=330)
        models = [model.fit(X[:30], y[:30]) for model in (MLSRegressor(), RidgeCV())]
        errors.append([rmse(model.predict(X[30:]), y[30:]) for model in models])
        planes += models[0].n_neighbors_ == GLOBAL
    ours, ridge = np.mean(errors, axis=0)
    assert planes >= 15
    assert ours < 1.05 * ridge


def test_diabetes_is_predicted_as_well_as_by_ridge():
    X, y = load_diabetes(return_X_y=True)
    ours, ridge = (
        cross_val_predict(model, X, y, cv=FOLDS) for model in (MLSRegressor(), RidgeCV())
    )
    assert rmse(ours, y) < 1.02 * rmse(ridge, y)


def test_cetane_number_is_predicted_within_three(real_data):
    fuels = pd.read_csv(real_data("diesel.csv"))[["BP50", "D4052", "CN"]].dropna()
    predicted = cross_val_predict(MLSRegressor(), fuels[["BP50", "D4052"]], fuels["CN"], cv=FOLDS)
    assert len(fuels) == 94
    assert rmse(predicted, fuels["CN"]) <= 3.0


@pytest.mark.parametrize("kind", [MLSRegressor, InterpolatingMLS])
@pytest.mark.parametrize(("n_features", "degree"), [(1, 1), (1, 3), (2, 2), (4, 3), (20, 1)])
def test_an_exact_polynomial_gets_no_ridge(kind, n_features, degree, rng):
    X, slope = rng.normal(size=(120, n_features)), rng.normal(size=n_features)
    y = (1 + X @ slope) ** degree + X[:, 0]
    model = kind().fit(X[:100], y[:100])
    assert model.degree_ == degree
    assert not model.ridge_.any()
    assert_allclose(model.predict(3 * X), (1 + 3 * X @ slope) ** degree + 3 * X[:, 0], atol=1e-6)


def test_an_exact_polynomial_in_a_few_of_many_features_gets_no_ridge(rng):
    X = rng.uniform(size=(350, 25))
    y = X[:, 3] * X[:, 8] * X[:, 20] + X[:, 3]
    model = MLSRegressor().fit(X[:300], y[:300])
    assert not model.ridge_.any()
    assert_allclose(model.predict(X[300:]), y[300:], atol=1e-9)


def test_one_hot_columns(rng):
    x, level = rng.uniform(size=700), rng.integers(6, size=700)
    truth = np.sin(6 * x) * (1 + level % 2) + np.cos(2 * level)
    assert error(MLSRegressor(), np.column_stack([x, np.eye(6)[level]]), truth, 0.2, 300) < 0.12


@pytest.mark.parametrize("kind", [MLSRegressor, BSplineSmoother])
@pytest.mark.parametrize(("n_features", "n_levels"), [(1, 6), (2, 3)])
def test_a_few_sites_with_many_rows_each_are_fitted_about_as_by_their_means(
    kind, n_features, n_levels, rng
):
    X = rng.integers(n_levels, size=(600, n_features))
    standard_error = 0.3 * np.sqrt(n_levels**n_features / 300)
    truth, uneven = 2 * np.sin(2 * X.prod(axis=1)), X**1.2
    assert error(kind(), uneven, truth, 0.3, 300) < 2 * standard_error


def test_replicates_about_a_plane_still_get_the_plane(rng):
    X = rng.integers(4, size=(400, 2))
    assert MLSRegressor().fit(X, X @ [1, 2] + rng.normal(size=400)).n_neighbors_ == GLOBAL


def test_skewed_features(rng):
    X = rng.lognormal(size=(800, 3))
    truth = np.log(X[:, 0]) + np.sqrt(X[:, 1])
    assert error(MLSRegressor(), X, truth, 0.1, 400) < 0.3 * error(RidgeCV(), X, truth, 0.1, 400)


def test_two_far_rows_do_not_hide_a_feature():
    X, _ = wave(500, 4)
    truth = wave_truth(X)
    clean = error(MLSRegressor(), X, truth, 0.1, 300)
    X[:2, 0] = 999
    assert error(MLSRegressor(), X, truth, 0.1, 300) < 1.5 * clean


@pytest.mark.parametrize("n_features", [1, 3])
def test_a_row_far_outside_does_not_follow_a_high_power(n_features):
    X, y = wave(300, n_features)
    distance = np.array([10, 1e3, 1e9])
    predicted = MLSRegressor().fit(X, y).predict(np.outer(distance, np.ones(n_features)))
    assert (np.abs(predicted) < np.ptp(y) * np.minimum(7 * distance, 100)).all()


def test_the_interpolant_is_exact_at_its_sites_and_beats_a_thin_plate_between():
    X, truth = wave(500, 2, noise=0)
    model = InterpolatingMLS().fit(X[:200], truth[:200])
    assert_allclose(model.predict(X[:200]), truth[:200], atol=1e-12)
    plate = RBFInterpolator(X[:200], truth[:200])
    assert rmse(model.predict(X[200:]), truth[200:]) < 0.3 * rmse(plate(X[200:]), truth[200:])


@pytest.mark.parametrize("n_features", [1, 3, 12])
def test_the_interpolant_is_exact_at_noisy_sites(n_features):
    X, y = wave(80, n_features, noise=2.0)
    assert_allclose(InterpolatingMLS().fit(X, y).predict(X), y, atol=1e-10)


def test_the_spacing_is_chosen_for_each_feature():
    X, _ = wave(900, 2)
    model, truth = BSplineSmoother(), np.sin(14 * X[:, 0]) + 0.2 * X[:, 1]
    separate = error(model, X, truth, 0.2, 500)
    assert model.spacing_[0] < model.spacing_[1] / 4
    for spacing in (0.03, 0.05, 0.1):
        assert separate < error(BSplineSmoother(spacing=spacing), X, truth, 0.2, 500)


def test_the_spacing_on_a_grid_is_a_whole_number_of_steps(rng):
    u, v = 0.1 * np.arange(50), 3.0 * np.arange(40)
    Z = np.sin(3 * u)[:, None] + v / 300 + rng.normal(scale=0.5, size=(50, 40))
    multiple = BSplineSmoother().fit_grid([u, v], Z).spacing_ / [0.1, 3.0]
    assert_allclose(multiple, multiple.round())
    assert 1 <= multiple[0].round() < multiple[1].round()


@pytest.mark.parametrize("n_features", [1, 2])
def test_one_far_row_does_not_widen_the_spacing(n_features, rng):
    X = rng.uniform(size=(500, n_features))
    y = np.sin(5 * X[:, 0]) + rng.normal(0, 0.1, 500)
    X[0] = 1e6
    assert BSplineSmoother().fit(X, y).score(X[1:], y[1:]) > 0.9
