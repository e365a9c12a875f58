"""Find replicates: rows that are one sample measured several times, and so share its target.

Leaving out one of them would measure nothing, since the others give its target away. Neighbours
also share a target by chance, so each test here compares the matches with a count of decoys, which
arise by chance just as often. Nothing is taken for a replicate unless the matches far outnumber
the decoys.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skmls._typing import Array
from skmls.engines.thinning import GOLDEN, spread_out
from skmls.ensemble.dataset import Dataset, Replicates, renumber, target_codes
from skmls.predictors.cells import ReplicateResiduals
from skmls.predictors.neighbours import Neighbours, Space

# Each row is compared with this many neighbours. Their outer half shows what is usual near it.
_NEIGHBOURS = 40
# A sample of this many rows decides whether all the rows need to be searched.
_PROBES = 600
# Matches must outnumber decoys by this factor, and be at least this many.
_MATCHES_PER_DECOY, _LEAST_MATCHES = 4.0, 6.0
# A cluster is tight if its radius is this share of the distance to the next row. The first that
# passes the test is used: in few dimensions, the loose ones arise by chance.
_TIGHTNESS = (0.6, 0.3, 0.1)
# Rows in tight clusters must be this many times as common as among random points.
_TIGHT_PER_CHANCE = 3.0
# A target value with fewer clusters than this may simply occupy a region of its own.
_LEAST_CLUSTERS = 4
# A tie at this share of the distance to the next target value is no effect of rounding.
_FAR_CLOSER = 0.2


class _Near(NamedTuple):
    """Some rows, and their nearest other rows in ascending distance."""

    rows: Array
    distance: Array
    neighbour: Array


def drop_replicates(data: Dataset, categorical: Array) -> tuple[Dataset, Array]:
    """Return one row of each set of replicates, with their mean weight, and where each row went."""
    codes = target_codes(data.y)
    if codes.max() + 1 in (1, len(codes)):
        return data, np.arange(len(codes))

    def links(near: _Near) -> Array:
        offset = codes[near.neighbour] - codes[near.rows, np.newaxis]
        least = _LEAST_MATCHES * len(near.rows) / len(codes)
        found = _pure_clusters(near.distance, offset == 0, codes[near.rows], least)
        if data.y.shape[1] == 1:
            is_rare = np.bincount(codes)[codes[near.rows]] <= _NEIGHBOURS // 2
            found |= _rare_targets(near.distance, offset, is_rare, least)
        if data.groups is not None:
            found &= data.groups[near.neighbour] == data.groups[near.rows, np.newaxis]
        return found

    sets = _linked_sets(data.points, categorical, links)
    sizes = np.bincount(sets)
    if len(sizes) == len(sets):
        return data, np.arange(len(sets))
    middle = np.argsort(sets, kind="stable")[np.cumsum(sizes) - (sizes + 1) // 2]
    kept = data.take(np.sort(middle))
    position = np.argsort(np.argsort(middle))[sets]
    weight = np.bincount(position, data.weight) / np.bincount(position)
    if kept.groups is not None:
        return kept._replace(weight=weight, groups=renumber(kept.groups)), position
    return kept._replace(weight=weight, replicates=Replicates(data.points, position)), position


def fit_replicate_residuals(
    data: Dataset, categorical: Array, predict: Callable[[Array], Array]
) -> ReplicateResiduals:
    """Return what a query gains over `predict` by lying among a set of replicates."""
    assert data.replicates is not None
    points, position = data.replicates
    space, size = _fit_space(points, categorical), np.bincount(position)[position]
    points, position, size = points[size > 1], position[size > 1], size[size > 1]
    some = space(points[spread_out(len(points), _PROBES)])
    radius = np.quantile(Neighbours(space(points)).nearest(some, 2)[0][:, 1], 0.95)
    trust = 1 - size[:, np.newaxis] ** -2.0  # a larger set is likelier to be a cluster
    residuals = trust * (data.y[position] - predict(points).reshape(len(points), -1))
    return ReplicateResiduals(space, points, residuals, float(radius) + 1e-100)


def tight_sets(points: Array, categorical: Array) -> Array:
    """Return a number for each row, which nearly equal rows share whatever their targets are."""

    def links(near: _Near) -> Array:
        inside, ratio = _tightest_clusters(near.distance)
        for tightness in _TIGHTNESS:
            if np.mean(ratio < tightness) >= _least_share(near.distance, tightness):
                return inside & (ratio < tightness)[:, np.newaxis]
        return np.zeros_like(inside)

    return _linked_sets(points, categorical, links)


def _linked_sets(points: Array, categorical: Array, links: Callable[[_Near], Array]) -> Array:
    """Return a number for each row, which is the same for the neighbours that `links` marks."""
    count, alone = len(points), np.arange(len(points))
    if count < 2 * _LEAST_MATCHES:
        return alone
    coordinates = _fit_space(points, categorical)(points)
    search = Neighbours(coordinates)
    for rows in (spread_out(count, _PROBES), alone)[count <= _PROBES :]:
        distance, neighbour = search.nearest(coordinates[rows], min(_NEIGHBOURS + 1, count))
        others = np.argsort(neighbour == rows[:, np.newaxis], axis=1, kind="stable")[:, :-1]
        near = _Near(rows, *(np.take_along_axis(a, others, 1) for a in (distance, neighbour)))
        if not (linked := links(near)).any():
            return alone
    pairs = np.ones(linked.sum()), (np.nonzero(linked)[0], near.neighbour[linked])
    return connected_components(sparse.csr_matrix(pairs, shape=(count, count)), directed=False)[1]


def _fit_space(points: Array, categorical: Array) -> Space:
    numbers, known = points[:, ~categorical], ~np.isnan(points[:, ~categorical])
    low = np.nan_to_num(np.fmin.reduce(numbers))
    numbers = np.where(known, numbers - low, 0.0)
    size = np.maximum(numbers.max(axis=0), 1e-200)  # divided out first, or squares may overflow
    mean = (numbers / size).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    deviation = (numbers / size - known * mean).std(axis=0)
    scale = np.where(deviation > 0, size * deviation, 1.0)
    return Space(categorical, low + size * mean, scale, 2 * np.pi * GOLDEN)


def _ratio(distance: Array, other: Array) -> Array:
    return (distance + 1e-150) / (other + 1e-150)


def _tightest_clusters(distance: Array) -> tuple[Array, Array]:
    """Return each row's neighbours before the widest jump in distance, and that jump's ratio."""
    half = distance.shape[1] // 2
    ratios = _ratio(distance[:, :half], distance[:, 1 : half + 1])
    return np.arange(distance.shape[1]) <= ratios.argmin(axis=1)[:, np.newaxis], ratios.min(axis=1)


def _least_share(distance: Array, tightness: float) -> float:
    """Return the share of rows in tight clusters that chance cannot explain."""
    # Twice the neighbours lie within 2 ** (1 / d) times the distance, in d intrinsic dimensions.
    growth = np.median(np.log2(_ratio(distance[:, -1], distance[:, distance.shape[1] // 2 - 1])))
    chance = tightness ** (1 / np.clip(growth, 0.01, 1.0))
    return float(_TIGHT_PER_CHANCE * chance / (1 - chance))


def _surprise(equal: Array) -> Array:
    """Return the share of each row's outer neighbours that do not have its target."""
    return 1 - equal[:, equal.shape[1] // 2 :].mean(axis=1)


def _pure_clusters(distance: Array, equal: Array, codes: Array, least: float) -> Array:
    """Return which neighbours form a tight cluster with a row, and have its target.

    This is the only sign of jittered copies of a class. The decoys are tight clusters whose targets
    differ.
    """
    inside, ratio = _tightest_clusters(distance)
    pure = (equal | ~inside).all(axis=1)
    for tightness in _TIGHTNESS:
        found = pure & (ratio < tightness)
        share = np.bincount(codes, found)[codes] / np.bincount(codes)[codes]
        found &= share >= _least_share(distance, tightness)
        many = np.bincount(codes, found / (inside.sum(axis=1) + 1))[codes] >= _LEAST_CLUSTERS
        decoys = np.count_nonzero(~pure & (ratio < tightness))
        if _surprise(equal) @ (found & many) >= max(least, _MATCHES_PER_DECOY * decoys):
            return inside & found[:, np.newaxis]
    return np.zeros_like(equal)


def _rare_targets(distance: Array, offset: Array, is_rare: Array, least: float) -> Array:
    """Return which near neighbours have exactly a row's target, which is rare farther out.

    A value that `is_rare` in the whole table is not that of a contour line or of a wide region.
    The decoys are rows whose nearest different target is the very next value. Rounding a smooth
    target makes those as often as it makes ties.
    """
    equal, rows = offset == 0, np.arange(len(offset))
    other = equal.argmin(axis=1)  # the nearest neighbour with a different target
    rare, adjacent = is_rare & (_surprise(equal) >= 0.85), np.abs(offset[rows, other]) == 1
    # Among few samples, neighbours often have adjacent values by chance. So a row is no decoy if
    # its tie is far closer than that neighbour.
    adjacent &= distance[:, 0] >= _FAR_CLOSER * distance[rows, other]
    matches = rare & ~adjacent & (distance[:, 0] < 0.9 * distance[rows, other])
    decoys = rare & adjacent & (distance[:, 0] > 0)
    if matches.sum() < max(least, _MATCHES_PER_DECOY * decoys.sum()):
        return np.zeros_like(equal)
    # The replicates of different samples may lie among each other, so this is not only the nearest.
    radius = 3 * np.quantile(distance[matches, 0], 0.9)
    return equal & rare[:, np.newaxis] & (distance <= radius)
