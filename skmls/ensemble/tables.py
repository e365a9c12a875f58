"""The members for a table, of any width and any kinds of column."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble import targets
from skmls.ensemble.additive import Additive, fit_additive
from skmls.ensemble.components import fit_ridge
from skmls.ensemble.features import Feature
from skmls.ensemble.fits import Linked, Sum
from skmls.ensemble.levels import fit_levels
from skmls.ensemble.members import Fit, Member, Prediction
from skmls.ensemble.metric import Family, learn
from skmls.ensemble.patches import WHOLE
from skmls.ensemble.penalised import fit_penalised, moments
from skmls.ensemble.radial import fit_radial
from skmls.ensemble.rows import Rows
from skmls.ensemble.survey import survey
from skmls.ensemble.views import Joined, Levels, View

RADIAL = Family("radial splines", "euclidean", (0.02, 0.25, 0.25), 0.5, 0.3, 0.0)
ROTATED = Family("radial splines on rotated axes", "euclidean", (0.02, 0.25, 0.25), 0.5, 0.3, 0.15)
PRODUCT = Family("products of splines", "cityblock", (0.5,), 0.7, 0.7, 0.0)
PLAN = [(RADIAL, True), (ROTATED, False), (PRODUCT, False)]
_OPTIMISM = 0.5
OFFSET = True


class Target(NamedTuple):
    """The rows with their targets transformed, and less what some earlier fits predict."""

    rows: Rows
    power: targets.Power | None = None
    earlier: tuple[Fit, ...] = ()
    taken: Array | float = 0.0  # the earlier fits' left-out values

    def less(self, fit: Fit, left_out: Array) -> "Target":
        """Return what one more fit leaves over."""
        rows = self.rows._replace(y=self.rows.y - left_out)
        return Target(rows, self.power, (*self.earlier, fit), self.taken + left_out)

    def member(self, description: str, fit: Fit, left_out: Array, freedom: float = 0.0) -> Member:
        """Return a fit to these rows as a member that predicts the table's targets.

        The `freedom` values that were tuned on all the rows flatter its left-out errors, as
        coefficients flatter residuals. The errors grow to make up for that.
        """
        y = self.rows.y + self.taken
        left_out = y - (self.rows.y - left_out) * (1 + _OPTIMISM * freedom / y.size)
        if self.earlier:
            fit = Sum([*self.earlier, fit])
        if self.power is not None:
            fit = Linked(fit, *targets.smeared(self.power, y, left_out))
            left_out = np.interp(left_out, fit.values, fit.means)
            description += f", of the target's {self.power.description}"
        return Member(description, fit, Prediction(left_out))


class Stage(NamedTuple):
    """Features, a target, and the additive fit from which the other members start."""

    features: list[Feature]
    target: Target
    additive: Additive
    suffix: str
    loss: float  # minus the mean log density of the left-out rows, up to a constant

    def member(self) -> Member:
        """Return the additive member."""
        fit, left_out, variances, _ = self.additive
        return self.target.member(
            "additive splines" + self.suffix, fit, left_out, variances.freedom
        )


def _stage(
    features: list[Feature],
    rows: Rows,
    rare: list[Levels],
    power: targets.Power | None,
    suffix: str = "",
) -> Stage:
    target, slope = Target(rows), 0.0
    if power is not None:
        slope = np.average(power.log_slope(rows.y[:, 0]), weights=rows.weight)
        target = Target(rows._replace(y=power.forward(rows.y)), power)
    additive, whole = fit_additive(features, target.rows), target
    for _ in range(2 if rare else 0):  # each fit is sharper for the other's
        target = whole.less(*fit_levels(rare, rows, whole.rows.y - additive.left_out))
        additive = fit_additive(features, target.rows)
    loss = np.log(rows.mean_square(target.rows.y - additive.left_out) + 1e-300) / 2 - slope
    return Stage(features, target, additive, suffix, loss)


def _radial(family: Family, stage: Stage, runner: Runner) -> Member:
    target, additive = stage.target, stage.additive
    if len(target.rows.y) > WHOLE and OFFSET:  # a patch alone knows the additive effects less well
        target = target.less(additive.fit, additive.left_out)
    kernel, errors, freedom = learn(family, stage.features, additive, target.rows)
    fit, left_out = fit_radial(kernel, errors, target.rows, runner)
    freedom += additive.variances.freedom
    return target.member(family.description + stage.suffix, fit, left_out, freedom)


def _linear(description: str, view: View, stage: Stage) -> Member:
    fit, left_out = fit_ridge(view, stage.target.rows, stage.additive.variances.shared)
    return stage.target.member(description, fit, left_out, 1.0)


def _mean(description: str, target: Target) -> Member:
    nothing = Joined([])
    return target.member(
        description, *fit_penalised(nothing, target.rows, moments(nothing, target.rows), 0.0)
    )


def fit_table(rows: Rows, categorical: Array, period: Array, runner: Runner) -> list[Member]:
    """Return the members, for targets whose mean is 0 and whose variance is 1."""
    members = [_mean("the mean", Target(rows))]
    if not rows.y.any():
        return members
    features, chosen, linear, rare = survey(rows, categorical, period)
    if not features:
        levels = [Target(rows).less(*fit_levels(rare, rows, rows.y))] if rare else []
        return members + [_mean("the levels' means", target) for target in levels]
    stages = [_stage(features, rows, rare, power) for power in [None, *targets.candidates(rows)]]
    plain, best = stages[0], min(stages, key=lambda stage: stage.loss)
    stages = [plain] if best is plain else [plain, best]
    jobs: list[Callable[[], Member]] = [partial(_linear, *item, plain) for item in linear.items()]
    quiet = Runner(runner.n_jobs)
    jobs += [partial(_radial, family, best if t else plain, quiet) for family, t in PLAN]
    if chosen:
        suffix = f" in {len(chosen)} chosen columns"
        stages.append(_stage(chosen, rows, rare, best.target.power, suffix))
        jobs += [partial(_radial, family, stages[-1], quiet) for family in (ROTATED, PRODUCT)]
    return (
        members
        + [stage.member() for stage in stages]
        + [job() for job in runner.progress(jobs, "Members", len(jobs))]
    )
