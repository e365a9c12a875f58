"""What is too large is refused before its memory is asked for."""

import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from tests.models import DEFAULTS, column, each, each_layout, fit, sample, untuned


@contextmanager
def refused(message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            yield
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@each([MLSRegressor(), InterpolatingMLS(), LOESSRegressor()])
@pytest.mark.parametrize(
    ("n_features", "degree", "message"),
    [
        (30, 3, "degree=3 in 30 features has 5,456 terms, and the limit is 5,000. Use degree=2"),
        (200, 10, "degree=10 in 200 features has 36,976,937,738,226,486 terms.*Use degree=1"),
    ],
)
def test_too_many_terms(model, n_features, degree, message, rng):
    with refused(message):
        fit(model, rng.normal(size=(9, n_features)), rng.normal(size=9), degree=degree)


def test_the_highest_degree_and_order_work():
    x = np.linspace(-1, 1, 60)
    model = MLSRegressor(10, order=20, bandwidth=0.3, ridge=0).fit(column(x), x**10)
    assert_allclose(model.predict([[0.9]]), 0.9**10, atol=1e-9)


@each(DEFAULTS)
def test_too_small_a_range(model):
    X, y, _ = sample("grid")
    with refused("Feature 1 varies by only 5e-305, and the least range is 1e-200. Use smaller"):
        fit(model, X * [1, 1e-305], y)


@pytest.mark.filterwarnings("ignore:.*were widened")
@pytest.mark.parametrize("name", ["bandwidth", "scale"])
@each_layout
@pytest.mark.parametrize("units", [1e-190, 1, 1e90])
def test_the_shortest_and_longest_lengths(name, layout, units):
    X, y, queries = sample(layout)
    model = MLSRegressor(1, ridge=0, separable=True, n_neighbors=9 if name == "scale" else None)
    for length in (1e-200, 1e200):
        values = fit(model, X * units, y, **{name: length}).predict(queries * units)
        assert np.abs(values).max() < 10
    for length in (1e-201, 1e201):
        with pytest.raises(ValueError, match=rf"{name}=1e.201 .*from 1e-200 to 1e\+200"):
            fit(model, X, y, **{name: length})


@each(untuned(1.0))
def test_too_large_a_grid(model):
    X, y, _ = sample("grid")
    one, two = fit(model, X, y), fit(model, X, np.c_[y, y])
    with refused(r"lengths \(10000000000, 10\) .*100,000,000,000 values.*500,000,000.*one tile"):
        one.predict_grid([range(10**10), range(10)])
    with refused("800,000,000 values"):
        two.predict_grid([range(20_000), range(20_000)])


@each(
    [
        LOESSRegressor(),
        BSplineSmoother(spacing=1),
        MLSRegressor(1, kernel="shepard", ridge=0),
        MLSRegressor(1, kernel="gaussian", bandwidth=1, ridge=0),
        InterpolatingMLS(0.1, degree=1, n_neighbors=5, ridge=0),
    ]
)
def test_too_many_shape_functions(model, rng):
    X = rng.uniform(size=(30_000, 1))
    model = fit(model, X, X[:, 0])
    model.shape_functions(X[:1])  # compiles
    with refused(r"about \d{3},\d{3},\d{3} entries, and the limit is 200,000,000. Ask for fewer"):
        model.shape_functions(X)


def test_too_many_shape_functions_from_tied_rows():
    X = column(np.arange(30_000) % 5)
    model = LOESSRegressor(2.0).fit(X, X[:, 0])
    model.shape_functions(X[:1])
    with refused("about 900,000,000 entries"):
        model.shape_functions(X)


def test_sparse_shape_functions_have_no_limit_on_their_shape(rng):
    X = rng.uniform(size=(30_000, 1))
    shapes = MLSRegressor(1, n_neighbors=5, ridge=0).fit(X, X[:, 0]).shape_functions(X)
    assert shapes.shape == (30_000, 30_000)
    assert shapes.nnz <= 5 * 30_000


def test_too_many_periods_in_a_window():
    with refused(r"periods of feature 0 \(period=1e-09\).*narrower window"):
        BSplineSmoother(spacing=1, period=1e-9).fit(*sample("line")[:2])
