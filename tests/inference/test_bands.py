import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.api import WLS

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from tests.models import pairwise

GRID = np.array([(i, j) for i in range(14) for j in range(11)]) / 10
LAYOUTS = {
    "line": lambda rng: rng.integers(0, 150, (200, 1)) / 150,
    "scattered": lambda rng: rng.uniform(size=(150, 2)).repeat([1, 2] * 75, axis=0),
    "grid": lambda rng: GRID,
    "holes": lambda rng: rng.permutation(GRID)[:130],
}


@pairwise(
    layout=LAYOUTS,
    weighted=[False, True],
    model=[
        LOESSRegressor(0.4),
        MLSRegressor(1, bandwidth=0.2, separable=True, ridge=0.01),
        MLSRegressor(1, kernel="gaussian", n_neighbors=10, scale=None, ridge=0),
        MLSRegressor(1, bandwidth=1.0, ridge=0, period=1.5),
        BSplineSmoother(spacing=0.2),
    ],
)
def test_standard_errors_follow_from_the_shape_functions(model, layout, weighted, rng):
    X = LAYOUTS[layout](rng)
    y, w = (
        rng.normal(size=(len(X), 2)),
        rng.uniform(0.2, 3, len(X)) if weighted else np.ones(len(X)),
    )
    L = model.fit(X, y, w).shape_functions(X).toarray()
    rest = np.sqrt(w[:, None] / w) * (np.eye(len(X)) - L)
    noise = w @ (y - L @ y) ** 2 / np.sum(rest**2)
    for queries in (X, rng.uniform(size=(40, X.shape[1])), X[::2]):
        variance = model.shape_functions(queries).toarray() ** 2 @ (1 / w)
        found, std = model.predict(queries, return_std=True)
        assert_allclose(std, np.sqrt(np.outer(variance, noise)), rtol=1e-8)
        assert_allclose(found, model.predict(queries), atol=1e-10)


@pytest.mark.parametrize("delta", [0, 0.01])
@pytest.mark.parametrize("period", [None, 1.0])
def test_an_interpolants_noise_comes_from_leaving_sites_out(delta, period, rng):
    X, y, w = rng.uniform(size=(30, 2)), rng.normal(size=30), rng.uniform(0.5, 2, 30)
    model = InterpolatingMLS(delta, degree=1, n_neighbors=12, scale=None, ridge=0, period=period)
    rest = np.eye(30)
    for i in range(30):
        rest[i] -= model.fit(X, y, w * (np.arange(30) != i)).shape_functions(X[[i]]).toarray()[0]
    noise = w @ (rest @ y) ** 2 / (w @ rest**2 @ (1 / w))
    queries = rng.uniform(size=(10, 2))
    variance = model.fit(X, y, w).shape_functions(queries).toarray() ** 2 @ (1 / w)
    assert_allclose(
        model.predict(queries, return_std=True)[1], np.sqrt(noise * variance), rtol=1e-9
    )


def test_the_global_fits_intervals_are_the_textbooks(rng):
    x, w = rng.uniform(size=(12, 1)), rng.uniform(0.5, 2, 12)
    y, queries = x[:, 0] + rng.normal(size=12), np.array([[0.1], [2.0]])
    textbook = (
        WLS(y, np.c_[np.ones(12), x], w)
        .fit()
        .get_prediction(np.c_[[1, 1], queries], weights=w.mean())
    )
    model = MLSRegressor(1, bandwidth=np.inf, ridge=0).fit(x, y, 1000 * w)
    assert_allclose(
        np.transpose(model.predict_interval(queries, 0.9)), textbook.conf_int(alpha=0.1)
    )
    found = model.predict_interval(queries, 0.9, kind="prediction")
    assert_allclose(np.transpose(found), textbook.conf_int(obs=True, alpha=0.1))


