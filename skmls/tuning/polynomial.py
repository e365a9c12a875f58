"""Global fits that need no search: data on one polynomial, and the plane with the best ridge."""

import math

import numpy as np
from scipy.linalg import qr

from skmls._typing import Array
from skmls.local.terms import count_terms, make_terms, monomials
from skmls.tuning.limits import MAX_MODEL_TERMS
from skmls.tuning.sample import spread_out
from skmls.tuning.score import effective_count, log_error

_MAX_DEGREE = 5  # a higher one would match any smooth function to rounding
_TOLERANCE = 1e-9


def exact_degree(points: Array, values: Array, highest: int) -> int | None:
    """Return the least degree at which the standardised data is a polynomial, if there is one."""
    points = points / np.abs(points).max(axis=0, initial=1.0)
    for degree in range(1, min(highest, _MAX_DEGREE) + 1):
        n_terms = count_terms(points.shape[1], degree)
        if n_terms > MAX_MODEL_TERMS or (degree > 1 and n_terms >= len(points)):
            break
        terms = make_terms(points.shape[1], degree)
        few = spread_out(len(points), n_terms + 20)  # these are enough to rule out most data
        if _fit(monomials(terms, points[few]), values[few])[0]:
            fits, leverage = _fit(monomials(terms, points), values)
            # With hardly more sites than terms, a fit proves nothing unless the rest predict each.
            if fits and (leverage.mean() <= 0.5 or leverage.max() < 1 - 1e-6):
                return degree
    return None


def _fit(design: Array, values: Array) -> tuple[bool, Array]:
    """Return whether least squares leaves no residual, and each site's leverage."""
    # LAPACK's SVD can fail to converge on the highly singular designs that tied features give.
    vectors, triangle, _ = qr(design, mode="economic", pivoting=True, check_finite=False)
    sizes = np.abs(triangle.diagonal())
    vectors = vectors[:, sizes > 1e-11 * sizes[0]]
    residual = values - vectors @ (vectors.T @ values)
    return bool(np.abs(residual).max() <= _TOLERANCE), (vectors**2).sum(axis=1)


def best_plane(points: Array, values: Array, weight: Array) -> tuple[float, Array]:
    """Return the global plane's best ridge, and its residual at each site that is left out.

    Leaving a site out takes a matrix of rank one from the scatter matrix, and that site's penalty
    is a multiple of the identity. So one decomposition serves every site and every ridge.
    """
    share = weight / weight.sum()
    offsets, targets = points - share @ points, values - share @ values
    _, sizes, axes = np.linalg.svd(np.sqrt(share)[:, np.newaxis] * offsets, full_matrices=False)
    offsets = offsets @ axes.T
    squares, cross = offsets**2, (offsets.T * share) @ targets
    rest, count, least = np.maximum(1 - share, 1e-12), effective_count(weight), math.inf
    moment = (sizes @ sizes + squares.sum(axis=1))[:, np.newaxis]  # mass times spread
    for ridge in 10.0 ** np.arange(4, -11.1, -0.25):
        inverse = 1 / (sizes**2 + ridge * moment)
        remainder = rest - share * np.einsum("ij,ij->i", squares, inverse)
        misses = (targets - (offsets * inverse) @ cross) / np.maximum(remainder, 1e-14)[:, None]
        score = count * log_error(np.linalg.norm(misses, axis=1), weight)
        if score < least - 1e-3:
            least, best = score, (float(ridge), misses)
    return best
