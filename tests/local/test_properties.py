"""What must hold for any data."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skmls import InterpolatingMLS, MLSRegressor
from tests import reference

seeds = st.integers(0, 2**32 - 1)
features = st.integers(1, 3)
settings = st.fixed_dictionaries(
    {
        "degree": st.integers(0, 3),
        "kernel": st.sampled_from(["bspline", "tricube", "gaussian", "shepard", "mclain", "levin"]),
        "order": st.integers(1, 6),
        "separable": st.booleans(),
        "ridge": st.sampled_from([0, 1e-3, 1.0]),
        "scale": st.just("std"),
    }
)
windows = st.sampled_from([{"n_neighbors": 45}, {"span": 0.6}, {"span": 1.5}])


def sample(seed, n_features):
    rng = np.random.default_rng(seed)
    return (
        rng,
        rng.normal(size=(80, n_features)),
        rng.normal(size=80),
        rng.normal(size=(9, n_features)),
    )


@given(seeds, features, settings, windows)
def test_polynomials_are_reproduced(seed, n_features, options, window):
    rng, X, _, queries = sample(seed, n_features)
    terms = np.array(reference.exponents(n_features, options["degree"]))
    coefficients = rng.normal(size=len(terms))

    def polynomial(points):
        return np.prod(points[:, None] ** terms, axis=2) @ coefficients

    model = MLSRegressor(**options | window | {"ridge": 0}).fit(X, polynomial(X))
    assert_allclose(model.predict(queries), polynomial(queries), atol=1e-9)


@given(seeds, features, settings, windows)
def test_shape_functions_sum_to_one_and_give_the_prediction(seed, n_features, options, window):
    rng, X, y, queries = sample(seed, n_features)
    X[:10] = X[10:20]
    model = MLSRegressor(**options, **window).fit(X, y, rng.integers(0, 4, 80))
    shapes = model.shape_functions(queries)
    assert_allclose(shapes.sum(axis=1), 1, atol=1e-10)
    assert_allclose(shapes @ y, model.predict(queries), atol=1e-9)


@given(
    seeds,
    features,
    st.integers(0, 4),
    st.integers(2, 8),
    st.sampled_from([0, 1e-12, 0.1]),
    st.integers(1, 100),
)
def test_the_interpolant_returns_the_data(seed, n_features, degree, order, delta, k):
    _, X, y, _ = sample(seed, n_features)
    model = InterpolatingMLS(delta, degree=degree, order=order, n_neighbors=k, scale="std", ridge=0)
    assert_allclose(model.fit(X, y).predict(X), y, atol=1e-14)


@given(seeds, features, settings, windows)
def test_units_origin_and_row_order_do_not_matter(seed, n_features, options, window):
    rng, X, y, queries = sample(seed, n_features)
    model, weight = MLSRegressor(**options, **window), rng.uniform(0.5, 2, 80)
    expected = model.fit(X, y, weight).predict(queries)
    unit, rows = 10.0 ** rng.integers(-12, 13, n_features), rng.permutation(80)
    model.fit((X[rows] + 100) * unit, 1e9 * y[rows] + 7, 1e-7 * weight[rows])
    assert_allclose((model.predict((queries + 100) * unit) - 7) / 1e9, expected, atol=1e-8)


@given(seeds, features, settings, windows, st.integers(0, 2))
def test_whole_weights_are_repeats(seed, n_features, options, window, rounds):
    rng, X, y, queries = sample(seed, n_features)
    model, times = MLSRegressor(**options, **window, robust_iter=rounds), rng.integers(0, 4, 80)
    expected = model.fit(X.repeat(times, axis=0), y.repeat(times)).predict(queries)
    assert_allclose(model.fit(X, y, times).predict(queries), expected, atol=1e-8)


@given(seeds, features, settings, windows)
def test_splitting_the_queries_changes_nothing(seed, n_features, options, window):
    _, X, y, queries = sample(seed, n_features)
    model = MLSRegressor(**options, **window).fit(X, y)
    singly = np.concatenate([model.predict(query[None]) for query in queries])
    assert_allclose(model.predict(queries), singly, atol=1e-10)


def test_threads_change_nothing(rng):
    for n_features in (1, 2):
        X, queries = rng.uniform(size=(2, 30_000, n_features))
        model = MLSRegressor(2, n_neighbors=30, scale=None, ridge=0).fit(X, np.sin(9 * X[:, 0]))
        assert_array_equal(model.predict(queries), model.set_params(n_jobs=2).predict(queries))
