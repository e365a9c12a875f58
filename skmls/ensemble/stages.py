"""What a member is fitted to: the target on some scale, less what earlier fits predict."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.ensemble.additive import Additive, fit_additive
from skmls.ensemble.features import Feature
from skmls.ensemble.fits import Linked, Sum
from skmls.ensemble.levels import fit_levels
from skmls.ensemble.members import Fit, Member, Prediction
from skmls.ensemble.rows import Rows
from skmls.ensemble.targets import Power, smeared
from skmls.ensemble.views import Levels


class Target(NamedTuple):
    """The rows with their targets transformed, and less some earlier fits' left-out values."""

    rows: Rows
    power: Power | None = None
    earlier: tuple[Fit, ...] = ()
    taken: Array | float = 0.0
    freedom: float = 0.0  # that was spent before any member
    log_slope: float = 0.0  # the mean for the transform
    note: str = ""  # for the members' descriptions

    def transformed(self, power: Power) -> "Target":
        """Return the table's own target on another scale."""
        y, weight = self.rows.y, self.rows.weight
        log_slope = float(np.average(power.log_slope(y[:, 0]), weights=weight))
        return Target(self.rows._replace(y=power.forward(y)), power, log_slope=log_slope)

    def less(self, fit: Fit, left_out: Array) -> "Target":
        """Return what one more fit leaves over."""
        rows = self.rows._replace(y=self.rows.y - left_out)
        return self._replace(rows=rows, earlier=(*self.earlier, fit), taken=self.taken + left_out)

    def member(self, description: str, fit: Fit, left_out: Array, freedom: float = 0.0) -> Member:
        """Return a fit to these rows as a member that predicts the table's targets.

        Each of `freedom` values that were tuned on all the rows shrinks the left-out errors as
        one coefficient shrinks residuals. Without making up for that, the most tuned member would
        take the blend of a small table.
        """
        y, flattered = self.rows.y + self.taken, self.rows.y - left_out
        count = self.rows.repeats.sum() * y.shape[1]
        left_out = y - flattered * (1 + (self.freedom + freedom) / count)
        description += self.note
        if self.earlier:
            fit = Sum([*self.earlier, fit])
        if self.power is not None:
            fit = Linked(fit, *smeared(self.power, y, left_out))
            left_out = np.interp(left_out, fit.values, fit.means)
            description += f", of the target's {self.power.description}"
        return Member(description, fit, Prediction(left_out))


class Stage(NamedTuple):
    """Features, a target, and the additive fit from which the other members start."""

    features: list[Feature]
    target: Target
    additive: Additive
    loss: float  # minus the mean log density of the left-out rows, up to a constant


def prepare(features: list[Feature], whole: Target, rare: list[Levels]) -> Stage:
    """Return the stage for a target, with the rare levels' effects taken out."""
    rows = whole.rows
    target, additive = whole, fit_additive(features, rows)
    for _ in range(2 if rare else 0):  # each fit is sharper for the other's
        target = whole.less(*fit_levels(rare, rows, rows.y - additive.left_out))
        additive = fit_additive(features, target.rows)
    loss = np.log(rows.mean_square(target.rows.y - additive.left_out) + 1e-300) / 2
    return Stage(features, target, additive, loss - whole.log_slope)
