"""Find the places that no single left-out site stands for, and buffers that make one do so.

A probe is a point between two sites: a place where a query may fall. Among scattered sites it is
about as far from them as they are from each other. Between survey lines or clusters it is much
farther, and its nearest site stands for it only once that site's neighbours are hidden too.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from skmls._typing import Array
from skmls.engines.lattice import Placement
from skmls.local.recipe import Recipe
from skmls.tuning.limits import SAMPLE
from skmls.tuning.sample import Table

Buffer = Callable[[Array], Array]  # which sites to hide, by their offsets from the left-out one
Planes = tuple[Array, Array]  # points, and (points, features, targets) gradients, in standard units

# In up to this many features queries fall anywhere among the sites; in more, near the rows.
_MAX_FEATURES = 3
_PROBES = 1024
_SURVEYED = 0.16  # with more far probes than this on a map, the nearer are off the tracks too
_LONG_AXIS = 5  # an axis of a grid can spare a node if it has so many
# A probe is far if its empty ball has this many times the volume of those of the nearby sites.
_FAR = 6.0
# The least share of far probes that chance does not explain, and the most that they count for.
_SHARES = (0.1, 0.8)
_MOST_HIDDEN = 0.4  # of the sites, by one slab
_FEW_TRACKS = 8  # fewer may be a factor's levels, or separate populations


class HeldOut(NamedTuple):
    """Sites to leave out in turn, what goes with each, and the share of queries they stand for."""

    sites: Array
    share: float
    buffers: Sequence[Buffer] = ()
    groups: Array | None = None  # of all the sites
    in_place: bool = False  # the window keeps the radius that it has with the hidden sites
    planes: Planes | None = None  # which then take the place of the sites and the data
    doubtful: bool = False  # it may be that no query falls on this ground


def find_buffers(table: Table, start: Recipe) -> list[HeldOut]:
    """Return the tests of the ground between the sites, if it needs any."""
    metric = table.metric(start.scale)
    if start.basis is not None or start.kernel == "shepard" or not metric.any():
        return []
    found, most = _between_sites(table, metric), _SHARES[1]
    if start.by_neighbors and (grid := table.grid):
        lengths = np.array(grid.shape)
        if not start.interpolates:  # it takes little weight to keep a window from one line
            if not found and len(metric) > 1:
                found = _between_nodes(table, grid, lengths >= _LONG_AXIS, _SHARES[0])
        elif len(metric) > 1 or table.n_sites <= SAMPLE:
            # An interpolant is not judged by the outer nodes, to which it would extrapolate.
            if nodes := _between_nodes(table, grid, lengths >= _LONG_AXIS, 1.0):
                found, most = found[:1] + nodes, 1.0
            if is_short(lengths):  # too hard to choose by, but worth reporting
                found += _between_nodes(table, grid, lengths > 1, 0.0)
    excess = max(sum(held.share for held in found) / most, 1.0)
    return [held._replace(share=held.share / excess) for held in found]


def is_short(lengths: Sequence[int] | Array) -> bool:
    """Return whether a grid has an axis that cannot spare a node."""
    return any(1 < length < _LONG_AXIS for length in lengths)


def _between_sites(table: Table, metric: Array) -> list[HeldOut]:
    """Return two tests of the far probes' nearest sites, if there are enough such probes.

    A ball as wide as the probe's distance leaves the site as far from the rest as the probe is. But
    it leaves the site's own line, along which a smooth function is too easy. A slab across the
    probe's direction takes that too, and is too hard. The truth lies between them.
    """
    if (n_features := int((metric > 0).sum())) > _MAX_FEATURES:
        return []
    sites, steps, share = _far_probes(table.points() * metric, n_features)
    if share < _SHARES[0] + 4 / table.n_sites:
        return []
    across = steps @ (table.sample.points * metric).T
    across -= (steps * table.points(sites) * metric).sum(axis=1, keepdims=True)
    across /= (steps**2).sum(axis=1, keepdims=True)
    enclosed = (across.min(axis=1) < -1) & (across.max(axis=1) > 1)
    hidden = np.where(enclosed, np.mean(abs(across) < 1, axis=1), 1.0)
    kept = np.flatnonzero(hidden <= _MOST_HIDDEN)
    if len(kept) < max(_SHARES[0] * len(sites), 2):
        return []
    surveyed = n_features > 1 and share > _SURVEYED
    share = 1.0 if surveyed else share
    tests = (_ball, kept[::3], share / 3), (_slab, np.delete(kept, np.s_[::3]), share * 2 / 3)
    found = [
        HeldOut(sites[some], part, [partial(shape, metric, step) for step in steps[some]])
        for shape, some, part in tests
    ]
    if surveyed:
        some = kept[::2]
        planes = _planes(table, metric, sites[some], steps[some], across[some] > 1)
        found.append(HeldOut(sites[some], share / 4, planes=planes))
    # A curve may have been measured in bursts, and be wanted only there.
    doubtful = bool(np.median(hidden) > 1 / _FEW_TRACKS) if surveyed else n_features == 1
    return [held._replace(doubtful=doubtful) for held in found]


def _planes(table: Table, metric: Array, sites: Array, steps: Array, beyond: Array) -> Planes:
    """Return the probes, and at each the plane from its nearest site to the nearest `beyond` it.

    No buffer shows whether the probe's own window reaches both sides. A fit that reproduces such a
    plane does. The slope is tripled, to be heard beside the errors in a slab.
    """
    here, sample = table.standard(sites), table.sample
    other = np.where(beyond, cdist(here.points * metric, sample.points * metric), np.inf).argmin(1)
    span, rise = (sample.points[other] - here.points) * metric, sample.values[other] - here.values
    along = 3 * span * metric / (span**2).sum(axis=1, keepdims=True)
    return here.points + steps / np.maximum(metric, 1e-300), along[..., None] * rise[:, None]


def _far_probes(points: Array, n_features: int) -> tuple[Array, Array, float]:
    """Return the far probes' nearest sites, the steps from there to them, and their share."""
    fractions = _quasi_random(4 * len(points), 3)
    first, second = points[(fractions[:, :2].T * len(points)).astype(np.intp)]
    probes = first + fractions[:, 2:] * (second - first)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    distance, near = tree.query(probes, range(1, min(8, len(points)) + 1))
    sites = np.unique(near)
    spacing = np.median(tree.query(points[sites], [2])[0][sites.searchsorted(near), 0], axis=1)
    far = distance[:, 0] > _FAR ** (1 / n_features) * spacing
    return near[far, 0], (probes - points[near[:, 0]])[far], float(far.mean())


