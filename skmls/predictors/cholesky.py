"""The inverse of a Cholesky factor, by matrix products that let other threads run.

SciPy's LAPACK functions hold the GIL, so they get only the small blocks on the diagonal.
"""

from contextlib import suppress

import numpy as np
from scipy.linalg import get_lapack_funcs

from skmls._typing import Array
from skmls.engines.runner import checkpoint, slices

# A product with a triangular matrix is cut into panels this wide, to pass over most of its zeros.
_PANEL = 256
# Products with an inverse lose digits. They serve while every pivot is at least this share of its
# diagonal entry. Otherwise LAPACK takes the whole matrix. Single precision is only for gradients.
_LEAST_PIVOT = {np.dtype(np.float32): 0.0, np.dtype(np.float64): 1e-7}


def inverse_root(matrix: Array) -> Array:
    """Return ``inv(L)`` for the Cholesky factor L of a matrix, of which the lower half is read."""
    with suppress(np.linalg.LinAlgError):
        return _by_bordering(matrix)
    return _by_lapack(matrix)


def _by_lapack(matrix: Array) -> Array:
    factorise, invert = get_lapack_funcs(("potrf", "trtri"), (matrix,))
    lower, failed = factorise(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return invert(lower, lower=True, overwrite_c=True)[0]


def _by_bordering(matrix: Array) -> Array:
    """Extend the inverse factor by one block of rows at a time."""
    root, diagonal = np.zeros(matrix.shape, matrix.dtype), matrix.diagonal()
    for block in slices(len(matrix), 48 if len(matrix) < 512 else 128):
        checkpoint()
        earlier = root[: block.start, : block.start]
        border = times_transpose(matrix[block, : block.start], earlier)
        root[block, block] = own = _by_lapack(matrix[block, block] - border @ border.T)
        if (own.diagonal() ** 2 * diagonal[block]).max() * _LEAST_PIVOT[matrix.dtype] > 1:
            raise np.linalg.LinAlgError("The matrix is nearly singular.")
        border = -own @ border
        for panel in slices(block.start, _PANEL):
            root[block, panel] = border[:, panel.start :] @ earlier[panel.start :, panel]
    return root


def times_transpose(rows: Array, lower: Array) -> Array:
    """Return ``rows @ lower.T`` for a lower triangular matrix."""
    product = np.empty(rows.shape, rows.dtype)
    for panel in slices(len(lower), _PANEL):
        product[:, panel] = rows[:, : panel.stop] @ lower[panel, : panel.stop].T
    return product
