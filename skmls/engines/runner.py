"""Run pieces of work in threads, with a progress bar."""

import operator
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs, parallel_config

Item = TypeVar("Item")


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
        """Yield `function` of each piece, in order.

        Pieces are cut without regard to `n_jobs`, so results do not depend on it, and are short, so
        that an interrupt gets through. They return their results, so any joblib backend will do.
        """
        return self.progress(self._results(function, pieces), "Local fits", len(pieces))

    def share(self, function: Callable[[slice], None], pieces: Sequence[slice]) -> None:
        """Call `function` on each piece in threads: it writes into memory that they share."""
        self.together([partial(function, piece) for piece in pieces])

    def together(self, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
        """Return the results of some short jobs, run in this process whatever the backend.

        joblib looks for results every 10 ms, which is as long as many of these take.
        """
        workers = 1
        if self.n_jobs is not None:
            with parallel_config(backend="threading"):
                workers = min(effective_n_jobs(self.n_jobs), len(jobs))
        if workers <= 1:
            return [job() for job in jobs]
        with ThreadPoolExecutor(workers) as pool:
            return list(pool.map(operator.call, jobs))

    def _results(self, function: Callable[[Any], Item], pieces: Sequence[Any]) -> Iterable[Item]:
        with parallel_config(prefer="threads"):
            alone = len(pieces) < 2 or effective_n_jobs(self.n_jobs) == 1
        if alone:
            return map(function, pieces)
        try:
            parallel = Parallel(self.n_jobs, prefer="threads", return_as="generator")
        except ValueError:  # a backend that can only return all the results at once
            parallel = Parallel(self.n_jobs, prefer="threads")
        return parallel(delayed(function)(piece) for piece in pieces)


def slices(count: int, size: int) -> list[slice]:
    """Cut ``range(count)`` into slices of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
