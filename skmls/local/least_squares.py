"""Solve many small least-squares problems at once. Every engine ends here.

A design has the shape (windows, terms, rows), and each row is already multiplied by the square root
of its weight. Both methods find the lower triangular M for which MᵀM is the inverse of the normal
matrix. Cholesky factorisation is fast but squares the condition number; where that would cost
digits, Gram-Schmidt on the rows is used. Terms are taken in order, so those that a window cannot
determine are the highest.
"""

import numpy as np
from scipy.linalg import lapack

from skmls._typing import Array

# Cholesky factorisation loses about log10 of the sum of the variance inflation factors in digits.
# Above the first limit it gets one step of iterative refinement; above the second it is not used.
_REFINE_ABOVE = 1e3
_MAX_INFLATION = 1e9
# A term is dropped if orthogonalising leaves less than this fraction of its squared norm.
_RANK_SHARE = 1e-18
# With more terms than this, or few windows, LAPACK for each window beats vectorising across them.
_FEW_TERMS = 20


class LeastSquares:
    """The factors of a stack of designs, whose `penalty` (windows, terms) joins the diagonal.

    Term 0 is the constant. A term that is zero in all of a window's rows is dropped at no cost.
    """

    def __init__(self, design: Array, penalty: Array | None = None) -> None:
        self.design, self.penalty = design, penalty
        with np.errstate(all="ignore"):  # a window that fails here goes to Gram-Schmidt
            normal = design @ design.swapaxes(1, 2)
            diagonal = np.einsum("qjj->qj", normal)
            if penalty is not None:
                diagonal += penalty
            self.inverse = inverse_cholesky(normal)
            inflation = variance_inflation(self.inverse, diagonal)
        easy = inflation <= _MAX_INFLATION
        self._refine = bool((inflation[easy] > _REFINE_ABOVE).any())
        self._hard = hard = np.flatnonzero(~easy)
        if len(hard):
            rows = design[hard] if penalty is None else _with_penalty(design[hard], penalty[hard])
            self.inverse[hard], orthonormal = _gram_schmidt(np.ascontiguousarray(rows))
            self._orthonormal = orthonormal[:, :, : design.shape[2]]

    def solve(self, vectors: Array) -> Array:
        """Return (windows, count, terms) `vectors` times the inverse of the normal matrix."""
        return vectors @ self.inverse.swapaxes(1, 2) @ self.inverse

    @np.errstate(over="ignore", invalid="ignore")  # only in ill-conditioned windows, redone below
    def levin(self, wanted: Array) -> tuple[Array, Array]:
        """Return Levin's (EᵀD⁻¹E)⁻¹c for c = `wanted`, and the design's rows times that.

        `wanted` has the shape (windows, count, terms). The second result, times the roots of the
        weights once more, is the shape functions.
        """
        dual = self.solve(wanted)
        rows = dual @ self.design
        if self._refine:
            step = self.solve(wanted - self._moments(rows, dual))
            dual, rows = dual + step, rows + step @ self.design
        if len(hard := self._hard):
            half = wanted[hard] @ self.inverse[hard].swapaxes(1, 2)
            dual[hard], rows[hard] = half @ self.inverse[hard], half @ self._orthonormal
        return dual, rows

    @np.errstate(over="ignore", invalid="ignore")
    def regress(self, targets: Array) -> tuple[Array, Array]:
        """Return the coefficients and residuals for (windows, count, rows) `targets`.

        Like the design, targets and residuals are multiplied by the square roots of the weights.
        """
        coefficients = self.solve(targets @ self.design.swapaxes(1, 2))
        residuals = targets - coefficients @ self.design
        if self._refine:
            step = self.solve(self._moments(residuals, -coefficients))
            coefficients, residuals = coefficients + step, residuals - step @ self.design
        if len(hard := self._hard):
            half = targets[hard] @ self._orthonormal.swapaxes(1, 2)
            coefficients[hard] = half @ self.inverse[hard]
            residuals[hard] = targets[hard] - half @ self._orthonormal
        return coefficients, residuals

    def _moments(self, rows: Array, coefficients: Array) -> Array:
        """Return the design times `rows`, plus the penalty times `coefficients`."""
        moments = rows @ self.design.swapaxes(1, 2)
        if self.penalty is not None:
            moments += self.penalty[:, np.newaxis] * coefficients
        return moments


