"""Which members a table has. This is the only place that decides."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble import targets
from skmls.ensemble.components import fit_bands, fit_ridge
from skmls.ensemble.levels import fit_levels
from skmls.ensemble.members import Fit, Member
from skmls.ensemble.metric import Family, learn
from skmls.ensemble.neighbours import LEAST_ROWS, fit_neighbours, fit_searched
from skmls.ensemble.patches import WHOLE
from skmls.ensemble.penalised import fit_penalised, moments
from skmls.ensemble.radial import Covariance, fit_radial
from skmls.ensemble.rows import Rows
from skmls.ensemble.stages import Stage, Target, prepare
from skmls.ensemble.survey import Survey
from skmls.ensemble.views import Joined, Levels

RADIAL = Family("radial splines", "euclidean", (0.02, 0.25, 0.25), 0.5, 0.3, rotation=0.15)
UNEVEN = RADIAL._replace(description="radial splines with uneven noise", noise=0.45)
PRODUCT = Family("products of splines", "cityblock", (0.5,), 0.7, 0.7, noise=0.45, envelope=0.22)
_FAR_BETTER = 0.7  # a ratio of errors
_CHOICE_FREEDOM = 2.0  # of each chosen column, which beat its rivals partly by luck
# With up to three columns, the blend by place has local polynomials of its own.
_SEARCHED_WIDTHS, _MAX_SEARCHED_ROWS, _NEARLY_EXACT = range(4, 13), 20_000, 0.01


def fit_table(rows: Rows, categorical: Array, period: Array, runner: Runner) -> list[Member]:
    """Return the members, for targets whose mean is 0 and whose variance is 1."""
    whole = Target(rows)
    members = [_mean("mean", whole)]
    if not rows.y.any():
        return members
    survey = Survey(rows, categorical, period)
    if not len(survey.columns):
        levels = [whole.less(*fit_levels(survey.rare, rows, rows.y))] if survey.rare else []
        return members + [_mean("means of the levels", target) for target in levels]
    chosen = survey.choose(rows)
    features = survey.features(chosen)
    scales = [whole, *map(whole.transformed, targets.candidates(rows))]
    stages = [prepare(features, target, survey.rare) for target in scales]
    k = int(np.argmin([stage.loss for stage in stages]))
    plain, best = stages[0], stages[k]
    shared = plain.additive.variances.shared
    views = survey.linear_views()
    ridges = {name: fit_ridge(view, plain.target.rows, shared) for name, view in views.items()}
    if survey.is_spectrum:
        ridges["linear fit in chosen bands"] = fit_bands(
            views["linear fit"], plain.target.rows, shared
        )
    members += [plain.target.member(name, *ridge, freedom=1.0) for name, ridge in ridges.items()]
    members += [_additive(stages[j]) for j in sorted({0, k})]
    jobs = [(PRODUCT, plain), (RADIAL, plain), (UNEVEN, best)]
    for stage in _chosen_stages(survey, chosen, scales[k], plain, ridges["linear fit"]):
        members.append(_additive(stage))
        jobs += [(PRODUCT, stage), (RADIAL, stage)]
    # The threads go to the patches where there are several, and otherwise to the members.
    inner, outer = Runner(), Runner(runner.n_jobs)
    if len(rows.y) > WHOLE:
        inner, outer = outer, inner
    for found in runner.progress(outer.map(partial(_radial, inner), jobs), "Members", len(jobs)):
        members += found
    if _calls_for_high_degree(survey, members, rows):
        members.append(
            whole.member("local polynomial, searched", *fit_searched(survey.lines, rows, outer))
        )
    return members


def _chosen_stages(
    survey: Survey, chosen: Array, target: Target, plain: Stage, ridge: tuple[Fit, Array]
) -> Iterator[Stage]:
    """Yield stages on a few of many columns.

    Where many columns each add a little, the chosen few are not far better than the linear fit.
    Columns are then chosen afresh, for what it leaves over.
    """

    def stage(columns: Array, target: Target, rare: list[Levels], note: str) -> Stage:
        chosen = target._replace(freedom=_CHOICE_FREEDOM * len(columns), note=note)
        return prepare(survey.one_by_one(columns), chosen, rare)

    rest = plain.target.less(*ridge)
    if 0 < len(chosen) <= len(survey.columns) / 2:
        few = stage(chosen, target, survey.rare, f" in {len(chosen)} chosen columns")
        yield few
        if np.exp(few.loss) < _FAR_BETTER * np.sqrt(rest.rows.mean_square(rest.rows.y)):
            return
    if survey.is_pooled and len(chosen := survey.choose(rest.rows)):
        yield stage(chosen, rest, [], f" in {len(chosen)} chosen columns, after the linear fit")


def _calls_for_high_degree(survey: Survey, members: list[Member], rows: Rows) -> bool:
    """Return whether the table is a few numbers and nearly free of noise, as a simulation's is."""
    least = min(rows.mean_square(rows.y - member.left_out.value) for member in members)
    numbers = len(survey.curved) == len(survey.columns) and rows.groups is None
    small = len(survey.columns) in _SEARCHED_WIDTHS and len(rows.y) <= _MAX_SEARCHED_ROWS
    return numbers and small and 1e-16 < least < _NEARLY_EXACT**2


def _mean(description: str, target: Target) -> Member:
    nothing, rows = Joined([]), target.rows
    return target.member(description, *fit_penalised(nothing, rows, moments(nothing, rows), 0.0))


def _additive(stage: Stage) -> Member:
    found = stage.additive
    return stage.target.member(
        "additive splines", found.fit, found.left_out, found.variances.freedom
    )


def _radial(runner: Runner, job: tuple[Family, Stage]) -> list[Member]:
    """Return a family's member; and with the plain radial one, a local fit in its distance."""
    family, stage = job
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
        return target.member(description, fit, left_out, freedom)

    members = [member(family.description, lambda found: fit_radial(found, rows, runner))]
    if family is RADIAL and LEAST_ROWS < len(rows.y) <= WHOLE and rows.groups is None:
        members.append(member("local planes", lambda found: fit_neighbours(found.kernel, rows)))
    return members
