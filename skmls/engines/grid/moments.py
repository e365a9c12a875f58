"""Local sums on any rectilinear grid, for a product weight: one pass for each axis and power."""

import math
from collections.abc import Callable

import numpy as np

from skmls._typing import Array
from skmls.compiled.state import BandedFilter, Sums
from skmls.engines.data import Grid
from skmls.engines.problem import Problem
from skmls.engines.summed import blank_sums
from skmls.local.kernels import Compact, Unbounded
from skmls.local.sums import products
from skmls.local.terms import make_terms

# An unbounded kernel is cut at this many bandwidths, where a Gaussian is 4e-44.
_UNBOUNDED_REACH = 10.0


def least_weight(grid: Grid) -> float:
    """Return the weight below which a window is left to the scattered engine.

    Such a window is empty, or has sites only at its edge, where rounding of positions matters.
    """
    return 1e-7 * (1.0 if grid.weight is None else grid.weight.max())


def window_cells(problem: Problem, axis: Array, queries: Array, j: int) -> tuple[Array, int]:
    """Return the first cell of each window along feature `j`, and the most cells in any."""
    reach = 1 + 1e-9 if problem.recipe.compact else _UNBOUNDED_REACH
    with np.errstate(divide="ignore", over="ignore"):
        reach = reach * problem.geometry.radius / problem.geometry.metric[j]
        first = np.searchsorted(axis, queries - reach)
        return first, max(int((np.searchsorted(axis, queries + reach, "right") - first).max()), 1)


def axis_weights(
    problem: Problem, axis: Array, queries: Array, j: int
) -> tuple[BandedFilter, Array]:
    """Return the kernel along feature `j` as a band, and the offsets that go with its taps."""
    first, width = window_cells(problem, axis, queries, j)
    cells = first[:, np.newaxis] + np.arange(width)
    with np.errstate(over="ignore"):
        offsets = (
            axis.take(cells, mode="clip") - queries[:, np.newaxis]
        ) * problem.geometry.per_unit[j]
    offsets = np.clip(offsets, -1e14, 1e14)
    taps = (cells < len(axis)).astype(float)
    kernel = problem.recipe.weight
    if problem.geometry.metric[j] > 0:
        u = offsets if kernel.half_open else np.abs(offsets)
        assert isinstance(kernel, Compact | Unbounded)
        taps *= kernel.profile(u) if isinstance(kernel, Compact) else np.exp(kernel.logs(u)[0])
    return BandedFilter(first, taps), offsets


def grid_sums(
    problem: Problem,
    weight: Array,
    weighted: Array | None,
    axes: list[tuple[BandedFilter, Array]],
    apply: Callable[[Array, BandedFilter], Array],
) -> Sums:
    """Return the sums on a grid of queries, given `axis_weights` for each of its `axes`.

    `weighted` holds the cells' weights times their values, less the level.
    """
    degree, count = problem.recipe.degree, math.prod(len(band.first) for band, _ in axes)
    sums = blank_sums(problem, count, 0 if weighted is None else weighted.shape[-1])
    _fill_moments(weight[..., np.newaxis], axes, 2 * degree, sums.moments[np.newaxis], apply)
    if weighted is not None:
        _fill_moments(weighted, axes, degree, sums.targets, apply)
    sums.rounding[:] = sums.moments[products(len(axes), degree).diagonal()]
    return sums


def _fill_moments(
    array: Array,
    axes: list[tuple[BandedFilter, Array]],
    degree: int,
    out: Array,
    apply: Callable[[Array, BandedFilter], Array],
) -> None:
    """Set ``out[channel, monomial]`` to the sums of an array of shape (*grid, channels)."""
    partial: dict[tuple[int, ...], Array] = {(): array}
    for band, offsets in axes:
        bands = [band._replace(taps=band.taps * offsets**power) for power in range(degree + 1)]
        partial = {
            (*powers, power): apply(sums, bands[power])
            for powers, sums in partial.items()
            for power in range(degree + 1 - sum(powers))
        }
    for term, powers in enumerate(make_terms(len(axes), degree).exponents):
        out[:, term] = partial[tuple(powers)].reshape(len(out), -1)
