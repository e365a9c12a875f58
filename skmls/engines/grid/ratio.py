"""Answer tasks from the grid's two splines: the fit of degree 0 is their ratio."""

import math

import numpy as np

from skmls._typing import Array
from skmls.compiled.state import BandedFilter, Lattice
from skmls.engines.data import Grid
from skmls.engines.grid.lookup import look_up
from skmls.engines.grid.moments import axis_weights, least_weight
from skmls.engines.grid.spline import GridSpline
from skmls.engines.problem import Problem
from skmls.engines.runner import Runner, slices
from skmls.engines.summed import answer_from_sums, blank_sums
from skmls.engines.task import UNSOLVED, Answer, Task
from skmls.local.sums import MAX_LOSS

# A piece of work reads about this many coefficients, and its results stay in the cache.
_PIECE_TAPS = 2**18


class SplineRatio:
    """The B-spline smoother on an even grid, at a spacing of whole steps."""

    def __init__(self, problem: Problem, grid: Grid, spline: GridSpline) -> None:
        self.problem, self.grid, self.spline = problem, grid, spline
        self.least = least_weight(grid)

    def on_grid(self, axes: tuple[Array, ...], runner: Runner) -> Answer:
        """Return the values on a grid."""
        return self._divide(*self.spline.on_grid(axes, runner))

    def at_points(self, points: Array, task: Task, own: Array | None, runner: Runner) -> Answer:
        """Answer `task` at `points`. A variance is supported only where `own` is None."""
        answer, lattice = self.problem.blank(task, len(points)), self.spline.lattice

        def work(where: slice) -> None:
            here = None if own is None else own[where]
            answer.put(where, self._piece(lattice, points[where], task, here))

        taps = self.spline.order ** points.shape[1]
        if task.variance:
            taps *= max(axis.multiple for axis in self.spline.axes)
        runner.share(work, slices(len(points), 1 + _PIECE_TAPS // taps))
        return answer

    def _piece(self, lattice: Lattice, points: Array, task: Task, own: Array | None) -> Answer:
        values, weight = look_up(lattice, points, self.spline.compiled)
        if own is not None:
            sums = blank_sums(self.problem, len(points), len(values))
            sums.moments[0], sums.targets[:, 0] = weight, values
            sums.rounding[0] = weight + self.least * MAX_LOSS
            return answer_from_sums(self.problem, task, sums, None, own, np.ones(1))
        answer = self._divide(values, weight)
        if task.gradient:
            mean = answer.value.T - self.problem.data.level[:, np.newaxis]
            derivatives = [
                look_up(lattice, points, self.spline.compiled, j) for j in range(points.shape[1])
            ]
            answer.gradient = np.stack(
                [((v - mean * w) / weight).T for v, w in derivatives], axis=1
            )
        if task.variance:
            answer.variance = self._squares(points) / weight**2
        return answer

    def _divide(self, values: Array, weight: Array) -> Answer:
        """Return the fit, overwriting `values`. `weight` is clipped in place to be positive."""
        answer = Answer(values.T, (weight < self.least) * np.int8(UNSOLVED))
        np.maximum(weight, self.least, out=weight)
        values /= weight
        values += self.problem.data.level[:, np.newaxis]
        return answer

    def _squares(self, points: Array) -> Array:
        """Return the sums of the cells' weights under the kernel's square."""
        bands = []
        for j, axis in enumerate(self.grid.axes):
            band = axis_weights(self.problem, axis, points[:, j], j)[0]
            bands.append(band._replace(taps=band.taps**2))
        squared = self.problem.data.squared_on_grid
        if squared is None:  # the sum is then a product of one for each axis
            return np.prod([band.taps.sum(axis=1) for band in bands], axis=0)
        if not self.spline.compiled:
            return _sum_patches(squared, bands)
        from skmls.compiled.filters import sum_patches

        return sum_patches(squared, bands)


def _sum_patches(array: Array, bands: list[BandedFilter]) -> Array:
    """Return a sum under the taps for each row of the bands, of which each axis has one."""
    sums = np.empty(len(bands[0].first))
    for part in slices(len(sums), 1 + _PIECE_TAPS // math.prod(b.taps.shape[1] for b in bands)):
        cells = np.zeros(part.stop - part.start, dtype=np.intp)
        for size, (first, taps, *_) in zip(array.shape, bands, strict=True):
            along = np.minimum(first[part] + np.arange(taps.shape[1])[:, np.newaxis], size - 1)
            cells = cells[..., np.newaxis, :] * size + along
        patches = array.take(cells)
        for band in bands[::-1]:
            patches = np.einsum("...kq,qk->...q", patches, band.taps[part])
        sums[part] = patches
    return sums
