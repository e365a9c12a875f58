import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from skmls import BSplineSmoother, LOESSRegressor, MLSRegressor


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
@pytest.mark.parametrize(
    ("model", "n_features"),
    [(MLSRegressor(2, n_neighbors=30, scale=None, ridge=0), 2), (LOESSRegressor(0.1), 1)],
)
def test_results_do_not_depend_on_the_workers(model, n_features, backend, rng):
    X, queries = rng.uniform(size=(2, 20_000, n_features))
    y = rng.normal(size=len(X))
    alone = model.set_params(n_jobs=None).fit(X, y).predict(queries)
    with parallel_config(backend=backend):
        assert_array_equal(model.set_params(n_jobs=2).fit(X, y).predict(queries), alone)


@pytest.mark.parametrize("n_jobs", [None, 2, -1])
def test_look_ups_in_threads_are_scipys(n_jobs, rng):
    Z, points = rng.normal(size=(600, 600)), rng.uniform(1, 598, (150_000, 2))
    model = BSplineSmoother(spacing=1, n_jobs=n_jobs).fit_grid([range(600)] * 2, Z)
    expected = ndimage.map_coordinates(Z, points.T, prefilter=False)
    assert_allclose(model.predict(points), expected, atol=1e-11)
