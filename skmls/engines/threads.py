"""Limit BLAS to one thread during a call, and restore the user's limits afterwards.

The matrices here are small, so BLAS's threads cost more than they gain, and far more when another
process competes for the cores. Parallelism comes from `n_jobs` instead.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, which is not always NumPy's)
from threadpoolctl import ThreadpoolController

Limits = list[tuple[Any, int]]  # threadpoolctl's library controllers, each with a number of threads


class _Limiter:
    """The threads that are inside a call, and the limits to restore when they leave."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.callers: dict[int, Limits] = {}  # by thread: what that thread restores itself
        self.shared: Limits = []  # what the last thread to leave restores
        self.n_modules = 0

    def enter(self, thread: int) -> None:
        """Limit every BLAS library that allows more than one thread."""
        with self.lock:
            own = self.callers[thread] = []
            if self.n_modules != len(sys.modules):  # an import may have loaded another library
                self.blas = ThreadpoolController().select(user_api="blas")
                self.no_library = self.blas.select(user_api=[])
                self.n_modules = len(sys.modules)
            changes = []
            for library in self.blas.lib_controllers:
                if (count := library.get_num_threads() or 1) > 1:
                    (self.shared if _is_process_wide(library) else own).append((library, count))
                    changes.append((library, 1))
            self._apply(changes)

    def leave(self, thread: int) -> None:
        """Restore the limits that no other thread still relies on."""
        with self.lock:
            changes = self.callers.pop(thread, [])
            if not self.callers:
                changes, self.shared = changes + self.shared, []
            self._apply(changes)

    def after_fork(self) -> None:
        """Leave on behalf of the threads that a child process does not inherit."""
        self.lock = threading.RLock()
        for thread in self.callers.keys() - {threading.get_ident()}:
            self.leave(thread)

    def _apply(self, changes: Limits) -> None:
        if changes:
            # threadpoolctl 3.8 reserves OpenBLAS for the thread that sets its limit, until that
            # thread leaves a `limit` block. This block changes nothing, but ends the reservation.
            with self.no_library.limit():
                for library, count in changes:
                    library.set_num_threads(count)


def _is_process_wide(library: Any) -> bool:
    """Return whether one limit certainly serves all threads. MKL's and OpenMP's may not."""
    return library.internal_api == "openblas" and library.threading_layer == "pthreads"


_limiter = _Limiter()
if hasattr(os, "register_at_fork"):  # not on Windows
    # The lock is held across a fork, so that the child never sees a half-made change.
    os.register_at_fork(
        before=lambda: _limiter.lock.acquire(),
        after_in_parent=lambda: _limiter.lock.release(),
        after_in_child=_limiter.after_fork,
    )


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Run a block, or each call of a decorated function, with BLAS on one thread.

    It may be nested, and used from several threads at once. As a decorator it adds one frame to
    the stack, which a warning's `stacklevel` must count.
    """
    thread = threading.get_ident()
    if thread in _limiter.callers:
        yield
        return
    try:
        _limiter.enter(thread)
        yield
    finally:
        _limiter.leave(thread)
