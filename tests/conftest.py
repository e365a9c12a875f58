import gc
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # pytest's workers already fill the cores
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare every later garbage collection a walk through all the libraries and tests."""
    gc.freeze()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def interruptible():
    """Let SIGINT raise, which a background job ignores; restore the earlier handler afterwards."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, earlier)


@pytest.fixture(scope="session")
def real_data():
    """Return the path of a file of other people's data, which the project does not ship."""

    def path(name):
        if not os.environ.get("SKMLS_DATA"):
            pytest.skip("SKMLS_DATA does not name a folder of real data")
        return Path(os.environ["SKMLS_DATA"]).resolve() / name

    return path
