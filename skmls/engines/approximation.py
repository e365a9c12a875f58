"""Approximate predictions and standard errors to within `tol`, by interpolating in cells."""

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
    """One set of cells for the values, and one for the log variances and log leverages."""

    def __init__(self, problem: Problem) -> None:
        self.problem, tol, sites = problem, problem.recipe.tol, problem.source.sites
        share, size = sites.weight / sites.weight.sum(), np.abs(sites.values).max(axis=0) + 1e-300
        values = sites.values / size  # so that the squares cannot underflow
        std = size * np.sqrt(share @ (values - share @ values) ** 2)
        self._values = Cells(problem, np.maximum(tol * std, 1e-14 * size))
        # The relative error of a variance is twice that of its standard error.
        self._variances = {count: Cells(problem, np.full(count, 2 * tol)) for count in (1, 2)}

    def evaluate(self, points: Array, task: Task, own: Array | None, fit: Fit) -> Answer:
        """Answer `task` at `points`. Queries that need an exact fit are left as NaN."""
        value = self._values.evaluate(points, lambda nodes: _values(fit, nodes))
        answer = Answer(value, np.full(len(points), SOLVED, dtype=np.int8))
        if task.variance:
            cells = self._variances[1 + task.leverage]
            variances = np.exp(
                cells.evaluate(points, lambda nodes: _log_variances(fit, nodes, task))
            )
            answer.variance = variances[:, 0]
            if task.leverage:
                answer.leverage = variances[:, 1] * self.problem.source.sites.weight[own]
        return answer


def _values(fit: Fit, nodes: Array) -> tuple[Array, Array]:
    answer = fit(nodes, Task(radius=True))
    return _unless_widened(answer.value, answer)


def _log_variances(fit: Fit, nodes: Array, task: Task) -> tuple[Array, Array]:
    answer = fit(nodes, replace(task, radius=True))
    variances = [answer.variance, answer.leverage] if task.leverage else [answer.variance]
    return _unless_widened(np.log(np.maximum(np.column_stack(variances), 1e-300)), answer)


def _unless_widened(values: Array, answer: Answer) -> tuple[Array, Array]:
    return np.where(answer.status[:, np.newaxis] == SOLVED, values, np.nan), answer.radius
