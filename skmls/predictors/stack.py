"""A weighted sum of members, with the same weights everywhere."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skmls._typing import Array
from skmls.predictors.base import Prediction, Predictor, Queries


@dataclass(frozen=True, eq=False)
class Stack:
    """Members and their weights, which are non-negative and sum to one.

    Attributes
    ----------
    variance_weights : ndarray or None
        The members' shares in the stack's variance. Those with a share of zero are not asked for
        theirs, which saves most of the time. It is None in models of format 2, whose members'
        standard deviations add by their weights, and whose error model has no inflation.
    """

    members: Sequence[Predictor]
    weights: Array
    variance_weights: Array | None

    def predict(self, queries: Queries, variance: bool = False) -> Prediction:
        """Predict at each query."""
        shares = self.weights if self.variance_weights is None else self.variance_weights
        pairs = zip(self.members, shares.tolist(), strict=True)
        answers = [member.predict(queries, variance and share > 0) for member, share in pairs]
        if not variance:
            return Prediction(np.stack([a.value for a in answers], axis=-1) @ self.weights)
        return combine(answers, self.weights, self.variance_weights)


def combine(answers: Sequence[Prediction], weights: Array, shares: Array | None) -> Prediction:
    """Return the answer of a stack whose members gave `answers`."""
    values = np.stack([answer.value for answer in answers], axis=-1)
    value = values @ weights
    disagreement = ((values - value[..., np.newaxis]) ** 2).mean(axis=1) @ weights
    variances = np.array([answer.variance + np.zeros(len(value)) for answer in answers])
    if shares is None:
        return Prediction(value, (weights @ np.sqrt(variances)) ** 2, disagreement)
    # Each member measures its variance against its own noise, so the mean is a geometric one.
    variance = np.expm1(shares @ np.log1p(variances))
    return Prediction(value, variance, disagreement, inflation=variance)
