"""Evaluate tensor-product splines with even knots."""

import numpy as np
from scipy.interpolate import BSpline, NdBSpline

from skmls._typing import Array
from skmls.compiled.state import Lattice
from skmls.local.kernels import bspline_peak, bspline_pieces


def spline_taps(order: int, knots: Array) -> tuple[Array, Array]:
    """Return the index of the first non-zero B-spline at each position, and the non-zero values."""
    knots = np.clip(knots, -1e15, 1e15)
    cell = np.floor(knots)
    taps = np.polynomial.polynomial.polyval(knots - cell, bspline_pieces(order)[::-1].T).T
    return cell.astype(np.intp) - order + 1, taps


def look_up(
    lattice: Lattice, points: Array, compiled: bool, along: int | None = None
) -> tuple[Array, Array]:
    """Evaluate the splines, or their derivatives `along` an axis. The last is returned apart."""
    if compiled:
        from skmls.compiled import lookup

        out = lookup.look_up(lattice, points, along)
    else:
        out = _by_scipy(lattice, points, along)
    return out[:-1], out[-1]


def _by_scipy(lattice: Lattice, points: Array, along: int | None) -> Array:
    order, shape = len(lattice.pieces), lattice.shape
    with np.errstate(over="ignore"):
        at = (points - lattice.origin) / lattice.step + lattice.offset
    at, nu = np.clip(at, order - 1, shape - 0.5), (np.arange(len(shape)) == along).astype(int)
    knots = tuple(np.arange(float(size + order)) for size in shape)
    coefficients = lattice.coefficients.T.reshape(*shape, -1)
    out = NdBSpline(knots, coefficients, order - 1)(at, nu=nu).T
    if len(lattice.marginals):
        factors = zip(knots, lattice.marginals, at.T, nu, strict=True)
        splines = [BSpline(t, c[: len(t) - order], order - 1)(x, k) for t, c, x, k in factors]
        out = np.vstack([out, np.prod(splines, axis=0)])
    return out / (bspline_peak(order) ** len(shape) * np.prod(lattice.step**nu))
