"""Approximate a fit with wide windows: fit exactly on a lattice in each cell, and interpolate.

A cell is halved until its quartic interpolant agrees with the exact fit at some check points. The
cells depend only on the data, so a prediction does not depend on the other queries; but a cell is
built only when a query falls in it. Positions are in units of the data's bounding box.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from skmls._typing import Array
from skmls.engines.problem import Problem
from skmls.engines.runner import slices

# The nodes are evenly spaced, so that adjacent cells share nodes and a cell's halves reuse them.
_NODES = np.linspace(0, 1, 5)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, 4))
# With evenly spaced nodes, the interpolation error peaks near the ends.
_CHECKS = (0.125, 0.875)
# A fit varies on the scale of its window, so a cell wider than this many radii may miss detail.
_WIDEST = 2.5
# The cells extend this many bounding boxes beyond the data. Farther out, the fit is exact.
_TILES = 2
_SMALLEST = 2.0**-40

# Maps points to their (points, channels) values and their windows' radii. NaN marks a value near
# which the fit may be discontinuous.
Exact = Callable[[Array], tuple[Array, Array]]


class Boxes(NamedTuple):
    """A batch of cells, as axis-aligned boxes."""

    corner: Array  # (cells, features)
    size: Array


class Cells:
    """The cells that approximate one function, to within `tolerance` in each channel."""

    def __init__(self, problem: Problem, tolerance: Array) -> None:
        self.problem, self.tolerance = problem, tolerance
        (low, high), period = problem.source.bounds, problem.recipe.period
        self.origin = np.where(np.isfinite(period), 0.0, low)
        self.extent = np.where(np.isfinite(period), period, high - low) * (1 + 1e-9)
        self.lattice = np.array(list(itertools.product(_NODES, repeat=problem.n_features)))
        self.checks = np.array(list(itertools.product(_CHECKS, repeat=problem.n_features)))
        self._known: dict[bytes, Array] = {}

    def evaluate(self, points: Array, exact: Exact) -> Array:
        """Return the (points, channels) values, and NaN for those that should be fitted exactly."""
        out = np.full((len(points), len(self.tolerance)), np.nan)
        with np.errstate(over="ignore"):
            places = (points - self.origin) / self.extent
        waiting = np.flatnonzero((np.abs(places - 0.5) < _TILES + 0.5).all(axis=1))
        places, shape = places[waiting], (2 * _TILES + 1,) * points.shape[1]
        tiles = np.ravel_multi_index(
            tuple((np.floor(places).astype(np.intp) + _TILES).T), shape, "clip"
        )
        used, cell = _renumber(tiles)
        corner = np.column_stack(np.unravel_index(used, shape)) - float(_TILES)
        boxes = Boxes(corner, np.ones(corner.shape))
        while len(waiting):
            series, accepted, axis = self._examine(boxes, exact)
            done, split = np.flatnonzero(accepted[cell]), np.flatnonzero(axis[cell] >= 0)
            for part in slices(len(done), 2**18 // series[0].size + 1):
                rows, here = done[part], cell[done[part]]
                corner, size = (array.take(here, axis=0) for array in boxes)
                inside = (places.take(rows, axis=0) - corner) / size
                out[waiting[rows]] = _interpolate(series.take(here, axis=0), inside)
            if len(split) < len(waiting):
                waiting, places, cell = waiting[split], places.take(split, axis=0), cell[split]
            boxes, cell = _halve(boxes, axis, places, cell)
        return out

    def _examine(self, boxes: Boxes, exact: Exact) -> tuple[Array, Array, Array]:
        """Return each cell's Chebyshev series, whether it is accepted, and the axis to halve."""
        (count, n_features), metric = boxes.size.shape, self.problem.geometry.metric
        values, radius = self._at(boxes, self.lattice, exact)
        series = values.reshape(count, *[len(_NODES)] * n_features, -1)
        for j in range(1, n_features + 1):
            series = np.moveaxis(np.tensordot(_TO_CHEBYSHEV, series, (1, j)), 0, j)
        radius = radius.min(axis=1, keepdims=True)
        widths = boxes.size * np.where(metric > 0, self.extent * metric / radius, _WIDEST)
        coarse = widths.max(axis=1) > _WIDEST
        # The highest-order coefficients reveal a kink that the check points can miss, and its axis.
        values = values.reshape(series.shape) / self.tolerance
        tails = [np.tensordot(_TO_CHEBYSHEV[-1], values, (0, j + 1)) for j in range(n_features)]
        roughness = np.column_stack([np.abs(tail).reshape(count, -1).max(axis=1) for tail in tails])
        # The largest error lies between the check points, so fewer points need a larger margin.
        margin = max(8 / len(self.checks), 1.2)
        error = margin * roughness.max(axis=1)
        candidates = np.flatnonzero(~coarse & (error <= 1))
        error[candidates] = margin * self._check_error(
            Boxes(*(a[candidates] for a in boxes)), series[candidates], exact
        )
        accepted = ~coarse & (error <= 1)
        # The error falls at best as the fifth power of the width. Halve a cell only if the cells
        # that would finally be accepted each hold more sites than they have nodes.
        sites = self.problem.typical_window * np.prod(widths / 2, axis=1)
        worthwhile = coarse | (
            sites > 2 * len(self.lattice) * np.maximum(error, 1) ** (n_features / 5)
        )
        axis = np.where(coarse, widths.argmax(axis=1), np.nan_to_num(roughness).argmax(axis=1))
        halved = ~accepted & worthwhile & (boxes.size.min(axis=1) > _SMALLEST)
        return series, accepted, np.where(halved, axis, -1)

    def _check_error(self, boxes: Boxes, series: Array, exact: Exact) -> Array:
        """Return each cell's largest error at the check points, as a multiple of the tolerance."""
        if not len(series):
            return np.empty(0)
        found = [_interpolate(series, np.tile(check, (len(series), 1))) for check in self.checks]
        errors = np.stack(found, axis=1) - self._at(boxes, self.checks, exact)[0]
        return np.abs(errors / self.tolerance).max(axis=(1, 2))

    def _at(self, boxes: Boxes, stencil: Array, exact: Exact) -> tuple[Array, Array]:
        """Return the exact (cells, nodes, channels) values on a stencil in each, and the radii."""
        places = boxes.corner[:, np.newaxis] + boxes.size[:, np.newaxis] * stencil
        flat = places.reshape(-1, places.shape[-1])
        keys = np.ascontiguousarray(flat).view(f"V{8 * flat.shape[1]}").ravel().tolist()
        new = {key: at for at, key in enumerate(keys) if key not in self._known}
        if new:
            found = np.column_stack(exact(self.origin + self.extent * flat[list(new.values())]))
            self._known.update(zip(new, found, strict=True))
        found = np.array([self._known[key] for key in keys]).reshape(*places.shape[:2], -1)
        return found[:, :, :-1], found[:, :, -1]


def _interpolate(series: Array, inside: Array) -> Array:
    """Evaluate each Chebyshev series at its own point of the unit cube."""
    for along in inside.T:
        series = np.einsum("qk,qk...->q...", chebyshev.chebvander(2 * along - 1, 4), series)
    return series


def _halve(boxes: Boxes, axis: Array, places: Array, cell: Array) -> tuple[Boxes, Array]:
    """Halve the cells. Return the halves that hold some of `places`, and each place's half."""
    every = np.arange(len(axis))
    middle = (boxes.corner + boxes.size / 2)[every, axis]
    along = places.take(np.arange(0, places.size, places.shape[1]) + axis.take(cell))
    used, cell = _renumber(2 * cell + (along >= middle.take(cell)))
    parent, upper = np.divmod(used, 2)
    cut = np.eye(places.shape[1])[axis[parent]] * boxes.size[parent] / 2
    return Boxes(boxes.corner[parent] + cut * upper[:, np.newaxis], boxes.size[parent] - cut), cell


def _renumber(labels: Array) -> tuple[Array, Array]:
    """Return the distinct values of small integer `labels`, and each label's rank among them."""
    occurs = np.bincount(labels) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[labels]
