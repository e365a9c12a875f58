"""Find replicates: rows that are one sample measured several times, and so share its target.

Leaving out one of them would measure nothing, since the others give its target away. Neighbours
also share a target by chance, so each test here compares the matches with a count of decoys, which
arise by chance just as often. Nothing is taken for a replicate unless the matches far outnumber
the decoys.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.runner import checkpoint, slices
from skmls.engines.thinning import GOLDEN, spread_out
from skmls.ensemble.dataset import Dataset, renumber, target_codes
from skmls.predictors.distances import Centres

# Each row is compared with this many neighbours. Their outer half shows what is usual near it.
_NEIGHBOURS = 40
# A sample of this many rows decides whether all the rows need to be searched.
_PROBES = 600
# Matches must outnumber decoys by this factor, and be at least this many.
_MATCHES_PER_DECOY, _LEAST_MATCHES = 4.0, 6.0
# A cluster is tight if its radius is this share of the distance to the next row. The first that
# passes the test is used: in few dimensions, the loose ones arise by chance.
_TIGHTNESS = (0.6, 0.3, 0.1)
# A target value with fewer clusters than this may simply occupy a region of its own.
_LEAST_CLUSTERS = 4
# The tight rows of a target value must be this many times as common as among random points.
_TIGHT_PER_CHANCE = 3.0
_FAR_CLOSER = 0.15
_TREE_COLUMNS = 10


def drop_replicates(data: Dataset, categorical: Array) -> tuple[Dataset, Array]:
    """Return one row of each set of replicates, with their mean weight, and where each row went."""
    sets = _find_sets(data, categorical)
    sizes = np.bincount(sets)
    if len(sizes) == len(sets):
        return data, np.arange(len(sets))
    middle = np.argsort(sets, kind="stable")[np.cumsum(sizes) - (sizes + 1) // 2]
    kept = data.take(np.sort(middle))
    position = np.argsort(np.argsort(middle))[sets]
    weight = np.bincount(position, data.weight) / np.bincount(position)
    groups = None if kept.groups is None else renumber(kept.groups)
    return kept._replace(weight=weight, groups=groups), position


def _find_sets(data: Dataset, categorical: Array) -> Array:
    """Return a number for each row, which replicates have in common."""
    count, codes = len(data.y), target_codes(data.y)
    alone = np.arange(count)
    if count < 2 * _LEAST_MATCHES or codes.max() + 1 in (1, count):
        return alone
    search = _Search(_standardise(data.points, categorical))
    for rows in (spread_out(count, _PROBES), alone)[count <= _PROBES :]:
        distance, neighbour = search.nearest(rows)
        offset = codes[neighbour] - codes[rows, np.newaxis]
        least = _LEAST_MATCHES * len(rows) / count
        links = _tight_clusters(distance, offset == 0, codes[rows], least)
        if data.y.shape[1] == 1:
            links |= _rare_targets(distance, offset, least)
        if not links.any():
            return alone
    if data.groups is not None:
        links &= data.groups[neighbour] == data.groups[:, np.newaxis]
    pairs = np.ones(links.sum()), (np.nonzero(links)[0], neighbour[links])
    return connected_components(sparse.csr_matrix(pairs, shape=(count, count)), directed=False)[1]


def _standardise(points: Array, categorical: Array) -> Array:
    """Return numbers in standard deviations, and each category's levels around a unit circle."""
    numbers, known = points[:, ~categorical], ~np.isnan(points[:, ~categorical])
    numbers = np.where(known, numbers - np.nan_to_num(np.fmin.reduce(numbers)), 0.0)
    numbers /= np.maximum(numbers.max(axis=0), 1e-300)
    numbers -= known * numbers.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    numbers /= np.maximum(numbers.std(axis=0), 1e-300)
    angles = 2 * np.pi * GOLDEN * np.nan_to_num(points[:, categorical], nan=-1.0)
    return np.hstack([numbers, np.cos(angles), np.sin(angles)])


