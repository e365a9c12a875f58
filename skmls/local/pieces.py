"""The polynomial pieces of the B-spline and tricube weights, in exact arithmetic."""

from fractions import Fraction
from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from skmls._typing import Array


@cache
def _cox_de_boor(order: int) -> Array:
    """Return the B-spline on the knots 0 to `order`: row i is a polynomial in t - i."""
    pieces = np.full((order, order), Fraction(0), dtype=object)
    if order == 1:
        return pieces + 1
    for i, lower in enumerate(_cox_de_boor(order - 1) / (order - 1)):
        pieces[i] += np.convolve(lower, np.array([i, 1], dtype=object))
        pieces[i + 1] += np.convolve(lower, np.array([order - i - 1, -1], dtype=object))
    return pieces


def _exact_peak(order: int) -> Fraction:
    return Fraction(polynomial.polyval(Fraction(order % 2, 2), _cox_de_boor(order)[order // 2]))


def bspline_peak(order: int) -> float:
    """Return W(0), the height of the centred B-spline."""
    return float(_exact_peak(order))


@cache
def bspline_pieces(order: int) -> Array:
    """Return the B-spline over its peak: row i is a polynomial in t - i, for t in [i, i + 1)."""
    return (_cox_de_boor(order) / _exact_peak(order)).astype(float)


@cache
def bspline_deficit(order: int) -> Array:
    """Return 1 - W(s)/W(0) as a polynomial in s, for the piece that starts at the centre."""
    piece = _cox_de_boor(order)[order // 2] / _exact_peak(order)
    for start in range(order - 1):  # move the origin to the centre, by Horner's rule
        for k in range(order - 2, start - 1, -1):
            piece[k] += Fraction(order % 2, 2) * piece[k + 1]
    piece[0] -= 1
    return (-piece).astype(float)


def tricube_pieces() -> Array:
    """Return (1 - s³)³ as one polynomial in 1 - s."""
    return polynomial.polypow([0.0, 3.0, -3.0, 1.0], 3)[np.newaxis]


def tricube_deficit() -> Array:
    """Return 1 - (1 - s³)³ as a polynomial in s."""
    return polynomial.polysub([1.0], polynomial.polypow([1.0, 0.0, 0.0, -1.0], 3))
