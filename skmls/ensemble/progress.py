"""A progress bar that counts the steps of `fit`."""

from collections.abc import Callable, Sequence
from typing import Any, Self

from skmls.engines.runner import Runner


class Steps:
    """Runs steps in threads, and counts them on one bar if the user asked for it.

    Which learners run depends on earlier steps, so the bar's total grows as they are planned.
    """

    def __init__(self, runner: Runner) -> None:
        self.runner, self._bar = Runner(runner.n_jobs), None
        if runner.verbose:
            from tqdm.auto import tqdm  # imported late, since it slows every start-up

            self._bar = tqdm(total=0, unit=" steps")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def plan(self, count: int) -> None:
        """Announce that so many more steps will be run."""
        if self._bar is not None:
            self._bar.total += count

    def run(
        self, label: str, jobs: Sequence[Callable[[], Any]], in_threads: bool = True
    ) -> list[Any]:
        """Return the results of some planned steps."""

        def counted(job: Callable[[], Any]) -> Callable[[], Any]:
            return lambda: (job(), self._bar is None or self._bar.update())[0]

        if self._bar is not None:
            self._bar.set_description_str(label)
        return (self.runner if in_threads else Runner(1)).together(list(map(counted, jobs)))

    def one(self, label: str, job: Callable[[], Any]) -> Any:
        """Return the result of one planned step."""
        return self.run(label, [job])[0]
