"""Serve tasks on gridded data, by the spline where it applies and by separable passes otherwise."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from skmls.engines.data import Grid
from skmls.engines.grid.lookup import Lattice, look_up
from skmls.engines.grid.moments import axis_weights, grid_sums, window_cells
from skmls.engines.grid.spline import GridSpline, even_axes
from skmls.engines.lattice import place
from skmls.engines.problem import Problem
from skmls.engines.runner import Runner, slices
from skmls.engines.summed import answer_from_sums
from skmls.engines.task import UNSOLVED, Answer, Task
from skmls.local.compiling import Array
from skmls.local.sums import Sums, products
from skmls.local.weights import BSPLINE, GAUSSIAN

# A window with less than this share of a cell's weight is left to the scattered engine: it is
# empty, or hangs on the kernel's very edge, where the rounding of a position would show.
_LEAST_WEIGHT = 1e-7
# A table of queries is answered on its grid if it fills at least one cell in this many.
_MAX_SPARSITY = 16
_MAX_TAPS = 20_000_000
_SLAB_SUMS = 4_000_000
_LOOK_UP_TAPS = 2**19  # in one piece, whose results then stay in the cache


class GridEngine:
    """Fits with a fixed product weight on a grid, with holes and weights."""

    def __init__(self, problem: Problem) -> None:
        assert problem.data.grid is not None
        self.problem, self.grid = problem, problem.data.grid
        weight = self.grid.weight
        self.least = _LEAST_WEIGHT * (1.0 if weight is None else weight.max())
        self.spline = None
        if problem.weight.kind == BSPLINE and problem.recipe.degree == 0:
            even = even_axes(problem, self.grid)
            self.spline = None if even is None else GridSpline(problem, self.grid, *even)

    def at_points(
        self, points: Array, task: Task, own: Array | None, runner: Runner
    ) -> Answer | None:
        """Answer `task` at `points`, or return None if it is not one for this engine."""
        if self.spline is not None and not task.variance:
            return self._look_up(self.spline, points, task, own, runner)
        if task.gradient or self.problem.n_features == 1:
            return None
        placement = place(points, _MAX_SPARSITY * len(points))
        if placement is not None:
            return self._passes(placement.axes, task, (placement.cells, own), runner)
        if self.spline is not None and own is None:
            answer = self._look_up(self.spline, points, task, own, runner)
            return self._with_variance(answer, points, runner)
        return None

    def on_grid(self, axes: tuple[Array, ...], task: Task, runner: Runner) -> Answer | None:
        """Answer `task` on a grid, or return None if it is not one for this engine."""
        if self.spline is not None:
            return self._ratio(*self.spline.on_grid(axes, runner))
        return None if self.problem.n_features == 1 else self._passes(axes, task, None, runner)

    def _ratio(self, values: Array, weight: Array) -> Answer:
        """Return the fit of degree 0, which is the ratio of its two sums."""
        answer = Answer(values.T, (weight < self.least) * np.int8(UNSOLVED))
        np.maximum(weight, self.least, out=weight)
        values /= weight
        values += self.problem.data.level[:, np.newaxis]
        return self._with_radius(answer)

    def _with_radius(self, answer: Answer) -> Answer:
        if self.problem.origin is not None:
            answer.radius = np.full(len(answer.value), self.problem.geometry.radius)
        return answer

    def _look_up(
        self, spline: GridSpline, points: Array, task: Task, own: Array | None, runner: Runner
    ) -> Answer:
        answer, lattice = (
            self.problem.blank(replace(task, variance=False), len(points)),
            spline.lattice,
        )

        def work(where: slice) -> None:
            here = None if own is None else own[where]
            answer.put(where, self._look_up_piece(lattice, points[where], task, here))

        runner.share(
            work, slices(len(points), 1 + _LOOK_UP_TAPS // spline.order ** points.shape[1])
        )
        return answer

    def _look_up_piece(
        self, lattice: Lattice, points: Array, task: Task, own: Array | None
    ) -> Answer:
        values, weight = look_up(lattice, points)
        if own is not None:
            sums = Sums(weight[None], values[:, None].copy(), *_no_squares(weight))
            sums.rounding[0] = weight + self.least * 1e5
            return self._with_radius(answer_from_sums(self.problem, task, sums, own, np.ones(1)))
        answer = self._ratio(values, weight)
        if task.gradient:
            mean = values - self.problem.data.level[:, np.newaxis]
            slopes = [look_up(lattice, points, j) for j in range(points.shape[1])]
            answer.gradient = np.stack([((v - mean * w) / weight).T for v, w in slopes], axis=1)
        return answer

    def _with_variance(self, answer: Answer, points: Array, runner: Runner) -> Answer | None:
        """Add the variance of a full, evenly weighted grid: a product of one for each axis."""
        if self.grid.weight is not None:
            return None
        answer.variance = np.ones(len(points))
        for j, axis in enumerate(self.grid.axes):
            width = window_cells(self.problem, axis, axis, j)[1]
            for where in slices(len(points), 1 + 100_000 // width):
                taps = axis_weights(self.problem, axis, points[where, j], j)[0].taps
                squares = np.einsum("ij,ij->i", taps, taps)
                answer.variance[where] *= squares / np.maximum(taps.sum(axis=1), 1e-100) ** 2
        return answer

    @cached_property
    def _weighted(self) -> Grid:
        axes, values, weight = self.grid
        weight = np.ones(values.shape[:-1]) if weight is None else weight
        return Grid(axes, (values - self.problem.data.level) * weight[..., np.newaxis], weight)

    def _passes(
        self,
        axes: tuple[Array, ...],
        task: Task,
        chosen: tuple[Array, Array | None] | None,
        runner: Runner,
    ) -> Answer | None:
        """Answer on a grid, a slab at a time; `chosen` picks cells and names their own sites."""
        problem = self.problem
        widths = [
            window_cells(problem, a, q, j)[1]
            for j, (a, q) in enumerate(zip(self.grid.axes, axes, strict=True))
        ]
        if (
            problem.weight.kind > GAUSSIAN
            or max(len(q) * w for q, w in zip(axes, widths, strict=True)) > _MAX_TAPS
        ):
            return None
        layer = math.prod(len(axis) for axis in axes[1:])
        diagonal = products(problem.n_features, problem.recipe.degree).diagonal()
        cells, own = chosen or (None, None)
        answer = problem.blank(task, layer * len(axes[0]) if cells is None else len(cells))
        room = max(layer, self.grid.values[0].size) * (diagonal[-1] + 1)
        slabs = slices(len(axes[0]), 1 + _SLAB_SUMS // room)
        for slab in runner.progress(slabs, "Local fits", len(slabs)):
            sums = grid_sums(problem, self._weighted, (axes[0][slab], *axes[1:]), task, runner)
            where: Array | slice = slice(slab.start * layer, slab.stop * layer)
            if cells is not None:
                where = np.flatnonzero((cells >= slab.start * layer) & (cells < slab.stop * layer))
                sums = Sums(*(a.take(cells[where] - slab.start * layer, axis=-1) for a in sums))
            sums.rounding[:] = sums.moments[diagonal]
            sums.rounding[0] += self.least * 1e5
            here = None if own is None else own[where]
            part = answer_from_sums(problem, task, sums, here, problem.geometry.per_unit)
            answer.put(where, self._with_radius(part))
        return answer


def _no_squares(weight: Array) -> tuple[Array, Array, Array]:
    return np.empty((0, len(weight))), np.empty((1, len(weight))), np.empty((0, len(weight)))
