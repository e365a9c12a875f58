"""The leave-one-out error as a smooth function of the logarithms of the parameters."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import slices
from skmls.local.ridge import feature_shares, term_strengths
from skmls.local.terms import count_terms, make_terms
from skmls.local.weights import Weight
from skmls.tuning.kernel import Errors, Model, Pools, leave_out, make_room
from skmls.tuning.progress import Progress
from skmls.tuning.sample import spread_out

# One compiled call does about this much work (see `Objective.cost`), so that an interrupt gets in.
_CALL_COST = 5e7


class Point(NamedTuple):
    """A candidate, in standard units. Only the features in `active` take part in it."""

    degree: int
    active: Array
    log_scale: Array
    log_ridge: Array
    log_count: float

    @property
    def n_neighbors(self) -> int:
        """The number of neighbours."""
        return max(round(math.exp(self.log_count)), 1)

    @property
    def vector(self) -> Array:
        """The continuous parameters, in the order of `Residuals.slopes`."""
        return np.concatenate([self.log_scale, self.log_ridge, [self.log_count]])

    def moved(self, vector: Array) -> "Point":
        """Return the point with these continuous parameters."""
        log_scale, log_ridge = np.split(vector[:-1], 2)
        return Point(self.degree, self.active, log_scale, log_ridge, float(vector[-1]))

    def keeping(self, kept: Array) -> "Point":
        """Return the point with some of its features only."""
        return self._replace(
            active=self.active[kept], log_scale=self.log_scale[kept], log_ridge=self.log_ridge[kept]
        )


class Residuals(NamedTuple):
    """The errors at the left-out sites."""

    residual: Array  # (sites, targets)
    size: Array
    slopes: Array  # (sites, parameters), of `size`


@dataclass(frozen=True)
class Objective:
    """Sites to leave out in turn, as (pool, site) pairs, and the weight to fit the others with."""

    pools: Pools
    queries: Array
    weight: Weight
    progress: Progress

    @property
    def pool_size(self) -> int:
        """The number of sites in each pool."""
        return self.pools.weight.shape[1]

    @property
    def first_pool(self) -> tuple[Array, Array, Array]:
        """The first pool's points, values and weights, with a row for each site."""
        return self.pools.points[0].T, self.pools.values[0].T, self.pools.weight[0]

    @property
    def query_weight(self) -> Array:
        """The left-out sites' weights."""
        return self.pools.weight[self.queries[:, 0], self.queries[:, 1]]

    def cost(self, point: Point) -> float:
        """Estimate the work for one left-out site; a unit takes about a nanosecond."""
        n_features, n_targets = len(point.active), self.pools.values.shape[1]
        terms, rows = count_terms(n_features, point.degree), min(point.n_neighbors, self.pool_size)
        search = self.pool_size * (2 + 0.2 * n_features)
        sums = rows * (25 + n_features + n_targets + terms + 0.05 * terms**2)
        return search + sums + 4 * terms**2 + 0.03 * terms**3

    def within(self, budget: float, point: Point, least: int) -> "Objective":
        """Return this with as many left-out sites as `budget` pays for, and at least `least`."""
        limit = max(int(budget / self.cost(point)), least)
        return replace(self, queries=self.queries[spread_out(len(self.queries), limit)])

    def __call__(self, point: Point) -> Residuals:
        """Return the errors of `point`, and their slopes."""
        pools, model = self.pools, self._model(point)
        if len(point.active) < pools.points.shape[1]:
            pools = pools._replace(points=pools.points.take(point.active, axis=1))
        count, terms = len(self.queries), model.terms
        columns = [(pools.values.shape[1],), (), (len(point.active),), (len(terms.degree),), ()]
        out = Errors(*(np.empty((count, *shape)) for shape in columns))

        def work(where: slice) -> None:
            room, part = make_room(pools, len(terms.degree)), Errors(*(a[where] for a in out))
            leave_out(pools, model, self.queries[where], room, part)

        self.progress.runner.share(work, slices(count, 1 + int(_CALL_COST / self.cost(point))))
        self.progress.tick(point.degree)
        # A larger scale shrinks a term, which is the same as penalising it more.
        by_scale = out.by_scale + out.by_strength @ (2.0 * terms.exponents)
        by_ridge = out.by_strength @ feature_shares(terms)
        return Residuals(
            out.residual, out.size, np.column_stack([by_scale, by_ridge, out.by_count])
        )

    def _model(self, point: Point) -> Model:
        terms, others = make_terms(len(point.active), point.degree), self.pool_size - 1
        return Model(
            weight=self.weight,
            terms=terms,
            strengths=term_strengths(np.exp(point.log_ridge), terms),
            metric=np.exp(-point.log_scale),
            n_neighbors=min(point.n_neighbors, others),
            stretch=math.sqrt(max(point.n_neighbors / others, 1.0)),
        )
