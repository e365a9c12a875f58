import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.neighbors import KNeighborsRegressor

from skmls import InterpolatingMLS, MLSRegressor
from skmls.engines.task import Task
from tests import reference
from tests.models import pairwise

pytestmark = pytest.mark.usefixtures("path")

LAYOUTS = {
    "clustered": lambda rng, size: rng.normal(size=size) * rng.choice([1, 0.01], (size[0], 1)),
    "skewed": lambda rng, size: rng.lognormal(size=size),
    "tied": lambda rng, size: rng.integers(0, 25, size) / 8,
    "offset": lambda rng, size: 1e9 + rng.uniform(size=size),
    "holed": lambda rng, size: (rng.uniform(size=size) * 0.8 + 0.6) % 1,
}


@pairwise(
    layout=LAYOUTS,
    n_features=[2, 3, 4],
    degree=[0, 1, 2],
    separable=[False, True],
    window=[{"span": 0.1}, {"span": 0.7}, {"n_neighbors": 70}, {"bandwidth": 90.0}],
    weighted=[False, True],
)
def test_the_scattered_engine_is_the_dense_formula(
    layout, n_features, degree, separable, window, weighted, rng
):
    X, y = LAYOUTS[layout](rng, (1200, n_features)), rng.normal(size=1200)
    weight, rows = rng.uniform(size=1200) if weighted else None, rng.choice(1200, 6)
    options = {**window, "separable": separable, "scale": None}
    model = MLSRegressor(degree, ridge=0, **options).fit(X, y, weight)
    options["sample_weight"] = weight
    assert_allclose(
        model.predict(X)[rows], reference.predict(X, y, X[rows], degree, **options), atol=1e-9
    )
    expected = reference.leave_one_out(X, y, degree, rows=rows, **options)
    assert_allclose(model.loo_predict()[rows], expected, atol=1e-9)


@pytest.mark.parametrize(("n_features", "degree"), [(2, 3), (2, 4), (3, 3)])
def test_higher_degrees_are_the_dense_formula(n_features, degree, rng):
    X, y = rng.uniform(size=(900, n_features)), rng.normal(size=(900, 2))
    options, queries = {"span": 0.5, "ridge": 1e-3}, rng.uniform(0.2, 0.8, (9, n_features))
    found = MLSRegressor(degree, scale=None, **options).fit(X, y).predict(queries)
    assert_allclose(found, reference.predict(X, y, queries, degree, **options), atol=1e-10)


@pytest.mark.parametrize("separable", [False, True])
def test_a_widened_mean_reaches_one_radius_past_the_nearest_site(separable, rng, path, rows_used):
    X, y, weight = rng.uniform(size=(300, 2)), rng.normal(size=300), rng.uniform(0.5, 2, 300)
    queries = rng.uniform(1.5, 3, (8, 2))
    model = MLSRegressor(0, bandwidth=0.1, separable=separable, ridge=0).fit(X, y, weight)
    with pytest.warns(UserWarning, match="8 of 8 windows"):
        found = model.predict(queries)
    assert bool(rows_used) == (path == "numpy")
    nearest = cdist(queries, X, "chebyshev" if separable else "euclidean").min(axis=1)
    options = {"separable": separable, "sample_weight": weight}
    for query, gap, value in zip(queries, nearest, found, strict=True):
        expected = reference.predict(X, y, [query], 0, bandwidth=gap / 2 + 0.1, **options)
        assert_allclose(value, expected, atol=1e-11)


@pytest.mark.parametrize("n_features", [1, 2, 12])
def test_a_flat_window_holds_the_sites_before_its_last(n_features, rng):
    X, queries = rng.normal(size=(2, 3000, n_features))
    y = rng.normal(size=3000)
    model = MLSRegressor(0, order=1, n_neighbors=8, scale=None, ridge=0).fit(X, y)
    assert_allclose(
        model.predict(queries), KNeighborsRegressor(7).fit(X, y).predict(queries), atol=1e-12
    )


