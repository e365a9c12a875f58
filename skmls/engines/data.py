"""The training data as the engines see it: distinct sites, which may form a grid."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.lattice import Placement, cell_points, place

# A table is taken for a grid if it fills at least one cell in this many.
_MAX_SPARSITY = 4


class Sites(NamedTuple):
    """Distinct points, in lexicographic order."""

    points: Array  # (sites, features)
    values: Array  # (sites, targets): the weighted mean of the site's rows
    weight: Array  # the weight in the fit; zero where robust reweighting rejected the site
    mass: Array  # the summed sample weight, which a `span` counts; always positive


class Grid(NamedTuple):
    """Values on a rectilinear grid with ascending axes. A hole has zero weight and value."""

    axes: tuple[Array, ...]
    values: Array  # (*shape, targets)
    weight: Array | None  # None if every cell has weight one


class Data:
    """Sites or a grid. Either form is made from the other only when it is first needed."""

    def __init__(self, source: Sites | Grid, squared_weight: Array | None = None) -> None:
        self._source, self._squared_weight = source, squared_weight
        self._memo: list[tuple[object, dict[str, Any]]] = [(None, {})]
        self.size = math.prod(source.values.shape[:-1])  # of the sites, or the cells
        self.n_targets: int = source.values.shape[-1]

    @cached_property
    def placement(self) -> Placement | None:
        """The sites' cells, if they form a grid."""
        source = self._source
        if isinstance(source, Sites):
            return place(source.points, _MAX_SPARSITY * len(source.points))
        if source.weight is None:
            return Placement(source.axes, np.arange(math.prod(source.values.shape[:-1])))
        return Placement(source.axes, np.flatnonzero(source.weight))

    @cached_property
    def sites(self) -> Sites:
        """The data as a table."""
        source = self._source
        if isinstance(source, Sites):
            return source
        assert self.placement is not None
        cells = self.placement.cells
        weight = np.ones(len(cells)) if source.weight is None else source.weight.ravel()[cells]
        values = source.values.reshape(-1, self.n_targets)[cells]
        return Sites(cell_points(source.axes, cells), values, weight, weight)

    @cached_property
    def grid(self) -> Grid | None:
        """The data as a grid, if it is one."""
        source = self._source
        if isinstance(source, Grid):
            return source
        if self.placement is None:
            return None
        shape, cells = self.placement.shape, self.placement.cells
        values, weight = np.zeros((math.prod(shape), self.n_targets)), np.zeros(math.prod(shape))
        values[cells], weight[cells] = source.values, source.weight
        uniform = (weight == 1).all()
        return Grid(
            self.placement.axes,
            values.reshape(*shape, -1),
            None if uniform else weight.reshape(shape),
        )

    @property
    def squared_weight(self) -> Array:
        """Each site's squared weight times its variance: its weight, unless the fit is robust."""
        return self.sites.weight if self._squared_weight is None else self._squared_weight

    @cached_property
    def squared_on_grid(self) -> Array | None:
        """`squared_weight` in the cells of the grid; None if it is one everywhere."""
        assert self.grid is not None
        if self._squared_weight is None:
            return self.grid.weight
        assert self.placement is not None
        squared = np.zeros(self.placement.shape)
        squared.flat[self.placement.cells] = self._squared_weight
        return squared

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and highest corner of the sites' bounding box."""
        columns = self.coordinates()
        return np.array([c.min() for c in columns]), np.array([c.max() for c in columns])

    @cached_property
    def level(self) -> Array:
        """For each target, the number nearest zero within its range.

        Engines subtract it before they sum, so that a large offset costs no digits.
        """
        source = self._source
        values = source.values.reshape(-1, self.n_targets)
        if source.weight is not None and not source.weight.all():
            values = values[source.weight.ravel() > 0]
        return np.array([min(max(0.0, column.min()), column.max()) for column in values.T])

    def coordinates(self) -> list[Array]:
        """Return, for each feature, the values that the sites take; they may repeat."""
        source = self._source
        if isinstance(source, Sites):
            return list(source.points.T)
        if source.weight is None:
            return list(source.axes)
        every = set(range(len(source.axes)))
        used = source.weight > 0
        return [axis[used.any(axis=tuple(every - {j}))] for j, axis in enumerate(source.axes)]

    def spread(self) -> Array:
        """Return each feature's weighted standard deviation, or 1 if it is constant."""
        low, high = self.bounds
        share = self.sites.mass / self.sites.mass.sum()
        spread = np.ones(len(low))
        for j in np.flatnonzero(high > low):
            unit = (self.sites.points[:, j] - low[j]) / (high[j] - low[j])
            spread[j] = (high[j] - low[j]) * (np.sqrt(share @ (unit - share @ unit) ** 2) or 1.0)
        return spread

    def refilled(self, values: Array, weight: Array, squared: Array | None = None) -> "Data":
        """Return the same sites with other values and other weights in the fit."""
        other = Data(self.sites._replace(values=values, weight=weight), squared)
        other._memo = self._memo
        if "placement" in vars(self):
            other.placement = self.placement
        return other

    def shared(self, recipe: object) -> dict[str, Any]:
        """Return a cache for one `recipe`, shared with the copies that `refilled` makes."""
        memo = self._memo[0]
        if memo[0] is not recipe:
            self._memo[0] = memo = (recipe, {})
        return memo[1]

    def moved(self, origin: Array, points: Array) -> "Data":
        """Return copies of the sites with the indices `origin`, placed at other `points`."""
        _, values, weight, mass = self.sites
        sites = Sites(points, values[origin], weight[origin], mass[origin])
        return Data(sites, self.squared_weight[origin])
