"""The neighbour search of large jobs. Importing this module imports numba."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.compiled.neighbors import Cloud, Lists, Requests, Tally, list_sites, make_lists
from skmls.compiled.tree import Tree, build_tree, neighborly_order
from skmls.engines.problem import Problem
from skmls.engines.runner import Runner, checkpoint
from skmls.engines.scattered.neighbors import Listing, NeighborSearch, Request, batches

# The size of the sample of sites from which a wide window's radius is estimated.
_SAMPLE = 1024


class CompiledSearch(NeighborSearch):
    """A search in a compiled k-d tree. A left-out site must not have a copy in its window."""

    def __init__(self, problem: Problem, runner: Runner) -> None:
        leaf = int(np.clip(problem.typical_window**0.5, 32, 128))
        points, metric = problem.data.sites.points, problem.geometry.metric
        self.tree, order = build_tree(points, metric, leaf, runner.together)
        super().__init__(problem, order)
        self.cloud = Cloud(self.columns, self.metric, problem.chebyshev)

    def order_queries(self, points: Array) -> Array:
        """Return an order in which neighbours follow each other."""
        return neighborly_order(points, self.metric)

    @cached_property
    def leaves(self) -> Tree:
        """The tree's leaves."""
        is_leaf = self.tree.after == np.arange(1, len(self.tree.after) + 1)
        return Tree(*(array[is_leaf] for array in self.tree))

    @cached_property
    def tallies(self) -> dict[bool, Tally]:
        """The sites' counts, for each value of `Request.positive`."""
        plain = Tally(np.ones(self.n_sites), np.arange(self.n_sites + 1.0), True)
        return {
            positive: plain if each is None else Tally(each, np.append(0.0, np.cumsum(each)), False)
            for positive, each in self.counts.items()
        }

    def lists(self, request: Request, budget: int) -> Iterator[tuple[slice, Lists, Array]]:
        """Yield runs of the points, their lists, and the reach of each point so far.

        A left-out site is listed too, so its count is added to the amount.
        """
        count, amount = len(request.points), request.amount
        if amount is not None and request.left_out is not None:
            amount = amount + self.problem.counted(request.left_out, request.positive)
        requests = Requests(
            points=np.array(request.points, order="C"),
            amount=np.empty(0) if amount is None else np.array(amount, dtype=float),
            reach=self._estimate(request) if request.reach is None else request.reach**2,
        )
        first, lists = 0, make_lists(self.n_sites, count, budget)
        tally, reach = self.tallies[request.positive], np.empty(count)
        while first < count:
            checkpoint()
            run = slice(first, list_sites(self.tree, self.cloud, tally, requests, first, lists))
            reach[run] = np.sqrt(requests.reach[run])
            yield run, lists, reach
            first = run.stop

    def _estimate(self, request: Request) -> Array:
        """Return a slight overestimate of each squared reach, or zeros if windows are narrow."""
        assert request.amount is not None
        amount = request.amount.max()
        rank = _SAMPLE * amount / self.tallies[request.positive].before[-1]
        if rank * self.n_sites < 8 * _SAMPLE**2 or rank < 64:
            return np.zeros(len(request.points))
        return self.brackets(request.points, amount, request.positive)[:, 1].copy()

    def brackets(self, points: Array, amount: float, positive: bool) -> Array:
        """Return (points, 2) squared distances that probably bracket the reach for `amount`."""
        before = self.tallies[positive].before
        sample = np.searchsorted(before, (np.arange(_SAMPLE) + 0.5) / _SAMPLE * before[-1]) - 1
        share = min(amount / before[-1], 1.0)
        # The sample follows the tree's order, so its error is well below that of a random one.
        margin = 0.8 * (_SAMPLE * share * (1 - share)) ** 0.5 + 1
        ranks = np.clip(_SAMPLE * share + np.array([-margin, margin]), 0, _SAMPLE - 1).astype(int)
        parts = self._squares(points, self.scaled(self.columns[:, sample].T))
        return np.concatenate([np.sort(squares).take(ranks, axis=1) for _, squares in parts])

    def reach(self, request: Request, budget: int) -> Array:
        """Return the least distance within which the sites' counts reach each amount."""
        *_, (_, _, reach) = self.lists(request, budget)
        return reach

    def find(self, request: Request, budget: int) -> Iterator[Listing]:
        """Yield every point's sites, in listings of about `budget` entries."""
        if request.reach is not None and np.isinf(request.reach).all():
            yield from super().find(request, budget)
            return
        for run, lists, reach in self.lists(request, 4 * budget):
            stop = lists.stop[run]
            start = np.append(0, stop[:-1])
            lists.site[stop[-1]] = 0  # which pads the last list
            for batch, size in batches(stop - start, budget):
                places = start[batch, np.newaxis] + np.arange(size)
                site = lists.site[: stop[-1] + 1].view(np.intp).take(places, mode="clip")
                rows, listed = run.start + batch, places < stop[batch, np.newaxis]
                yield self.measure(request, rows, site, listed)._replace(reach=reach[rows])
