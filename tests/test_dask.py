import multiprocessing
import os
import runpy
import sys
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmls import BSplineSmoother, LOESSRegressor, MLSRegressor

distributed = pytest.importorskip("distributed")

import dask  # noqa: E402
import dask.array as da  # noqa: E402
import dask.dataframe as dd  # noqa: E402

import skmls.dask  # noqa: E402


@pytest.fixture(scope="module")
def shared_imports():
    """Where possible, start the workers from one new process that has imported the libraries."""
    method = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"
    with dask.config.set({"distributed.worker.multiprocessing-method": method}):
        if method == "forkserver":
            modules = ["distributed", "dask.dataframe", "numba", "skmls.dask"]
            distributed.utils.get_mp_context().set_forkserver_preload(modules)
        yield


@pytest.fixture(scope="module")
def client(shared_imports):
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def on_cluster(client):
    with client.as_current(), dask.config.set(scheduler=client):
        yield client


@pytest.fixture
def in_process():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def table(rng):
    X = rng.random((300, 2))
    return X, np.sin(4 * X[:, 0]) + X[:, 1] + rng.normal(0, 0.05, 300)


def fixed(**more):
    return MLSRegressor(1, n_neighbors=20, scale="std", ridge=0, **more)


def test_the_absence_of_dask_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(ImportError, match=r'pip install "dask\[array,dataframe,distributed\]"'):
        runpy.run_path(skmls.dask.__file__)


def test_there_are_two_public_functions():
    assert skmls.dask.__all__ == ["predict", "smooth_raster"]


class TestJoblibBackend:
    def test_a_grid_search_over_threaded_models_gives_the_serial_scores(self, on_cluster, table):
        search = GridSearchCV(fixed(n_jobs=2), {"degree": [0, 1, 2]}, cv=3)
        serial = search.fit(*table).cv_results_["mean_test_score"]
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream() as stream:
            spread = search.set_params(n_jobs=2).fit(*table).cv_results_["mean_test_score"]
        assert stream.data
        assert_array_equal(spread, serial)

    def test_n_jobs_sends_batches_of_queries_to_the_workers(self, on_cluster, table, rng):
        queries = rng.random((30_000, 2))
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream() as stream:
            spread = fixed(n_jobs=2).fit(*table).predict(queries)
        assert stream.data
        assert_array_equal(spread, fixed().fit(*table).predict(queries))

    @pytest.mark.parametrize(
        ("model", "shape"),
        [
            (MLSRegressor(), (200, 2)),
            (LOESSRegressor(0.2, robust_iter=1), (150_000, 1)),
            (BSplineSmoother(spacing=3), None),
        ],
        ids=["search", "line", "grid"],
    )
    def test_n_jobs_changes_no_result(self, on_cluster, rng, model, shape):
        X = np.argwhere(np.ones((600, 600))) if shape is None else rng.random(shape)
        y = np.sin(3 * X[:, 0]) + rng.normal(0, 0.1, len(X))
        serial = model.set_params(n_jobs=1).fit(X, y).predict(X + 0.001)
        with joblib.parallel_config(backend="dask"):
            assert_array_equal(model.set_params(n_jobs=2).fit(X, y).predict(X + 0.001), serial)


