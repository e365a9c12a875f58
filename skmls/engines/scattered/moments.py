"""The engine for large scattered jobs: compiled loops add up each window's moments.

Importing this module imports numba.
"""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from skmls._typing import Array
from skmls.compiled.moments import (
    FIFTH_POWER,
    ONE,
    TARGET,
    Batch,
    Profile,
    Summands,
    add_moments,
    make_workspace,
)
from skmls.engines.problem import TINY
from skmls.engines.runner import Runner
from skmls.engines.scattered.compiled_search import CompiledSearch
from skmls.engines.scattered.neighbors import Request
from skmls.engines.scattered.pieces import in_pieces
from skmls.engines.scattered.windows import EMPTY, widen
from skmls.engines.summed import answer_from_sums, blank_sums
from skmls.engines.task import SOLVED, UNSOLVED, WIDENED, Answer, Task
from skmls.local.kernels import EDGE, Compact, truncated_powers
from skmls.local.sums import products
from skmls.local.terms import make_terms

# Sites are listed this many at a time, so that the lists stay in the cache until they are summed.
_LISTED = 2**16


class MomentEngine:
    """Fits with a bounded kernel of compact support."""

    least_piece = 1

    def __init__(self, search: CompiledSearch) -> None:
        self.search, self.problem = search, search.problem
        kernel, degree = self.problem.recipe.weight, self.problem.recipe.degree
        assert isinstance(kernel, Compact)
        powers = truncated_powers(kernel)
        self.profile = Profile(powers, kernel.inner, kernel.outer, 1 - EDGE, False)
        self.summands = Summands(
            weight=np.empty(0) if (search.weight == 1).all() else search.weight,
            values=np.ascontiguousarray((search.values - self.problem.data.level).T),
            moment_chains=_chains(self.problem.n_features, 2 * degree, ONE),
            target_chains=_chains(self.problem.n_features, degree, TARGET),
            fifth_power=2 * degree >= 5,
            free_unit=self.problem.geometry.free_unit,
        )

    @cached_property
    def _squared(self) -> Summands:
        weight = self.search.arranged(self.problem.data.squared_weight)
        return self.summands._replace(weight=weight, values=self.summands.values[:0])

    def evaluate(self, points: Array, task: Task, own: Array | None, runner: Runner) -> Answer:
        """Answer `task` at `points`, which are the sites `own` if that is given."""
        return in_pieces(self.search, self._answer, points, task, own, runner, self.least_piece)

    def _answer(self, points: Array, task: Task, own: Array | None) -> Answer:
        request = self._request(points, own if task.leave_out else None)
        answer, weight = self._fit(request, task, own)
        # Only a local mean is widened here. Higher degrees are ill-conditioned in a widened window,
        # whose few sites lie on one side, so they are left to the row engine.
        if self.problem.recipe.degree == 0 and own is None and not weight.all():
            empty = np.flatnonzero(weight == 0)
            request = Request(points[empty], None)
            radius = widen(self.search, request, answer.radius[empty], _LISTED)[0]
            part, weight = self._fit(request._replace(reach=radius), task, None)
            part.status[:] = np.where((part.status == SOLVED) & (weight > EMPTY), WIDENED, UNSOLVED)
            answer.put(empty, part)
        return answer if task.radius else replace(answer, radius=np.empty(0))

    def _fit(self, request: Request, task: Task, own: Array | None) -> tuple[Answer, Array]:
        """Return the answer in the requested windows, with their radii, and their total weights."""
        problem, count = self.problem, len(request.points)
        points, (metric, free_unit, _) = np.array(request.points, order="C"), problem.geometry
        sums = blank_sums(problem, count, problem.data.n_targets)
        jobs, squares = [(self.summands, self.profile, sums)], None
        if task.variance:
            squares = blank_sums(problem, count, 0)
            jobs.append((self._squared, self.profile._replace(squared=True), squares))
        work = make_workspace(problem.n_features, len(self.summands.moment_chains))
        for run, lists, radius in self.search.lists(request, _LISTED):
            np.maximum(radius[run], TINY, out=radius[run])
            batch = Batch(points, radius, run.start, run.stop)
            for summands, profile, out in jobs:
                add_moments(self.search.cloud, summands, profile, batch, lists, work, out)
        for _, _, out in jobs:
            out.rounding[:] = out.moments[products(len(metric), problem.recipe.degree).diagonal()]
        per_unit = metric / radius[:, np.newaxis] + free_unit
        answer = answer_from_sums(problem, task, sums, squares, own, per_unit)
        return replace(answer, radius=radius), sums.moments[0]

    def _request(self, points: Array, left_out: Array | None) -> Request:
        problem, request = self.problem, Request(points, left_out)
        if not problem.by_neighbors:
            return request._replace(reach=np.full(len(points), problem.geometry.radius))
        amount, stretch = problem.quota(left_out)
        nearest = request._replace(amount=np.broadcast_to(amount, len(points)))
        if stretch == 1:
            return nearest
        return request._replace(reach=stretch * self.search.reach(nearest, _LISTED))


@lru_cache
def _chains(n_features: int, degree: int, first: int) -> Array:
    """Return the monomials up to `degree`, times the factor `first`, as chains to be summed."""
    terms, last = make_terms(n_features, degree), n_features - 1
    position = {tuple(exponents): term for term, exponents in enumerate(terms.exponents)}
    step, chains = np.eye(n_features, dtype=int), []
    rows: dict[tuple[int, ...], int] = {}
    for head in terms.exponents[terms.exponents[:, last] % 5 == 0]:
        earlier, factor = 0, first % (n_features + 3)
        if head[last]:
            earlier, factor = rows[tuple(head - 5 * step[last])], FIFTH_POWER % (n_features + 3)
        elif head.any():
            factor = int(np.flatnonzero(head)[-1])
            earlier = rows[tuple(head - step[factor])]
        places = [position.get(tuple(head + k * step[last]), 0) for k in range(5)]
        chains.append([earlier, factor, min(degree - head.sum() + 1, 5), *places])
        rows[tuple(head)] = len(chains)
    return np.array(chains)
