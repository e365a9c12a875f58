"""List the sites near each query. Distances here are squared, and nothing is sorted."""

import math
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.compiled.jit import entry, inlined
from skmls.compiled.selection import count_up_to, select
from skmls.compiled.tree import Tree

# Lists reach this much beyond what is asked, so that rounding loses no site on the edge.
_SLACK = 1.0 + 2e-11
# A call returns once it has read this many coordinates, so that an interrupt gets through.
_MAX_READS = 100_000_000


class Cloud(NamedTuple):
    """The sites' positions, in the tree's order."""

    columns: Array  # (features, sites)
    metric: Array
    chebyshev: bool


class Tally(NamedTuple):
    """The sites' counts in a nearest-neighbour bandwidth."""

    each: Array
    before: Array  # the running sum, from zero
    plain: bool  # whether all the counts are one


class Requests(NamedTuple):
    """A batch of queries. The search is fastest if consecutive queries are close."""

    points: Array
    amount: Array  # the total count that each list must reach; empty if `reach` is given
    reach: Array  # if `amount` is given: a slight overestimate or zero, which is overwritten


class Lists(NamedTuple):
    """The queries' lists, one after another. There is room for `budget` entries plus every site."""

    site: Array
    distance: Array
    stop: Array  # where each query's list ends
    counts: Array  # workspace
    spare: Array
    budget: int


def make_lists(n_sites: int, n_queries: int, budget: int) -> Lists:
    """Allocate the lists. Memory that no list reaches is never touched."""
    return Lists(
        site=np.empty(budget + n_sites + 1, dtype=np.uintp),
        distance=np.empty(budget + n_sites + 1),
        stop=np.empty(n_queries, dtype=np.intp),
        counts=np.empty(n_sites),
        spare=np.empty((2, n_sites + 1)),
        budget=budget,
    )


@entry
def list_sites(
    tree: Tree, cloud: Cloud, tally: Tally, requests: Requests, first: int, out: Lists
) -> int:
    """List the sites for the queries from `first` on, and return the query where it stopped."""
    used = reads = 0
    for query in range(first, len(requests.points)):
        point, site, distance = requests.points[query], out.site[used:], out.distance[used:]
        amount = requests.amount[query] if len(requests.amount) else 0.0
        reach = _guess(cloud.metric, requests, query) if amount else requests.reach[query]
        for attempt in range(4):
            if reach < 0.0 or attempt == 2:
                reach = _sure_reach(tree, cloud, tally.before, point, amount)
            count, read = _gather(tree, cloud, point, reach * _SLACK, site, distance)
            reads += read
            if not amount:
                break
            counts = _counts(tally, site[:count], out.counts)
            held = count if tally.plain else count_up_to(distance[:count], counts, math.inf)
            if held >= amount or attempt == 3:
                amount = min(amount, held)
                bound = -1e-300, reach * _SLACK, held
                reach = select(distance[:count], counts, amount, bound, out.spare)
                if held > 1.2 * amount:  # a few rows of zero weight cost less than moving all
                    count = _keep_within(site, distance, count, reach * _SLACK)
                break
            reach = 2.0 * reach if attempt < 2 else 1e300
        used += count
        requests.reach[query], out.stop[query] = reach, used
        if used >= out.budget or reads > _MAX_READS:
            return query + 1
    return len(requests.points)


@inlined
def _guess(metric: Array, requests: Requests, query: int) -> float:
    """Guess a reach from the previous query's, by the triangle inequality; or return -1."""
    last, move = requests.reach[query - 1] if query else 0.0, 0.0
    for j in range(len(metric)):
        move += ((requests.points[query, j] - requests.points[query - 1, j]) * metric[j]) ** 2
    bound = (math.sqrt(last) + math.sqrt(move)) ** 2
    if requests.reach[query] > 0.0:
        return min(bound, requests.reach[query]) if query else requests.reach[query]
    return min(bound, 1.5 * last) if move < 16.0 * last else -1.0


@inlined
def _counts(tally: Tally, site: Array, out: Array) -> Array:
    if tally.plain:
        return tally.each
    for i in range(len(site)):
        out[i] = tally.each[site[i]]
    return out


@inlined
def box_distances(boxes: Array, node: int, point: Array, cloud: Cloud) -> tuple[float, float]:
    """Return the distances from `point` to the nearest and the farthest part of a box."""
    near = far = 0.0
    for j in range(len(point)):
        below, above = boxes[node, j, 0] - point[j], point[j] - boxes[node, j, 1]
        outside = max(max(below, above), 0.0) * cloud.metric[j]
        reach = min(below, above) * cloud.metric[j]
        near = max(near, outside * outside) if cloud.chebyshev else near + outside * outside
        far = max(far, reach * reach) if cloud.chebyshev else far + reach * reach
    return near, far


@inlined
def _sure_reach(tree: Tree, cloud: Cloud, before: Array, point: Array, amount: float) -> float:
    """Return an upper bound on the reach: the far corner of a nearby box that holds `amount`."""
    boxes, start, stop, after = tree
    node = 0
    while after[node] > node + 1:
        best, least = node, math.inf
        for child in (node + 1, after[node + 1]):
            near = box_distances(boxes, child, point, cloud)[0]
            if near < least and before[stop[child]] - before[start[child]] >= amount:
                best, least = child, near
        if best == node:
            break
        node = best
    return box_distances(boxes, node, point, cloud)[1]


@inlined
def _gather(
    tree: Tree, cloud: Cloud, point: Array, reach: float, site: Array, distance: Array
) -> tuple[int, int]:
    """List the sites within `reach`. Return their number, and that of the coordinates read."""
    boxes, starts, stops, after = tree
    node, count, reads = 0, np.uintp(0), 0
    while node < len(after):
        near, far = box_distances(boxes, node, point, cloud)
        if near > reach * _SLACK:
            node = after[node]
        elif far > reach and after[node] > node + 1:
            node += 1
        else:
            start, size, at = np.uintp(starts[node]), np.uintp(stops[node] - starts[node]), count
            scan(cloud, point, start, size, distance, at)
            if far <= reach:
                for i in range(size):
                    site[at + i] = start + i
                count += size
            else:
                for i in range(size):
                    value = distance[at + i]
                    site[count], distance[count] = start + i, value
                    count += np.uintp(value <= reach)
            node, reads = after[node], reads + (stops[node] - starts[node]) * len(point)
    return int(np.intp(count)), reads


@inlined
def scan(
    cloud: Cloud, point: Array, start: np.uintp, size: np.uintp, out: Array, at: np.uintp
) -> None:
    """Set the distances to a run of sites. Unsigned indices avoid numba's wraparound check."""
    columns, metric, chebyshev = cloud
    for j in range(len(point)):
        centre, factor = point[j], metric[j]
        if j == 0:
            for i in range(size):
                out[at + i] = ((columns[j, start + i] - centre) * factor) ** 2
        elif chebyshev:
            for i in range(size):
                out[at + i] = max(out[at + i], ((columns[j, start + i] - centre) * factor) ** 2)
        else:
            for i in range(size):
                out[at + i] += ((columns[j, start + i] - centre) * factor) ** 2


@inlined
def _keep_within(site: Array, distance: Array, count: int, reach: float) -> int:
    """Drop the sites beyond `reach` from a list, and return how many are left."""
    kept = np.uintp(0)
    for i in range(count):
        value = distance[i]
        site[kept], distance[kept] = site[i], value
        kept += np.uintp(value <= reach)
    return int(np.intp(kept))
