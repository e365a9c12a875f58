"""The choice is steady on small and noisy data, and is not misled by how the rows lie."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import make_smoothing_spline
from scipy.stats import gmean
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from skmls import BSplineSmoother, MLSRegressor
from skmls.inputs.training import Training
from skmls.tuning.pilot import Pilot
from skmls.tuning.table import Table
from tests.tuning.tables import frozen, rmse, wave, wave_truth

LINE = np.linspace(0.02, 0.98, 200)[:, np.newaxis]


def damped(X):
    return np.sin(3 * np.pi * X[:, 0]) * np.exp(-1.5 * X[:, 0])


def test_the_readmes_curve_bends_as_the_truth_does():
    rng = np.random.default_rng(0)
    x = rng.random((150, 1))
    fitted = MLSRegressor().fit(x, damped(x) + rng.normal(0, 0.18, 150)).predict(LINE)
    assert rmse(fitted, damped(LINE)) < 0.03
    assert np.count_nonzero(np.diff(np.sign(np.diff(fitted)))) == 3  # the sine's turning points
    assert np.abs(np.diff(fitted, 2)).sum() < 1.5 * np.abs(np.diff(damped(LINE), 2)).sum()


def test_noisy_curves_come_near_the_best_smoothing_spline_in_hindsight(rng):
    ratios = []
    for n_rows in [25, 50, 100] * 4:
        x = np.linspace(0, 1, n_rows)[:, np.newaxis]
        y = rng.normal(damped(x), 0.15)
        splines = (make_smoothing_spline(x[:, 0], y, lam=lam) for lam in np.logspace(-5, -2, 7))
        best = min(rmse(spline(LINE[:, 0]), damped(LINE)) for spline in splines)
        ratios.append(rmse(MLSRegressor().fit(x, y).predict(LINE), damped(LINE)) / best)
    assert gmean(ratios) < 1.2
    assert max(ratios) < 1.75


@pytest.mark.parametrize("n_factors", [3, 4])
@pytest.mark.parametrize("design", ["central composite", "Box-Behnken"])
def test_a_designed_experiment_is_fitted_as_by_a_quadratic(design, n_factors, rng):
    levels = np.array(list(itertools.product([-1.0, 0, 1], repeat=n_factors)))
    sizes = [0, 1, n_factors] if design == "central composite" else [0, 2]
    X = levels[np.isin(np.abs(levels).sum(axis=1), sizes)]
    points = np.vstack([X, rng.uniform(-1, 1, (100, n_factors))])
    terms, quadratic = (
        PolynomialFeatures(2),
        make_pipeline(PolynomialFeatures(2), LinearRegression()),
    )
    for _ in range(3):
        truth = terms.fit_transform(points) @ rng.normal(size=terms.n_output_features_)
        y = rng.normal(truth[: len(X)], truth.std() / 10)
        ours, plain = (
            rmse(model.fit(X, y).predict(points[len(X) :]), truth[len(X) :])
            for model in (MLSRegressor(), quadratic)
        )
        assert ours < 1.25 * plain


@pytest.mark.parametrize("n_features", [1, 2, 5])
def test_repeated_scans_of_a_sample_count_as_one(n_features, rng):
    (X, y), (new, _) = wave(120, n_features, noise=0.3), wave(300, n_features, seed=1)
    scanned = MLSRegressor().fit(rng.normal(X.repeat(2, axis=0), 0.0005), y.repeat(2))
    once = MLSRegressor().fit(X, y)
    assert rmse(scanned.predict(new), wave_truth(new)) < 1.2 * rmse(
        once.predict(new), wave_truth(new)
    )
    assert scanned.validation_rmse_ == pytest.approx(0.3, rel=0.25)
    assert scanned.loo_rmse_ == pytest.approx(rmse(y.repeat(2), scanned.loo_predict()))


def test_rounded_targets_are_not_taken_for_repeated_scans(rng):
    x = rng.random((400, 1))
    model = MLSRegressor().fit(x, np.round(5 * damped(x) + rng.normal(0, 0.3, 400)))
    assert (model.cv_results_["n_sites"] == 400).all()


def test_two_clouds_are_fitted_as_well_as_each_alone(rng):
    X, new, shift = rng.random((2, 100, 2)), rng.random((200, 2)), np.array([8, 0])
    y = rng.normal([wave_truth(X[0]), -wave_truth(X[1])], 0.1)
    both = MLSRegressor().fit(np.vstack([X[0], X[1] + shift]), y.ravel())
    apart = [MLSRegressor().fit(X[at], y[at]).predict(new) for at in (0, 1)]
    truth = np.append(wave_truth(new), -wave_truth(new))
    together = both.predict(np.vstack([new, new + shift]))
    assert rmse(together, truth) < 1.3 * rmse(np.concatenate(apart), truth)


def test_a_noisy_stretch_is_not_taken_for_outliers(rng):
    ratios = []
    for _ in range(6):
        x = rng.random((300, 1))
        y = rng.normal(damped(x), np.where(x[:, 0] < 0.35, 0.5, 0.01))
        on_all_rows = frozen(MLSRegressor().fit(x, y)).set_params(robust_iter=3)
        models = MLSRegressor(robust_iter=3), on_all_rows
        ratios.append(np.divide(*(rmse(m.fit(x, y).predict(LINE), damped(LINE)) for m in models)))
    assert gmean(ratios) < 1.1


@pytest.mark.parametrize("n_features", [1, 2])
def test_a_row_at_1e12_leaves_the_spacing_as_it_was(n_features):
    X, y = wave(200, n_features)
    plain = BSplineSmoother().fit(X, y)
    far = BSplineSmoother().fit(np.vstack([X, np.full(n_features, 1e12)]), np.append(y, 0))
    assert_allclose(far.spacing_, plain.spacing_, rtol=0.5)
    assert len(far.cv_results_["score"]) < 2 * len(plain.cv_results_["score"])


def test_the_pilot_is_scikit_learns_gaussian_process():
    X, y = wave(40, 2)
    table = Table(Training(X, None, y[:, np.newaxis], None, y.shape, []))
    pilot = Pilot(table, np.arange(40), np.ones(2, dtype=bool), False)
    smooth, rough, linear, quadratic, noise, ratio = pilot._values[:6]
    dot = kernels.DotProduct(2**0.5) * 0.5
    kernel = smooth * kernels.RBF(pilot.lengths / 2**0.5) + linear * dot + quadratic * dot**2
    kernel += rough * kernels.Matern(ratio * pilot.lengths, nu=0.5)
    sites, new = table.sample, np.random.default_rng(1).normal(size=(20, 2))
    peer = GaussianProcessRegressor(kernel, alpha=noise, optimizer=None)
    mean, deviation = peer.fit(sites.points, sites.values).predict(new, return_std=True)
    values, variance = pilot.predict(new)
    assert_allclose([values[:, 0], variance], [mean, deviation**2], atol=1e-7)
    assert noise**0.5 * y.std() == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_a_dilution_series_in_triplicate_does_not_swing_between_its_doses(seed):
    dose = np.repeat(10.0 ** np.arange(-3, 3), 3)
    response = np.random.default_rng(seed).normal(10 * dose / (dose + 1), 0.2)
    found = MLSRegressor().fit(dose[:, None], response).predict(np.linspace(0, 100, 50)[:, None])
    assert -1 < found.min() < found.max() < 14
