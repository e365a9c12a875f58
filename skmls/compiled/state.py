"""The named tuples that the engines hand both to compiled loops and to their twins in NumPy."""

from typing import NamedTuple

from skmls._typing import Array


class Line(NamedTuple):
    """Ascending sites, and what is summed over them."""

    x: Array
    channels: Array  # (channels, sites): the weight, then the weight times each target
    lengths: Array  # how many powers each channel needs


class Pieces(NamedTuple):
    """A function of u from -1 to 1; on piece i, a polynomial in ``start[i] + slope[i] * u``."""

    edges: Array
    start: Array
    slope: Array
    taylor: Array  # (pieces, j, powers): the j-th derivative over j!, with zeros beyond its end


class Sums(NamedTuple):
    """Sums over each window, of monomials in the offsets; the last axis runs over the queries."""

    moments: Array  # (monomials to twice the degree, queries), under site weight times kernel
    targets: Array  # (targets, terms, queries): the same, times y
    rounding: Array  # (terms, queries): each diagonal sum's magnitude before cancellation


class BandedFilter(NamedTuple):
    """``out[i] = sum(taps[i, k] * filtered[first[i] + k])``, where `filtered` is zero off its ends.

    `filtered` is the input after `boxes` moving sums, each of `box` cells and each of which
    lengthens it by ``box - 1``.
    """

    first: Array
    taps: Array
    box: int = 1
    boxes: int = 0


class Lattice(NamedTuple):
    """Splines on one grid of knots. Coefficient i belongs to the knots from i to i + order."""

    coefficients: Array  # (splines, cells)
    marginals: Array  # (features, cells along it): the factors of one more spline; or no rows
    plateaus: Array  # (features, 2): the range over which each marginal is at its maximum
    shape: Array
    origin: Array  # a point lies at the knot (x - origin) / step + offset
    step: Array
    offset: Array
    pieces: Array  # of the B-spline: row i is a polynomial in t - i, for t in [i, i + 1)
