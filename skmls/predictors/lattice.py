"""Smooth functions of a few coordinates, as B-splines on a lattice over their ranks.

On ranks, every cell of a lattice holds about as many rows, whatever the units, skew and gaps. The
gate and the error model are both made of such functions.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmls._typing import Array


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

    def interpolate(self, table: Array) -> Array:
        """Return the function whose values at the nodes are the rows of `table`."""
        total = np.zeros((len(self.nodes), *table.shape[1:]))
        for nodes, shares in zip(self.nodes.T, self.shares.T, strict=True):
            total += (table[nodes].T * shares).T
        return total


def bases(ranks: Sequence[Ranks], lattices: Sequence[Array], points: Array) -> Iterator[Basis]:
    """Yield the products of quadratic B-splines on each lattice, at `points`.

    A lattice is a number of cells for each coordinate. A coordinate with none takes no part.
    """
    ranked = cache(lambda j: ranks[j](points[:, j]))
    count = len(points)
    for cells in lattices:
        nodes, shares, size = np.zeros((count, 1), dtype=np.intp), np.ones((count, 1)), 1
        for j in np.flatnonzero(cells).tolist():
            position = ranked(j) * cells[j]
            first = np.minimum(position.astype(np.intp), cells[j] - 1)
            t, along = position - first, int(cells[j]) + (2 if math.isinf(ranks[j].period) else 0)
            near = (first[:, np.newaxis] + np.arange(3)) % along
            values = np.array([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2]).T
            nodes = (nodes[:, :, np.newaxis] * along + near[:, np.newaxis]).reshape(count, -1)
            shares = (shares[:, :, np.newaxis] * values[:, np.newaxis]).reshape(count, -1)
            size *= along
        yield Basis(nodes, shares, size)
