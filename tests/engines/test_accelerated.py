"""Every faster path against the plain rows in NumPy, on seeded random problems."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from skmls.engines import choice
from tests.models import READINGS, cells, force

pytestmark = pytest.mark.filterwarnings("ignore:.*were widened")


def pick(rng, *options):
    return options[rng.integers(len(options))]


def draw_sites(rng, n_features):
    layout = pick(rng, "even", "skewed", "tied", "grid", "grid")
    if layout == "grid":
        return cells(*[np.linspace(0, 1, (0, 200, 15, 7)[n_features])] * n_features), True
    X = rng.uniform(size=(250, n_features))
    return {"even": X, "skewed": X**3, "tied": np.round(X * 40) / 40}[layout], False


def draw_model(rng, X, gridded):
    n_features, step = X.shape[1], 1 / (len(np.unique(X[:, 0])) - 1)
    extras = {"robust_iter": pick(rng, 0, 0, 2), "period": pick(rng, None, None, None, 1.25)}
    if gridded and rng.random() < 0.6:
        return BSplineSmoother(pick(rng, 3, 4, 4, 5), spacing=pick(rng, 2, 3) * step, **extras)
    windows = [{"n_neighbors": 60}, {"span": 0.4}, {"span": 1.2}, {"bandwidth": 0.3}]
    options = pick(rng, *windows) | {"degree": pick(rng, 0, 1, 2), "ridge": pick(rng, 0, 0.01)}
    options |= {"separable": pick(rng, False, True), "scale": None}
    if rng.random() < 0.15 and "span" not in options:
        return InterpolatingMLS(pick(rng, 0, 1e-3), period=extras["period"], **options)
    kernels = [{"order": 4}, {"order": 3}, {"order": 6}, {"kernel": "tricube"}]
    if extras["period"] is None:
        kernels.append({"kernel": "gaussian"})
        if n_features > 1 and "bandwidth" not in options and rng.random() < 0.2:
            options["scale"] = [np.inf] + [1] * (n_features - 1)
    return MLSRegressor(**options, **extras, **pick(rng, *kernels))


def read_all(model, X, y, weight, queries):
    model = clone(model).fit(X, y, weight)
    names = [name for name in READINGS if name != "shape_functions" or y.ndim == 1]
    return {name: READINGS[name](model, queries) for name in names} | {"loo": model.loo_predict()}


@pytest.mark.parametrize("seed", range(24))
def test_faster_paths_equal_the_rows(seed):
    rng = np.random.default_rng(seed)
    X, gridded = draw_sites(rng, 1 + seed % 3)
    model, y = draw_model(rng, X, gridded), rng.normal(size=pick(rng, len(X), (len(X), 2)))
    whole, real = rng.integers(0, 4, len(X)), rng.uniform(0.1, 1, len(X))
    problem = (X, y, pick(rng, None, whole, real), rng.uniform(-0.05, 1.05, (40, X.shape[1])))
    found = {}
    for path in ("rows", "numpy", "compiled"):
        with pytest.MonkeyPatch.context() as patch:
            force(patch, path)
            found[path] = read_all(model, *problem)
        for name, expected in found["rows"].items():
            size = 1 + np.abs(expected).max()
            assert_allclose(found[path][name], expected, atol=1e-8 * size, err_msg=f"{path} {name}")


def at_the_threshold(kind, rng):
    """Return a fitted model, and the fewest queries that are compiled for it."""
    if kind == "grid":
        model = BSplineSmoother(spacing=0.05)
        model.fit_grid([np.linspace(0, 1, 41)] * 2, rng.random((41, 41)))
        return model, choice.COMPILE_GRID_FROM - 41 * 41
    if kind == "line":
        model = LOESSRegressor(0.3).fit(rng.random((2000, 1)), rng.normal(size=2000))
        return model, choice.COMPILE_LINE_FROM - 500
    model = LOESSRegressor(0.5, degree=0).fit(rng.random((4000, 2)), rng.normal(size=4000))
    problem, count = model._model.plain.engines.problem, 1
    while not choice.Engines(problem)._is_large(count):
        count += 1
    return model, count


@pytest.mark.parametrize("kind", ["grid", "line", "scattered"])
def test_one_more_query_compiles_and_changes_nothing(kind, rng, monkeypatch):
    model, count = at_the_threshold(kind, rng)
    queries = rng.random((count, model.n_features_in_))
    with monkeypatch.context() as patch:  # under which importing any compiled loop fails
        for name in ("lookup", "filters", "sweep", "power_tree"):
            patch.setitem(sys.modules, f"skmls.compiled.{name}", None)
            patch.delattr(f"skmls.compiled.{name}", raising=False)
        patch.setitem(sys.modules, "skmls.engines.scattered.moments", None)
        below = model.predict(queries[1:])
        with pytest.raises(ImportError):
            model.predict(queries)
    assert_allclose(model.predict(queries)[1:], below, atol=1e-11)
