"""Choose the engine for each task. This is the only place that does."""

from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.engines.grid.engine import GridEngine
from skmls.engines.lattice import cell_points
from skmls.engines.line.engine import LineEngine
from skmls.engines.problem import Problem
from skmls.engines.runner import Runner
from skmls.engines.scattered.engine import ScatteredEngine
from skmls.engines.task import UNSOLVED, Answer, Task
from skmls.local.solve import MAX_NORMAL_DEGREE


class Engines:
    """The engines for one problem, each built when it is first needed.

    The grid engine is asked first, then the line engine. The scattered engine takes what they do
    not serve, and the single queries that they could not answer to full accuracy.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        recipe = problem.recipe
        self._from_sums = (
            recipe.basis is None
            and not callable(recipe.kernel)
            and not recipe.interpolates
            and recipe.degree <= MAX_NORMAL_DEGREE + (2 if problem.n_features == 1 else 0)
        )

    @cached_property
    def scattered(self) -> ScatteredEngine:
        """The engine for any data."""
        return ScatteredEngine(self.problem)

    @cached_property
    def line(self) -> LineEngine | None:
        """The engine for one feature and a piecewise polynomial weight."""
        problem = self.problem
        suits = self._from_sums and problem.n_features == 1
        suits = suits and (problem.recipe.compact or problem.geometry.metric[0] == 0)
        return LineEngine(problem) if suits else None

    @cached_property
    def grid(self) -> GridEngine | None:
        """The engine for a fixed product weight on a grid of up to three dimensions."""
        problem = self.problem
        product = problem.weight.separable or problem.n_features == 1
        suits = self._from_sums and product and not problem.by_neighbors and problem.n_features <= 3
        return GridEngine(problem) if suits and problem.data.grid is not None else None

    def at_points(self, points: Array, task: Task, own: Array | None, runner: Runner) -> Answer:
        """Answer `task` at `points`, which are the sites `own` if that is given."""
        answer = None
        # Sums cannot tell the repeats of one site from distinct sites.
        by_site = own is not None or task.variance
        sums_serve = not task.shapes and not (by_site and self.problem.overlapping)
        if sums_serve and self.grid is not None:
            answer = self.grid.at_points(points, task, own, runner)
        if sums_serve and answer is None and self.line is not None:
            answer = self.line.evaluate(points, task, own, runner)
        if answer is None:
            return self.scattered.evaluate(points, task, own, runner)
        rest = np.flatnonzero(answer.status == UNSOLVED)
        if len(rest):
            own = None if own is None else own[rest]
            answer.put(rest, self.scattered.evaluate(points[rest], task, own, runner))
        return answer

    def on_grid(self, axes: tuple[Array, ...], runner: Runner) -> Answer | None:
        """Return the values on a rectilinear grid, if the grid engine serves them."""
        answer = None if self.grid is None else self.grid.on_grid(axes, Task(), runner)
        if answer is None:
            return None
        rest = np.flatnonzero(answer.status == UNSOLVED)
        if len(rest):
            answer.put(rest, self.scattered.evaluate(cell_points(axes, rest), Task(), None, runner))
        return answer
