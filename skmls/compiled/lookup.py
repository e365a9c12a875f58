"""Evaluate tensor-product splines with even knots at scattered points."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.compiled.jit import aligned, entry, inlined, inner, plain, prefetch
from skmls.compiled.state import Lattice

# Points are taken in blocks, so that the arithmetic vectorises.
_BLOCK = 248
# A cubic's coefficients are prefetched this many points ahead, to hide the memory latency.
_AHEAD = 12


class _Block(NamedTuple):
    first: Array  # (features, points): the first coefficient along each feature, as a float
    taps: Array  # (features, order, points)
    cell: Array  # the first coefficient's flat index
    spare: Array  # (2, points)


def look_up(lattice: Lattice, points: Array, along: int | None) -> Array:
    """Return the splines at each point, or their derivatives `along` a feature."""
    n_features, order = points.shape[1], len(lattice.pieces)
    pieces = np.repeat(lattice.pieces[np.newaxis], n_features, axis=0)
    if along is not None:
        pieces[along] = np.roll(pieces[along] * np.arange(order), -1, axis=1) / lattice.step[along]
    out = np.empty((len(lattice.coefficients) + bool(len(lattice.marginals)), len(points)))
    block = _Block(
        first=np.empty((n_features, _BLOCK)),
        taps=aligned(n_features, order, _BLOCK),
        cell=np.zeros(_BLOCK + _AHEAD, dtype=np.uintp),
        spare=np.empty((2, _BLOCK)),
    )
    _look_up(lattice, pieces, plain(points), block, out)
    return out


@entry
def _look_up(lattice: Lattice, pieces: Array, points: Array, block: _Block, out: Array) -> None:
    for start in range(0, len(points), _BLOCK):
        stop = min(start + _BLOCK, len(points))
        _locate(lattice, pieces, points[start:stop], block)
        for spline in range(len(lattice.coefficients)):
            _contract(lattice.coefficients[spline], lattice.shape, block, out[spline, start:stop])
        if len(lattice.marginals):
            _contract_marginals(lattice, pieces, block, out[-1, start:stop])


@inlined
def _locate(lattice: Lattice, pieces: Array, points: Array, block: _Block) -> None:
    """Set the points' cells, and their taps along each feature."""
    first, _, cell, spare = block
    order, count = pieces.shape[1], len(points)
    for j in range(len(pieces)):
        origin, step, offset = lattice.origin[j], lattice.step[j], lattice.offset[j]
        size = float(lattice.shape[j])
        for i in range(count):
            spare[0, i] = points[i, j]
        for i in range(count):
            knot = min(max((spare[0, i] - origin) / step + offset, order - 1.0), size - 0.5)
            whole = np.floor(knot)
            spare[0, i], first[j, i] = knot - whole, whole - (order - 1)
            spare[1, i] = (spare[1, i] * size if j else 0.0) + whole - (order - 1)
        for k in range(order):
            _evaluate(pieces, j, k, count, block)
    for i in range(count):
        cell[i] = np.intp(spare[1, i])


@inlined
def _evaluate(pieces: Array, j: int, k: int, count: int, block: _Block) -> None:
    """Set tap `k` along feature `j`, at the fractions of a cell in ``block.spare[0]``."""
    order, taps, spare = pieces.shape[1], block.taps, block.spare
    piece = order - 1 - k
    if order == 4:
        c0, c1 = pieces[j, piece, 0], pieces[j, piece, 1]
        c2, c3 = pieces[j, piece, 2], pieces[j, piece, 3]
        for i in range(count):
            t = spare[0, i]
            taps[j, k, i] = ((c3 * t + c2) * t + c1) * t + c0
        return
    for power in range(order - 1, -1, -1):
        coefficient, begun = pieces[j, piece, power], power < order - 1
        for i in range(count):
            taps[j, k, i] = (taps[j, k, i] * spare[0, i] if begun else 0.0) + coefficient


@inlined
def _contract(coefficients: Array, shape: Array, block: _Block, out: Array) -> None:
    """Sum over lines of coefficients along the last feature; a cubic's, over squares of them."""
    _, taps, cell, spare = block
    n_features, order = taps.shape[0], taps.shape[1]
    in_squares = order == 4 and n_features > 1
    leading = n_features - 1 - in_squares
    for i in range(len(out)):
        out[i] = 0.0
    for part in range(order**leading):
        offset, rest = 0, part
        for i in range(len(out)):
            spare[0, i] = 1.0
        for j in range(leading):
            k = rest % order
            for i in range(len(out)):
                spare[0, i] *= taps[j, k, i]
            offset, rest = (offset + k) * shape[j + 1], rest // order
        if in_squares:
            _add_squares(coefficients[offset * shape[-1] :], shape[-1], block, out)
            continue
        for k in range(order):
            at = np.uintp(offset + k)
            for i in range(len(out)):
                out[i] += spare[0, i] * taps[-1, k, i] * coefficients[cell[i] + at]


@inner
def _add_squares(coefficients: Array, width: int, block: _Block, out: Array) -> None:
    """Add the sums over 4 x 4 coefficients, times the factors in ``block.spare[0]``."""
    cell, spare, down, across = block.cell, block.spare, block.taps[-2], block.taps[-1]
    c0, c1, c2, c3 = coefficients, coefficients[1:], coefficients[2:], coefficients[3:]
    start, stride = c0.ctypes.data, np.uintp(8 * width)
    for i in range(len(out)):
        at, later, total = cell[i], start + np.uintp(8) * cell[i + _AHEAD], 0.0
        for k in range(4):
            prefetch(later)
            prefetch(later + np.uintp(24))
            line = across[0, i] * c0[at] + across[1, i] * c1[at] + across[2, i] * c2[at]
            total += down[k, i] * (line + across[3, i] * c3[at])
            at, later = at + np.uintp(width), later + stride
        out[i] += spare[0, i] * total


@inlined
def _contract_marginals(lattice: Lattice, pieces: Array, block: _Block, out: Array) -> None:
    """Set the product of the marginal splines, each of which is flat away from its ends."""
    first, taps, marginals, order = block.first, block.taps, lattice.marginals, pieces.shape[1]
    for j in range(len(marginals)):
        low, high, flat = float(lattice.plateaus[j, 0]), float(lattice.plateaus[j, 1] - order), 0.0
        for k in range(order):
            flat += marginals[j, int(low)] * pieces[j, k, 0]
        for i in range(len(out)):
            value = flat
            if not low <= first[j, i] <= high:
                value = 0.0
                for k in range(order):
                    value += taps[j, k, i] * marginals[j, int(first[j, i]) + k]
            out[i] = out[i] * value if j else value
