"""Answer values and standard errors to within `tol`, from cells."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skmls._typing import Array
from skmls.engines.cells import Cells
from skmls.engines.problem import Problem
from skmls.engines.task import SOLVED, Answer, Task

# Answers a task exactly at some points.
Fit = Callable[[Array, Task], Answer]


class Approximation:
    """One set of cells for the values, and one for the logarithms of what a band needs."""

    def __init__(self, problem: Problem) -> None:
        self.problem, tol, sites = problem, problem.recipe.tol, problem.source.sites
        share, size = sites.weight / sites.weight.sum(), np.abs(sites.values).max(axis=0) + 1e-300
        values = sites.values / size  # so that the squares cannot underflow
        deviation = size * np.sqrt(share @ (values - share @ values) ** 2)
        self._values = Cells(problem, np.maximum(tol * deviation, 1e-14 * size))
        # A variance errs by twice the share that its standard error does.
        self._spreads = {count: Cells(problem, np.full(count, 2 * tol)) for count in (1, 2)}

    def evaluate(self, points: Array, task: Task, own: Array | None, fit: Fit) -> Answer:
        """Answer `task` at `points`. What must be fitted exactly is left NaN."""
        value = self._values.evaluate(points, lambda nodes: _values(fit, nodes))
        answer = Answer(value, np.full(len(points), SOLVED, dtype=np.int8))
        if task.variance:
            cells = self._spreads[1 + task.leverage]
            spread = np.exp(cells.evaluate(points, lambda nodes: _log_spreads(fit, nodes, task)))
            answer.variance = spread[:, 0]
            if task.leverage:
                answer.leverage = spread[:, 1] * self.problem.source.sites.weight[own]
        return answer


def _values(fit: Fit, nodes: Array) -> tuple[Array, Array]:
    answer = fit(nodes, Task(radius=True))
    return _unless_widened(answer.value, answer)


def _log_spreads(fit: Fit, nodes: Array, task: Task) -> tuple[Array, Array]:
    answer = fit(nodes, replace(task, radius=True))
    spreads = [answer.variance, answer.leverage] if task.leverage else [answer.variance]
    return _unless_widened(np.log(np.maximum(np.column_stack(spreads), 1e-300)), answer)


def _unless_widened(values: Array, answer: Answer) -> tuple[Array, Array]:
    return np.where(answer.status[:, np.newaxis] == SOLVED, values, np.nan), answer.radius
