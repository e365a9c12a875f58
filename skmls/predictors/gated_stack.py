"""A stack for curves and maps, whose weights vary along one to three columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.predictors.base import Prediction, Predictor, Queries
from skmls.predictors.fallback import Fallback
from skmls.predictors.lattice import Ranks, bases


@dataclass(frozen=True, eq=False)
class Gate:
    """The members' weights as smooth functions of the location.

    Attributes
    ----------
    start : ndarray of shape (n_members,)
        The weights where no node switches.
    lattices : sequence of ndarray of shape (n_coordinates,)
        The lattices on the `ranks`, from coarse to fine.
    switches : sequence of ndarray of shape (n_nodes, n_members)
        On each lattice, the weight that each node takes from the stack so far and gives a member.
    """

    start: Array
    ranks: Sequence[Ranks]
    lattices: Sequence[Array]
    switches: Sequence[Array]

    def __call__(self, locations: Array) -> Array:
        """Return the members' weights at each location."""
        weights = np.tile(self.start, (len(locations), 1))
        found = bases(self.ranks, self.lattices, locations)
        for basis, table in zip(found, self.switches, strict=True):
            given = basis.matrix() @ table
            weights *= np.maximum(1 - given.sum(axis=1, keepdims=True), 0.0)
            weights += given
        return weights


class _Answers(NamedTuple):
    """Arrays with a row for each query and a column for each member; zero where not asked."""

    values: Array
    variances: Array
    scores: Array
    disagreements: Array
    inflations: Array


@dataclass(frozen=True, eq=False)
class GatedStack:
    """Local and global members, with a gate. Members without weight are kept for the fallback.

    Attributes
    ----------
    columns : ndarray
        The columns that make up a location. The local members read only these.
    offset : Predictor or None
        The effect of the other columns, which is added to each local member.
    box : ndarray of shape (2, n_coordinates)
        Locations are clipped to these far corners, beyond which powers would overflow.
    variance_factors : ndarray of shape (n_members,)
        Each member's variance is multiplied by this, to allow for bias and for shared errors.
    unlocated_weights : ndarray or None
        The weights for a query whose location is missing; None to use the imputed location.
    """

    members: Sequence[Predictor]
    gate: Gate
    fallback: Fallback
    columns: Array
    offset: Predictor | None
    box: Array
    variance_factors: Array
    unlocated_weights: Array | None

    def predict(self, queries: Queries, variance: bool = False) -> Prediction:
        """Predict at each query."""
        fallback, local, best = self.fallback, self.fallback.is_local, self.fallback.best_local
        weights = self.gate(queries.points[:, self.columns])
        if self.unlocated_weights is not None and queries.missing is not None:
            weights[queries.missing[:, self.columns].any(axis=1)] = self.unlocated_weights
        asked = (weights > 0) | (variance & ~local)
        asked[:, best] = True
        answers = _Answers(*np.zeros((5, *weights.shape)))
        self._ask(answers, asked, queries, variance)
        # Global members keep their weights. Their uncertainty follows the best local one's score.
        scores = np.where(local, answers.scores, answers.scores[:, [best]])
        given_up = weights * fallback.given_up(scores)
        in_gap = given_up.sum(axis=1) > 0
        self._ask(
            answers, ~asked & fallback.is_successor & in_gap[:, np.newaxis], queries, variance
        )
        deviation = ((weights - given_up) * np.sqrt(self.variance_factors * answers.variances)).sum(
            1
        )
        shares, excess = fallback.successors(answers.scores[np.ix_(in_gap, fallback.is_successor)])
        epistemic = np.zeros(len(queries))
        epistemic[in_gap] = given_up[in_gap].sum(axis=1) * excess
        weights[np.ix_(in_gap, fallback.is_successor)] += (given_up[in_gap] @ local)[
            :, np.newaxis
        ] * shares
        weights -= given_up * local
        values = answers.values
        if self.offset is not None:
            values = values + local * self.offset.predict(queries).value
        value = (weights * values).sum(axis=1, keepdims=True)
        confined, squares = fallback.confine(value), (values - value) ** 2 + answers.disagreements
        local_inflation = np.minimum(answers.variances[:, best], fallback.lost)
        return Prediction(
            value=confined,
            variance=deviation**2,
            disagreement=np.maximum(weights * squares, 0.0).sum(axis=1),
            inflation=np.maximum(local_inflation, answers.inflations.max(axis=1)),
            epistemic=epistemic + (confined - value)[:, 0] ** 2,
        )

    def _ask(self, answers: _Answers, asked: Array, queries: Queries, variance: bool) -> None:
        """Fill in the `answers` of each member at the queries where it is `asked`."""
        for k in np.flatnonzero(asked.any(axis=0)).tolist():
            member, rows = self.members[k], np.flatnonzero(asked[:, k])
            if self.fallback.is_local[k]:
                locations = queries.points[np.ix_(rows, self.columns)].clip(*self.box)
                answer = member.predict(Queries(locations, queries.runner), variance=True)
                answers.scores[rows, k] = self.fallback.score(k, member, locations, answer.variance)
            else:
                answer = member.predict(queries.take(rows), variance)
            answers.values[rows, k], answers.variances[rows, k] = answer.value.T[0], answer.variance
            answers.disagreements[rows, k] = answer.disagreement
            answers.inflations[rows, k] = answer.inflation