@pytest.mark.parametrize(
    ("model", "n_features", "weighted"),
    [
        (LOESSRegressor(0.5), 1, False),
        (LOESSRegressor(0.5, degree=1), 2, True),
        (LOESSRegressor(0.7, degree=1, robust_iter=3), 1, False),
        (LOESSRegressor(0.7, degree=1, robust_iter=3), 2, True),
        (MLSRegressor(1, kernel="gaussian", bandwidth=0.3, ridge=0), 2, True),
        (InterpolatingMLS(1e-3, degree=1, n_neighbors=15, ridge=0), 1, True),
        (InterpolatingMLS(0, degree=1, n_neighbors=15, scale=None, ridge=0), 2, False),
    ],
)
def test_intervals_cover_95_per_cent_where_there_is_no_bias(model, n_features, weighted, rng):
    X, queries = rng.uniform(size=(120, n_features)), rng.uniform(size=(25, n_features))
    w = rng.uniform(0.3, 3, 120) if weighted else np.ones(120)
    truth = queries.sum(axis=1, keepdims=True)
    model.fit(
        X, X.sum(axis=1, keepdims=True) + rng.normal(size=(120, 200)) / np.sqrt(w[:, None]), w
    )
    new = truth + rng.normal(size=(25, 200)) / np.sqrt(w.mean())
    for kind, target in (("confidence", truth), ("prediction", new)):
        lower, upper = model.predict_interval(queries, kind=kind)
        assert 0.93 <= np.mean((lower <= target) & (target <= upper)) <= 0.97


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("period", [None, 1.5])
def test_a_smoothers_intervals_cover_a_constant(layout, period, rng):
    X = LAYOUTS[layout](rng)
    model = BSplineSmoother(spacing=0.1, period=period).fit(X, rng.normal(size=(len(X), 400)))
    queries, new = rng.uniform(size=(25, X.shape[1])), rng.normal(size=(25, 400))
    for kind, target in (("confidence", 0), ("prediction", new)):
        lower, upper = model.predict_interval(queries, kind=kind)
        assert 0.93 <= np.mean((lower <= target) & (target <= upper)) <= 0.97


def test_a_robust_band_covers_the_truth_despite_outliers(rng):
    x, noise = rng.uniform(size=(200, 1)), rng.normal(size=(200, 80))
    y = x + np.where(rng.uniform(size=noise.shape) < 0.05, 30 * noise, noise)
    plain, robust = (LOESSRegressor(robust_iter=k).fit(x, y).predict_interval(x) for k in (0, 3))
    assert 0.93 <= np.mean((robust[0] <= x) & (x <= robust[1])) <= 0.97
    assert np.mean(robust[1] - robust[0]) < np.mean(plain[1] - plain[0]) / 4


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "model",
    [
        LOESSRegressor(0.4, robust_iter=2),
        BSplineSmoother(spacing=0.2),
        InterpolatingMLS(0.01, degree=1, n_neighbors=12, scale="std", ridge=0.01),
    ],
)
def test_the_size_of_the_weights_does_not_change_a_band(model, layout, rng):
    X = LAYOUTS[layout](rng)
    y, w = rng.normal(size=len(X)), rng.uniform(0.2, 3, len(X))
    queries = rng.uniform(size=(9, X.shape[1]))
    for kind in ("confidence", "prediction"):
        bands = [
            model.fit(X, y, size * w).predict_interval(queries, kind=kind)
            for size in (1, 1e-200, 1e6, 1e200)
        ]
        assert_allclose(bands, [bands[0]] * 4, atol=1e-9)


def test_a_large_samples_interval_is_nearly_normal(rng):
    x = rng.uniform(size=(5000, 1))
    model = LOESSRegressor(0.1).fit(x, rng.normal(size=5000))
    (lower, upper), (_, std) = model.predict_interval(x), model.predict(x, return_std=True)
    assert_allclose((upper - lower) / 2 / std, stats.norm.ppf(0.975), rtol=1e-3)
