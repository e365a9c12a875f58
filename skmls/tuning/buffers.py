"""Find the places that no single left-out site stands for, and buffers that make one do so.

A probe is a point between two sites: a place where a query may fall. Among scattered sites it is
about as far from them as they are from each other. Between survey lines or clusters it is much
farther, and its nearest site stands for it only once that site's neighbours are hidden too.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.tuning.sample import Table, spread_out

# Tells which sites to hide, from their offsets from the left-out one in standard units.
Buffer = Callable[[Array], Array]

_PROBES = 1024
# A probe is far if the empty ball around it has this many times the volume of that around the
# nearby sites. By chance about one in thirty is, so a smaller share than this means nothing.
_FAR = 6.0
_LEAST_SHARE = 0.1
# A buffer may hide this share of the sites. A feature with four values or fewer is thus taken for
# levels, between which nothing is asked.
_MOST_HIDDEN = 0.23
# Fractions of these multiples fill the unit cube evenly (Roberts' sequence).
_IRRATIONALS = 1.2207440846057595 ** -np.arange(1.0, 4.0)


class Buffered(NamedTuple):
    """Sites to leave out, each with its buffer, and the share of queries that they stand for."""

    sites: Array
    buffers: list[Buffer]
    share: float


def between_sites(table: Table, metric: Array) -> list[Buffered]:
    """Return two tests of the far probes' nearest sites, if there are enough such probes.

    A ball as wide as the probe's distance leaves the site as far from the rest as the probe is. But
    it leaves the site's own line, along which a smooth function is too easy. A slab across the
    probe's direction takes that too, and is too hard. The truth lies between them.
    """
    sites, towards, share = _far_probes(table.points() * metric, int((metric > 0).sum()))
    if share < _LEAST_SHARE:
        return []
    kept, sample = [], table.sample.points * metric
    for at, (centre, step) in enumerate(zip(table.points(sites) * metric, towards, strict=True)):
        across = (sample - centre) @ (step / (step @ step))
        if across.min() < -1 and across.max() > 1 and np.mean(abs(across) < 1) <= _MOST_HIDDEN:
            kept.append(at)
    if len(kept) < _LEAST_SHARE * len(sites) or len(kept) < 2:
        return []
    return [
        Buffered(sites[half], [partial(shape, metric, step) for step in towards[half]], share / 2)
        for shape, half in ((_ball, kept[::2]), (_slab, kept[1::2]))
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


def between_nodes(table: Table, fewest: int) -> list[Buffered]:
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
    sites = sites[np.argsort(np.arange(len(sites)) * _IRRATIONALS[0] % 1.0)[:_PROBES]]
    return [Buffered(sites, [partial(_cross, long)] * len(sites), 0.5)]


def _cross(axes: Array, offsets: Array) -> Array:
    return (offsets[:, axes] == 0).any(axis=1)
