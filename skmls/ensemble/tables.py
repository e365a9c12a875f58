"""Which members a table has. This is the only place that decides."""

import operator
from collections.abc import Callable
from functools import partial

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble import targets
from skmls.ensemble.components import fit_ridge
from skmls.ensemble.levels import fit_levels
from skmls.ensemble.members import Fit, Member
from skmls.ensemble.metric import Family, learn
from skmls.ensemble.neighbours import LEAST_ROWS, fit_neighbours
from skmls.ensemble.patches import WHOLE
from skmls.ensemble.penalised import fit_penalised, moments
from skmls.ensemble.radial import Covariance, fit_radial
from skmls.ensemble.rows import Rows
from skmls.ensemble.stages import Stage, Target, prepare
from skmls.ensemble.survey import survey
from skmls.ensemble.views import Joined, View

RADIAL = Family("radial splines", "euclidean", (0.02, 0.25, 0.25), 0.5, 0.3, rotation=0.15)
UNEVEN = RADIAL._replace(description="radial splines with uneven noise", noise=0.45)
PRODUCT = Family("products of splines", "cityblock", (0.5,), 0.7, 0.7, noise=0.45, envelope=0.22)
_CHOICE_FREEDOM = 2.0  # of each chosen column, which beat its rivals partly by luck
_CHOSEN = " in the columns that clearly matter"


def fit_table(rows: Rows, categorical: Array, period: Array, runner: Runner) -> list[Member]:
    """Return the members, for targets whose mean is 0 and whose variance is 1."""
    mean = _mean("mean", Target(rows))
    if not rows.y.any():
        return [mean]
    features, chosen, linear, rare = survey(rows, categorical, period)
    if not features:
        levels = [Target(rows).less(*fit_levels(rare, rows, rows.y))] if rare else []
        return [mean, *(_mean("means of the levels", target) for target in levels)]
    stages = [prepare(features, rows, rare, power) for power in [None, *targets.candidates(rows)]]
    plain, best = stages[0], min(stages, key=lambda stage: stage.loss)
    members = [mean, _additive(plain)] + ([] if best is plain else [_additive(best)])
    # The threads go to the patches where there are several, and otherwise to the members.
    inner, outer = Runner(), Runner(runner.n_jobs)
    if len(rows.y) > WHOLE:
        inner, outer = outer, inner
    jobs: list[Callable[[], list[Member]]] = [
        partial(_radial, PRODUCT, plain, inner),
        partial(_radial, RADIAL, plain, inner),
        partial(_radial, UNEVEN, best, inner),
        *(partial(_linear, description, view, plain) for description, view in linear.items()),
    ]
    if chosen:
        few = prepare(chosen, rows, rare, best.target.power)
        few = few._replace(target=few.target._replace(freedom=_CHOICE_FREEDOM * len(chosen)))
        members.append(_additive(few, _CHOSEN))
        jobs += [partial(_radial, family, few, inner, _CHOSEN) for family in (PRODUCT, RADIAL)]
    for found in runner.progress(outer.map(operator.call, jobs), "Members", len(jobs)):
        members += found
    return members


def _mean(description: str, target: Target) -> Member:
    nothing, rows = Joined([]), target.rows
    return target.member(description, *fit_penalised(nothing, rows, moments(nothing, rows), 0.0))


def _linear(description: str, view: View, stage: Stage) -> list[Member]:
    fit, left_out = fit_ridge(view, stage.target.rows, stage.additive.variances.shared)
    return [stage.target.member(description, fit, left_out, freedom=1.0)]


def _additive(stage: Stage, where: str = "") -> Member:
    found = stage.additive
    return stage.target.member(
        "additive splines" + where, found.fit, found.left_out, found.variances.freedom
    )


def _radial(family: Family, stage: Stage, runner: Runner, where: str = "") -> list[Member]:
    """Return a family's member; and with the plain radial one, a local fit in its distance."""
    target, additive = stage.target, stage.additive
    # A patch alone knows the additive effects less well, so one family is spared them.
    if family is RADIAL and len(target.rows.y) > WHOLE:
        target = target.less(additive.fit, additive.left_out)
    rows, learned = target.rows, learn(family, stage.features, additive, target.rows)

    def member(description: str, fit_to: Callable[[Covariance], tuple[Fit, Array]]) -> Member:
        fit, left_out = fit_to(learned.covariance)
        for held, covariance in learned.blind:
            left_out[held] = fit_to(covariance)[1][held]
        freedom = learned.freedom + additive.variances.freedom
        return target.member(description + where, fit, left_out, freedom)

    members = [member(family.description, lambda found: fit_radial(found, rows, runner))]
    if family is RADIAL and LEAST_ROWS < len(rows.y) <= WHOLE and rows.groups is None:
        members.append(member("local planes", lambda found: fit_neighbours(found.kernel, rows)))
    return members
