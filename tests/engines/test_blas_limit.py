"""BLAS has one thread inside every public call, and the user's limit outside."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import seaborn.objects as so
import xarray as xr
from joblib import parallel_config
from matplotlib.figure import Figure
from sklearn.dummy import DummyRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from threadpoolctl import ThreadpoolController, threadpool_limits

import skmls.dask
import skmls.xarray
from skmls import LOESSRegressor, MLSRegressor
from skmls.engines.runner import Runner
from skmls.engines.threads import single_threaded_blas
from skmls.plot import CurveDisplay
from skmls.seaborn import Smooth

BLAS = ThreadpoolController().select(user_api="blas")
X = np.linspace(0, 1, 20)[:, np.newaxis]
Y = np.sin(5 * X[:, 0])


def limits(_=None):
    return {library["num_threads"] for library in BLAS.info()}


@pytest.fixture(autouse=True)
def three_threads():
    """Give BLAS three threads, as the environment would, with no thread in charge of the limit."""
    earlier = threadpool_limits(3, "blas")
    with threadpool_limits(None):
        pass
    if limits() != {3}:
        pytest.skip("this BLAS has no limit that threadpoolctl can set")
    yield
    with earlier:
        found = limits()
    assert found == {3}


@pytest.fixture
def seen():
    return []


@pytest.fixture
def spy(seen):
    """Return a function that notes the limits at each call, and returns ones."""
    return lambda values: seen.append(limits()) or np.ones_like(values)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.fit(X, Y),
        lambda model: model.fit_grid([X[:, 0]], Y),
        lambda model: model.predict(X),
        lambda model: model.predict_interval(X),
        lambda model: model.predict_grid([X[:, 0]]),
        lambda model: model.gradient(X),
        lambda model: model.local_derivative(X, 1),
        lambda model: model.shape_functions(X),
        lambda model: model.loo_predict(),
        lambda model: CurveDisplay.from_estimator(model, ax=Figure().subplots()),
    ],
)
def test_each_method_runs_on_one_thread(call, spy, seen):
    model = MLSRegressor(1, kernel=spy, bandwidth=1, ridge=0, robust_iter=1).fit(X, Y)
    seen.clear()
    call(model)
    assert set().union(*seen) == {1}


@pytest.mark.parametrize(
    "call",
    [
        lambda model: skmls.dask.predict(model.fit(X, Y), da.from_array(X, 10)).compute(),
        lambda model: skmls.xarray.smooth(xr.DataArray(Y, dims="t").chunk(), model, dim="t").load(),
        lambda model: (
            so.Plot(pd.DataFrame({"x": X[:, 0], "y": Y}), x="x", y="y")
            .add(so.Line(), Smooth(model))
            .plot()
        ),
    ],
    ids=["dask", "xarray", "seaborn"],
)
def test_the_extras_limit_other_estimators_too(call, spy, seen, request):
    last = LOESSRegressor(degree=0, span=2) if "dask" in request.node.name else DummyRegressor()
    call(make_pipeline(FunctionTransformer(spy), last))
    assert seen[-1] == {1}


def test_blocks_nest_and_an_exception_restores_the_limit():
    with pytest.raises(KeyboardInterrupt), single_threaded_blas():
        with single_threaded_blas():
            assert limits() == {1}
        assert limits() == {1}
        raise KeyboardInterrupt


def test_a_limit_that_the_user_changes_between_calls_is_kept():
    with threadpool_limits(2, "blas"):
        assert single_threaded_blas()(limits)() == {1}
        assert limits() == {2}


def test_the_limit_lasts_until_the_last_thread_leaves():
    entered, left = threading.Event(), threading.Event()

    @single_threaded_blas()
    def outlast():
        entered.set()
        left.wait()
        return limits()

    with ThreadPoolExecutor(1) as pool:
        with single_threaded_blas():
            later = pool.submit(outlast)
            entered.wait()
        left.set()
        assert later.result() == {1}
        assert limits() == {3}
        with threadpool_limits(2, "blas"):  # the other thread lives on, and has given up control
            assert limits() == {2}


def test_many_threads_at_once():
    with ThreadPoolExecutor(4) as pool:
        assert set().union(*pool.map(single_threaded_blas()(limits), range(400))) == {1}


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_that_is_forked_during_another_threads_call_has_the_users_limit():
    def child():
        assert [limits(), single_threaded_blas()(limits)(), limits()] == [{3}, {1}, {3}]

    process, block = (
        multiprocessing.get_context("fork").Process(target=child),
        single_threaded_blas(),
    )
    with ThreadPoolExecutor(1) as pool:
        pool.submit(block.__enter__).result()
        process.start()
        pool.submit(block.__exit__, None, None, None).result()
    process.join()
    assert process.exitcode == 0


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_workers_run_on_one_thread(backend):
    with parallel_config(backend=backend):
        assert list(Runner(n_jobs=2).map(limits, range(2))) == [{1}, {1}]