class WideLeastSquares:
    """`LeastSquares` for a penalised design with more terms than rows, by Woodbury's identity.

    Let B be the non-constant terms divided by the square roots of their penalties. The rows then
    have the covariance I + BᵀB, which is the normal matrix of the transposed design with ridge 1.
    The constant has no penalty, and is fitted by generalised least squares.
    """

    def __init__(self, design: Array, penalty: Array) -> None:
        self.design, self._constant = design, design[:, :1]
        self._scale = penalty[:, np.newaxis, 1:] ** -0.5
        transposed = design[:, 1:].swapaxes(1, 2) * self._scale
        self._rows = LeastSquares(transposed, np.ones(transposed.shape[:2]))
        self._level, self._tilt = self._rows.levin(self._constant)
        self._mass = self._level @ self._constant.swapaxes(1, 2)

    def levin(self, wanted: Array) -> tuple[Array, Array]:
        """Return the same as `LeastSquares.levin`."""
        rows, rest = self._rows.regress(wanted[..., 1:] * self._scale)
        first = (wanted[..., :1] - rows @ self._constant.swapaxes(1, 2)) / self._mass
        others = (rest - first * self._tilt) * self._scale
        return np.concatenate([first, others], axis=2), rows + first * self._level

    def regress(self, targets: Array) -> tuple[Array, Array]:
        """Return the same as `LeastSquares.regress`."""
        first = targets @ self._level.swapaxes(1, 2) / self._mass
        residuals, others = self._rows.levin(targets - first * self._constant)
        return np.concatenate([first, others * self._scale], axis=2), residuals


def is_wide(design: Array, penalty: Array) -> bool:
    """Return whether the rows are fewer than the terms, and no penalty is lost to rounding."""
    if design.shape[2] >= design.shape[1]:
        return False
    sizes = np.einsum("qjr,qjr->qj", design[:, 1:], design[:, 1:])
    return bool((sizes < _MAX_INFLATION * penalty[:, 1:]).all())


def inverse_cholesky(normal: Array) -> Array:
    """Return the inverse of each matrix's Cholesky factor; NaN or infinity where there is none."""
    size = normal.shape[1]
    if size > min(_FEW_TERMS, len(normal) / 4):
        return _inverse_by_lapack(normal)
    # With the windows along the last axis, each step is a few long vector operations.
    normal = np.ascontiguousarray(normal.transpose(1, 2, 0))
    inverse = np.zeros(normal.shape)
    inverse[0, 0] = 1 / np.sqrt(normal[0, 0])
    for j in range(1, size):
        known = inverse[:j, :j]
        row = np.einsum("ikq,kq->iq", known, normal[j, :j])
        pivot = normal[j, j] - np.einsum("iq,iq->q", row, row)
        np.divide(1, np.sqrt(pivot), out=inverse[j, j], where=normal[j, j] != 0)
        np.einsum("iq,ikq->kq", row * -inverse[j, j], known, out=inverse[j, :j])
    return inverse.transpose(2, 0, 1)


def _inverse_by_lapack(normal: Array) -> Array:
    inverse = normal.copy()
    diagonal = np.einsum("qjj->qj", inverse)
    dropped = diagonal == 0
    dropped[:, 0] = False
    diagonal[dropped] = 1.0
    for matrix in inverse.swapaxes(1, 2):  # in Fortran order, so LAPACK works in place
        if lapack.dpotrf(matrix, overwrite_a=True)[1] or lapack.dtrtri(matrix, overwrite_c=True)[1]:
            matrix[:] = np.nan
    diagonal[dropped] = 0.0
    return inverse


def variance_inflation(inverse: Array, sizes: Array) -> Array:
    """Return the trace of each inverse normal matrix, with the terms' squared norms as `sizes`."""
    return np.einsum("qjk,qjk,qk->q", inverse, inverse, sizes)


def _with_penalty(design: Array, penalty: Array) -> Array:
    rows = np.sqrt(penalty)[:, :, np.newaxis] * np.eye(penalty.shape[1])
    return np.concatenate([design, rows], axis=2)


def _gram_schmidt(design: Array) -> tuple[Array, Array]:
    """Return M and the orthonormal terms, ``M @ design``. A dropped term is zero in both."""
    count, size, _ = design.shape
    inverse = np.tile(np.eye(size), (count, 1, 1))
    # First subtract each term's value at the row with the largest weight. A weight of 1e26 next to
    # a site then cannot swamp the information in the other rows.
    anchor = design[np.arange(count), :, np.abs(design[:, 0]).argmax(axis=1)]
    level = anchor[:, 1:] / np.where(anchor[:, :1] == 0, 1.0, anchor[:, :1])
    rest = design[:, 1:] - level[:, :, np.newaxis] * design[:, :1]
    design[:, 1:] = rest * (np.abs(rest) > 4e-15 * np.abs(design[:, 1:]))  # pure rounding is zero
    inverse[:, 1:, 0] = -level
    least = _RANK_SHARE * np.einsum("qjr,qjr->qj", design, design) + 1e-290
    for j in range(size):
        term, row, earlier = design[:, j : j + 1], inverse[:, j : j + 1], design[:, :j]
        for _ in range(2 if j else 0):  # the second sweep restores orthogonality to rounding
            shares = term @ earlier.swapaxes(1, 2)
            term -= shares @ earlier
            row[:, :, :j] -= shares @ inverse[:, :j, :j]
        square = np.einsum("qjr,qjr->q", term, term)
        factor = 1 / np.sqrt(np.where(square > least[:, j], square, np.inf))
        term *= factor[:, np.newaxis, np.newaxis]
        row *= factor[:, np.newaxis, np.newaxis]
    return inverse, design
