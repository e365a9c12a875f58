"""The compiled engine for wide tricube windows, against the dense formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmls import LOESSRegressor, MLSRegressor
from skmls.engines.scattered.compiled_search import CompiledSearch
from skmls.engines.scattered.moments import MomentEngine
from skmls.engines.task import Task
from tests import reference
from tests.models import force

N = 1500
LAYOUTS = {
    "clustered": lambda rng, d: rng.normal(size=(N, d)) * rng.choice([1, 0.01], (N, 1)),
    "two clusters": lambda rng, d: rng.random((N, d)) + rng.choice([0, 1e4], (N, 1)),
    "skewed": lambda rng, d: rng.lognormal(size=(N, d)),
    "tied": lambda rng, d: rng.integers(0, 25, (N, d)) / 8,
    "offset": lambda rng, d: 1e9 + rng.random((N, d)),
    "a far row": lambda rng, d: np.r_[rng.random((N - 1, d)), np.full((1, d), 1e60)],
}


@pytest.fixture(autouse=True)
def compiled(monkeypatch):
    force(monkeypatch, "compiled")


@pytest.mark.parametrize(
    ("layout", "n_features", "degree", "window", "weighted"),
    [
        ("clustered", 2, 2, {"span": 0.75}, False),
        ("clustered", 3, 1, {"span": 0.3}, True),
        ("two clusters", 2, 2, {"span": 0.3}, False),
        ("skewed", 2, 3, {"span": 0.2}, True),
        ("skewed", 3, 2, {"n_neighbors": 900}, False),
        ("tied", 2, 0, {"span": 1.0}, False),
        ("tied", 3, 2, {"span": 0.5}, False),
        ("offset", 2, 2, {"span": 1.5}, True),
        ("a far row", 2, 3, {"span": 0.4}, False),
    ],
)
def test_values_variances_and_left_out_values(layout, n_features, degree, window, weighted, rng):
    X, y = LAYOUTS[layout](rng, n_features), rng.normal(size=(N, 2))
    weight, rows = rng.lognormal(size=N) if weighted else np.ones(N), np.arange(6)
    options = {**window, "kernel": "tricube", "scale": None}
    model = MLSRegressor(degree, ridge=0, **options).fit(X, y, weight)
    options["sample_weight"], queries = weight, X[rows] + 0.05
    A = reference.shape_functions(X, queries, degree, **options)
    found = model._model.plain.at_points(queries, Task(variance=True))
    assert_allclose(found.value, A @ y, atol=1e-10)
    assert_allclose(found.variance, A**2 @ (1 / weight), rtol=1e-9)
    expected = reference.leave_one_out(X, y, degree, rows=rows, **options)
    assert_allclose(model.loo_predict()[rows], expected, atol=1e-10)


@pytest.mark.parametrize("error", [0.3, 0.9, 1, 1.1, 1e9])
def test_no_site_is_listed_however_wrong_the_estimate_of_the_radius(error, rng, monkeypatch):
    brackets = CompiledSearch.brackets
    monkeypatch.setattr(CompiledSearch, "brackets", lambda *a, **k: error * brackets(*a, **k))
    monkeypatch.delattr(MomentEngine, "_answer")
    X, y, queries = rng.normal(size=(N, 2)), rng.normal(size=N), rng.normal(size=(20, 2))
    expected = reference.predict(X, y, queries, 2, kernel="tricube", span=0.6)
    found = LOESSRegressor(0.6, scale=None).fit(X, y).predict(queries)
    assert_allclose(found, expected, atol=1e-12)
