"""With robust rounds, outliers do not steer the search."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmls import BSplineSmoother, MLSRegressor
from tests.tuning.tables import frozen, rmse, wave, wave_truth

every_kind = pytest.mark.parametrize("kind", [MLSRegressor, BSplineSmoother])
SPOILERS = {
    "one spike": (1, lambda y: y + 100),
    "codes": (8, lambda y: 0 * y - 9999),
    "wrong units": (12, lambda y: 1000 * y),
    "a tenth": (24, lambda y: y + np.linspace(1, 9, len(y))),
}


@every_kind
@pytest.mark.parametrize("n_features", [1, 2])
def test_outliers_cost_little(kind, n_features):
    (X, y), (new, _) = wave(240, n_features), wave(300, n_features, seed=1)
    clean = rmse(kind(robust_iter=3).fit(X, y).predict(new), wave_truth(new))
    clean = max(clean, 0.1 * np.sqrt(6 / 240))  # the expected error of six parameters
    for name, (count, spoil) in SPOILERS.items():
        model = kind(robust_iter=3).fit(X, np.append(spoil(y[:count]), y[count:]))
        assert rmse(model.predict(new), wave_truth(new)) < 1.5 * clean, name
        assert model.validation_rmse_ < 0.2


def test_outliers_are_found_among_replicates_and_in_each_target(rng):
    x = np.linspace(0, 1, 30).repeat(10)[:, np.newaxis]
    truth = np.column_stack([wave_truth(x), np.cos(5 * x[:, 0])])
    Y = np.where(rng.uniform(size=(300, 2)) < 0.1, 500, truth + rng.normal(0, 0.1, (300, 2)))
    assert rmse(MLSRegressor(robust_iter=3).fit(x, Y).predict(x), truth) < 0.04


@every_kind
def test_a_robust_search_keeps_the_contract(kind, rng):
    X, y = wave(80, 1)
    y[:3], weight = 50, rng.integers(1, 4, 80)
    model = kind(robust_iter=3).fit(X, y, weight)
    assert_array_equal(frozen(model).fit(X, y, weight).predict(X), model.predict(X))
    assert model.loo_rmse_ == pytest.approx(rmse(y, model.loo_predict(), weight))
    repeated = kind(robust_iter=3).fit(
        X.repeat(weight, axis=0)[::-1], 1e-9 * y.repeat(weight)[::-1]
    )
    assert_allclose(1e9 * repeated.predict(X), model.predict(X), atol=1e-6)


def test_outliers_are_found_where_neighbours_differ_by_more_than_they_do(rng):
    X = rng.random((800, 4))
    truth = 5 * X[:, 0] * X[:, 1] + np.sin(5 * X[:, 2])
    y = truth[:400] + rng.normal(0, 0.003, 400)
    y[:20] += rng.uniform(0.3, 2, 20)
    assert rmse(MLSRegressor(robust_iter=3).fit(X[:400], y).predict(X[400:]), truth[400:]) < 0.006
