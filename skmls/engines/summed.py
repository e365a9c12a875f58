"""From local sums to an answer: the last step of the line and grid engines."""

import numpy as np

from skmls._typing import Array
from skmls.engines.problem import Problem
from skmls.engines.task import UNSOLVED, Answer, Task
from skmls.local.sums import Sums, make_layout, solve_sums
from skmls.local.terms import count_terms


def blank_sums(problem: Problem, task: Task, count: int, more: int = 0) -> Sums:
    """Return zeroed sums for `count` queries, to `more` powers than the fit itself needs."""
    n_terms = count_terms(problem.n_features, problem.recipe.degree + more)
    n_moments = count_terms(problem.n_features, 2 * problem.recipe.degree + more)
    return Sums(
        moments=np.zeros((n_moments, count)),
        targets=np.zeros((problem.data.n_targets, n_terms, count)),
        squares=np.zeros((n_moments * task.variance, count)),
        rounding=np.zeros((n_terms, count)),
        square_rounding=np.zeros((n_terms * task.variance, count)),
    )


def answer_from_sums(
    problem: Problem, task: Task, sums: Sums, own: Array | None, per_unit: Array
) -> Answer:
    """Solve the windows. The sums are of the targets less `problem.data.level`.

    The kernel is 1 at the query, so a site there adds its weight to the constant's sums alone.
    """
    level = problem.data.level
    weight = np.zeros(0) if own is None else problem.source.sites.weight[own]
    if task.leave_out:
        sums.moments[0] -= weight
        sums.targets[:, 0] -= weight * (problem.source.sites.values[own] - level).T
        sums.squares[:1] -= weight
    wanted = problem.wanted(task)
    solved = solve_sums(make_layout(problem.recipe.ridge, problem.recipe.degree, wanted), sums)
    answer = Answer(solved.value, np.where(solved.solved, np.int8(0), np.int8(UNSOLVED)))
    if wanted:
        with np.errstate(over="ignore", invalid="ignore"):  # only where the window is unsolved
            answer.value *= task.derivative_factor(per_unit)[..., np.newaxis]
    else:
        answer.value += level
    if task.variance:
        answer.variance = solved.variance
    if task.leverage:
        answer.leverage = solved.centre * weight
    return answer