@pytest.mark.parametrize("delta", [0, 1e-6, 0.3])
@pytest.mark.parametrize("degree", [0, 2])
def test_leaving_a_site_out_takes_it_out_of_the_floor(delta, degree, rng):
    X, y, weight = rng.uniform(size=(40, 2)), rng.normal(size=40), rng.uniform(0.2, 2, 40)
    model = InterpolatingMLS(delta, degree=degree, n_neighbors=15, scale=None, ridge=0)
    options = {"delta": delta, "n_neighbors": 15, "sample_weight": weight}
    expected = reference.leave_one_out(X, y, degree, **options)
    assert_allclose(model.fit(X, y, weight).loo_predict(), expected, atol=1e-10)


@pytest.mark.parametrize("kernel", ["gaussian", "shepard", "levin", lambda s: 1 / (1 + s**4)])
def test_leaving_a_site_out_under_a_weight_without_an_end(kernel, rng):
    X, y = rng.uniform(size=(60, 2)), rng.normal(size=60)
    model = MLSRegressor(1, kernel=kernel, n_neighbors=6, scale=None, ridge=0).fit(X, y)
    expected = reference.leave_one_out(X, y, 1, kernel=kernel, n_neighbors=6)
    assert_allclose(model.loo_predict(), expected, atol=1e-10)


def test_leaving_out_one_of_as_many_sites_as_terms():
    X, y = np.array([[0.0], [1], [3]]), np.array([1.0, 4, 2])
    model = InterpolatingMLS(0.1, degree=2, bandwidth=0.3, ridge=0).fit(X, y)
    assert_allclose(model.loo_predict(), [5, 4 / 3, 10])


def test_a_narrow_gaussian_drops_only_what_rounding_would(rng):
    X, y, queries = rng.uniform(size=(5000, 2)), rng.normal(size=5000), rng.uniform(size=(20, 2))
    model = MLSRegressor(2, kernel="gaussian", bandwidth=0.015, ridge=0).fit(X, y)
    expected = reference.predict(X, y, queries, 2, kernel="gaussian", bandwidth=0.015)
    assert_allclose(model.predict(queries), expected, atol=1e-10)


def test_a_far_row_whose_weight_underflows_is_harmless(rng):
    X = np.r_[1e12, rng.uniform(0, 5, 29)][:, None]
    model = MLSRegressor(10, kernel="shepard", power=30, ridge=0).fit(X, np.sin(X[:, 0]))
    assert_allclose(model.predict(X + 1e-13), np.sin(X[:, 0]), atol=1e-10)


def test_a_narrow_gaussians_cut_does_not_depend_on_the_other_queries(rng):
    X, y = np.round(6 * rng.uniform(size=(150, 2))) / 6, rng.normal(size=150)
    model, queries = MLSRegressor(3, kernel="gaussian", bandwidth=0.01, ridge=0), X[:9] + 0.03
    singly = [model.fit(X, y).predict([query])[0] for query in queries]
    assert_allclose(model.predict(np.r_[queries, [[1e20, 0]]])[:-1], singly, atol=1e-9)


@pytest.mark.parametrize("n_sites", [5, 30])
def test_the_variance_without_a_site_is_that_of_a_refit(n_sites, rng):
    X, y, w = rng.random((n_sites, 3)), rng.normal(size=n_sites), rng.uniform(0.5, 2, n_sites)
    model = InterpolatingMLS(1e-4, degree=2, bandwidth=0.2, ridge=1e-3)
    smoother = model.fit(X, y, w)._model.plain
    found = smoother.at_sites(Task(variance=True, leave_out=True)).variance
    for i, variance in zip(np.argsort(X[:, 0]), found, strict=True):
        shapes = model.fit(X, y, w * (np.arange(n_sites) != i)).shape_functions(X[[i]]).toarray()
        assert_allclose(variance, (shapes**2 / w).sum(), rtol=1e-6)
