"""Recognise data that lies on one polynomial, which needs no ridge and no search."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import qr

from skmls._typing import Array
from skmls.local.terms import count_terms, make_terms, monomials
from skmls.tuning.limits import MAX_MODEL_TERMS
from skmls.tuning.sample import spread_out

_MAX_DEGREE = 5  # a higher one would match any smooth function to rounding
_TOLERANCE = 1e-9


def exact_degree(points: Array, values: Array, degrees: Iterable[int]) -> int | None:
    """Return the first of `degrees` at which the standardised data is a polynomial, if any."""
    for degree in degrees:
        n_terms = count_terms(points.shape[1], degree)
        too_many = n_terms > MAX_MODEL_TERMS or (degree > 1 and n_terms >= len(points))
        if degree > _MAX_DEGREE or too_many:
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
