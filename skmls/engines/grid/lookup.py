"""Evaluate tensor-product splines with even knots at scattered points."""

from typing import NamedTuple

import numpy as np

from skmls.engines.runner import Runner, slices
from skmls.engines.sorting import rough_order
from skmls.local.compiling import Array, entry, inlined, plain_array
from skmls.local.vectors import fill, multiply_by

# Points are taken in blocks, so that the arithmetic vectorises and the cache misses overlap.
_BLOCK = 128
_CACHE_BYTES = 2**21


class Lattice(NamedTuple):
    """Splines on one grid of knots. Coefficient i belongs to the knots from i to i + order."""

    coefficients: Array  # (splines, cells)
    marginals: Array  # (features, cells along it): the factors of one more spline; or no rows
    shape: Array
    origin: Array  # a point lies at the knot (x - origin) / step + offset
    step: Array
    offset: Array
    pieces: Array


class _Block(NamedTuple):
    first: Array  # (features, points): the first coefficient along each feature
    taps: Array  # (features, order, points)
    cell: Array
    fraction: Array
    factor: Array


def spline_taps(pieces: Array, knots: Array) -> tuple[Array, Array]:
    """Return the first B-spline that is not zero at each position, and the values from it on."""
    knots = np.clip(knots, -1e15, 1e15)
    cell = np.floor(knots)
    taps = np.polynomial.polynomial.polyval(knots - cell, pieces[::-1].T).T
    return cell.astype(np.intp) - len(pieces) + 1, taps


def look_up(lattice: Lattice, points: Array, along: int, runner: Runner) -> Array:
    """Return each spline at each point, or its slope `along` a feature if that is not -1."""
    points = plain_array(points)
    n_features, order = points.shape[1], len(lattice.pieces)
    pieces = np.tile(lattice.pieces, (n_features, 1, 1))
    if along >= 0:
        pieces[along] = np.roll(pieces[along] * np.arange(order), -1, axis=1) / lattice.step[along]
    out = np.empty((len(lattice.coefficients) + bool(len(lattice.marginals)), len(points)))

    def work(where: slice) -> None:
        index = np.empty((n_features + 1, _BLOCK), dtype=np.uintp)
        taps = np.empty((n_features, order, _BLOCK))
        block = _Block(index[1:], taps, index[0], *np.empty((2, _BLOCK)))
        visits = _cache_order(lattice, points[where, 0])
        if visits is None:
            _look_up(lattice, pieces, points[where], block, out, where.start)
            return
        part = np.empty((len(out), len(visits)))
        _look_up(lattice, pieces, points[where].take(visits, axis=0), block, part, 0)
        for row, values in zip(out, part, strict=True):
            row[where][visits] = values

    runner.share(work, slices(len(points), _BLOCK * (1 + 2**14 // order**n_features)))
    return out


def _cache_order(lattice: Lattice, first: Array) -> Array | None:
    """Return an order that walks once through the coefficients, if the points jump about."""
    origin, step = lattice.origin[0], lattice.step[0]
    jumps = np.count_nonzero(np.abs(np.diff(first[:_BLOCK])) > 4 * step) > _BLOCK // 2
    if not jumps or lattice.coefficients[0].nbytes < _CACHE_BYTES:
        return None
    return rough_order(first, origin, origin + step * lattice.shape[0])


@entry
def _look_up(
    lattice: Lattice, pieces: Array, points: Array, block: _Block, out: Array, at: int
) -> None:
    for start in range(0, len(points), _BLOCK):
        count = min(_BLOCK, len(points) - start)
        for j in range(points.shape[1]):
            _locate(lattice, pieces[j], points[start : start + count], j, block)
        for spline in range(len(lattice.coefficients)):
            _contract(lattice, spline, block, out[spline, at + start : at + start + count])
        if len(lattice.marginals):
            _contract_marginals(lattice, block, out[-1, at + start : at + start + count])


@inlined
def _locate(lattice: Lattice, pieces: Array, points: Array, j: int, block: _Block) -> None:
    """Set the points' cells and taps along feature `j`."""
    order, size, count = len(pieces), lattice.shape[j], len(points)
    origin, step, offset = lattice.origin[j], lattice.step[j], lattice.offset[j]
    for i in range(count):
        knot = min(max((points[i, j] - origin) / step + offset, order - 1.0), size - 0.5)
        block.fraction[i] = knot - int(knot)
        block.first[j, i] = int(knot) - order + 1
        block.cell[i] = (block.cell[i] * np.uintp(size) if j else np.uintp(0)) + block.first[j, i]
    for k in range(order):
        taps, piece = block.taps[j, k, :count], pieces[order - 1 - k]
        fill(taps, piece[order - 1])
        for power in range(order - 2, -1, -1):
            coefficient = piece[power]
            for i in range(count):
                taps[i] = taps[i] * block.fraction[i] + coefficient


@inlined
def _contract(lattice: Lattice, spline: int, block: _Block, out: Array) -> None:
    n_features, order = block.taps.shape[0], block.taps.shape[1]
    factor = block.factor[: len(out)]
    fill(out, 0.0)
    lines = order ** (n_features - 1)  # of coefficients along the last feature
    for line in range(lines):
        fill(factor, 1.0)
        offset, rest = 0, line
        for j in range(n_features - 1):
            multiply_by(factor, block.taps[j, rest % order])
            offset, rest = (offset + rest % order) * lattice.shape[j + 1], rest // order
        _add_line(lattice.coefficients[spline, offset:], block.cell, block.taps[-1], factor, out)


@inlined
def _contract_marginals(lattice: Lattice, block: _Block, out: Array) -> None:
    fill(out, 1.0)
    for j in range(len(lattice.marginals)):
        factor = block.factor[: len(out)]
        for i in range(len(out)):
            factor[i], out[i] = out[i], 0.0
        _add_line(lattice.marginals[j], block.first[j], block.taps[j], factor, out)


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
