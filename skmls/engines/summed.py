"""Solve the local fits from their sums: the last step of every engine but the row engine."""

import numpy as np

from skmls._typing import Array
from skmls.compiled.state import Sums
from skmls.engines.problem import Problem
from skmls.engines.task import UNSOLVED, Answer, Task
from skmls.local.sums import SummedFit
from skmls.local.terms import count_terms


def blank_sums(problem: Problem, count: int, n_targets: int, more: int = 0) -> Sums:
    """Return zeroed sums for `count` queries, with `more` degrees than the fit itself needs."""
    n_terms = count_terms(problem.n_features, problem.recipe.degree + more)
    n_moments = count_terms(problem.n_features, 2 * problem.recipe.degree + more)
    return Sums(
        moments=np.zeros((n_moments, count)),
        targets=np.zeros((n_targets, n_terms, count)),
        rounding=np.zeros((n_terms, count)),
    )


@np.errstate(all="ignore")  # only where the window is unsolved
def answer_from_sums(
    problem: Problem,
    task: Task,
    sums: Sums,
    squares: Sums | None,
    own: Array | None,
    per_unit: Array,
) -> Answer:
    """Solve the windows. `sums` are of the targets less `problem.data.level`.

    `squares`, which a variance needs, are under the squares of the kernel and the sites' weights.
    The kernel is 1 at the query, so a site there adds its weight to the constant's sums alone.
    """
    level, source = problem.data.level, problem.source
    if task.leave_out:
        weight = source.sites.weight[own]
        sums.moments[0] -= weight
        sums.targets[:, 0] -= weight * (source.sites.values[own] - level).T
        if squares is not None:
            squares.moments[0] -= source.squared_weight[own]
    fit, wanted = SummedFit(problem.recipe, sums.moments, sums.rounding), problem.wanted(task)
    dual, solved = fit.dual(wanted), fit.solved
    answer = Answer(np.einsum("jq,tjq->tq", dual, sums.targets).T, np.empty(0))
    if wanted:
        answer.value *= task.derivative_factor(per_unit)[..., np.newaxis]
    else:
        answer.value += level
    if squares is not None:
        answer.variance, accurate = fit.variance(dual, squares.moments, squares.rounding)
        solved = solved & accurate
    if task.leverage:
        answer.leverage = dual[0] if own is None else dual[0] * source.sites.weight[own]
    answer.status = ~solved * np.int8(UNSOLVED)
    return answer
