"""Every weight, degree and window against Levin's formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmls import InterpolatingMLS, MLSRegressor
from skmls.local import kernels
from tests import reference
from tests.models import pairwise


def cauchy(s):
    return 1 / (1 + s**2) ** 3


KERNELS = [
    *({"kernel": "bspline", "order": order} for order in (2, 3, 4, 7)),
    *({"kernel": kernel} for kernel in ("tricube", "gaussian", "mclain", "levin", cauchy)),
    {"kernel": "shepard", "power": 3.0},
]
WINDOWS = [
    {"bandwidth": 0.9},
    {"n_neighbors": 50},
    {"n_neighbors": 400},
    {"span": 0.43},
    {"span": 2},
]


def sample(rng, n_features, n=120):
    X = rng.uniform(size=(n, n_features))
    y = np.c_[np.sin(4 * X).sum(axis=1), rng.normal(size=n)]
    return X, y, rng.uniform(size=(12, n_features))


@pairwise(kernel=KERNELS, window=WINDOWS, degree=[0, 1, 2, 3], n_features=[1, 2, 3])
@pytest.mark.parametrize("separable", [False, True])
def test_weights_degrees_and_windows(kernel, window, degree, n_features, separable, rng):
    X, y, queries = sample(rng, n_features)
    weight = rng.uniform(0.1, 3, len(X))
    options = {**kernel, **window, "separable": separable, "scale": None}
    model = MLSRegressor(degree, ridge=0, **options).fit(X, y, weight)
    shapes = reference.shape_functions(X, queries, degree, sample_weight=weight, **options)
    assert_allclose(model.predict(queries), shapes @ y, atol=1e-10, rtol=0)
    assert_allclose(model.shape_functions(queries).toarray(), shapes, atol=1e-10, rtol=0)


@pairwise(
    kernel=[*KERNELS[:-1], {"delta": 0}, {"delta": 0.01}, {"kernel": "shepard", "n_neighbors": 2}],
    separable=[False, True],
    n_features=[1, 3],
)
def test_the_ridge(kernel, separable, n_features, rng):
    X, y, queries = sample(rng, n_features)
    weight, scale = rng.uniform(0.1, 3, len(X)), rng.uniform(0.5, 2, n_features)
    estimator = InterpolatingMLS if "delta" in kernel else MLSRegressor
    for degree, ridge in ((1, 0.3), (2, 10.0 ** rng.uniform(-4, 0, n_features)), (4, 1e-6)):
        options = {"n_neighbors": 50, "scale": scale, "separable": separable, "ridge": ridge}
        model = estimator(degree=degree, **options | kernel).fit(X, y, weight)
        expected = reference.predict(
            X, y, queries, degree, sample_weight=weight, **options | kernel
        )
        assert_allclose(model.predict(queries), expected, atol=1e-10, rtol=0)


@pytest.mark.parametrize(
    ("n_features", "degree"), [*((1, k) for k in range(4, 11)), (2, 4), (2, 7), (2, 10)]
)
def test_high_degrees(n_features, degree, rng):
    X, y, queries = sample(rng, n_features, n=600)
    queries = np.r_[queries, X[[X[:, 0].argmin(), X[:, 0].argmax()]]]
    model = MLSRegressor(degree, span=0.5, scale=None, ridge=0).fit(X, y)
    expected = reference.predict(X, y, queries, degree, span=0.5)
    assert_allclose(model.predict(queries), expected, atol=1e-10, rtol=0)


@pytest.mark.parametrize("separable", [False, True])
def test_the_flat_weight(separable, rng):
    X, y, queries = sample(rng, 2)
    options = {"order": 1, "bandwidth": 0.8, "separable": separable}
    found = MLSRegressor(1, ridge=0, **options).fit(X, y).predict(queries)
    assert_allclose(found, reference.predict(X, y, queries, 1, **options), atol=1e-10)


def test_scales_and_bandwidths_for_each_feature(rng):
    X, y, queries = sample(rng, 3)
    for options in (
        {"n_neighbors": 40, "scale": np.array([1, 5, 0.3])},
        {"bandwidth": np.array([0.4, np.inf, 0.7])},
        {"bandwidth": np.array([0.4, np.inf, 0.7]), "separable": True},
    ):
        found = MLSRegressor(2, ridge=0, **options).fit(X, y).predict(queries)
        assert_allclose(found, reference.predict(X, y, queries, 2, **options), atol=1e-10)
    found = MLSRegressor(1, n_neighbors=40, scale="std", ridge=0).fit(X, y).predict(queries)
    assert_allclose(found, reference.predict(X, y, queries, 1, n_neighbors=40, scale=X.std(axis=0)))


@pytest.mark.parametrize("n_features", [1, 2])
def test_an_infinite_bandwidth_is_least_squares(n_features, rng):
    X, y, queries = sample(rng, n_features)
    line = np.linalg.lstsq(np.c_[np.ones(len(X)), X], y, rcond=None)[0]
    found = MLSRegressor(1, bandwidth=np.inf, ridge=0).fit(X, y).predict(queries)
    assert_allclose(found, line[0] + queries @ line[1:], atol=1e-12)


def test_every_kernel_is_tested():
    assert set(kernels.KERNELS) <= {options["kernel"] for options in KERNELS}


@pytest.mark.parametrize("ridge", [1e-6, 1e-3, 10])
def test_a_ridge_on_more_terms_than_rows(ridge, rng):
    X, y, queries = rng.random((80, 4)), rng.normal(size=80), rng.random((9, 4))
    options = {"n_neighbors": 20, "ridge": ridge}
    model = MLSRegressor(3, scale=None, **options).fit(X, y)
    assert_allclose(model.predict(queries), reference.predict(X, y, queries, 3, **options), 1e-8)
    steps = 1e-6 * np.eye(4)
    slopes = [(model.predict(queries + h) - model.predict(queries - h)) / 2e-6 for h in steps]
    assert_allclose(model.gradient(queries), np.transpose(slopes), rtol=1e-5, atol=1e-5)


def test_a_basis(rng):
    def basis(points):
        x, y = points.T
        return np.c_[np.sin(x) ** 2, np.cos(x) ** 2, np.exp(y), x * y]

    X, y, queries = sample(rng, 2)
    model = MLSRegressor(basis=basis, n_neighbors=30, scale=None).fit(X, y)
    expected = reference.predict(X, y, queries, basis=basis, n_neighbors=30)
    assert_allclose(model.predict(queries), expected, atol=1e-10)


@pairwise(
    delta=[0, 1e-9, 0.1, 50],
    order=[2, 3, 4, 6],
    degree=[0, 1, 2, 5],
    window=[{"bandwidth": 0.7}, {"n_neighbors": 60}],
    separable=[False, True],
)
def test_the_delta_weight(delta, order, degree, window, separable, rng):
    X, y, queries = sample(rng, 2)
    weight = rng.uniform(0.1, 3, len(X))
    options = {**window, "order": order, "separable": separable, "scale": None}
    model = InterpolatingMLS(delta, degree=degree, ridge=0, **options).fit(X, y, weight)
    shapes = reference.shape_functions(
        X, queries, degree, delta=delta, sample_weight=weight, **options
    )
    assert_allclose(model.predict(queries), shapes @ y, atol=1e-10, rtol=0)
    assert_allclose(model.shape_functions(queries).toarray(), shapes, atol=1e-10, rtol=0)


@pytest.mark.parametrize("degree", [0, 1, 3, 6])
@pytest.mark.parametrize("ridge", [0, 0.01])
def test_singular_weights_on_and_next_to_a_site(degree, ridge, rng):
    X, y, _ = sample(rng, 2)
    options = {"degree": degree, "ridge": ridge, "n_neighbors": 60, "scale": None}
    for model in (
        InterpolatingMLS(0, **options),
        InterpolatingMLS(0.1, separable=True, **options),
        MLSRegressor(kernel="shepard", power=8, **options),
        MLSRegressor(kernel="mclain", **options),
        MLSRegressor(kernel="levin", separable=True, **options),
        MLSRegressor(kernel=lambda s: s**-2.0, **options),
    ):
        model.fit(X, y)
        assert_allclose(model.predict(X), y, atol=1e-15)
        assert_allclose(model.predict(X + 1e-13), y, atol=1e-9)


def test_undetermined_terms_are_dropped_highest_degree_first():
    x, y = np.array([[0.0], [1], [3]]), np.array([1.0, 4, 2])
    queries = np.linspace(-1, 4, 7)
    model = MLSRegressor(6, bandwidth=10, ridge=0).fit(x, y)
    assert_allclose(model.predict(queries[:, None]), np.polyval(np.polyfit(x[:, 0], y, 2), queries))


@pytest.mark.parametrize("n_features", [1, 2])
def test_a_huge_ridge_leaves_the_local_mean(n_features, rng):
    X, y, queries = sample(rng, n_features)
    model = MLSRegressor(2, n_neighbors=30, scale=None, ridge=1e30).fit(X, y)
    assert_allclose(model.predict(queries), reference.predict(X, y, queries, n_neighbors=30))


@pytest.mark.parametrize("kernel", ["bspline", lambda s: np.maximum(1 - s, 0)])
def test_an_empty_window_grows_by_the_distance_to_the_nearest_site(kernel):
    x = np.r_[0:5:0.25, 50:55:0.25][:, None]
    y, support = np.sin(x[:, 0]), 2 if kernel == "bspline" else 1
    model = MLSRegressor(1, kernel=kernel, bandwidth=1, ridge=0).fit(x, y)
    with pytest.warns(UserWarning, match="1 of 2 windows") as caught:
        found = model.predict([[2.0], [20.0]])
    wider = (20 - 4.75 + support) / support
    expected = reference.predict(x, y, np.array([[20.0]]), 1, kernel=kernel, bandwidth=wider)
    assert len(caught) == 1
    assert_allclose(found[1], expected[0], rtol=1e-9)


def test_a_gaussian_never_runs_out_of_weight():
    model = MLSRegressor(0, kernel="gaussian", bandwidth=0.01, ridge=0).fit([[0], [10]], [1, 3])
    assert_allclose(model.predict([[-50], [4], [5], [6]]), [1, 1, 2, 3])
