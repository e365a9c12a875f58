"""Find the sites near each query, as padded arrays of a bounded size.

Distances are always taken from the differences in X, so that sites which tie stay tied.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree, distance

from skmls._typing import Array
from skmls.engines.problem import TIE, Problem
from skmls.engines.runner import checkpoint, slices

# The most distances to all the sites that are held at once.
_MAX_DISTANCES = 2**19


class Request(NamedTuple):
    """A request for the sites within `reach`, or for the nearest whose counts sum to `amount`."""

    points: Array
    left_out: Array | None  # the training site to exclude
    reach: Array | None = None
    amount: Array | None = None
    # Count one for each site of positive weight, instead of the bandwidth's counts.
    positive: bool = False

    def take(self, rows: Array) -> "Request":
        """Return the request for some of the points."""
        left_out, reach, amount = (None if a is None else a[rows] for a in self[1:4])
        return Request(self.points[rows], left_out, reach, amount, self.positive)


class Listing(NamedTuple):
    """All the sites within `reach` of some of a request's points, and perhaps others."""

    rows: Array  # which points
    site: Array  # (points, sites): positions in the search's own order
    listed: Array  # false for padding, and for the site that is left out
    differences: Array  # (features, points, sites): site less point, in the units of X
    distance: Array
    reach: Array

    def take(self, kept: Array) -> "Listing":
        """Return the listing for some of its points."""
        rows, site, listed, differences, distance, reach = self
        return Listing(
            rows[kept], site[kept], listed[kept], differences[:, kept], distance[kept], reach[kept]
        )


