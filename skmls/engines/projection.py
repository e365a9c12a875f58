"""Leave out the features whose scale is infinite, so that they cost nothing."""

from dataclasses import replace

import numpy as np

from skmls._typing import Array
from skmls.engines.data import Data
from skmls.engines.problem import Problem, Repeats
from skmls.engines.task import Answer, Task
from skmls.local.recipe import Recipe


def project(recipe: Recipe, data: Data) -> Problem:
    """Return the problem in the other features. Sites that coincide there are not merged."""
    kept = ~recipe.ignored
    recipe = replace(
        recipe, scale=recipe.scale[kept], ridge=recipe.ridge[kept], period=recipe.period[kept]
    )
    points = data.sites.points.compress(kept, axis=1)
    source = Data(data.sites._replace(points=points), data.squared_weight)
    if kept.sum() > 1:
        return Problem(recipe, source)
    order = np.argsort(points[:, 0], kind="stable")  # on a line, the sites must ascend
    return Problem(recipe, source, Repeats(source.moved(order, points[order]), order, False))


def project_task(task: Task, kept: Array) -> Task:
    """Return `task` in the features that are `kept`."""
    return task if task.nu is None else replace(task, nu=tuple(np.compress(kept, task.nu).tolist()))


def embed(answer: Answer, task: Task, kept: Array) -> Answer:
    """Convert the answer to the projected task into the answer to `task`."""
    if task.nu is not None and np.compress(~kept, task.nu).any():  # the fit is constant along those
        answer.value[:] = 0.0
        answer.shapes = None if answer.shapes is None else 0.0 * answer.shapes
    if task.gradient:
        derivatives = np.zeros((len(answer.gradient), len(kept), answer.value.shape[1]))
        derivatives[:, kept] = answer.gradient
        answer.gradient = derivatives
    return answer
