"""Leave out the features whose scale is infinite, so that they cost nothing."""

from dataclasses import replace

import numpy as np

from skmls._typing import Array
from skmls.engines.data import Data
from skmls.engines.problem import Problem
from skmls.engines.runner import Runner
from skmls.engines.scattered.engine import ScatteredEngine
from skmls.engines.task import Answer, Task
from skmls.local.recipe import Recipe


class Projection:
    """The fit in the other features. Sites may coincide there, and still count one by one."""

    def __init__(self, recipe: Recipe, data: Data) -> None:
        self.kept = kept = ~recipe.ignored
        recipe = replace(
            recipe, scale=recipe.scale[kept], ridge=recipe.ridge[kept], period=recipe.period[kept]
        )
        sites = data.sites._replace(points=data.sites.points.compress(kept, axis=1))
        self.engine = ScatteredEngine(Problem(recipe, Data(sites)))

    def at_points(self, points: Array, task: Task, own: Array | None, runner: Runner) -> Answer:
        """Answer `task` at `points`, which are the sites `own` if that is given."""
        nu = np.array(task.nu or np.zeros(len(self.kept), dtype=int))
        if task.nu is not None:
            task = replace(task, nu=tuple(nu[self.kept].tolist()))
        answer = self.engine.evaluate(points.compress(self.kept, axis=1), task, own, runner)
        if nu[~self.kept].any():  # nothing changes along an ignored feature
            answer.value[:] = 0.0
            answer.shapes = None if answer.shapes is None else 0.0 * answer.shapes
        slopes = np.zeros((len(answer.gradient), len(self.kept), answer.value.shape[1]))
        slopes[:, self.kept] = answer.gradient
        return replace(answer, gradient=slopes)
