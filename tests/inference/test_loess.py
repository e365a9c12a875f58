"""LOESS against R's code, which scikit-misc wraps, and against statsmodels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from skmisc.loess import loess
from statsmodels.nonparametric.smoothers_lowess import lowess

from skmls import LOESSRegressor, MLSRegressor

TABLES = ["cars", "mcycle", "lidar", "galaxy", "one feature", "three features"]


@pytest.fixture(params=TABLES)
def table(request, real_data, rng):
    if " " not in request.param:
        rows = pd.read_csv(real_data(f"{request.param}.csv")).to_numpy(dtype=float)
        return rows[:, :-1].copy(), rows[:, -1].copy()
    n, d = (70, 1) if request.param == "one feature" else (230, 3)
    X = rng.lognormal(0, 0.5, (n, d)) * [1, 50, 0.01][:d]
    return X, np.sin(X / X.std(axis=0)).sum(axis=1) + 0.1 * rng.standard_t(3, n)


def by_columns(X):
    """scikit-misc hands R's code its table row by row, and that code reads it column by column."""
    return X.T.reshape(X.shape).copy()


def fit_r(X, y, rounds=0, **options):
    family = {"family": "symmetric", "iterations": rounds} if rounds else {}
    model = loess(by_columns(X), y, surface="direct", statistics="exact", **family, **options)
    model.fit()
    return model


@pytest.mark.parametrize("rounds", [0, 1, 3])
@pytest.mark.parametrize(("span", "degree"), [(0.75, 2), (0.4, 1), (0.3, 0), (1.0, 2)])
def test_fitted_values_equal_rs(table, span, degree, rounds):
    X, y = table
    model = LOESSRegressor(span, degree=degree, robust_iter=rounds).fit(X, y)
    expected = fit_r(X, y, rounds, span=span, degree=degree).outputs.fitted_values
    assert_allclose(model.predict(X), expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize("rounds", [0, 3])
def test_equals_statsmodels_at_degree_one(rounds, rng):
    x = rng.uniform(0, 10, 400)
    y = np.sin(x) + 0.2 * rng.standard_t(3, 400)
    expected = lowess(y, x, frac=0.3, it=rounds, delta=0, return_sorted=False)
    found = LOESSRegressor(0.3, degree=1, robust_iter=rounds).fit(x[:, None], y).predict(x[:, None])
    # statsmodels does not round the bisquare to 1 and 0 near its ends, as R and we do.
    assert_allclose(found, expected, atol=1e-6 if rounds else 1e-11, rtol=0)


@pytest.mark.parametrize(("span", "degree"), [(0.75, 2), (0.4, 1)])
def test_standard_errors_and_intervals_equal_rs(table, span, degree):
    X, y = table
    queries = (X[:-1] + X[1:])[::7] / 2
    theirs = fit_r(X, y, span=span, degree=degree).predict(by_columns(queries), stderror=True)
    model = LOESSRegressor(span, degree=degree).fit(X, y)
    assert_allclose(model.predict(queries, return_std=True)[1], theirs.stderr, atol=1e-7, rtol=0)
    band = theirs.confidence(0.05)
    width = band.upper - band.lower
    for ours, expected in zip(
        model.predict_interval(queries), (band.lower, band.upper), strict=True
    ):
        assert (np.abs(ours - expected) < 0.002 * width).all()


@pytest.mark.parametrize(
    ("n_features", "span", "fit", "error"),
    [
        (1, 0.5, [0.75859958, 1.40659968, 0.24573344], [0.14308987, 0.12413778, 0.11756624]),
        (2, 0.75, [0.67586357, 0.99272313, 0.95147046], [0.066537766, 0.060583877, 0.070352106]),
    ],
)
def test_robust_standard_errors_equal_rs(n_features, span, fit, error):
    """The figures are R 4.2.2's ``predict(loess(family="symmetric"), se=TRUE)``.

    Its controls were ``surface="direct"`` and ``statistics="exact"``.
    """
    i = np.arange(1, 61)
    X = np.c_[i * 0.618034 % 1, i * 0.754878 % 1]
    y = np.sin(4 * X[:, 0]) + X[:, 1] + 0.2 * np.sin(i * i) + 3 * (i % 11 == 0)
    queries = np.array([[0.05, 0.5], [0.4, 0.1], [0.8, 0.9]])[:, :n_features]
    model = LOESSRegressor(span, robust_iter=3).fit(X[:, :n_features], y)
    assert_allclose(model.predict(queries, return_std=True), [fit, error], rtol=1e-7)


def test_a_robust_standard_error_is_the_noise_times_the_norm_of_the_shape_functions(table):
    """scikit-misc has R's noise and robust weights, though it predicts without those weights."""
    X, y = table
    theirs, model = fit_r(X, y, 3).outputs, LOESSRegressor(robust_iter=3).fit(X, y)
    norms = np.linalg.norm(model.shape_functions(X[::9]).toarray(), axis=1)
    assert_allclose(model.predict(X[::9], return_std=True)[1], theirs.residual_scale * norms, 1e-6)


def test_the_nist_example(real_data):
    rows = pd.read_csv(real_data("nist_loess.csv"))
    for model in (
        MLSRegressor(1, kernel="tricube", n_neighbors=7, ridge=0),
        LOESSRegressor(1 / 3, degree=1),
    ):
        assert_allclose(
            model.fit(rows[["x"]], rows.y).predict(rows[["x"]]), rows.nist_fitted, atol=5e-5, rtol=0
        )


def test_each_target_gets_its_own_robust_weights(rng):
    X, y = rng.uniform(size=(150, 2)), rng.standard_t(2, (150, 2))
    model = LOESSRegressor(robust_iter=2)
    together = model.fit(X, y).predict(X, return_std=True)
    with pytest.raises(ValueError, match="one target at a time"):
        model.shape_functions(X)
    for target in range(2):
        alone = model.fit(X, y[:, target]).predict(X, return_std=True)
        assert_allclose(np.array(together)[..., target], alone, atol=1e-12)
        assert_allclose(model.shape_functions(X) @ y[:, target], alone[0], atol=1e-12)


@pytest.mark.parametrize("span", [0.1, 0.5])
def test_a_gross_outlier_on_an_exact_line_is_removed(span):
    x = np.arange(100.0)
    y = np.where(x == 40, 1e6, 3 * x - 2)
    found = LOESSRegressor(span, degree=1, robust_iter=5).fit(x[:, None], y).predict(x[:, None])
    assert_allclose(found, 3 * x - 2, atol=1e-7)


@pytest.mark.parametrize("n_rows", [5, 30, 47])
def test_the_scale_is_the_trimmed_deviation_with_weights_as_repeats(n_rows, rng):
    X, weight = rng.lognormal(size=(n_rows, 2)), rng.integers(1, 4, n_rows)
    for repeats in (1, weight):
        rows = np.sort(X.repeat(repeats, axis=0), axis=0)
        cut = -(-len(rows) // 10)
        found = LOESSRegressor().fit(X, X[:, 0], repeats).scale_
        assert_allclose(found, rows[cut:-cut].std(axis=0, ddof=1))


def test_a_feature_that_trimming_makes_constant_keeps_its_whole_deviation():
    X = np.c_[np.arange(40), np.arange(40) == 7]
    assert_allclose(LOESSRegressor().fit(X, X[:, 0]).scale_[1], X[:, 1].std())
