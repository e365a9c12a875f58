"""The one door to the engines: a recipe applied to data."""

import math
from collections.abc import Callable
from functools import cached_property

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
    """Moving least squares with nothing left to choose.

    Making one costs nothing; search structures are built on first use. Periodic features of the
    sites must lie in [0, period).
    """

    def __init__(self, recipe: Recipe, data: Data) -> None:
        self.recipe, self.data = recipe, data
        self._problem = Problem(recipe, data)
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
        answer = None if self.recipe.periodic else self._engines.on_grid(axes, runner)
        if answer is None:
            count = math.prod(map(len, axes))
            answer = self._problem.blank(Task(), count)
            for where in slices(count, 4_000_000 // len(axes)):
                points = cell_points(axes, np.arange(where.start, where.stop))
                answer.put(where, self.at_points(points, Task(), runner))
        return answer

    @cached_property
    def _engines(self) -> Engines:
        ignores = self.recipe.ignored.any()
        return Engines(projection.project(self.recipe, self.data) if ignores else self._problem)

    def _evaluate(self, points: Array, task: Task, own: Array | None, runner: Runner) -> Answer:
        if self.recipe.ignored.any():
            kept = ~self.recipe.ignored
            points, fewer = points.compress(kept, axis=1), projection.project_task(task, kept)
            return projection.embed(self._engines.at_points(points, fewer, own, runner), task, kept)
        if not self.recipe.periodic:
            return self._engines.at_points(points, task, own, runner)
        points = periodic.wrap(points, self.recipe.period)
        return self._repeating(points, lambda engines: engines.at_points(points, task, own, runner))

    def _repeating(self, points: Array, ask: Callable[[Engines], Answer]) -> Answer:
        """Ask with the sites repeated, and again with more repeats if a window ran past them."""
        margin = periodic.first_margin(self._problem)
        while True:
            if margin not in self._repeated:
                repeats = periodic.repeat_sites(self._problem, margin)
                self._repeated[margin] = Engines(Problem(self.recipe, self.data, repeats))
            answer = ask(self._repeated[margin])
            needed = periodic.needed_margin(self._problem, points, answer.radius)
            if needed <= margin:
                return answer
            margin *= 2.0 ** np.ceil(np.log2(needed / margin))
