"""Run pieces of work in threads, with a progress bar, so that an interrupt stops them all."""

import operator
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from joblib import Parallel, delayed, effective_n_jobs, parallel_config

from skmls.engines.threads import single_threaded_blas

Item = TypeVar("Item")

_worker = threading.local()


def checkpoint() -> None:
    """Stop this worker if its caller has ended. Only the main thread receives Ctrl-C."""
    if any(ended.is_set() for ended in getattr(_worker, "callers", ())):
        raise CancelledError


@dataclass(frozen=True)
class Runner:
    """The estimators' `n_jobs` and `verbose`."""

    n_jobs: int | None = None
    verbose: bool = False

    def progress(self, items: Iterable[Item], label: str, total: int) -> Iterable[Item]:
        """Return `items`, behind a progress bar if one was asked for and there are several."""
        if not self.verbose or total < 2:
            return items
        from tqdm.auto import tqdm  # imported late: it slows every start-up

        return tqdm(items, desc=label, total=total)

    def map(self, function: Callable[[Any], Item], pieces: Sequence[Any]) -> Iterable[Item]:
        """Yield `function` of each piece, in order, on joblib's backend if the user set one.

        Pieces are cut without regard to `n_jobs`, so that results do not depend on it.
        """
        if len(pieces) > 1 and _backend_is_remote() and effective_n_jobs(self.n_jobs) > 1:
            try:
                parallel = Parallel(self.n_jobs, return_as="generator")
            except ValueError:  # a backend that can only return all the results at once
                parallel = Parallel(self.n_jobs)
            results = parallel(delayed(_call)(function, piece) for piece in pieces)
        else:
            results = self._in_threads(function, pieces)
        return self.progress(results, "Local fits", len(pieces))

    def share(self, function: Callable[[Any], None], pieces: Sequence[Any]) -> None:
        """Call `function` on each piece in threads: it writes into memory that they share."""
        for _ in self._in_threads(function, pieces):
            pass

    def together(self, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
        """Return the results of some jobs, run in this process whatever the backend."""
        return list(self._in_threads(operator.call, jobs))

    def _in_threads(self, function: Callable[[Any], Item], pieces: Sequence[Any]) -> Iterator[Item]:
        """Yield the results. joblib's threads are not used: they poll, and outlive an interrupt."""
        workers = 1
        if len(pieces) > 1:
            n_jobs = effective_n_jobs(None) if self.n_jobs is None else self.n_jobs
            with parallel_config(backend="threading"):
                workers = min(effective_n_jobs(n_jobs), len(pieces))

        work = partial(_call, function)
        if workers == 1:
            yield from map(work, pieces)
            return
        ended = threading.Event()
        callers = (*getattr(_worker, "callers", ()), ended)
        with ThreadPoolExecutor(
            workers, initializer=setattr, initargs=(_worker, "callers", callers)
        ) as pool:
            try:
                yield from pool.map(work, pieces)
            finally:
                ended.set()


class Progress(NamedTuple):
    """A search's runner, which shows no progress bar itself, and the search's bar, if any."""

    runner: Runner = Runner()
    bar: Any = None

    def tick(self, degree: int) -> None:
        """Count one more candidate."""
        if self.bar is not None:
            self.bar.set_description_str(f"Searching, degree {degree}", refresh=False)
            self.bar.total = max(self.bar.total, self.bar.n + 5)  # the total is only an estimate
            self.bar.update()


@contextmanager
def watch(runner: Runner) -> Iterator[Progress]:
    """Yield the progress of a search."""
    if not runner.verbose:
        yield Progress(runner)
        return
    from tqdm.auto import tqdm  # imported late: it slows every start-up

    with tqdm(desc="Searching", total=40, unit=" candidates") as bar:
        yield Progress(replace(runner, verbose=False), bar)
        bar.total = bar.n


@single_threaded_blas()
def _call(function: Callable[[Any], Item], piece: Any) -> Item:
    """Do one piece of work. A worker thread or process may have a BLAS limit of its own."""
    checkpoint()
    return function(piece)


def _backend_is_remote() -> bool:
    """Return whether the user has asked joblib for processes or a cluster."""
    with parallel_config() as config:
        backend = config["backend"]
    return hasattr(backend, "start_call") and not getattr(backend, "supports_sharedmem", False)


def slices(count: int, size: int) -> list[slice]:
    """Cut ``range(count)`` into slices of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
