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

from skmls._typing import Array
from skmls.local.recipe import Recipe
from skmls.tuning.sample import Table, shuffled, spread_out

# Tells which sites to hide, from their offsets from the left-out one in standard units.
Buffer = Callable[[Array], Array]

# In up to this many features queries fall anywhere among the sites; in more, near the rows.
_MAX_FEATURES = 3
_PROBES = 1024
# A probe is far if its empty ball has this many times the volume of those of the nearby sites.
_FAR = 6.0
# The least share of far probes that chance does not explain, and the most that they count for.
_SHARES = (0.1, 0.8)
# A buffer may hide this share of the sites. A feature with four values or fewer is thus taken for
# levels, between which nothing is asked.
_MOST_HIDDEN = 0.23
# Fractions of these multiples fill the unit cube evenly (Roberts' sequence).
_IRRATIONALS = 1.2207440846057595 ** -np.arange(1.0, 4.0)


class HeldOut(NamedTuple):
    """Sites to leave out in turn, what goes with each, and the share of queries they stand for."""

    sites: Array
    share: float
    buffers: Sequence[Buffer] = ()
    groups: Array | None = None  # of all the sites
    in_place: bool = False  # the window keeps the radius that it has with the hidden sites


def find_buffers(table: Table, start: Recipe) -> list[HeldOut]:
    """Return the tests of the ground between the sites, if it needs any."""
    metric, found = table.metric(start.scale), []
    if start.basis is not None or start.kernel == "shepard" or not metric.any():
        return []
    if np.count_nonzero(metric) <= _MAX_FEATURES:
        found = _between_sites(table, metric)
    if start.by_neighbors and (nodes := _between_nodes(table, 3 if start.interpolates else 5)):
        found = found[:1] + nodes  # on a grid, they take the slabs' place
    excess = max(sum(held.share for held in found) / _SHARES[1], 1.0)
    return [held._replace(share=held.share / excess) for held in found]


def _between_sites(table: Table, metric: Array) -> list[HeldOut]:
    """Return two tests of the far probes' nearest sites, if there are enough such probes.

    A ball as wide as the probe's distance leaves the site as far from the rest as the probe is. But
    it leaves the site's own line, along which a smooth function is too easy. A slab across the
    probe's direction takes that too, and is too hard. The truth lies between them.
    """
    n_features = int((metric > 0).sum())
    sites, steps, share = _far_probes(table.points() * metric, n_features)
    if share < _SHARES[0] + 4 / table.n_sites:
        return []
    across = steps @ (table.sample.points * metric).T
    across -= (steps * table.points(sites) * metric).sum(axis=1, keepdims=True)
    across /= (steps**2).sum(axis=1, keepdims=True)
    enclosed = (across.min(axis=1) < -1) & (across.max(axis=1) > 1)
    kept = np.flatnonzero(enclosed & (np.mean(abs(across) < 1, axis=1) <= _MOST_HIDDEN))
    if len(kept) < max(_SHARES[0] * len(sites), 2):
        return []
    share = 1 - (1 - share) ** n_features  # beside a track, even the nearer probes are off it
    tests = (_ball, kept[::4], share / 4), (_slab, np.delete(kept, np.s_[::4]), share * 3 / 4)
    return [
        HeldOut(sites[some], part, [partial(shape, metric, step) for step in steps[some]])
        for shape, some, part in tests
    ]


def _far_probes(points: Array, n_features: int) -> tuple[Array, Array, float]:
    """Return the far probes' nearest sites, the steps from there to them, and their share."""
    count = min(_PROBES, 4 * len(points))
    fractions = np.outer(np.arange(1, count + 1), _IRRATIONALS) % 1.0
    first, second = points[(fractions[:, :2].T * len(points)).astype(np.intp)]
    probes = first + fractions[:, 2:] * (second - first)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    distance, near = tree.query(probes, range(1, min(8, len(points)) + 1))
    spacing = np.median(tree.query(points[near], [2])[0][..., 0], axis=1)
    far = distance[:, 0] > _FAR ** (1 / n_features) * spacing
    return near[far, 0], (probes - points[near[:, 0]])[far], float(far.mean())


def _ball(metric: Array, step: Array, offsets: Array) -> Array:
    return offsets**2 @ metric**2 < step @ step


def _slab(metric: Array, step: Array, offsets: Array) -> Array:
    return np.abs(offsets @ (metric * step)) < step @ step


def _between_nodes(table: Table, fewest: int) -> list[HeldOut]:
    """Return inner nodes of a grid without their rows and columns, none of which a query is on.

    Only the axes with at least `fewest` nodes count.
    """
    placement = table.data.placement
    if placement is None or len(placement.axes) < 2:
        return []
    lengths, which = np.array(placement.shape), spread_out(table.n_sites, 8 * _PROBES)
    index = np.column_stack(np.unravel_index(placement.cells[which], placement.shape))
    long = lengths >= fewest
    sites = which[((index > 0) & (index < lengths - 1))[:, long].all(axis=1)]
    if not long.any() or not len(sites):
        return []
    sites = shuffled(sites)[:_PROBES]
    return [HeldOut(sites, 0.5, [partial(_cross, long)] * len(sites), in_place=True)]


def _cross(axes: Array, offsets: Array) -> Array:
    return (offsets[:, axes] == 0).any(axis=1)
