"""Run pieces of work in threads, with a progress bar."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs

Item = TypeVar("Item")
# Results are collected in waves of this many pieces a worker, which bounds what is held at once.
_WAVE = 32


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
        if len(pieces) == 1 or self.n_jobs in (None, 1):
            for piece in pieces:
                function(piece)
        else:
            Parallel(self.n_jobs, require="sharedmem")(delayed(function)(p) for p in pieces)

    def _results(self, function: Callable[[Any], Item], pieces: Sequence[Any]) -> Iterator[Item]:
        workers = effective_n_jobs(self.n_jobs) if len(pieces) > 1 else 1
        if workers == 1:
            yield from map(function, pieces)
            return
        with Parallel(n_jobs=self.n_jobs, prefer="threads") as parallel:
            for start in range(0, len(pieces), _WAVE * workers):
                wave = pieces[start : start + _WAVE * workers]
                yield from parallel(delayed(function)(piece) for piece in wave)


def slices(count: int, size: int) -> list[slice]:
    """Cut ``range(count)`` into slices of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
