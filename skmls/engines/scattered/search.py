"""Find the sites near a query. Distances here are squared, and nothing is sorted."""

import math
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.scattered.tree import Tree, box_distances
from skmls.local.compiling import aligned_room, inlined, inner, summing
from skmls.local.vectors import fill, total

# Searches reach this much beyond what is asked, so that rounding loses no site on the edge.
SLACK = 1.0 + 1e-11
_CHUNK = 32


class Cloud(NamedTuple):
    """The sites' positions, in the tree's order."""

    tree: Tree
    points: Array  # (features, sites)
    origin: Array  # which of the training sites each one is
    metric: Array
    chebyshev: bool


class Tally(NamedTuple):
    """What each site counts for."""

    each: Array
    before: Array  # the running sum, from zero
    plain: bool  # every site counts for one


class Found(NamedTuple):
    """Room for the sites that a search finds."""

    site: Array
    distance: Array
    spare_distance: Array
    spare_count: Array


def make_tally(each: Array) -> Tally:
    """Return the tally of sites that count for `each`."""
    return Tally(each, np.concatenate([[0.0], np.cumsum(each)]), bool((each == 1).all()))


def make_found(n_sites: int) -> Found:
    """Return room for every site. Pages that no window reaches are never touched."""
    site, *rest = aligned_room(4, n_sites // 8 * 8 + 8)
    return Found(site.view(np.uintp), *rest)


@inner
def _scan(cloud: Cloud, query: Array, start: int, out: Array) -> None:
    """Set the distances to a run of sites."""
    fill(out, 0.0)
    for j in range(len(query)):
        column, centre, metric = cloud.points[j, start:], query[j], cloud.metric[j]
        if cloud.chebyshev:
            for i in range(len(out)):
                out[i] = max(out[i], ((column[i] - centre) * metric) ** 2)
        else:
            for i in range(len(out)):
                out[i] += ((column[i] - centre) * metric) ** 2


@inner
def gather(cloud: Cloud, query: Array, reach: float, left_out: int, found: Found) -> int:
    """List the sites within `reach`, in the tree's order, and return their number."""
    tree, reach = cloud.tree, reach * SLACK
    node, count = 0, np.uintp(0)
    while node < len(tree.after):
        near, far = box_distances(tree, node, query, cloud.metric, cloud.chebyshev)
        if near > reach * SLACK:
            node = tree.after[node]
            continue
        if far > reach and tree.after[node] > node + 1:
            node += 1
            continue
        start, size = tree.start[node], tree.stop[node] - tree.start[node]
        node = tree.after[node]
        if far <= reach and left_out < 0:
            sites = found.site[count:]
            _scan(cloud, query, start, found.distance[count:][:size])
            for i in range(size):
                sites[i] = start + i
            count += np.uintp(size)
            continue
        run = found.spare_distance[:size]
        _scan(cloud, query, start, run)
        if left_out >= 0:
            origin = cloud.origin[start:]
            for i in range(size):
                run[i] = math.nan if origin[i] == left_out else run[i]
        for i in range(size):
            found.site[count], found.distance[count] = start + i, run[i]
            count += np.uintp(run[i] <= reach)
    return np.intp(count)  # type: ignore[return-value]


@inner
def keep_within(found: Found, count: int, reach: float) -> int:
    """Drop the sites beyond `reach` from the list, and return how many are left."""
    kept = np.uintp(0)
    for i in range(count):
        distance = found.distance[i]
        found.site[kept], found.distance[kept] = found.site[i], distance
        kept += np.uintp(distance <= reach * SLACK)
    return np.intp(kept)  # type: ignore[return-value]


@summing
def _count_below(distance: Array, each: Array, pivot: float) -> tuple[float, float]:
    """Return what the sites below `pivot` count for, and those up to it."""
    below = up_to = 0.0
    for i in range(len(distance)):
        below += each[i] if distance[i] < pivot else 0.0
        up_to += each[i] if distance[i] <= pivot else 0.0
    return below, up_to


@inlined
def _keep_between(distance: Array, each: Array, low: float, high: float) -> int:
    kept = np.uintp(0)
    for i in range(len(distance)):
        value = distance[i]
        distance[kept], each[kept] = value, each[i]
        kept += np.uintp((low < value) & (value < high))
    return np.intp(kept)  # type: ignore[return-value]


@summing
def _any_between(distance: Array, start: int, low: float, high: float) -> bool:
    hits = 0
    for i in range(_CHUNK):
        value = distance[np.uintp(start + i)]
        hits += (low < value) & (value <= high)
    return hits > 0


@inlined
def _copy_between(distance: Array, each: Array, bounds: tuple[float, float], found: Found) -> int:
    """Copy the few sites between two distances to the spare arrays, and return their number."""
    (low, high), size = bounds, np.uintp(0)
    for start in range(0, len(distance), _CHUNK):
        if start + _CHUNK > len(distance) or _any_between(distance, start, low, high):
            values, counts = distance[start : start + _CHUNK], each[start:]
            for i in range(len(values)):
                value, count = values[i], counts[i]
                found.spare_distance[size], found.spare_count[size] = value, count
                size += np.uintp((low < value) & (value <= high))
    return np.intp(size)  # type: ignore[return-value]


@inner
def _select(found: Found, counts: Array, amount: float, bracket: tuple[float, float]) -> float:
    """Return the least distance within which the sites found, of `counts`, count for `amount`.

    Counting vectorises and moving does not. So the bracket, which is the largest distance and the
    whole count, is narrowed by counting alone before the few sites in it are moved together.
    """
    listed, distance, each = found.distance[: len(counts)], found.spare_distance, found.spare_count
    high, up_to_high = bracket
    low, up_to_low = -1e-300, 0.0
    for _ in range(8):
        if up_to_high - up_to_low <= 0.002 * bracket[1] + 3.0:
            break
        share = (amount - up_to_low) / (up_to_high - up_to_low)
        pivot = low + (high - low) * (0.5 + 0.9 * (share - 0.5))
        up_to = _count_below(listed, counts, pivot)[1]
        if up_to >= amount:
            high, up_to_high = pivot, up_to
        else:
            low, up_to_low = pivot, up_to
    size = _copy_between(listed, counts, (low, high), found)
    amount, pivot = amount - up_to_low, high
    while size:
        pivot = distance[size // 2]
        below, up_to = _count_below(distance[:size], each, pivot)
        if below >= amount and below > 0.0:
            size = _keep_between(distance[:size], each, -1.0, pivot)
        elif up_to >= amount:
            break
        else:
            amount -= up_to
            size = _keep_between(distance[:size], each, pivot, math.inf)
    return pivot


@inner
def _sure_reach(cloud: Cloud, tally: Tally, query: Array, amount: float) -> float:
    """Return the distance to the far corner of a small, near box that holds `amount`."""
    tree, node = cloud.tree, 0
    while tree.after[node] > node + 1:
        child, other = node + 1, tree.after[node + 1]
        near = box_distances(tree, child, query, cloud.metric, cloud.chebyshev)[0]
        if box_distances(tree, other, query, cloud.metric, cloud.chebyshev)[0] < near:
            child, other = other, child
        if tally.before[tree.stop[child]] - tally.before[tree.start[child]] < amount:
            child = other
        if tally.before[tree.stop[child]] - tally.before[tree.start[child]] < amount:
            break
        node = child
    return box_distances(tree, node, query, cloud.metric, cloud.chebyshev)[1]


class Probe(NamedTuple):
    """A query of the search."""

    point: Array
    left_out: int  # the training site to pass over, or -1
    guess: float  # a distance that probably holds enough; negative if there is none


@inner
def reach_of(
    cloud: Cloud, tally: Tally, probe: Probe, amount: float, found: Found
) -> tuple[float, int]:
    """Return the least distance that holds `amount`, and the length of a list that covers it.

    If the sites count for less than `amount` in all, it is the distance to the farthest.
    """
    reach, attempt = probe.guess, 0 if probe.guess >= 0.0 else 2
    while True:
        if attempt >= 2:
            spare = amount * (attempt - 2)  # the box may have counted the site that is left out
            reach = _sure_reach(cloud, tally, probe.point, amount + spare)
            reach = reach if attempt < 4 else math.inf
        count = gather(cloud, probe.point, reach, probe.left_out, found)
        each, held = tally.each[:count], float(count)
        if not tally.plain:
            each = found.spare_count[:count]
            for i in range(count):
                each[i] = tally.each[found.site[i]]
            held = total(each)
        if held >= amount and held > 0.0 and attempt < 4:
            return _select(found, each, amount, (reach * SLACK, held)), count
        if attempt == 4:
            reach = 0.0
            for i in range(count):
                reach = max(reach, found.distance[i])
            return _select(found, each, min(amount, held), (reach, held)), count
        reach, attempt = 2.0 * reach, attempt + 1
