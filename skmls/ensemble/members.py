"""What a learner is fitted to, and how its result becomes a member of the stack."""

from typing import NamedTuple

import numpy as np

from skmls.ensemble.dataset import Dataset
from skmls.ensemble.transforms import Transform
from skmls.predictors.base import Prediction, Predictor
from skmls.predictors.linear import InverseLink, Sum


class Fit(NamedTuple):
    """What every learner returns."""

    predictor: Predictor
    left_out: Prediction  # of each training row, without that row or its group
    freedom: float = 0.0  # about how many hyperparameters were tuned on those same rows


class Member(NamedTuple):
    """A predictor of the standardised target, with honest left-out predictions."""

    description: str
    predictor: Predictor
    left_out: Prediction
    is_costly: bool = False  # whether its variance takes far longer than its mean


class Target(NamedTuple):
    """The rows with their targets transformed, and less some earlier fits' left-out values."""

    data: Dataset
    transform: Transform | None = None
    earlier: tuple[Fit, ...] = ()
    freedom: float = 0.0  # that was spent on the choice of columns
    note: str = ""  # for the members' descriptions

    def transformed(self, transform: Transform) -> "Target":
        """Return the table's own target on another scale."""
        return Target(self.data._replace(y=transform.forward(self.data.y)), transform)

    def less(self, fit: Fit) -> "Target":
        """Return the residuals of one more fit. They are left-out ones, as at a new row."""
        data = self.data._replace(y=self.data.y - fit.left_out.value)
        return self._replace(data=data, earlier=(*self.earlier, fit))

    def member(self, description: str, fit: Fit, is_costly: bool = False) -> Member:
        """Return a fit to these rows as a member that predicts the table's own target.

        Each hyperparameter that was tuned on all the rows shrinks the left-out errors, as one
        coefficient shrinks residuals. They are enlarged to make up for that, or the most tuned
        member would take the whole stack of a small table.
        """
        data, predictor = self.data, fit.predictor
        y = sum((earlier.left_out.value for earlier in self.earlier), data.y)
        optimism = (self.freedom + fit.freedom) / (data.repeats.sum() * y.shape[1])
        value = y - (data.y - fit.left_out.value) * (1 + optimism)
        variance = sum(
            (earlier.left_out.variance for earlier in self.earlier), fit.left_out.variance
        )
        description += self.note
        if self.earlier:
            predictor = Sum([*(earlier.predictor for earlier in self.earlier), predictor])
        if self.transform is not None:
            predictor = InverseLink(predictor, *self.transform.smearing_table(y, value))
            value = np.interp(value, predictor.values, predictor.means)
            description += f", of the target's {self.transform.description}"
        return Member(description, predictor, Prediction(value, variance), is_costly)
