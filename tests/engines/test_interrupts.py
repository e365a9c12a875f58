"""Ctrl-C stops a call after the batch that it is solving. The work is counted, and not timed."""

import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from skmls import MLSRegressor
from skmls.engines.scattered import rows
from tests.models import force


@pytest.fixture
def batches(monkeypatch, interruptible):
    """List the work in each batch of local fits, and send SIGINT during the third."""
    work, fit, main = [], rows.LocalFit, threading.main_thread().ident
    seen, lock = threading.Event(), threading.Lock()

    submitted, submit_all = threading.Event(), ThreadPoolExecutor.map

    def submitting(*arguments):  # Python's own locks are not safe from an interrupt during this
        results = submit_all(*arguments)
        submitted.set()
        return results

    def handler(*_):
        seen.set()
        raise KeyboardInterrupt

    def counting(*arguments):
        done = fit(*arguments)
        if threading.get_ident() != main:
            submitted.wait(60)
        with lock:
            windows, terms, size = done.solver.design.shape
            work.append((windows, terms**2 * (size + terms)))
            if len(work) == 3:
                signal.pthread_kill(main, signal.SIGINT)
                seen.wait(60)
        return done

    monkeypatch.setattr(ThreadPoolExecutor, "map", submitting)
    force(monkeypatch, "rows")
    monkeypatch.setattr(rows, "LocalFit", counting)
    signal.signal(signal.SIGINT, handler)
    return work


def far_row(rng):
    X = np.r_[np.full((1, 5), 1e6), rng.uniform(size=(100_000, 5))]
    return MLSRegressor(2, bandwidth=1, ridge=0), X


def many_terms(rng):
    return MLSRegressor(2, n_neighbors=50, scale=None, ridge=0.1), rng.uniform(size=(200, 30))


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize("job", [far_row, many_terms])
def test_ctrl_c_stops_every_thread_and_changes_nothing(job, n_jobs, batches, rng):
    model, X = job(rng)
    model.set_params(n_jobs=n_jobs).fit(X[:9], X[:9, 0]).set_params(robust_iter=1)
    before, threads = pickle.dumps(model), threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, X[:, 0])
    assert len(batches) < 20
    assert all(windows == 1 or windows * each < 1e9 for windows, each in batches)
    assert threading.active_count() == threads
    assert pickle.dumps(model) == before
