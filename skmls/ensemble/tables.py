"""The members for a table, of any width and any kinds of column."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble import targets
from skmls.ensemble.additive import Additive, fit_additive
from skmls.ensemble.features import Feature, category_feature, numeric_feature, periodic_feature
from skmls.ensemble.fits import Linked
from skmls.ensemble.members import Fit, Member, Prediction
from skmls.ensemble.metric import Family, learn
from skmls.ensemble.penalised import fit_penalised, moments
from skmls.ensemble.radial import fit_radial
from skmls.ensemble.rows import Rows
from skmls.ensemble.views import Joined

RADIAL = Family("radial splines", "euclidean", (0.02, 0.25, 0.25), 0.5, 0.3, 0.0)
ROTATED = Family("radial splines on rotated axes", "euclidean", (0.02, 0.25, 0.25), 0.5, 0.3, 0.15)
PRODUCT = Family("products of splines", "cityblock", (0.5,), 0.7, 0.7, 0.0)
PLAN = [(RADIAL, True), (ROTATED, False), (PRODUCT, False)]
_OPTIMISM = 0.5
_PIECES = 16


def describe(rows: Rows, categorical: Array, period: Array) -> list[Feature]:
    """Return the features of the columns that vary."""
    found = []
    for j in range(rows.points.shape[1]):
        if categorical[j]:
            found.append(category_feature(rows, j))
        elif np.isfinite(period[j]):
            found.append(periodic_feature(j, period[j]))
        else:
            found.append(numeric_feature(rows.points, j, _PIECES))
    return [feature for feature in found if feature is not None]


class Stage(NamedTuple):
    """The rows with their target on one scale, and the additive fit there."""

    rows: Rows
    additive: Additive
    power: targets.Power | None

    def member(self, description: str, fit: Fit, left_out: Array, freedom: float) -> Member:
        """Return a fit on this scale as a member that predicts the target."""
        y = self.rows.y
        left_out = y - (y - left_out) * (1 + _OPTIMISM * freedom / y.size)
        if self.power is not None:
            fit = Linked(fit, *targets.smeared(self.power, y, left_out))
            left_out = np.interp(left_out, fit.values, fit.means)
            description += f", of the target's {self.power.description}"
        return Member(description, fit, Prediction(left_out))


def _stage(features: list[Feature], rows: Rows, power: targets.Power | None) -> tuple[float, Stage]:
    slope = 0.0
    if power is not None:
        slope = np.average(power.log_slope(rows.y[:, 0]), weights=rows.weight)
        rows = rows._replace(y=power.forward(rows.y))
    additive = fit_additive(features, rows)
    loss = np.log(rows.mean_square(rows.y - additive.left_out) + 1e-300) / 2 - slope
    return loss, Stage(rows, additive, power)


def _radial(family: Family, features: list[Feature], stage: Stage, runner: Runner) -> Member:
    rows, additive = stage.rows, stage.additive
    kernel, errors, freedom = learn(family, features, additive, rows)
    fit, left_out = fit_radial(kernel, errors, rows, runner)
    return stage.member(family.description, fit, left_out, freedom + additive.variances.freedom)


def _mean(rows: Rows) -> tuple[Fit, Prediction]:
    fit, left_out = fit_penalised(Joined([]), rows, moments(Joined([]), rows), 0.0)
    return fit, Prediction(left_out)


def fit_table(rows: Rows, categorical: Array, period: Array, runner: Runner) -> list[Member]:
    """Return the members, for targets whose mean is 0 and whose variance is 1."""
    features = describe(rows, categorical, period)
    mean = Member("the mean", *_mean(rows))
    if not features or len(rows.y) < 2 or not rows.y.any():
        return [mean]
    stages = [_stage(features, rows, power) for power in [None, *targets.candidates(rows)]]
    plain, best = stages[0][1], min(stages, key=lambda pair: pair[0])[1]
    members = [
        s.member(
            "additive splines", s.additive.fit, s.additive.left_out, s.additive.variances.freedom
        )
        for s in ([plain] if best is plain else [plain, best])
    ]
    return [mean, *members] + [_radial(f, features, best if t else plain, runner) for f, t in PLAN]
