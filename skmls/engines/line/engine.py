"""Prepare the line engine's arrays, and feed it sorted queries."""

from dataclasses import replace
from functools import partial

import numpy as np

from skmls._typing import Array
from skmls.engines.line.moments import Moments, build_moments
from skmls.engines.line.slopes import edge_growth, prediction_slopes
from skmls.engines.line.state import Pieces, make_group, make_pieces
from skmls.engines.line.sweep import sweep
from skmls.engines.line.windows import fill_radii
from skmls.engines.problem import TINY, Problem
from skmls.engines.runner import Runner, slices
from skmls.engines.sorting import sorted_order
from skmls.engines.summed import answer_from_sums, blank_sums
from skmls.engines.task import UNSOLVED, Answer, Task
from skmls.local.compiling import plain_array
from skmls.local.sums import Sums, make_layout
from skmls.local.weights import BSPLINE, make_weight

_BATCH = 8192
# A gradient is left to the rows if its sums were cancelled from this many times the weight.
_MAX_CANCELLATION = 1e6


class LineEngine:
    """Fits on one feature with a piecewise polynomial weight."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.x = plain_array(problem.data.sites.points[:, 0])
        mass = problem.data.sites.mass
        self.by_mass = problem.recipe.span is not None and not (mass == 1).all()
        self.before = np.concatenate([[0.0], np.cumsum(mass)]) if self.by_mass else np.empty(0)
        # An infinite bandwidth is a flat weight whose window holds every site.
        self.endless = problem.geometry.metric[0] == 0
        flat = replace(problem.recipe, kernel="bspline", order=1)
        self.weight = make_weight(flat) if self.endless else problem.weight
        self._trees: dict[bool, Moments] = {}

    def evaluate(self, points: Array, task: Task, own: Array | None, runner: Runner) -> Answer:
        """Answer `task` at `points`, which are the sites `own` if that is given."""
        queries = points[:, 0]
        order = None if (queries[:-1] <= queries[1:]).all() else sorted_order(queries)
        wheres = [s if order is None else order[s] for s in slices(len(queries), _BATCH)]
        batches = [(queries[where], None if own is None else own[where]) for where in wheres]
        pieces = make_pieces(self.weight, squared=task.variance)
        work = partial(self._answer, self._moments(task.variance), pieces, task)
        answer = self.problem.blank(task, len(queries))
        for part, where in zip(runner.map(work, batches), wheres, strict=True):
            answer.put(where, part)
        return answer

    def _moments(self, squared: bool) -> Moments:
        """Return the tree, with powers enough for the weight or for its square."""
        if squared not in self._trees:
            data, degree = self.problem.data, self.problem.recipe.degree
            # A flat weight's slope is summed as a constant, to one more power.
            size = max(self.weight.pieces.shape[1], 2)
            channels = np.empty((1 + data.n_targets, len(self.x)))
            channels[0] = data.sites.weight
            np.subtract(data.sites.values.T, data.level[:, np.newaxis], out=channels[1:])
            channels[1:] *= data.sites.weight
            lengths = np.full(len(channels), size + degree)
            lengths[0] = max((2 * size - 1 if squared else size) + 2 * degree, 3)
            self._trees[squared] = build_moments(self.x, channels, lengths)
        return self._trees[squared]

    def radii(self, queries: Array, left_out: Array | None) -> Array:
        """Return each window's radius, in the units of X."""
        if self.endless:
            return 2 * np.maximum(np.maximum(queries - self.x[0], self.x[-1] - queries), TINY)
        geometry = self.problem.geometry
        radii = np.full(len(queries), geometry.radius / geometry.metric[0])
        if self.problem.by_neighbors:
            amount, stretch = self.problem.quota(left_out)
            if left_out is not None:
                amount = amount + (self.problem.source.sites.mass[left_out] if self.by_mass else 1)
            fill_radii(self.x, self.before, queries, amount, radii)
            radii *= stretch
        return radii

    def _answer(
        self, moments: Moments, pieces: Pieces, task: Task, batch: tuple[Array, Array | None]
    ) -> Answer:
        problem, queries, own = self.problem, plain_array(batch[0]), batch[1]
        sums = blank_sums(problem, task, len(queries))
        with np.errstate(divide="ignore", over="ignore"):
            radii = self.radii(queries, own if task.leave_out else None)
            per_unit, radius = 1 / radii[:, np.newaxis], radii * problem.geometry.metric[0]
        sweep(moments, pieces, queries, radii, make_group(pieces, moments), sums)
        answer = answer_from_sums(problem, task, sums, own, per_unit)
        answer.radius = radius
        if task.gradient:
            with np.errstate(all="ignore"):  # only where the window is unsolved
                self._add_gradient(answer, moments, sums, queries, radii)
        return answer

    def _add_gradient(
        self, answer: Answer, moments: Moments, sums: Sums, queries: Array, radii: Array
    ) -> None:
        problem, growth = self.problem, np.zeros(len(queries))
        pieces = make_pieces(self.weight, sloped=True)
        sloped = blank_sums(problem, Task(), len(queries), more=1)
        sweep(moments, pieces, queries, radii, make_group(pieces, moments), sloped)
        if self.weight.kind == BSPLINE and self.weight.order == 2:
            # A site on the hat's peak was summed with the slope on its left, 1, and not the mean.
            site = np.searchsorted(self.x, queries).clip(max=len(self.x) - 1)
            on_peak = moments.channels[:, site] * (self.x[site] == queries)
            sloped.moments[0] -= on_peak[0]
            sloped.targets[:, 0] -= on_peak[1:]
        if problem.by_neighbors:
            stretch = problem.quota(None).stretch
            growth = stretch * edge_growth(self.x, queries, radii / stretch)
        layout = make_layout(problem.recipe.ridge, problem.recipe.degree, 0)
        slopes = prediction_slopes(layout, sums, sloped, growth)
        answer.gradient = (slopes / radii[:, np.newaxis])[:, np.newaxis]
        answer.status[sloped.rounding[0] > _MAX_CANCELLATION * sums.moments[0]] = UNSOLVED