@pytest.mark.usefixtures("on_cluster")
class TestPredict:
    @pytest.mark.parametrize("targets", [(), (1,), (3,)])
    def test_an_array_gives_the_predictions_in_memory(self, table, rng, targets):
        X, queries = table[0], rng.random((500, 2))
        model = fixed().fit(X, rng.random((300, *targets)))
        lazy = skmls.dask.predict(model, da.from_array(queries, chunks=(120, 1)))
        assert lazy.shape == (500, *targets)
        assert_allclose(lazy.compute(), model.predict(queries), atol=1e-12)

    @pytest.mark.parametrize("targets", [(), (2,)])
    def test_a_frame_keeps_its_index_and_may_hold_dates(self, rng, targets):
        days = pd.date_range("2020-01-01", periods=200)
        X = pd.DataFrame({"day": days, "x": rng.random(200)}, index=np.arange(200) * 3)
        model = fixed().fit(X, rng.random((200, *targets)))
        result = skmls.dask.predict(model, dd.from_pandas(X, npartitions=4)).compute()
        assert result.index.equals(X.index)
        assert_allclose(result, model.predict(X), atol=1e-12)

    def test_chunks_that_a_filter_empties_are_skipped(self, table):
        X, y = np.sort(table[0], axis=0), table[1]
        model, array = fixed().fit(X, y), da.from_array(X, chunks=(50, 2))
        lazy = skmls.dask.predict(model, array[array[:, 0] > 0.6])
        assert_allclose(lazy.compute(), model.predict(X[X[:, 0] > 0.6]), atol=1e-12)

    def test_a_search_over_a_pipeline_is_a_model_too(self, table):
        inner = TransformedTargetRegressor(fixed(), transformer=StandardScaler())
        grid = {"transformedtargetregressor__regressor__degree": [0, 1]}
        search = GridSearchCV(make_pipeline(StandardScaler(), inner), grid, cv=2).fit(*table)
        lazy = skmls.dask.predict(search, da.from_array(table[0], chunks=(100, 2)))
        assert_allclose(lazy.compute(), search.predict(table[0]), atol=1e-12)

    def test_nothing_is_computed_until_asked(self, table):
        X = da.ones((10, 2)).map_blocks(lambda _: 1 // 0, meta=np.empty((0, 0)))
        lazy = skmls.dask.predict(fixed().fit(*table), X)
        with pytest.raises(ZeroDivisionError):
            lazy.compute()

    def test_refitting_does_not_change_a_lazy_result(self, table):
        X, y = table
        model = fixed().fit(X, y)
        lazy, before = skmls.dask.predict(model, da.from_array(X)), model.predict(X)
        model.fit(X, -y)
        assert_allclose(lazy.compute(), before, atol=1e-12)

    @pytest.mark.parametrize("as_frame", [False, True])
    def test_each_worker_receives_the_model_once(self, client, table, tmp_path, as_frame):
        log = tmp_path / "arrivals"

        class Stamp:
            def __getstate__(self):
                return True

            def __setstate__(self, state):
                with log.open("a") as file:
                    print(os.getpid(), file=file)

        X = pd.DataFrame(table[0], columns=["a", "b"]) if as_frame else table[0]
        model = fixed().fit(X, table[1])
        model.stamp = Stamp()
        chunked = dd.from_pandas(X, npartitions=30) if as_frame else da.from_array(X, (10, 2))
        skmls.dask.predict(model, chunked).compute()
        arrivals = [log.read_text().split().count(str(p)) for p in client.run(os.getpid).values()]
        assert max(arrivals) == 1

    def test_bad_input_is_refused_at_once(self, table):
        X, y = pd.DataFrame(table[0], columns=["a", "b"]), table[1]
        model, frame = fixed().fit(X, y), dd.from_pandas(X, npartitions=2)
        for error, words, arguments in [
            (NotFittedError, "not fitted", (fixed(), frame)),
            (TypeError, "a Ridge", (Ridge().fit(X, y), frame)),
            (TypeError, "in memory", (model, X)),
            (ValueError, "1 dimensions", (model, frame["a"])),
            (ValueError, "3 features", (model, da.ones((5, 3)))),
            (ValueError, "in that order", (model, frame[["b", "a"]])),
        ]:
            with pytest.raises(error, match=words):
                skmls.dask.predict(*arguments)


def assert_smooths_as_one_machine(values, chunks, spacing, order=4):
    """Check the values, and that both warn alike: once, or not at all."""
    axes = [np.arange(n) for n in values.shape]
    with warnings.catch_warnings(record=True) as whole:
        warnings.simplefilter("always")
        model = BSplineSmoother(order, spacing=spacing).fit_grid(axes, values)
        expected = model.predict_grid(axes)
    chunked = da.from_array(values, chunks=chunks)
    with warnings.catch_warnings(record=True) as tiled:
        warnings.simplefilter("always")
        lazy = skmls.dask.smooth_raster(chunked, spacing, order=order)
        assert_allclose(lazy.compute(), expected, rtol=0, atol=1e-11)
    assert lazy.chunks == chunked.chunks
    said = [[str(w.message) for w in s if w.category is UserWarning] for s in (whole, tiled)]
    assert said[0] == said[1]
    return len(said[1])


def with_holes(rng, shape):
    values = rng.normal(size=shape)
    values[rng.random(shape) < 0.1] = np.nan
    values[tuple(slice(n // 5, 3 * n // 4) for n in shape)] = np.nan
    values[tuple(slice(-n // 6, None) for n in shape)] = np.nan
    return values


class TestSmoothRaster:
    def test_holes_of_whole_tiles_are_filled_on_a_cluster(self, on_cluster, rng):
        assert assert_smooths_as_one_machine(with_holes(rng, (150, 140)), 30, 2) == 1

    def test_small_holes_give_no_warning(self, on_cluster, rng):
        values = np.ma.masked_less(rng.integers(0, 50, (90, 80)), 3)
        assert assert_smooths_as_one_machine(values, 25, 3) == 0

    @pytest.mark.parametrize(
        ("shape", "chunks", "spacing", "order"),
        [
            ((80, 70), 20, 2, 1),
            ((80, 70), 20, 1, 2),
            ((80, 70), 20, 1.5, 3),
            ((80, 70), (7, 70), (1, 3), 4),
            ((80, 70), 25, 0.3, 4),
            ((80, 70), 25, 1, 7),
            ((30, 20), 8, 50, 4),
            ((1, 90), 20, 1, 4),
            ((24, 22, 20), 9, 1, 3),
            ((30_000,), 2_000, 1, 4),  # so deep that the margin is a share of the distance
            ((900, 30), (100, 10), (20, 0.002), 2),  # and so it is here, along the other axis
        ],
    )
    def test_any_tiling_gives_the_one_machine_result(
        self, in_process, rng, shape, chunks, spacing, order
    ):
        assert_smooths_as_one_machine(with_holes(rng, shape), chunks, spacing, order)

    def test_a_few_far_cells_fill_the_raster(self, in_process):
        values = np.full((90, 90), np.nan)
        values[[0, 3, 89], [0, 70, 45]] = 1, 2, 4
        assert_smooths_as_one_machine(values, 15, 1)

    def test_a_tile_reads_only_the_chunks_near_its_holes(self, in_process, rng):
        values, read = rng.normal(size=(400, 400)), set()
        values[np.ix_(np.arange(400) % 40 < 12, np.arange(400) % 40 < 12)] = np.nan

        def spy(chunk, block_id=None):
            read.add(block_id)
            return chunk

        chunked = da.from_array(values, chunks=40).map_blocks(spy, meta=np.empty((0, 0)))
        with pytest.warns(UserWarning, match="widened"):
            lazy = skmls.dask.smooth_raster(chunked, 1)
        read.clear()
        assert np.isfinite(lazy[:40, :40].compute()).all()
        assert np.max(list(read)) <= 2

    @pytest.mark.parametrize(
        ("values", "arguments", "words"),
        [
            (np.full((9, 9), np.nan), {}, "all holes"),
            (np.where(np.arange(40) == 33, np.inf, 1.0), {}, r"infinity at \(33,\)"),
            (np.ones((9, 9), dtype=complex), {}, "real numbers"),
            (np.ones((0, 9)), {}, "at least one cell"),
            (np.ones((9, 9)), {"spacing": "auto"}, "spacing='auto'.*in cells"),
            (np.ones((9, 9)), {"spacing": -1}, "spacing=-1"),
            (np.ones((9, 9)), {"spacing": [1, 2, 3]}, "each of the 2"),
            (np.ones((9, 9)), {"order": 0}, "order=0"),
        ],
    )
    def test_bad_input_is_refused_at_once(self, in_process, values, arguments, words):
        with pytest.raises(ValueError, match=words):
            skmls.dask.smooth_raster(da.from_array(values, 10), **{"spacing": 1} | arguments)

    def test_a_raster_must_be_a_dask_array_of_known_size(self):
        with pytest.raises(TypeError, match="from_array"):
            skmls.dask.smooth_raster(np.ones((9, 9)), 1)
        line = da.arange(9)
        with pytest.raises(ValueError, match="compute_chunk_sizes"):
            skmls.dask.smooth_raster(line[line > 2], 1)
