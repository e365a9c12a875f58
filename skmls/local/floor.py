"""The interpolating weight's floor, a constant on every site, compressed to a few pseudo-rows.

With ``sqrt(w) * terms = Q R`` over all the sites, the rows of R, with the targets
``Qᵀ sqrt(w) y``, have the same normal equations as the sites. For each query, R is only shifted to
that origin. With a period, the floor acts on the constant term alone, and has one row.
"""

import math

import numpy as np

from skmls._typing import Array
from skmls.local.kernels import bspline_peak
from skmls.local.recipe import Recipe
from skmls.local.terms import change_variable, make_terms, monomials


class Floor:
    """The floor of `recipe` over sites with these weights and (sites, targets) values."""

    def __init__(self, recipe: Recipe, points: Array, weight: Array, values: Array) -> None:
        assert recipe.delta
        peak = bspline_peak(recipe.order) ** (points.shape[1] if recipe.separable else 1)
        self.root_height = math.sqrt(recipe.delta / (peak + recipe.delta))
        self.terms, self.moves = make_terms(points.shape[1], recipe.degree), not recipe.periodic
        low, high = points.min(axis=0), points.max(axis=0)
        self.centre = low + (high - low) / 2
        self.extent = np.where(high > low, (high - low) / 2, 1.0)
        self.root, self.values = np.sqrt(weight), values
        design = monomials(self.terms, (points - self.centre) / self.extent, times=self.root)
        self.orthonormal, upper = np.linalg.qr(design if self.moves else design[:, :1])
        self.triangle = np.zeros((design.shape[1], len(upper)))  # Rᵀ
        self.triangle[: upper.shape[1]] = upper.T
        self.projected = (self.root * values.T) @ self.orthonormal

    def rows(self, queries: Array, per_unit: Array, left_out: Array | None) -> Array:
        """Return (queries, terms, rows), in the offsets ``(x - query) * per_unit``."""
        rows = np.repeat(self.root_height * self.triangle[:, :, np.newaxis], len(queries), axis=2)
        if left_out is not None:
            own, remainder = self._downdate(left_out)
            shares = self.root_height * self.triangle @ own.T / (1 + remainder)
            rows -= shares[:, np.newaxis] * own.T
        for j in range(queries.shape[1] if self.moves else 0):
            shift = (self.centre[j] - queries[:, j]) / self.extent[j]
            # The bound keeps the powers finite where a window has no width, or is very far away.
            slope = np.minimum(self.extent[j] * per_unit[:, j], 1e13 / (1 + np.abs(shift)))
            change_variable(self.terms, rows, j, slope, shift)
        return rows.transpose(2, 0, 1)

    def targets(self, level: Array) -> Array:
        """Return the rows' (queries, targets, rows) targets, after subtracting `level`."""
        return self.root_height * (self.projected - level[:, :, np.newaxis] * self.triangle[0])

    def restore(self, shapes: Array, left_out: Array) -> tuple[Array, Array]:
        """Re-express leave-one-out coefficients in terms of the pseudo-rows of all the sites.

        Also returns the coefficient that this puts on the left-out site, which must be subtracted.
        """
        own, remainder = self._downdate(left_out)
        # If only that site spanned a direction of R, what remains along it is rounding error.
        stretch = np.divide(1, remainder * (1 + remainder), -np.ones(len(own)), where=remainder > 0)
        shapes = shapes + (stretch * np.einsum("qr,qr->q", shapes, own))[:, np.newaxis] * own
        return shapes, self.root_height * np.einsum("qr,qr->q", shapes, own)

    def _downdate(self, left_out: Array) -> tuple[Array, Array]:
        """Return the sites' rows of Q, and the factor by which R shrinks along each without it."""
        own = self.orthonormal[left_out]
        rest = 1 - np.einsum("qr,qr->q", own, own)
        return own, np.sqrt(np.where(rest > 1e-13, rest, 0.0))
