"""Smooth functions of a place, as B-splines on the ranks of its coordinates.

On ranks, every cell of a lattice holds about as many rows, whatever the units, skew and gaps.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmls._typing import Array

_KNOTS = 65


@dataclass(frozen=True, eq=False)
class Ranks:
    """A continuous, rising map of one coordinate onto [0, 1]."""

    knots: Array
    ranks: Array
    period: float

    def __call__(self, values: Array) -> Array:
        """Return the ranks of `values`. Those beyond the rows have the rank of the last."""
        if math.isinf(self.period):
            return np.interp(values, self.knots, self.ranks)
        knots = np.append(self.knots, self.knots[0] + self.period) - self.knots[0]
        return np.interp((values - self.knots[0]) % self.period, knots, np.append(self.ranks, 1.0))


def fit_ranks(values: Array, period: float = math.inf) -> Ranks:
    """Return the map that spreads `values` evenly."""
    wrapped = values % period if period < math.inf else values
    distinct, counts = np.unique(wrapped, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2) / len(values)
    if period < math.inf:
        ranks -= ranks[0]
    kept = np.unique(np.linspace(0, len(distinct) - 1, _KNOTS).round().astype(np.intp))
    return Ranks(distinct[kept], ranks[kept], float(period))


class Basis(NamedTuple):
    """For each point, the nodes that reach it and their shares, which sum to one."""

    nodes: Array
    shares: Array
    size: int

    def matrix(self) -> sparse.csr_array:
        """Return the shares with a column for each node."""
        count, width = self.nodes.shape
        parts = self.shares.ravel(), self.nodes.ravel(), np.arange(count + 1) * width
        return sparse.csr_array(parts, shape=(count, self.size))


def _basis(ranks: list[Array], cells: Array, periodic: list[bool]) -> Basis:
    """Return the products of quadratic B-splines on `cells` cells along each coordinate.

    A coordinate of no cells takes no part.
    """
    count = len(ranks[0])
    nodes, shares, size = np.zeros((count, 1), dtype=np.intp), np.ones((count, 1)), 1
    for j in np.flatnonzero(cells):
        place = ranks[j] * cells[j]
        first = np.minimum(place.astype(np.intp), cells[j] - 1)
        t, along = place - first, int(cells[j]) + (0 if periodic[j] else 2)
        near = (first[:, np.newaxis] + np.arange(3)) % along
        values = np.column_stack([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2])
        width = 3 * nodes.shape[1]
        nodes = (nodes[:, :, np.newaxis] * along + near[:, np.newaxis]).reshape(count, width)
        shares = (shares[:, :, np.newaxis] * values[:, np.newaxis]).reshape(count, width)
        size *= along
    return Basis(nodes, shares, size)


def bases(ranks: Sequence[Ranks], cells: Sequence[Array], points: Array) -> Iterator[Basis]:
    """Yield the B-splines of each lattice in `cells` at `points`."""
    ranked = [rank(column) for rank, column in zip(ranks, points.T, strict=True)]
    periodic = [math.isfinite(rank.period) for rank in ranks]
    return (_basis(ranked, counts, periodic) for counts in cells)


def lattices(points: Array, least_rows: int) -> list[Array]:
    """Return the cells along each coordinate of ever finer lattices, down to `least_rows` each."""
    # A B-spline spans three cells, so it takes two for each value to tell few values apart.
    most = np.array([2 * len(np.unique(column)) - 2 for column in points.T])
    found: list[Array] = []
    for level in range(1, 64):
        cells = np.minimum(2**level, most)
        if np.maximum(cells, 1).prod() * least_rows > len(points) or not cells.any():
            break
        found.append(cells)
        if (cells == most).all():
            break
    return found
