"""`tol`: close to the exact fit everywhere, at a small share of its cost."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from skmls.engines.choice import Engines
from skmls.estimators import fitting
from tests import reference
from tests.models import count_points, force

N = 5000
LAYOUTS = {
    "normal": lambda rng: rng.normal(size=(N, 2)),
    "skewed": lambda rng: rng.lognormal(size=(N, 2)) * [1, 1e6] + [1e9, 0],
    "clusters": lambda rng: 3 * rng.normal(size=(4, 2)).repeat(N // 4, 0) + rng.random((N, 2)),
    "a far row": lambda rng: np.r_[[[1e5, 0]], rng.random((N - 1, 2))],
    "three features": lambda rng: rng.normal(size=(N, 3)),
}


@pytest.fixture(autouse=True)
def large(monkeypatch):
    force(monkeypatch, "compiled")


@pytest.fixture
def fits(monkeypatch):
    """List the number of exact fits in each call."""
    return count_points(monkeypatch, Engines, "at_points")


def draw(layout, rng):
    """Return rows, and queries among them, in the tails and outside."""
    X = LAYOUTS[layout](rng)
    low, middle, high = np.quantile(X, [0.001, 0.5, 0.999], axis=0)
    y = np.sin(10 * (X - middle) / (high - low)).sum(axis=1) + rng.normal(0, 0.3, N)
    return X, y, np.r_[X[:1500], low + (high - low) * rng.uniform(-0.4, 1.4, (500, X.shape[1]))]


def pair(model, X, y, tol=0.01):
    return clone(model).fit(X, y), clone(model).set_params(tol=tol).fit(X, y)


@pytest.mark.parametrize(
    ("layout", "tol"),
    [("normal", 0.03), *zip(LAYOUTS, [0.003, 0.003, 0.03, 0.003, 0.03], strict=True)],
)
def test_the_error_is_within_twice_tol(layout, tol, rng):
    X, y, queries = draw(layout, rng)
    exact, quick = pair(LOESSRegressor(0.5), X, y, tol)
    assert_allclose(quick.predict(queries), exact.predict(queries), atol=2 * tol * y.std(), rtol=0)


@pytest.mark.parametrize(
    "model",
    [
        LOESSRegressor(0.4, robust_iter=2),
        LOESSRegressor(0.4, period=[2, None]),
        MLSRegressor(1, bandwidth=np.inf, ridge=0),
        MLSRegressor(1, kernel="gaussian", n_neighbors=300, scale=None, ridge=0.01),
        MLSRegressor(2, n_neighbors=900, scale=[1, 1, np.inf], ridge=0.01),
    ],
)
def test_other_fits_and_many_targets(model, rng):
    X = rng.normal(size=(3000, 3 if isinstance(model.scale, list) else 2))
    y = np.c_[np.sin(X[:, 1]), 1e6 * X[:, 0] ** 2] + rng.standard_t(3, (3000, 2)) / 5
    exact, quick = pair(model, X, y)
    misses = np.abs(quick.predict(X[:600]) - exact.predict(X[:600])) / y.std(axis=0)
    assert 0 < misses.max() < 0.02


def test_cells_take_far_fewer_fits_and_are_kept(rng, fits):
    X, y, _ = draw("normal", rng)
    model = LOESSRegressor(tol=0.03, robust_iter=2).fit(X, y)
    assert 0 < sum(fits) < N / 2
    axes = [np.linspace(-3, 3, 300)] * 2
    first = model.predict_grid(axes)
    assert sum(fits) < N
    fits.clear()
    assert_array_equal(model.predict_grid(axes), first)
    assert sum(fits) < 300


def test_a_prediction_does_not_depend_on_the_other_queries(rng):
    X, y, queries = draw("clusters", rng)
    model = LOESSRegressor(0.3, tol=0.01).fit(X, y)
    singly = [pickle.loads(pickle.dumps(model)).predict([query])[0] for query in queries[::200]]
    assert_allclose(model.predict(queries)[::200], singly, atol=1e-10)


def test_a_band_is_close_and_centred_on_the_prediction(rng, fits):
    X, y, queries = draw("normal", rng)
    exact, quick = pair(LOESSRegressor(), X, y)
    mean, std = quick.predict(X, return_std=True)
    assert sum(fits) < N
    assert_allclose(mean, quick.predict(X), atol=1e-12)
    assert_allclose(std, exact.predict(X, return_std=True)[1], rtol=0.02)
    for read in (lambda m: m.gradient(queries[:20]), lambda m: m.local_derivative(X[:9], (1, 0))):
        assert_array_equal(read(quick), read(exact))


@pytest.mark.parametrize(("n_features", "span"), [(1, 0.5), (2, 0.02), (6, 0.5)])
def test_where_cells_would_not_pay_the_fit_is_exact(n_features, span, rng):
    X, y = rng.normal(size=(N, n_features)), rng.normal(size=N)
    found = LOESSRegressor(span, scale=None, tol=0.1).fit(X, y).predict(X[:5])
    assert_allclose(found, reference.predict(X, y, X[:5], 2, kernel="tricube", span=span))


def test_a_long_exact_call_says_once_that_tol_would_help(rng, monkeypatch):
    X, y = rng.normal(size=(100_000, 2)), rng.normal(size=100_000)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # which ends the call before the wait
        for call in (
            lambda: LOESSRegressor().fit(X, y).predict(X),
            lambda: LOESSRegressor().fit(X, y).predict_interval(X[:1]),
            lambda: LOESSRegressor().fit(X, y).predict_grid([np.arange(400)] * 2),
            lambda: LOESSRegressor(robust_iter=1).fit(X, y),
        ):
            with pytest.raises(UserWarning, match=r"tol=0\.01"):
                call()
        LOESSRegressor().fit(X, y).predict(X[:50])
        monkeypatch.setattr(fitting, "_LONG_WAIT", 0)
        LOESSRegressor(tol=0.1).fit(X, y).predict(X)
        LOESSRegressor().fit(X[:, :1], y).predict(X[:, :1])
        BSplineSmoother(spacing=0.2).fit(X, y).predict(X[:1100])
        InterpolatingMLS(0, degree=0, n_neighbors=300, scale=None, ridge=0).fit(X, y).predict(
            X[:1100]
        )
    with pytest.warns(UserWarning, match="tol") as caught:
        LOESSRegressor(0.01, robust_iter=2).fit(X[:30_000], y[:30_000])
    assert [warning.filename for warning in caught] == [__file__]
