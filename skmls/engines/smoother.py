"""The single entry point to the engines: a recipe applied to data."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from skmls._typing import Array
from skmls.engines import periodic, projection
from skmls.engines.choice import Engines
from skmls.engines.data import Data
from skmls.engines.lattice import cell_points
from skmls.engines.problem import Problem
from skmls.engines.runner import Runner, slices
from skmls.engines.task import Answer, Task
from skmls.local.recipe import Recipe

_SERIAL = Runner()


class Smoother:
    """Moving least squares with all parameters fixed.

    Making one costs nothing; search structures are built on first use. Periodic features of the
    sites must lie in [0, period).
    """

    def __init__(self, recipe: Recipe, data: Data) -> None:
        self.recipe, self.data = recipe, data
        self._repeated: dict[float, Engines] = {}

    def at_points(self, points: Array, task: Task, runner: Runner = _SERIAL) -> Answer:
        """Answer `task` at each row of `points`."""
        return self._evaluate(points, task, None, runner)

    def at_sites(self, task: Task, runner: Runner = _SERIAL, which: Array | None = None) -> Answer:
        """Answer `task` at the sites `which`, or at all. Leaving one out needs two sites."""
        points = self.data.sites.points
        own = None
        if task.leave_out or task.leverage:
            own = np.arange(len(points)) if which is None else which
        return self._evaluate(points if which is None else points[which], task, own, runner)

    def on_grid(self, axes: tuple[Array, ...], runner: Runner = _SERIAL) -> Answer:
        """Return the values on a rectilinear grid, in C order; the axes may be in any order."""
        answer = None if self.recipe.periodic else self.engines.on_grid(axes, runner)
        if answer is None:
            count = math.prod(map(len, axes))
            answer = self.engines.problem.blank(Task(), count)
            for where in slices(count, 4_000_000 // len(axes)):
                points = cell_points(axes, np.arange(where.start, where.stop))
                answer.put(where, self.at_points(points, Task(), runner))
        return answer

    @cached_property
    def engines(self) -> Engines:
        """The engines for the features that take part."""
        ignores = self.recipe.ignored.any()
        return Engines((projection.project if ignores else Problem)(self.recipe, self.data))

    def _evaluate(self, points: Array, task: Task, own: Array | None, runner: Runner) -> Answer:
        if not self.recipe.ignored.any():
            return self._within_tol(points, task, own, runner)
        kept = ~self.recipe.ignored
        points, fewer = points.compress(kept, axis=1), projection.project_task(task, kept)
        return projection.embed(self._within_tol(points, fewer, own, runner), task, kept)

    def _within_tol(self, points: Array, task: Task, own: Array | None, runner: Runner) -> Answer:
        approximation = self.engines.approximation(task)
        if approximation is None:
            return self._exact(points, task, own, runner)
        # The nodes are fitted in small batches, but count as one job of the size of the data.
        at_nodes = partial(
            self._exact, own=None, runner=replace(runner, verbose=False), job=self.data.size
        )
        answer = approximation.evaluate(
            periodic.wrap(points, approximation.problem.recipe.period), task, own, at_nodes
        )
        missing = np.isnan(answer.value[:, 0])
        rest = np.flatnonzero(missing | np.isnan(answer.variance) if task.variance else missing)
        if len(rest):
            own = None if own is None else own[rest]
            exact = self._exact(points[rest], task, own, runner, self.data.size)
            exact.value = np.where(missing[rest, np.newaxis], exact.value, answer.value[rest])
            answer.put(rest, exact)
        return answer

    def _exact(
        self, points: Array, task: Task, own: Array | None, runner: Runner, job: int = 0
    ) -> Answer:
        if not self.recipe.periodic:
            return self.engines.at_points(points, task, own, runner, job)
        points, with_radius = periodic.wrap(points, self.recipe.period), replace(task, radius=True)
        answer = self._repeating(
            points, lambda e: e.at_points(points, with_radius, own, runner, job)
        )
        return answer if task.radius else replace(answer, radius=np.empty(0))

    def _repeating(self, points: Array, ask: Callable[[Engines], Answer]) -> Answer:
        """Evaluate with periodic copies of the sites, adding more until every window is covered."""
        problem = self.engines.problem
        margin = periodic.first_margin(problem)
        while True:
            if margin not in self._repeated:
                repeats = periodic.repeat_sites(problem, margin)
                self._repeated[margin] = Engines(Problem(self.recipe, self.data, repeats))
            answer = ask(self._repeated[margin])
            needed = periodic.needed_margin(problem, points, answer.radius)
            if needed <= margin:
                return answer
            margin *= 2.0 ** np.ceil(np.log2(needed / margin))
