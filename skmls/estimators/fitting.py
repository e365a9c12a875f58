"""Fit a single estimator: search for its "auto" parameters, then run any robust rounds."""

import warnings
from dataclasses import replace

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.estimators.plans import Plan
from skmls.inference import robust
from skmls.inference.model import Model
from skmls.tuning import Choice, choose

# An exact call that would take longer than about this many seconds warns that `tol` would help.
_LONG_WAIT = 30


def fit_model(plan: Plan, runner: Runner, groups: Array | None = None) -> tuple[Model, Choice]:
    """Return the fitted model, and what the search found."""
    training, choice = plan.training, Choice(plan.recipe())
    if plan.free:
        free = frozenset(plan.free)
        choice = choose(choice.recipe, free, training, runner, groups, plan.robust_iter > 0)
    choice = choice._replace(recipe=replace(choice.recipe, tol=plan.tol or 0.0))
    factors = None
    if plan.robust_iter:
        plain = Smoother(choice.recipe, training.data)
        if plan.tol == 0:
            passes = 1 + (plan.robust_iter - 1) * training.y.shape[1]
            advise_tol(plain, passes * training.data.size, stacklevel=5)
        factors = robust.robustness(training, plain, plan.robust_iter, runner)
    model = Model(training, choice.recipe, factors)
    if choice.recipe.periodic:  # raise now, not in predict, if a window spans too many periods
        model.evaluate(training.data.sites.points[:1], Task(), runner)
    if factors is not None and choice.results is not None:  # the search saw no outliers
        choice = choice._replace(loo_rmse=_loo_rmse(model, runner))
    return model, choice


def advise_tol(smoother: Smoother, n_queries: int, stacklevel: int) -> None:
    """Warn if `n_queries` exact local fits will be slow, and `tol` would speed them up."""
    seconds = smoother.engines.avoidable_seconds(n_queries)
    if seconds > _LONG_WAIT:
        warnings.warn(
            f"{n_queries:,} exact fits of about {smoother.engines.problem.typical_window:,} rows "
            f"each will take roughly {seconds:,.0f} seconds on one thread. Fit with tol=0.01 for a "
            "far quicker answer, within about 1 % of the standard deviation of y.",
            UserWarning,
            stacklevel=stacklevel,
        )


def _loo_rmse(model: Model, runner: Runner) -> float:
    """Return the weighted root mean squared error when each site is left out in turn."""
    weight = model.training.row_weights()
    misses = (model.training.y - model.leave_one_out(runner).value)[weight > 0]
    unit = max(np.abs(misses).max(), 1e-150)
    return float(unit * np.sqrt(np.average((misses / unit) ** 2, 0, weight[weight > 0]).mean()))
