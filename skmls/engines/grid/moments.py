"""Local sums on any rectilinear grid, for a product weight: one pass for each axis and power."""

import numpy as np

from skmls._typing import Array
from skmls.engines.data import Grid
from skmls.engines.grid.passes import Band, apply_band
from skmls.engines.problem import Problem
from skmls.engines.runner import Runner
from skmls.engines.summed import blank_sums
from skmls.engines.task import Task
from skmls.local.compiling import entry
from skmls.local.sums import Sums
from skmls.local.terms import make_terms
from skmls.local.weights import GAUSSIAN, Weight, apply_profile

# A Gaussian is cut at this many bandwidths, where it is 4e-44.
_GAUSSIAN_REACH = 10.0


def least_weight(grid: Grid) -> float:
    """Return the weight below which a window is left to the scattered engine.

    It is then empty, or hangs on the kernel's very edge, where a position's rounding would show.
    """
    return 1e-7 * (1.0 if grid.weight is None else grid.weight.max())


def window_cells(problem: Problem, axis: Array, queries: Array, j: int) -> tuple[Array, int]:
    """Return the first cell of each window along feature `j`, and the most cells in any."""
    reach = _GAUSSIAN_REACH if problem.weight.kind == GAUSSIAN else 1 + 1e-9
    with np.errstate(divide="ignore", over="ignore"):
        reach = reach * problem.geometry.radius / problem.geometry.metric[j]
        first = np.searchsorted(axis, queries - reach)
        return first, max(int((np.searchsorted(axis, queries + reach, "right") - first).max()), 1)


@entry
def _apply_kernel(weight: Weight, u: Array, out: Array) -> None:
    apply_profile(weight, u, out)


def axis_weights(problem: Problem, axis: Array, queries: Array, j: int) -> tuple[Band, Array]:
    """Return the kernel along feature `j` as a band, and the offsets that go with its taps."""
    first, width = window_cells(problem, axis, queries, j)
    cells = first[:, np.newaxis] + np.arange(width)
    with np.errstate(over="ignore"):
        offsets = (
            axis.take(cells, mode="clip") - queries[:, np.newaxis]
        ) * problem.geometry.per_unit[j]
    offsets = np.clip(offsets, -1e14, 1e14)
    taps = (cells < len(axis)).astype(float)
    if problem.geometry.metric[j] > 0 and problem.weight.kind == GAUSSIAN:
        taps *= np.exp(-(offsets**2))
    elif problem.geometry.metric[j] > 0:
        _apply_kernel(problem.weight, offsets.ravel(), taps.ravel())
    return Band(first, taps), offsets


def _fill_moments(
    array: Array, axes: list[tuple[Band, Array]], degree: int, out: Array, runner: Runner
) -> None:
    """Set ``out[channel, monomial]`` to the sums of an array of shape (*grid, channels)."""
    partial: dict[tuple[int, ...], Array] = {(): array}
    for band, offsets in axes:
        bands = [band._replace(taps=band.taps * offsets**power) for power in range(degree + 1)]
        partial = {
            (*powers, power): apply_band(sums, bands[power], runner)
            for powers, sums in partial.items()
            for power in range(degree + 1 - sum(powers))
        }
    for term, powers in enumerate(make_terms(len(axes), degree).exponents):
        out[:, term] = partial[tuple(powers)].reshape(len(out), -1)


def grid_sums(
    problem: Problem, weighted: Grid, axes: tuple[Array, ...], task: Task, runner: Runner
) -> Sums:
    """Return the sums on the grid `axes`. `weighted` holds weight times value, less the level."""
    assert weighted.weight is not None
    degree, weight = problem.recipe.degree, weighted.weight[..., np.newaxis]
    bands = [axis_weights(problem, weighted.axes[j], axes[j], j) for j in range(len(axes))]
    sums = blank_sums(problem, task, int(np.prod([len(axis) for axis in axes])))
    _fill_moments(weight, bands, 2 * degree, sums.moments[np.newaxis], runner)
    _fill_moments(weighted.values, bands, degree, sums.targets, runner)
    if task.variance:
        bands = [(band._replace(taps=band.taps**2), offsets) for band, offsets in bands]
        _fill_moments(weight, bands, 2 * degree, sums.squares[np.newaxis], runner)
    return sums
