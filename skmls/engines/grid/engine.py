"""Answer tasks on gridded data, from splines where possible and by separable passes otherwise."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from skmls._typing import Array
from skmls.compiled.state import Sums
from skmls.engines.data import Grid
from skmls.engines.grid.moments import axis_weights, grid_sums, least_weight, window_cells
from skmls.engines.grid.passes import apply_band
from skmls.engines.grid.ratio import SplineRatio
from skmls.engines.grid.spline import GridSpline, even_axes
from skmls.engines.lattice import place
from skmls.engines.problem import Problem
from skmls.engines.runner import Runner, slices
from skmls.engines.summed import answer_from_sums
from skmls.engines.task import Answer, Task
from skmls.local.sums import MAX_LOSS, products

# A table of queries is answered on its grid if it fills at least one cell in this many.
_MAX_SPARSITY = 16
_MAX_TAPS = 20_000_000
_SLAB_SUMS = 4_000_000


class GridEngine:
    """Fits with a fixed product weight on a grid, with holes and weights; `compiled` or not."""

    def __init__(self, problem: Problem, compiled: bool) -> None:
        assert problem.data.grid is not None
        self.problem, self.grid, self.compiled = problem, problem.data.grid, compiled
        self.ratio = None
        if problem.recipe.kernel == "bspline" and problem.recipe.degree == 0:
            even = even_axes(problem, self.grid)
            if even is not None:
                self.ratio = SplineRatio(
                    problem, self.grid, GridSpline(problem, self.grid, *even, compiled)
                )

    def at_points(
        self, points: Array, task: Task, own: Array | None, runner: Runner
    ) -> Answer | None:
        """Answer `task` at `points`, or return None if it is not one for this engine."""
        answer = self._at_points(points, replace(task, radius=False), own, runner)
        if answer is not None and task.radius:
            answer.radius = np.full(len(points), self.problem.geometry.radius)
        return answer

    def on_grid(self, axes: tuple[Array, ...], task: Task, runner: Runner) -> Answer | None:
        """Answer `task` on a grid, or return None if it is not one for this engine."""
        if self.ratio is not None:
            return self.ratio.on_grid(axes, runner)
        return None if self.problem.n_features == 1 else self._passes(axes, task, None, runner)

    def _at_points(
        self, points: Array, task: Task, own: Array | None, runner: Runner
    ) -> Answer | None:
        if self.ratio is not None and not task.variance:
            return self.ratio.at_points(points, task, own, runner)
        if task.gradient or self.problem.n_features == 1:
            return None
        placement = place(points, _MAX_SPARSITY * len(points))
        if placement is not None:
            return self._passes(placement.axes, task, (placement.cells, own), runner)
        if self.ratio is not None and own is None:
            return self.ratio.at_points(points, task, own, runner)
        return None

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
        """Answer on a grid, a slab at a time. `chosen` holds the cells wanted, and their sites."""
        problem = self.problem
        widths = [
            window_cells(problem, a, q, j)[1]
            for j, (a, q) in enumerate(zip(self.grid.axes, axes, strict=True))
        ]
        if max(len(q) * w for q, w in zip(axes, widths, strict=True)) > _MAX_TAPS:
            return None
        layer = math.prod(len(axis) for axis in axes[1:])
        diagonal = products(problem.n_features, problem.recipe.degree).diagonal()
        cells, own = chosen or (None, None)
        count = layer * len(axes[0]) if cells is None else len(cells)
        answer = problem.blank(task, count)
        per_layer = max(layer, self.grid.values[0].size) * (diagonal[-1] + 1)
        slabs = slices(len(axes[0]), 1 + _SLAB_SUMS // per_layer)
        for slab in runner.progress(slabs, "Local fits", len(slabs)):
            sums, squares = self._sums((axes[0][slab], *axes[1:]), task.variance, runner)
            where: Array | slice = slice(slab.start * layer, slab.stop * layer)
            if cells is not None:
                where = np.flatnonzero((cells >= slab.start * layer) & (cells < slab.stop * layer))
                taken = cells[where] - slab.start * layer
                sums, squares = _take(sums, taken), squares and _take(squares, taken)
            here, per_unit = None if own is None else own[where], problem.geometry.per_unit
            answer.put(where, answer_from_sums(problem, task, sums, squares, here, per_unit))
        return answer

    def _sums(
        self, axes: tuple[Array, ...], variance: bool, runner: Runner
    ) -> tuple[Sums, Sums | None]:
        """Return the sums on a grid, and for a `variance` those under the squared weights."""
        problem, (own_axes, weighted, weight) = self.problem, self._weighted
        assert weight is not None
        apply = partial(apply_band, runner=runner, compiled=self.compiled)
        bands = [axis_weights(problem, own_axes[j], axis, j) for j, axis in enumerate(axes)]
        sums = grid_sums(problem, weight, weighted, bands, apply)
        sums.rounding[0] += MAX_LOSS * least_weight(self.grid)
        if not variance:
            return sums, None
        bands = [(band._replace(taps=band.taps**2), offsets) for band, offsets in bands]
        squared = problem.data.squared_on_grid
        return sums, grid_sums(problem, weight if squared is None else squared, None, bands, apply)


def _take(sums: Sums, queries: Array) -> Sums:
    return Sums(*(array.take(queries, axis=-1) for array in sums))
