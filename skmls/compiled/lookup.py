"""Evaluate tensor-product splines with even knots at scattered points."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.compiled.jit import aligned, entry, inlined, plain
from skmls.compiled.state import Lattice

# Points are taken in blocks, so that the arithmetic vectorises and the cache misses overlap.
_BLOCK = 128


class _Block(NamedTuple):
    first: Array  # (features, points): the first coefficient along each feature
    taps: Array  # (features, order, points)
    cell: Array
    fraction: Array
    factor: Array


def look_up(lattice: Lattice, points: Array, along: int | None) -> Array:
    """Return the splines at each point, or their slopes `along` a feature."""
    points = plain(points)
    n_features, order = points.shape[1], len(lattice.pieces)
    pieces = np.tile(lattice.pieces, (n_features, 1, 1))
    if along is not None:
        pieces[along] = np.roll(pieces[along] * np.arange(order), -1, axis=1) / lattice.step[along]
    out = np.empty((len(lattice.coefficients) + bool(len(lattice.marginals)), len(points)))
    index = np.zeros((n_features + 1, _BLOCK), dtype=np.uintp)
    taps = aligned(n_features, order, _BLOCK)
    _look_up(lattice, pieces, points, _Block(index[1:], taps, index[0], *aligned(2, _BLOCK)), out)
    return out


@entry
def _look_up(lattice: Lattice, pieces: Array, points: Array, block: _Block, out: Array) -> None:
    for start in range(0, len(points), _BLOCK):
        stop = min(start + _BLOCK, len(points))
        for j in range(points.shape[1]):
            _locate(lattice, pieces[j], points[start:stop], j, block)
        for spline in range(len(lattice.coefficients)):
            _contract(lattice, spline, block, out[spline, start:stop])
        if len(lattice.marginals):
            _contract_marginals(lattice, pieces, block, out[-1, start:stop])


@inlined
def _fill(out: Array, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@inlined
def _locate(lattice: Lattice, pieces: Array, points: Array, j: int, block: _Block) -> None:
    """Set the points' cells and taps along feature `j`."""
    order, size, count = len(pieces), lattice.shape[j], len(points)
    origin, step, offset = lattice.origin[j], lattice.step[j], lattice.offset[j]
    first, fraction, cell = block.first[j], block.fraction, block.cell
    for i in range(count):
        knot = min(max((points[i, j] - origin) / step + offset, order - 1.0), size - 0.5)
        whole = np.floor(knot)
        fraction[i], first[i] = knot - whole, whole - (order - 1)
    for i in range(count):
        cell[i] = cell[i] * np.uintp(size if j else 0) + first[i]
    for k in range(order):
        _evaluate(pieces[order - 1 - k], fraction, block.taps[j, k, :count])


@inlined
def _evaluate(polynomial: Array, t: Array, out: Array) -> None:
    if len(polynomial) == 4:
        c0, c1, c2, c3 = polynomial
        for i in range(len(out)):
            out[i] = ((c3 * t[i] + c2) * t[i] + c1) * t[i] + c0
        return
    _fill(out, 0.0)
    for power in range(len(polynomial) - 1, -1, -1):
        coefficient = polynomial[power]
        for i in range(len(out)):
            out[i] = out[i] * t[i] + coefficient


@inlined
def _contract(lattice: Lattice, spline: int, block: _Block, out: Array) -> None:
    """Sum over lines of coefficients along the last feature; a cubic's, over squares of them."""
    n_features, order = block.taps.shape[0], block.taps.shape[1]
    in_squares = order == 4 and n_features > 1
    leading, factor = n_features - 1 - in_squares, block.factor[: len(out)]
    _fill(out, 0.0)
    for part in range(order**leading):
        _fill(factor, 1.0)
        offset, rest = 0, part
        for j in range(leading):
            taps = block.taps[j, rest % order]
            for i in range(len(factor)):
                factor[i] *= taps[i]
            offset, rest = (offset + rest % order) * lattice.shape[j + 1], rest // order
        if in_squares:
            width = lattice.shape[-1]
            _add_square(lattice.coefficients[spline, offset * width :], width, block, out)
        else:
            coefficients = lattice.coefficients[spline, offset:]
            _add_line(coefficients, block.cell, block.taps[-1], factor, out)


@inlined
def _add_square(coefficients: Array, width: int, block: _Block, out: Array) -> None:
    """Add sums over 4 x 4 coefficients. Reading all four rows at once overlaps their misses."""
    c0, c1, c2, c3 = coefficients, coefficients[1:], coefficients[2:], coefficients[3:]
    down, across = block.taps[-2], block.taps[-1]
    for i in range(len(out)):
        at, result = block.cell[i], 0.0
        for k in range(4):
            line = across[0, i] * c0[at] + across[1, i] * c1[at] + across[2, i] * c2[at]
            result += down[k, i] * (line + across[3, i] * c3[at])
            at += np.uintp(width)
        out[i] += block.factor[i] * result


@inlined
def _contract_marginals(lattice: Lattice, pieces: Array, block: _Block, out: Array) -> None:
    """Set the product of the marginal splines, each of which is flat away from its ends."""
    _fill(out, 1.0)
    for j in range(len(lattice.marginals)):
        marginal, plateau, order = lattice.marginals[j], lattice.plateaus[j], len(pieces[j])
        last, flat = marginal[order - 1 :], 0.0
        for k in range(order):
            flat += plateau * pieces[j, k, 0]
        for i in range(len(out)):
            at, value = block.first[j, i], flat
            if marginal[at] < plateau or last[at] < plateau:
                value = 0.0
                for k in range(order):
                    value += block.taps[j, k, i] * marginal[k:][at]
            out[i] *= value


@inlined
def _add_line(coefficients: Array, first: Array, taps: Array, factor: Array, out: Array) -> None:
    """Add `factor` times the taps' sum over consecutive coefficients."""
    if len(taps) == 4:
        c0, c1, c2, c3 = coefficients, coefficients[1:], coefficients[2:], coefficients[3:]
        for i in range(len(out)):
            at = first[i]
            line = taps[0, i] * c0[at] + taps[1, i] * c1[at] + taps[2, i] * c2[at]
            out[i] += factor[i] * (line + taps[3, i] * c3[at])
        return
    for k in range(len(taps)):
        shifted = coefficients[k:]
        for i in range(len(out)):
            out[i] += factor[i] * taps[k, i] * shifted[first[i]]
