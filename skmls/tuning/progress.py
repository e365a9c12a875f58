"""One progress bar for a whole search."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from skmls.engines.runner import Runner

# The bar starts with this length, and grows if the search needs more candidates.
_USUAL_COUNT = 40


class Progress(NamedTuple):
    """The search's threads, which show no bars of their own, and its bar if it has one."""

    runner: Runner = Runner()
    bar: Any = None

    def tick(self, degree: int) -> None:
        """Count one more candidate."""
        if self.bar is not None:
            self.bar.set_description_str(f"Searching, degree {degree}", refresh=False)
            self.bar.total = max(self.bar.total, self.bar.n + _USUAL_COUNT // 8)
            self.bar.update()


@contextmanager
def watch(runner: Runner) -> Iterator[Progress]:
    """Yield the progress of a search."""
    if not runner.verbose:
        yield Progress(runner)
        return
    from tqdm.auto import tqdm  # imported late: it slows every start-up

    with tqdm(desc="Searching", total=_USUAL_COUNT, unit=" candidates") as bar:
        yield Progress(replace(runner, verbose=False), bar)
        bar.total = bar.n