def _ball(metric: Array, step: Array, offsets: Array) -> Array:
    return offsets**2 @ metric**2 < step @ step


def _slab(metric: Array, step: Array, offsets: Array) -> Array:
    return np.abs(offsets @ (metric * step)) < step @ step


def _between_nodes(table: Table, grid: Placement, axes: Array, share: float) -> list[HeldOut]:
    """Return inner nodes without those that share a coordinate along `axes`, as no query does."""
    index = []
    for axis, part in zip(grid.axes, _quasi_random(table.n_sites, len(axes)).T, strict=True):
        # Half of the queries are spread evenly over the cells, and half over the axis's range.
        place, edge = part * (len(axis) - 1), int(len(axis) > 2)
        place[::2] = np.interp(axis[0] + part[::2] * np.ptp(axis), axis, np.arange(len(axis)))
        index.append(np.clip(np.rint(place), edge, len(axis) - 1 - edge).astype(np.intp))
    cells = np.ravel_multi_index(index, grid.shape)
    sites = np.searchsorted(grid.cells, cells[np.isin(cells, grid.cells)])
    held = HeldOut(sites, share, [partial(_cross, axes)] * len(sites), in_place=True)
    return [held] if axes.any() and len(sites) else []


def _quasi_random(count: int, n_features: int) -> Array:
    """Return at most `count` points that fill the unit cube evenly (Roberts' sequence)."""
    root = np.roots([1, *[0] * (n_features - 1), -1, -1]).real.max().round(12)
    return np.outer(range(1, min(count, _PROBES) + 1), root ** -np.arange(1.0, n_features + 1)) % 1


def _cross(axes: Array, offsets: Array) -> Array:
    return (offsets[:, axes] == 0).any(axis=1)
