"""Windows on a line: their radii, and the pieces of the weight in them."""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from skmls._typing import Array
from skmls.compiled.state import Pieces
from skmls.local.kernels import EDGE, Compact, pieces


class Runs:
    """The shortest runs of ascending sites `x` that count for an amount.

    `counts` is what each site counts for, or None for one.
    """

    def __init__(self, x: Array, counts: Array | None) -> None:
        self.x = x
        self.before = None if counts is None else np.append(0.0, np.cumsum(counts))

    def _last(self, first: Array, amount: Array) -> Array:
        """Return each run's last site, which is past the end if no run is long enough."""
        if self.before is None:
            return first + (np.ceil(amount).astype(np.intp) - 1)
        goal = self.before[first] + amount * (1 - 2e-16)
        return np.maximum(np.searchsorted(self.before, goal) - 1, first)

    def _far_side(self, first: Array, queries: Array, amount: Array) -> Array:
        last = self._last(first, amount)
        return np.where(last < len(self.x), self.x.take(last, mode="clip") - queries, np.inf)

    def radii(self, queries: Array, amount: Array) -> Array:
        """Return the least radius that holds `amount` around each of the ascending `queries`.

        The best run is the first one that leans to the right of the query, or the one before it.
        """
        x = self.x
        if (amount == amount[0]).all():
            first = self._first_by_midpoints(queries, amount[:1])
        else:
            first = self._first_by_bisection(queries, amount)
        left = np.where(first > 0, queries - x.take(first - 1, mode="clip"), np.inf)
        radii = np.minimum(left, self._far_side(first, queries, amount))
        if np.isinf(radii).any():  # all the sites count for too little
            radii = np.minimum(radii, np.maximum(queries - x[0], x[-1] - queries))
        return np.maximum(radii, 0.0, out=radii)

    def _first_by_bisection(self, queries: Array, amount: Array) -> Array:
        first = np.zeros(len(queries), dtype=np.intp)
        for step in 2 ** np.arange(len(self.x).bit_length())[::-1]:
            probe = np.minimum(first + step - 1, len(self.x) - 1)
            leans_left = self._far_side(probe, queries, amount) < queries - self.x[probe]
            first = np.where(leans_left, probe + 1, first)
        return first

    def _first_by_midpoints(self, queries: Array, amount: Array) -> Array:
        """Search the midpoints of the runs that these queries can reach, which ascend too."""
        x, origin = self.x, queries[0]
        low = max(int(np.searchsorted(x, origin)) - self._longest(amount[0]), 0)
        high = int(np.searchsorted(x, queries[-1])) + 1
        while high - low > 2 * len(queries) + 4096:  # narrow the range by a sample of it
            probes = np.linspace(low, min(high, len(x) - 1), 1024).astype(np.intp)
            sums = self._far_side(probes, origin, amount) + (x[probes] - origin)
            ends = np.searchsorted(sums, [0.0, 2 * (queries[-1] - origin)]) + np.array([-1, 0])
            narrowed = probes[ends.clip(0, 1023)] + np.array([0, 1])
            if narrowed[1] - narrowed[0] > 0.9 * (high - low):
                break
            low, high = narrowed
        probes = np.arange(low, min(high, len(x)))
        sums = self._far_side(probes, origin, amount) + (x[low:high] - origin)
        return low + np.searchsorted(sums, 2 * (queries - origin))

    def _longest(self, amount: float) -> int:
        return math.ceil(amount) if self.before is None else len(self.x)


@lru_cache
def make_pieces(kernel: Compact, squared: bool = False, sloped: bool = False) -> Pieces:
    """Return the pieces of the kernel, its square or its slope, from left to right."""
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
