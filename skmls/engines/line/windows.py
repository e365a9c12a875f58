"""Windows on a line: their radii, and the pieces of the weight in them."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from skmls._typing import Array
from skmls.compiled.state import Pieces
from skmls.local.kernels import EDGE, Compact, pieces


class Runs:
    """For each first site, the shortest run of ascending sites `x` whose counts reach an amount.

    `counts` holds each site's count, or is None if all are one.
    """

    def __init__(self, x: Array, counts: Array | None) -> None:
        self.x = x
        self.before = None if counts is None else np.append(0.0, np.cumsum(counts))
        self._midpoints: dict[float, Array] = {}

    def radii(self, queries: Array, amount: Array) -> Array:
        """Return the least radius that holds `amount` around each query.

        The best run is the first whose midpoint is to the right of the query, or the one before it.
        """
        x, same = self.x, (amount == amount[0]).all()
        first = (
            self._by_midpoints(queries, amount[0]) if same else self._by_bisection(queries, amount)
        )
        left = np.where(first > 0, queries - x.take(first - 1, mode="clip"), np.inf)
        radii = np.minimum(left, self._end(first, amount) - queries)
        if np.isinf(radii).any():  # the total count is below the amount
            radii = np.minimum(radii, np.maximum(queries - x[0], x[-1] - queries))
        return np.maximum(radii, 0.0, out=radii)

    def _end(self, first: Array, amount: Array) -> Array:
        """Return the place of each run's last site, or infinity if no run is long enough."""
        if self.before is None:
            last = first + (np.ceil(amount).astype(np.intp) - 1)
        else:
            goal = self.before[first] + amount * (1 - 2e-16)
            last = np.maximum(np.searchsorted(self.before, goal) - 1, first)
        return np.where(last < len(self.x), self.x.take(last, mode="clip"), np.inf)

    def _leans_left(self, first: Array, queries: Array, amount: Array) -> Array:
        return self._end(first, amount) - queries < queries - self.x[first]

    def _by_bisection(self, queries: Array, amount: Array) -> Array:
        first = np.zeros(len(queries), dtype=np.intp)
        for step in 2 ** np.arange(len(self.x).bit_length())[::-1]:
            probe = np.minimum(first + step - 1, len(self.x) - 1)
            first = np.where(self._leans_left(probe, queries, amount), probe + 1, first)
        return first

    def _by_midpoints(self, queries: Array, amount: Any) -> Array:
        """Search the runs' midpoints, which ascend, for ascending `queries`."""
        if amount not in self._midpoints:
            self._midpoints[amount] = (self.x + self._end(np.arange(len(self.x)), amount)) / 2
        midpoints = self._midpoints[amount]
        low, high = np.searchsorted(midpoints, queries[[0, -1]])
        first = low + np.searchsorted(midpoints[low:high], queries)
        tied = np.flatnonzero(midpoints.take(first, mode="clip") == queries)  # perhaps by rounding
        first[tied] += self._leans_left(first[tied], queries[tied], amount)
        return first


@lru_cache
def make_pieces(kernel: Compact, squared: bool = False, sloped: bool = False) -> Pieces:
    """Return the pieces of the kernel, its square or its derivative, from left to right."""
    knots, polynomials = np.array(kernel.knots, dtype=float), pieces(kernel)
    edges = np.concatenate([-knots, [0.0], knots[::-1]])
    edges[0], edges[-1] = -1 + EDGE, 1 + EDGE if kernel.half_open else 1 - EDGE
    polynomials, slope = (
        np.vstack([polynomials, polynomials[::-1]]),
        np.repeat([1.0, -1.0], len(knots)),
    )
    if squared:
        polynomials = np.array([np.convolve(row, row) for row in polynomials])
    if sloped:
        polynomials = polynomial.polyder(polynomials, axis=1) * slope[:, np.newaxis]
    size = polynomials.shape[1]
    taylor = np.zeros((len(polynomials), size, size + 4))
    for j in range(size):
        taylor[:, j, : size - j] = polynomials[:, j:] * [math.comb(k, j) for k in range(j, size)]
    return Pieces(edges, np.concatenate([knots, knots[::-1]]), slope, taylor)
