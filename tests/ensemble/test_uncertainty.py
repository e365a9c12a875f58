"""The ensemble's bands and quantiles, against the distributions that made the data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skmls import MLSEnsembleRegressor

NEW = np.linspace(0, 10, 1000)
KINDS = {
    "growing": lambda x: stats.norm(np.sin(x), 0.05 + 0.1 * x),
    "bursts": lambda x: stats.norm(np.sin(x), 0.1 + (np.abs(x % 4 - 2.7) < 0.3)),
    "skewed": lambda x: stats.gamma(3, np.sin(x), 0.1 + 0.03 * x),
    "counts": lambda x: stats.poisson(np.exp(0.35 * x - 0.5)),
}


@pytest.fixture(scope="module", params=KINDS)
def fitted(request):
    rng, kind = np.random.default_rng(0), KINDS[request.param]
    x = rng.uniform(0, 10, 2000)
    return MLSEnsembleRegressor().fit(x[:, None], kind(x).rvs(random_state=rng)), kind(NEW)


def test_a_prediction_band_covers_each_fifth(fitted):
    model, truth = fitted
    lower, upper = model.predict_interval(NEW[:, None], kind="prediction")
    covered = (truth.cdf(upper) - truth.cdf(lower - 1e-9)).reshape(5, -1).mean(axis=1)
    assert covered.min() > 0.91
    assert covered.max() < 0.985
    assert lower.min() > np.min(truth.support()[0]) - 1e-6 or truth.dist.name != "poisson"


def test_a_confidence_band_covers_the_mean_and_is_not_much_wider_than_the_error(fitted):
    model, truth = fitted
    mean, std = model.predict(NEW[:, None], return_std=True)
    assert_allclose(
        model.predict_interval(NEW[:, None]), mean + np.outer([-1.96, 1.96], std), atol=0.01
    )
    assert 0.4 < np.sqrt(np.mean(((mean - truth.mean()) / std) ** 2)) < 1.3


def test_quantiles_never_cross_and_follow_the_levels_order(fitted):
    levels = np.concatenate([[1e-12], np.linspace(0.01, 0.99, 50), [1 - 1e-12]])
    queries = np.linspace(-20, 30, 101)[:, None]
    found = fitted[0].predict_quantiles(queries, levels[::-1])[:, ::-1]
    assert np.isfinite(found).all()
    assert (np.diff(found) >= 0).all()


def test_a_tables_quantiles_follow_the_column_that_sets_the_noise(rng):
    X = pd.DataFrame(rng.random((1600, 4)), columns=list("abcd"))
    X["kind"] = rng.choice(["calm", "wild"], 1600)
    spread = np.where(X["kind"] == "wild", 1, 0.3)
    y = 3 * X["a"] + spread * rng.normal(size=1600)
    model, levels = MLSEnsembleRegressor().fit(X[:600], y[:600]), np.array([0.1, 0.5, 0.9])
    below = y[600:].to_numpy()[:, None] < model.predict_quantiles(X[600:], levels)
    for kind in ("calm", "wild"):
        assert_allclose(below[X["kind"][600:] == kind].mean(axis=0), levels, atol=0.07)


@pytest.mark.parametrize("n_features", [1, 5])
def test_a_flat_fit_does_not_read_each_error_from_its_own_left_out_value(rng, n_features):
    X, y = np.ones((300, n_features)), rng.normal(size=300)
    mean, std = (model := MLSEnsembleRegressor().fit(X, y)).predict(X[:1], return_std=True)
    assert_allclose([mean[0], std[0]], [y.mean(), stats.sem(y)], rtol=0.35)
    assert_allclose(model.predict_quantiles(X[:1], [0.1, 0.9])[0], [-1.28, 1.28], atol=0.3)


def test_the_size_of_the_weights_does_not_narrow_a_band(rng):
    X, weight = rng.random((60, 1)), rng.uniform(1, 3, 60)
    y = X[:, 0] + rng.normal(0, 0.2, 60)
    light, heavy = (MLSEnsembleRegressor().fit(X, y, k * weight) for k in (1, 1000))
    for kind in ("confidence", "prediction"):
        assert_allclose(
            light.predict_interval(X, kind=kind), heavy.predict_interval(X, kind=kind), atol=1e-5
        )


def test_each_target_has_its_own_quantiles(rng):
    X = rng.random((40, 1))
    y = X[:, 0] + rng.normal(0, 0.1, 40)
    model = MLSEnsembleRegressor().fit(X, np.column_stack([y, 4 * y]))
    found = model.predict_quantiles(X[:5], [0.1, 0.5, 0.9])
    assert found.shape == (5, 2, 3)
    assert_allclose(found[:, 1], 4 * found[:, 0], atol=1e-6)
    assert model.predict_quantiles(X[:5], 0.5).shape == (5, 2, 1)
    assert np.shape(model.predict_interval(X[:5])) == (2, 5, 2)


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        *(("predict_quantiles", "quantiles", q) for q in (0, [0.5, 95], [], [[0.5]], "a", np.nan)),
        ("predict_interval", "confidence", 95),
        ("predict_interval", "kind", "tolerance"),
        ("predict", "return_std", "yes"),
    ],
)
def test_a_bad_argument_is_named(method, name, value):
    model = MLSEnsembleRegressor().fit([[0]], [1])
    with pytest.raises(ValueError, match=f"{name}=.* is not valid"):
        getattr(model, method)([[0]], **{name: value})
