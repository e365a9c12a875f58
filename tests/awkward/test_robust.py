"""Robust fits whose residuals are zero, or nearly all of one sign."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmls import BSplineSmoother, LOESSRegressor, MLSRegressor
from tests.models import column, each, each_layout, fit, linear_fits, sample

LINES = [model for model in linear_fits(1.5) if hasattr(model, "robust_iter")]


@pytest.mark.filterwarnings("error")
@each([*LINES, LOESSRegressor(), MLSRegressor()])
@each_layout
def test_an_exact_fit_stays_exact(model, layout):
    X, _, _ = sample(layout)
    y = 3 * X[:, 0] - 2
    assert_allclose(fit(model, X, y, robust_iter=3).predict(X), y, atol=1e-9)


@pytest.mark.filterwarnings("error")
@each([*LINES, BSplineSmoother(spacing=1), BSplineSmoother(), MLSRegressor()])
@each_layout
@pytest.mark.parametrize("level", [0.0, 0.1, -3e15])
def test_a_constant_stays_constant(model, layout, level):
    X, _, queries = sample(layout)
    assert_allclose(fit(model, X, np.full(36, level), robust_iter=3).predict(queries), level, 1e-12)


@pytest.mark.filterwarnings("ignore:.*were widened")
@each(
    [
        LOESSRegressor(0.2),
        MLSRegressor(1, span=0.2, ridge=0),
        MLSRegressor(1, bandwidth=3, ridge=0),
        BSplineSmoother(spacing=3),
    ]
)
@pytest.mark.parametrize("n_features", [1, 2])
def test_one_spike_among_zeros_stays_local(model, n_features):
    X, y = np.tile(column(np.arange(61)), n_features), np.where(np.arange(61) == 30, 5.0, 0.0)
    values = fit(model, X, y, robust_iter=3).predict(X)
    assert np.abs(values).max() <= 5
    assert_allclose(values[np.r_[:15, 46:61]], 0, atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*were widened")
@each(
    [
        LOESSRegressor(9 / 200),
        LOESSRegressor(9 / 200, degree=1),
        MLSRegressor(2, n_neighbors=9, ridge=0, scale="std"),
        MLSRegressor(2, bandwidth=0.02, ridge=0),
        BSplineSmoother(spacing=0.02),
    ]
)
@pytest.mark.parametrize("n_features", [1, 2])
def test_a_window_emptied_by_robust_weights_gives_no_spike(model, n_features, rng):
    x = np.linspace(-1, 1, 200)
    X, y = np.tile(column(x), n_features), np.exp(-((x / 0.05) ** 2)) + rng.normal(0, 1e-4, 200)
    values = fit(model, X, y, robust_iter=3).predict(X)
    assert -0.1 < values.min() <= values.max() < 1.1


@each([LOESSRegressor(0.5), MLSRegressor(1, span=0.5), BSplineSmoother(spacing="grid")])
def test_skewed_targets_give_the_mean_unless_the_fit_is_robust(model):
    X, y = column(np.repeat(np.arange(10), 5)), np.tile([1, 1.5, 2, 2.5, 18], 10)
    assert_allclose(fit(model, X, y).predict(X), 5)
    assert_allclose(fit(model, X, y, robust_iter=3).predict(X), 1.75, atol=5e-3)
