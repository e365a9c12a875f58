"""A table in standard units, and the way back from a point of the search to a recipe."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.data import Sites
from skmls.local.recipe import Recipe
from skmls.tuning.kernel import Pools
from skmls.tuning.limits import BIG, MAX_BIG_COUNT, MAX_LEFT_OUT, WIDE
from skmls.tuning.objective import Point
from skmls.tuning.sample import Units, relative, rounded, spread_out

# Where it cannot be left out, a feature that is set aside gets this scale, in deviations. With
# this ridge, it then changes nothing.
_IDLE_SCALE = 1e6
_IDLE_RIDGE = 1.0
# A constant feature has no deviation to go by.
_CONSTANT_SCALE = 1e30
# A periodic feature counts at most this many times less than any other: a window that is very wide
# along it would fill with repeats.
_WIDEST_PERIODIC = 8.0
# A big table is seen through this many pools.
_POOLS = 192
_LEFT_OUT_PER_POOL = 4


class Standard(NamedTuple):
    """Sites in standard units, rounded."""

    points: Array
    values: Array
    weight: Array


def leaves_out(start: Recipe, free: frozenset[str]) -> bool:
    """Return whether the features that are set aside get an infinite scale, and cost nothing."""
    return "scale" in free and start.may_ignore and len(start.scale) > WIDE


@dataclass(frozen=True)
class Table:
    """Sites, and the units of their features and targets."""

    sites: Sites
    x_units: Units
    y_units: Units

    def standard(self, which: Array) -> Standard:
        """Return the sites `which`."""
        return Standard(
            rounded(self.x_units.standardise(self.sites.points.take(which, axis=0))),
            rounded(self.y_units.standardise(self.sites.values[which])),
            relative(self.sites.weight[which]),
        )

    def one_pool(self, limit: int) -> tuple[Pools, Array]:
        """Return at most `limit` sites as one pool, and those to leave out."""
        points, values, weight = self.standard(spread_out(len(self.sites.weight), limit))
        own = spread_out(len(weight), MAX_LEFT_OUT)
        pools = Pools(points.T[np.newaxis].copy(), values.T[np.newaxis].copy(), weight[np.newaxis])
        return pools, np.column_stack([np.zeros_like(own), own])

    def neighbourhoods(self, point: Point) -> tuple[Pools, Array]:
        """Return pools that show the sites at their full density, and the sites to leave out."""
        n_sites, n_features = self.sites.points.shape
        if n_sites <= BIG:
            return self.one_pool(n_sites)
        # A tree is no help in many dimensions, so there the pools are drawn from fewer sites.
        ground = spread_out(n_sites, 2**20 if len(point.active) <= 6 else 2**17)
        scaled = np.empty((len(ground), len(point.active)))
        for at, j in enumerate(point.active):
            column = Units(*(a[j] for a in self.x_units)).standardise(self.sites.points[ground, j])
            scaled[:, at] = rounded(column) * np.exp(-point.log_scale[at])
        count = int(np.clip(_POOLS * 16 // (n_features + len(self.y_units.spread)), 16, _POOLS))
        tree = KDTree(scaled, leafsize=256, balanced_tree=False, compact_nodes=False)
        near = tree.query(scaled[spread_out(len(ground), count)], 2 * MAX_BIG_COUNT)[1]
        points, values, weight = self.standard(ground[near.ravel()])
        pools = Pools(
            points.reshape(*near.shape, -1).transpose(0, 2, 1).copy(),
            values.reshape(*near.shape, -1).transpose(0, 2, 1).copy(),
            weight.reshape(near.shape),
        )
        each = _LEFT_OUT_PER_POOL * _POOLS // count
        return pools, np.indices((count, each)).reshape(2, -1).T.copy()

    def recipe(self, start: Recipe, free: frozenset[str], point: Point) -> Recipe:
        """Return `start` with its free values taken from `point`."""
        scale = np.where(self.x_units.varies, _IDLE_SCALE * self.x_units.spread, _CONSTANT_SCALE)
        if leaves_out(start, free):
            scale[:] = np.inf
        scale[point.active] = self.x_units.spread[point.active] * np.exp(point.log_scale)
        if start.periodic:
            widest = _WIDEST_PERIODIC * start.scale * np.min(scale / start.scale)
            scale = np.where(np.isfinite(start.period), np.minimum(scale, widest), scale)
        ridge = np.full(len(scale), _IDLE_RIDGE)
        ridge[point.active] = np.exp(point.log_ridge)
        return replace(
            start,
            degree=point.degree if "degree" in free else start.degree,
            n_neighbors=point.n_neighbors if "n_neighbors" in free else start.n_neighbors,
            scale=scale if "scale" in free else start.scale,
            ridge=ridge if "ridge" in free else start.ridge,
        )
