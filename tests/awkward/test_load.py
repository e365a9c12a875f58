"""Threads, processes and many rows."""

import multiprocessing
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV, KFold

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from tests.models import (
    cells,
    each_on_two_layouts,
    fit,
    sample,
    untuned,
)


@each_on_two_layouts([*untuned(1.0), LOESSRegressor(0.4, robust_iter=1, period=5.5)])
def test_one_model_predicts_in_four_threads(model, layout, rng):
    X, y, _ = sample(layout)
    batches = rng.uniform(1, 4, (8, 300, X.shape[1]))
    serial, shared = fit(model, X, y), fit(model, X, y)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda batch: shared.predict(batch, return_std=True), batches))
    assert_array_equal(results, [serial.predict(batch, return_std=True) for batch in batches])


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_a_process_forked_after_threads_gives_the_same_result(rng):
    X, y, _ = sample("plane")
    model, queries = LOESSRegressor(n_jobs=2).fit(X, y), rng.uniform(0, 5, (10_000, 2))
    expected = model.predict(queries)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(model.predict, [queries]).get(120), expected)


def test_a_search_in_processes_over_threads_gives_the_serial_result(rng):
    X = rng.uniform(size=(10_000, 2))
    y, folds = np.sin(6 * X).sum(axis=1), KFold(2)
    model, grid = MLSRegressor(1, scale="std", ridge=0), {"n_neighbors": [8, 20]}
    scores = [
        GridSearchCV(model.set_params(n_jobs=n_jobs), grid, cv=folds, n_jobs=n_jobs)
        .fit(X, y)
        .cv_results_["mean_test_score"]
        for n_jobs in (1, 2)
    ]
    assert_array_equal(*scores)


@pytest.mark.parametrize(
    ("model", "layout"),
    [
        (LOESSRegressor(), "line"),
        (MLSRegressor(1, n_neighbors=12, scale=None, ridge=0), "plane"),
        (InterpolatingMLS(1e-9, degree=1, n_neighbors=12, scale=None, ridge=0), "plane"),
        (BSplineSmoother(spacing=3), "grid"),
    ],
)
def test_standard_errors_take_memory_linear_in_the_rows(model, layout, rng):
    def peak(side, traced=True):
        X = cells(np.arange(side), np.arange(side))
        if layout != "grid":
            X = rng.uniform(size=(side**2, 1 if layout == "line" else 2))
        if traced:
            tracemalloc.start()
        _, std = fit(model, X, rng.normal(size=len(X))).predict(X, return_std=True)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert np.isfinite(std).all()
        return most

    peak(200, traced=False)  # compiles
    assert peak(200) < min(5 * peak(100), 2000 * 200**2)
