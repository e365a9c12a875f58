"""Judge the members between the runs of a designed experiment, where no left-out row lies."""

import numpy as np

from skmls._typing import Array
from skmls.ensemble import budgets
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.members import Member
from skmls.predictors.base import Queries
from skmls.predictors.numerics import scramble

_PROBES = 200


def allow_for_gaps(
    members: list[Member], pilot: Member, data: Dataset, numeric: Array
) -> list[Member]:
    """Return the members, with larger left-out errors for those that stray between the rows.

    Nothing in the data supports a member that follows the `pilot` at the rows, but leaves it on
    the lines between them. That further distance is added to its squared error.
    """
    factors = [j for j in numeric if len(np.unique(data.points[:, j])) <= budgets.FACTOR_LEVELS]
    if not factors:  # a left-out row already lies between the others
        return members
    first, second = (len(data.y) * scramble(2 * _PROBES).reshape(2, -1)).astype(int)
    probes, share = data.points[first], scramble(_PROBES, 1)[:, np.newaxis]
    probes[:, factors] += share * (data.points[second] - probes)[:, factors]
    queries = Queries(np.vstack([data.points[first], probes]))
    reference = pilot.predictor.predict(queries).value

    def judged(member: Member) -> Member:
        squares = (member.predictor.predict(queries).value - reference) ** 2
        further = max(squares[_PROBES:].mean() - squares[:_PROBES].mean(), 0.0)
        error = data.y - member.left_out.value
        value = data.y - error * np.sqrt(1 + further / max(data.mean_square(error), 1e-100))
        return member._replace(left_out=member.left_out._replace(value=value))

    return list(map(judged, members))
