"""The named tuples that the line engine's sweep works on."""

import math
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.line.moments import Moments, make_room
from skmls.local.compiling import aligned_room
from skmls.local.weights import EDGE, Weight

GROUP = 256  # the most queries in a group
CROSSING = 1024  # the most sites that may cross one edge within a group


class Pieces(NamedTuple):
    """The weight from u = -1 to 1. On piece i it is a polynomial in ``start[i] + slope[i] * u``."""

    edges: Array
    start: Array
    slope: Array
    taylor: Array  # (pieces, j, powers): the j-th derivative over j!, with zeros beyond its end
    square_taylor: Array  # the same for the square; no rows unless a variance is wanted


class Group(NamedTuple):
    """Scratch space; the last axis runs over a group's queries, or over crossing sites."""

    ends: Array  # (edges, queries): the first site beyond each edge
    least: Array  # (edges,): the least and greatest of those
    most: Array
    crossing: Array  # (2, 2, sites): at a piece's two ends, v and a channel times a power of it
    running: Array  # (2, sites, 4): the running sums of four powers there
    steps: Array  # (2, queries): how many of those sites each query's piece starts and stops after
    base: Array  # (2, channels, powers): zero, and the sums from one `least` to the next
    powers: Array  # (channels, powers, queries): the piece's power sums, in v
    slope: Array  # u = slope * v + shift
    shift: Array
    polynomial: Array  # the weight as a polynomial in v
    sums: Array  # the weighted power sums
    spare: Array  # (2, queries)
    room: Array


class Extent(NamedTuple):
    """The total weight, and second moment, of all the sites that a piece's sums have held."""

    weight: float
    second: float


def make_group(pieces: Pieces, moments: Moments) -> Group:
    """Return the scratch space for `sweep`."""
    size = (len(moments.lengths), moments.lengths.max() + 3)  # powers are taken in fours
    width = GROUP + 8  # padded, so that rows do not collide in cache
    return Group(
        ends=np.zeros((len(pieces.edges), width), dtype=np.intp),
        least=np.zeros(len(pieces.edges), dtype=np.intp),
        most=np.zeros(len(pieces.edges), dtype=np.intp),
        crossing=np.zeros((2, 2, CROSSING + 8)),
        running=np.zeros((2, CROSSING + 8, 4)),
        steps=np.zeros((2, width), dtype=np.uintp),
        base=np.zeros((2, *size)),
        powers=aligned_room(*size, width),
        slope=aligned_room(width),
        shift=aligned_room(width),
        polynomial=aligned_room(size[1], width),
        sums=aligned_room(size[1], width),
        spare=aligned_room(2, width),
        room=make_room(),
    )


def make_pieces(weight: Weight, *, squared: bool = False, sloped: bool = False) -> Pieces:
    """Return the pieces of the weight, or of its slope, from left to right."""
    index = np.arange(len(weight.pieces))
    outer = 1 - index / weight.support
    edges = np.concatenate([-outer, [0.0], outer[::-1]])
    edges[0], edges[-1] = -1 + EDGE, 1 + EDGE if weight.half_open else 1 - EDGE
    index = np.concatenate([index, index[::-1]])
    polynomials = weight.pieces[index]
    squares = np.array([np.convolve(row, row) if squared else row[:0] for row in polynomials])
    slope = np.repeat([weight.support, -weight.support], len(outer))
    if sloped:
        polynomials = np.polynomial.polynomial.polyder(polynomials, axis=1) * slope[:, np.newaxis]
    return Pieces(edges, weight.support - index, slope, _taylor(polynomials), _taylor(squares))


def _taylor(polynomials: Array) -> Array:
    """Return each polynomial's derivatives over their factorials, padded with zeros."""
    size = polynomials.shape[1]
    table = np.zeros((len(polynomials), size, size + 4))
    for j in range(size):
        table[:, j, : size - j] = polynomials[:, j:] * [math.comb(k, j) for k in range(j, size)]
    return table
