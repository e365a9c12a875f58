"""Sort the queries on a line, compute their local sums, and solve them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from skmls._typing import Array
from skmls.compiled.state import Line, Pieces, Sums
from skmls.engines.line import prefix_sums
from skmls.engines.line.gradient import edge_growth, prediction_gradient
from skmls.engines.line.windows import Runs, make_pieces
from skmls.engines.problem import TINY, Problem
from skmls.engines.runner import Runner, slices
from skmls.engines.sorting import sorted_order
from skmls.engines.summed import answer_from_sums, blank_sums
from skmls.engines.task import UNSOLVED, Answer, Task
from skmls.local.kernels import Compact, pieces
from skmls.local.sums import MAX_LOSS

_BATCH = 16384

AddSums = Callable[[Pieces, Array, Array, Sums], None]


class LineEngine:
    """Fits on one feature with a piecewise polynomial weight, in `compiled` loops or in NumPy."""

    def __init__(self, problem: Problem, compiled: bool) -> None:
        self.problem, self.compiled = problem, compiled
        self.x = np.require(problem.data.sites.points[:, 0], requirements=("C", "W"))
        mass = problem.data.sites.mass
        by_mass = problem.recipe.span is not None and not (mass == 1).all()
        self.runs = Runs(self.x, mass if by_mass else None)
        # An infinite bandwidth is a flat weight whose window holds every site.
        self.is_global = problem.geometry.metric[0] == 0
        flat = replace(problem.recipe, kernel="bspline", order=1)
        kernel = (flat if self.is_global else problem.recipe).weight
        assert isinstance(kernel, Compact)
        self.kernel = kernel
        self._adders: dict[bool, AddSums] = {}

    def evaluate(self, points: Array, task: Task, own: Array | None, runner: Runner) -> Answer:
        """Answer `task` at `points`, which are the sites `own` if that is given."""
        queries = points[:, 0]
        order = None if (queries[:-1] <= queries[1:]).all() else sorted_order(queries)
        size = max(_BATCH // self.problem.data.n_targets, 256)
        wheres = [s if order is None else order[s] for s in slices(len(queries), size)]
        batches = [(queries[where], None if own is None else own[where]) for where in wheres]
        for squared in {False, task.variance} - set(self._adders):
            self._adders[squared] = self._adder(squared)
        answer = self.problem.blank(task, len(queries))
        for part, where in zip(
            runner.map(partial(self._answer, task), batches), wheres, strict=True
        ):
            answer.put(where, part)
        return answer

    def _adder(self, squared: bool) -> AddSums:
        """Return the function that adds up the sums under the weights, or under their squares."""
        data, degree = self.problem.data, self.problem.recipe.degree
        # A gradient needs one more power, which a flat weight's pieces would otherwise lack.
        size = max(pieces(self.kernel).shape[1], 2)
        channels = np.empty((1 if squared else 1 + data.n_targets, len(self.x)))
        channels[0] = data.squared_weight if squared else data.sites.weight
        if not squared:
            np.subtract(data.sites.values.T, data.level[:, np.newaxis], out=channels[1:])
            channels[1:] *= data.sites.weight
        lengths = np.full(len(channels), size + degree)
        lengths[0] = max((2 * size - 1 if squared else size) + 2 * degree, 3)
        line = Line(self.x, channels, lengths)
        if not self.compiled:
            return partial(prefix_sums.add_sums, line)
        from skmls.compiled import power_tree, sweep

        return partial(sweep.sweep, line, power_tree.build_tree(line))

    def _radii(self, queries: Array, left_out: Array | None) -> Array:
        """Return each window's radius, in the units of X."""
        problem = self.problem
        if self.is_global:
            return 2 * np.maximum(np.maximum(queries - self.x[0], self.x[-1] - queries), TINY)
        if not problem.by_neighbors:
            return np.full(len(queries), problem.geometry.radius / problem.geometry.metric[0])
        amount, stretch = problem.quota(left_out)
        if left_out is not None:
            amount = amount + problem.counted(left_out)
        return stretch * self.runs.radii(queries, amount)

    @np.errstate(all="ignore")  # only where the window is unsolved
    def _answer(self, task: Task, batch: tuple[Array, Array | None]) -> Answer:
        problem, (queries, own) = self.problem, batch
        radii = self._radii(queries, own if task.leave_out else None)
        sums, squares = blank_sums(problem, len(queries), problem.data.n_targets), None
        self._adders[False](make_pieces(self.kernel), queries, radii, sums)
        if task.variance:
            squares = blank_sums(problem, len(queries), 0)
            self._adders[True](make_pieces(self.kernel, squared=True), queries, radii, squares)
        answer = answer_from_sums(problem, task, sums, squares, own, 1 / radii[:, np.newaxis])
        answer.radius = radii * problem.geometry.metric[0]
        if task.gradient:
            self._add_gradient(answer, sums, queries, radii)
        return answer

    def _add_gradient(self, answer: Answer, sums: Sums, queries: Array, radii: Array) -> None:
        problem, growth = self.problem, np.zeros(len(queries))
        sloped = blank_sums(problem, len(queries), problem.data.n_targets, more=1)
        self._adders[False](make_pieces(self.kernel, sloped=True), queries, radii, sloped)
        if problem.by_neighbors:
            stretch = problem.quota(None).stretch
            growth = stretch * edge_growth(self.x, queries, radii / stretch)
        derivatives = prediction_gradient(problem.recipe, sums, sloped, growth)
        answer.gradient = (derivatives / radii[:, np.newaxis])[:, np.newaxis]
        inaccurate = ~(sloped.rounding[0] <= MAX_LOSS * sums.moments[0])
        # At a kink of the kernel, a site needs the mean of the two derivatives.
        if self.kernel.slope(np.zeros(1))[0]:
            inaccurate |= self.x.take(np.searchsorted(self.x, queries), mode="clip") == queries
        answer.status[inaccurate] = UNSOLVED
