"""The engine for large jobs with wide tricube windows. Importing this module imports numba.

Moments are summed about the data's median, by matrix products, and then shifted to each query. The
shift cancels digits, so a window that is far from the median has its sites listed instead.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from skmls._typing import Array
from skmls.compiled.moments import Summands
from skmls.compiled.neighbors import Requests, make_lists
from skmls.compiled.state import Sums
from skmls.compiled.tree import Tree
from skmls.compiled.wide import Balls, Design, add_leaves, find_radii, make_workspace
from skmls.engines.problem import TINY
from skmls.engines.runner import checkpoint, slices
from skmls.engines.scattered.moments import MomentEngine
from skmls.engines.summed import answer_from_sums
from skmls.engines.task import UNSOLVED, Answer, Task
from skmls.local.kernels import EDGE
from skmls.local.sums import products
from skmls.local.terms import change_variable, make_terms

# The farthest that a query may be from the median along any feature, in window radii.
_MAX_SHIFT = 2.0
# The leaves that are summed between two checks for an interrupt.
_LEAVES = 2048


class WideEngine(MomentEngine):
    """Fits with the radial tricube kernel and a nearest-neighbour bandwidth."""

    least_piece = 192  # the queries of a piece share each leaf's monomials

    def _answer(self, points: Array, task: Task, own: Array | None) -> Answer:
        problem, answer = self.problem, self.problem.blank(task, len(points))
        answer.status[:] = UNSOLVED
        near, radius = self._near_windows(points, own if task.leave_out else None)
        if len(near):
            sums = partial(self._sums, points[near], radius)
            plain, squares = sums(self.summands, False), None
            if task.variance:
                squares = sums(self._squared, True)
            per_unit = self.search.metric / radius[:, np.newaxis]
            part = answer_from_sums(problem, task, plain, squares, _subset(own, near), per_unit)
            answer.put(near, replace(part, radius=radius))
        rest = (answer.status == UNSOLVED) | ~np.isfinite(answer.value).all(axis=1)
        if rest.any():
            answer.put(rest, super()._answer(points[rest], task, _subset(own, rest)))
        return answer

    def _near_windows(self, points: Array, left_out: Array | None) -> tuple[Array, Array]:
        """Return which windows are near enough to the median, and their radii."""
        search, (amount, stretch) = self.search, self.problem.quota(left_out)
        amount = amount + np.zeros(len(points))
        if left_out is not None:
            amount += self.problem.counted(left_out)
        brackets = search.brackets(points, amount.max(), positive=False)
        shift = np.abs(search.scaled(points)).max(axis=1)
        near = np.flatnonzero(shift <= _MAX_SHIFT * stretch * np.sqrt(brackets[:, 1]))
        requests = Requests(points.take(near, axis=0), amount[near], np.zeros(len(near)))
        tally, work = search.tallies[False], make_lists(search.n_sites, 0, 0)
        find_radii(search.tree, search.cloud, tally, requests, brackets[near], work)
        return near, np.maximum(stretch * np.sqrt(requests.reach), TINY)

    @np.errstate(all="ignore")  # a window whose sums overflow is unsolved
    def _sums(self, points: Array, radius: Array, summands: Summands, squared: bool) -> Sums:
        search, n_features, degree = self.search, points.shape[1], self.problem.recipe.degree
        terms, doubled = self.problem.terms, make_terms(n_features, 2 * degree)
        n_terms, n_moments, unit = len(terms.degree), len(doubled.degree), radius.min()
        weight = summands.weight if len(summands.weight) else search.weight
        design = Design(
            search.centre, search.metric / unit, weight, summands.values, *doubled[2:4], n_terms
        )
        balls = Balls(np.zeros((len(points), 3)), unit / radius, 1 - EDGE, squared)
        balls.centres[:, :n_features] = (points - design.centre) * design.factor
        out = np.zeros((len(points), n_moments + len(summands.values) * n_terms))
        leaves = search.leaves
        work = make_workspace(*out.shape, (leaves.stop - leaves.start).max())
        for part in slices(len(leaves.start), _LEAVES):
            checkpoint()
            add_leaves(Tree(*(a[part] for a in leaves)), search.cloud, design, balls, work, out)
        moments = out[:, :n_moments].T.copy()
        targets = out[:, n_moments:].T.reshape(-1, n_terms, len(points)).copy()
        # The even moments, shifted without cancellation, give the size of what the shift cancels.
        sizes = moments * (doubled.exponents % 2 == 0).all(axis=1, keepdims=True)
        for j, shift in enumerate(-balls.centres.T[:n_features]):
            change_variable(doubled, moments, j, balls.inverse, shift)
            change_variable(doubled, sizes, j, balls.inverse, shift)
            change_variable(terms, targets.swapaxes(0, 1), j, balls.inverse, shift)
        return Sums(moments, targets, sizes[products(n_features, degree).diagonal()])


def _subset(own: Array | None, kept: Array) -> Array | None:
    return None if own is None else own[kept]