class _Search:
    """Finds each row's nearest other rows."""

    def __init__(self, points: Array) -> None:
        self.points, self.count = points, min(_NEIGHBOURS + 1, len(points))
        narrow = points.shape[1] <= _TREE_COLUMNS
        self.index = KDTree(points) if narrow else Centres(points, "euclidean")

    def nearest(self, rows: Array) -> tuple[Array, Array]:
        """Return the distances and the positions of the neighbours, nearest first."""
        batches = slices(
            len(rows),
            1 + 2_000_000 // (len(self.points) if isinstance(self.index, Centres) else 200),
        )
        parts = [self._with_self(self.points[rows[batch]]) for batch in batches]
        distance, neighbour = map(np.vstack, zip(*parts, strict=True))
        others = np.argsort(neighbour == rows[:, np.newaxis], axis=1, kind="stable")[:, :-1]
        return np.take_along_axis(distance, others, 1), np.take_along_axis(neighbour, others, 1)

    def _with_self(self, queries: Array) -> tuple[Array, Array]:
        checkpoint()
        if isinstance(self.index, KDTree):
            return self.index.query(queries, self.count)
        squares = self.index.powers(queries)
        near = np.argpartition(squares, self.count - 1, axis=1)[:, : self.count]
        near = np.take_along_axis(near, np.argsort(np.take_along_axis(squares, near, 1)), 1)
        return np.sqrt(np.take_along_axis(squares, near, 1)), near


def _surprise(equal: Array) -> Array:
    """Return the share of each row's outer neighbours that do not have its target."""
    return 1 - equal[:, equal.shape[1] // 2 :].mean(axis=1)


def _ratio(distance: Array, other: Array) -> Array:
    return (distance + 1e-150) / (other + 1e-150)


def _tight_clusters(distance: Array, equal: Array, codes: Array, least: float) -> Array:
    """Return which neighbours form a tight cluster with a row, and have its target.

    This is the only sign of jittered copies of a class. The decoys are tight clusters whose targets
    differ.
    """
    half = distance.shape[1] // 2
    ratios = _ratio(distance[:, :half], distance[:, 1 : half + 1])
    size, ratio = ratios.argmin(axis=1) + 1, ratios.min(axis=1)
    inside = np.arange(distance.shape[1]) < size[:, np.newaxis]
    pure = (equal | ~inside).all(axis=1)
    # Twice the neighbours lie within 2 ** (1 / d) times the distance, in d intrinsic dimensions.
    dimension = 1 / max(np.median(np.log2(_ratio(distance[:, -1], distance[:, half - 1]))), 0.01)
    for tightness in _TIGHTNESS:
        found, chance = pure & (ratio < tightness), tightness ** max(dimension, 1.0)
        share = np.bincount(codes, found)[codes] / np.bincount(codes)[codes]
        found &= share >= _TIGHT_PER_CHANCE * chance / (1 - chance)
        found &= np.bincount(codes, found / (size + 1))[codes] >= _LEAST_CLUSTERS
        decoys = np.count_nonzero(~pure & (ratio < tightness))
        if _surprise(equal) @ found >= max(least, _MATCHES_PER_DECOY * decoys):
            return inside & found[:, np.newaxis]
    return np.zeros_like(equal)


def _rare_targets(distance: Array, offset: Array, least: float) -> Array:
    """Return which near neighbours have exactly a row's target, which is rare farther out.

    The decoys are rows whose nearest different target is the very next value. Rounding a smooth
    target makes those as often as it makes ties.
    """
    equal, rows = offset == 0, np.arange(len(offset))
    other = equal.argmin(axis=1)  # the nearest neighbour with a different target
    rare, adjacent = _surprise(equal) >= 0.85, np.abs(offset[rows, other]) == 1
    # Among few samples the next value is often the nearest, so a far closer tie still counts.
    adjacent &= distance[:, 0] >= _FAR_CLOSER * distance[rows, other]
    matches = rare & ~adjacent & (distance[:, 0] < 0.9 * distance[rows, other])
    decoys = rare & adjacent & (distance[:, 0] > 0)
    if matches.sum() < max(least, _MATCHES_PER_DECOY * decoys.sum()):
        return np.zeros_like(equal)
    # The replicates of different samples may lie among each other, so this is not only the nearest.
    radius = 3 * np.quantile(distance[matches, 0], 0.9)
    return equal & rare[:, np.newaxis] & (distance <= radius)