class NeighborSearch:
    """The search in NumPy and SciPy. It holds the sites, in an `order` of its own if it has one."""

    def __init__(self, problem: Problem, order: Array | None = None) -> None:
        self.problem, self.metric, self._order = problem, problem.geometry.metric, order
        sites = problem.data.sites
        self.n_sites = len(sites.weight)
        self.columns = np.array(self.arranged(sites.points).T, order="C")
        self.values, self.weight = self.arranged(sites.values), self.arranged(sites.weight)

    def arranged(self, array: Array) -> Array:
        """Return an array over the problem's sites in the search's order."""
        return array if self._order is None else array.take(self._order, axis=0)

    @cached_property
    def origin(self) -> Array:
        """Which of the training sites each one is."""
        origin = self.problem.origin
        return self.arranged(np.arange(self.n_sites) if origin is None else origin)

    @cached_property
    def counts(self) -> dict[bool, Array | None]:
        """The sites' counts, for each value of `Request.positive`; None if all are one."""
        counts = {False: self.arranged(self.problem.counts(self.problem.data))}
        counts[True] = (self.weight > 0).astype(float)
        return {positive: None if (each == 1).all() else each for positive, each in counts.items()}

    def order_queries(self, points: Array) -> Array:
        """Return the order of `points` in which the search is fastest."""
        return np.arange(len(points))

    def reach(self, request: Request, budget: int) -> Array:
        """Return the least distance within which the sites' counts reach each amount."""
        reach = np.empty(len(request.points))
        for listing in self.find(request, budget):
            reach[listing.rows] = listing.reach
        return reach

    def find(self, request: Request, budget: int) -> Iterator[Listing]:
        """Yield every point's sites, in listings of about `budget` entries."""
        todo, sizes = np.arange(len(request.points)), self._first_sizes(request)
        while len(todo):
            again = []
            for batch, size in batches(sizes[todo], budget):
                listing = self._nearest(request, todo[batch], size)
                done = listing.distance.max(axis=1) > listing.reach * (1 + 2 * TIE)
                if listing.site.shape[1] == self.n_sites or done.all():
                    yield listing
                    continue
                again.append(listing.rows[~done])
                if done.any():
                    yield listing.take(done)
            todo = np.concatenate(again) if again else todo[:0]
            sizes = np.minimum(2 * sizes + 8, self.n_sites)

    def list_all(self, request: Request) -> Listing:
        """Return every site, for every point."""
        return self._nearest(request, np.arange(len(request.points)), self.n_sites)

    def measure(self, request: Request, rows: Array, site: Array, listed: Array) -> Listing:
        """Return a listing of these sites, with the request's reach if it has one."""
        checkpoint()
        differences = self.columns.take(site, axis=1)
        differences -= request.points[rows].T[:, :, np.newaxis]
        scaled = differences * self.metric[:, np.newaxis, np.newaxis]
        if self.problem.chebyshev or len(scaled) == 1:
            lengths = np.abs(scaled, out=scaled).max(axis=0)
        else:
            lengths = np.sqrt(np.einsum("jqr,jqr->qr", scaled, scaled))
        if request.left_out is not None:
            listed &= self.origin[site] != request.left_out[rows, np.newaxis]
        reach = np.empty(0) if request.reach is None else request.reach[rows]
        return Listing(rows, site, listed, differences, lengths, reach)

    def _first_sizes(self, request: Request) -> Array:
        """Return how many sites to look at first: enough to see one beyond the window."""
        count = len(request.points)
        if self.n_sites <= 100 or (request.reach is not None and np.isinf(request.reach).all()):
            return np.full(count, self.n_sites)
        if request.amount is not None:
            counts = self.counts[request.positive]
            sizes = request.amount * (1.0 if counts is None else 1.2 / counts.mean())
        elif self._tree_is_faster(count, 0):
            points = self.scaled(request.points)
            sizes = self._tree.query_ball_point(points, request.reach, self._p, return_length=True)
        else:
            assert request.reach is not None
            within = (
                np.count_nonzero(squares <= request.reach[part, np.newaxis] ** 2, axis=1)
                for part, squares in self._squares(request.points, self._scaled_sites)
            )
            sizes = np.concatenate(list(within))
        return np.minimum(sizes + 4, self.n_sites).astype(np.intp)

    def _nearest(self, request: Request, rows: Array, size: int) -> Listing:
        """List the `size` nearest sites, or all the sites if those are not many more."""
        points = request.points[rows]
        if size > 0.7 * self.n_sites:
            site = np.arange(self.n_sites) + np.zeros((len(rows), 1), dtype=np.intp)
        elif self._tree_is_faster(len(request.points), size):
            site = self._tree.query(self.scaled(points), size, p=self._p)[1]
        else:
            site = np.empty((len(rows), size), dtype=np.intp)
            for part, squares in self._squares(points, self._scaled_sites):
                site[part] = np.argpartition(squares, size - 1, axis=1)[:, :size]
        listing = self.measure(request, rows, site, np.ones(site.shape, dtype=bool))
        if request.amount is None:
            return listing
        return listing._replace(reach=self.select(listing, request.positive, request.amount[rows]))

    def select(self, listing: Listing, positive: bool, amount: Array) -> Array:
        """Return the distance that holds `amount`, or the farthest if the list holds less."""
        lengths, counts = np.where(listing.listed, listing.distance, np.inf), self.counts[positive]
        if counts is None and (amount == amount[0]).all():
            last = min(int(np.ceil(amount[0])), lengths.shape[1]) - 1
            lengths.partition(last, axis=1)
            reach = lengths[:, last]
        else:
            order = np.argsort(lengths, axis=1)
            each = listing.listed if counts is None else counts[listing.site] * listing.listed
            held = np.cumsum(np.take_along_axis(each, order, axis=1), axis=1)
            whole = lengths.shape[1] == self.n_sites
            goal = np.minimum(amount, held[:, -1]) if whole else amount
            last = np.count_nonzero(held[:, :-1] < goal[:, np.newaxis], axis=1)
            reach = lengths[np.arange(len(order)), order[np.arange(len(order)), last]]
        return reach if np.isfinite(reach).all() else np.minimum(reach, listing.distance.max(1))

    def _tree_is_faster(self, n_queries: int, size: int) -> bool:
        """Return whether building a tree is faster than computing all the distances."""
        return n_queries > 20 and (size + 8) * 8 * 1.5 ** min(len(self.metric), 99) < self.n_sites

    @property
    def _p(self) -> float:
        return np.inf if self.problem.chebyshev else 2.0

    @cached_property
    def centre(self) -> Array:
        """A median of the sites. Offsets from it keep their precision despite outliers."""
        return np.median(self.columns[:, :: self.n_sites // 64 + 1], axis=1)

    def scaled(self, points: Array) -> Array:
        """Return the points' offsets from the centre, in units of distance."""
        return (points - self.centre) * self.metric

    @cached_property
    def _scaled_sites(self) -> Array:
        return np.ascontiguousarray(self.scaled(self.columns.T))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._scaled_sites, leafsize=24, balanced_tree=False, compact_nodes=False)

    def _squares(self, points: Array, sites: Array) -> Iterator[tuple[slice, Array]]:
        """Yield some of the points at a time, and their squared distances to scaled `sites`."""
        for part in slices(len(points), _MAX_DISTANCES // len(sites) + 1):
            checkpoint()
            pair = self.scaled(points[part]), sites
            if self.problem.chebyshev:
                yield part, distance.cdist(*pair, "chebyshev") ** 2
            else:
                yield part, distance.cdist(*pair, "sqeuclidean")


def batches(sizes: Array, budget: int) -> Iterator[tuple[Array, int]]:
    """Yield positions in `sizes`, and the largest size there, in batches of `budget` or less.

    Similar sizes are grouped, so that no more than about an eighth of a batch is padding.
    """
    if len(sizes) * (largest := max(int(sizes.max()), 1)) <= min(budget, sizes.sum() + budget / 8):
        yield np.arange(len(sizes)), largest
        return
    order = np.argsort(-sizes, kind="stable")
    while len(order):
        largest = max(int(sizes[order[0]]), 1)
        padding = np.cumsum(largest - sizes[order[: max(budget // largest, 1)]])
        count = np.count_nonzero(padding <= budget / 8)
        yield order[:count], largest
        order = order[count:]
