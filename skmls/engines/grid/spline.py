"""The B-spline smoother on an even grid, at a spacing of whole steps.

A B-spline of m steps is a sum of B-splines of one step, whose coefficients are `order` box filters
of m cells. So the smoother is a ratio of two splines on the grid's own knots: one of the weighted
values and one of the weights. A look-up then reads ``order ** d`` coefficients at any spacing.
"""

import math
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.compiled.state import BandedFilter, Lattice
from skmls.engines.data import Grid
from skmls.engines.grid.lookup import spline_taps
from skmls.engines.grid.passes import apply_band
from skmls.engines.lattice import exact_steps
from skmls.engines.problem import Problem
from skmls.engines.runner import Runner
from skmls.local.kernels import EDGE, bspline_pieces


class Axis(NamedTuple):
    """An even axis, and the smoother's spacing along it."""

    origin: float
    step: float
    length: int
    multiple: int


def even_axes(problem: Problem, grid: Grid) -> tuple[list[Axis], list[Array]] | None:
    """Return the axes and the grid's place on them, if the spacing is whole steps of each."""
    axes, places = [], []
    for values, spacing in zip(grid.axes, problem.recipe.scale, strict=True):
        steps = exact_steps(values)
        if steps is None or not math.isfinite(spacing):
            return None
        step = spacing if len(values) == 1 else steps.step
        multiple, length = round(min(spacing / step, 1e18)), int(steps.places[-1]) + 1
        if not 1 <= multiple <= 4 * length or abs(spacing / step - multiple) > 1e-12 * multiple:
            return None
        axes.append(Axis(float(values[0]), float(step), length, multiple))
        places.append(steps.places)
    order = problem.recipe.order
    padded = math.prod(axis.length + order * axis.multiple for axis in axes)
    return (axes, places) if padded <= 16 * grid.values[..., 0].size + 2**24 else None


class GridSpline:
    """The splines of the weighted values and of the weights. The kernel's peak is scaled to 1."""

    def __init__(
        self, problem: Problem, grid: Grid, axes: list[Axis], places: list[Array], compiled: bool
    ) -> None:
        self.axes, self.order, self.compiled = axes, problem.recipe.order, compiled
        channels = grid.values - problem.data.level if problem.data.level.any() else grid.values
        shape = tuple(axis.length for axis in axes)
        # With equal weights, the spline of the weights is a product of one for each axis.
        self.even = grid.weight is None and shape == channels.shape[:-1]
        if not self.even:
            weight = np.ones(channels.shape[:-1]) if grid.weight is None else grid.weight
            filled = np.concatenate([channels, np.ones_like(channels[..., :1])], axis=-1)
            channels = filled * weight[..., np.newaxis]
        if shape != channels.shape[:-1]:
            filled, channels = channels, np.zeros((*shape, channels.shape[-1]))
            channels[np.ix_(*places)] = filled
        self.channels = channels

    def _offset(self, axis: Axis) -> float:
        """Return the knot at the axis's origin, shifted so that order 1 stays half-open."""
        return (self.order + (EDGE if self.order == 1 else 0.0)) * axis.multiple / 2

    def _filter(self, bands: list[BandedFilter], runner: Runner) -> tuple[Array, list[Array]]:
        """Return the channels after `bands`, and each band's sum over its axis."""
        apply = partial(apply_band, runner=runner, compiled=self.compiled)
        array = reduce(apply, bands, self.channels)
        pairs = zip(self.axes, bands, strict=True)
        return array, [apply(np.ones(axis.length), band) for axis, band in pairs]

    def _band(self, axis: Axis, first: Array, taps: Array) -> BandedFilter:
        gain = float(axis.multiple) ** (1 - self.order)
        return BandedFilter(first, np.ascontiguousarray(taps * gain), axis.multiple, self.order)

    def on_grid(self, axes: tuple[Array, ...], runner: Runner) -> tuple[Array, Array]:
        """Return the sums of the values, (targets, cells), and of the weights on a grid."""
        bands = []
        for axis, values in zip(self.axes, axes, strict=True):
            with np.errstate(over="ignore"):
                knots = (values - axis.origin) / axis.step + self._offset(axis)
            bands.append(self._band(axis, *spline_taps(self.order, knots)))
        array, totals = self._filter(bands, runner)
        array = array.reshape(len(array), -1)
        if self.even:
            return array, reduce(np.multiply.outer, totals).ravel()
        return array[:-1], array[-1]

    def _padded(self) -> tuple[Array, list[Array]]:
        """Return `_filter` at the knots, zero-padded so that look-ups need no bounds checks."""
        order = self.order
        if all(axis.multiple == 1 for axis in self.axes):  # the values are the coefficients
            widths = [(0, 0)] + [(order, order)] * len(self.axes)
            array = np.ascontiguousarray(np.pad(np.moveaxis(self.channels, -1, 0), widths))
            return array, [np.pad(np.ones(axis.length), order) for axis in self.axes]
        bands = []
        for axis in self.axes:
            first = np.arange(-order, axis.length + order * axis.multiple)
            bands.append(self._band(axis, first, np.ones((len(first), 1))))
        return self._filter(bands, Runner())

    @cached_property
    def lattice(self) -> Lattice:
        """The splines of the values and, last, of the weights, for look-ups."""
        array, totals = self._padded()
        marginals = np.zeros((len(totals) * self.even, max(map(len, totals))))
        for row, values in zip(marginals, totals, strict=False):
            row[: len(values)] = values
        tops = [np.flatnonzero(row == row.max()) for row in marginals]
        return Lattice(
            coefficients=np.ascontiguousarray(array.reshape(len(array), -1)),
            marginals=marginals,
            plateaus=np.array([(top[0], top[-1] + 1) for top in tops], dtype=np.intp).reshape(
                -1, 2
            ),
            shape=np.array(array.shape[1:]),
            origin=np.array([axis.origin for axis in self.axes]),
            step=np.array([axis.step for axis in self.axes]),
            offset=np.array([self._offset(axis) + self.order for axis in self.axes]),
            pieces=bspline_pieces(self.order),
        )
