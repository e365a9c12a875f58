"""Fit many windows from their moments, for the engines that sum a window without listing its rows.

A *moment* is a window's weighted sum of one monomial, up to twice the degree. In these arrays the
last axis runs over the windows.
"""

from functools import cache

import numpy as np

from skmls._typing import Array
from skmls.local.least_squares import inverse_cholesky, variance_inflation
from skmls.local.recipe import Recipe
from skmls.local.ridge import penalty, term_strengths
from skmls.local.terms import make_terms

# Sums allow no iterative refinement, so they are accepted only if they lose at most six digits.
MAX_LOSS = 1e6


@cache
def products(n_features: int, degree: int) -> Array:
    """Return the index of the moment that is the product of each pair of terms."""
    terms, doubled = make_terms(n_features, degree), make_terms(n_features, 2 * degree)
    position = {tuple(exponents): at for at, exponents in enumerate(doubled.exponents)}
    return np.array([[position[tuple(a + b)] for a in terms.exponents] for b in terms.exponents])


class SummedFit:
    """The normal equations of some windows.

    `rounding` is the magnitude of each diagonal sum before cancellation, which bounds its error.

    Under a singular weight, the ridge needs `bounded`: the sums of 1 and of each feature's square
    under the weight's bounded form.

    Attributes
    ----------
    solved : ndarray of bool
        False where the sums are too inaccurate. Results are then meaningless, and may not be
        finite.
    penalty : ndarray of shape (terms, windows) or None
        What the ridge added to the diagonal.
    """

    def __init__(
        self, recipe: Recipe, moments: Array, rounding: Array, bounded: Array | None = None
    ) -> None:
        n_features = len(recipe.ridge)
        self.product = products(n_features, recipe.degree)
        normal, self.penalty = moments[self.product], None
        diagonal = np.einsum("jjq->jq", normal)
        if recipe.degree and recipe.ridge.any():
            terms = make_terms(n_features, recipe.degree)
            strengths, degree = term_strengths(recipe.ridge, terms)[:, None], terms.degree[:, None]
            mass, *squares = diagonal[: n_features + 1] if bounded is None else bounded
            self.penalty = penalty(strengths, degree, mass, sum(squares) / mass)
            diagonal += self.penalty
        inverse = inverse_cholesky(normal.transpose(2, 0, 1))
        self.solved = variance_inflation(inverse, rounding.T) <= MAX_LOSS
        if not diagonal.all():  # a term is dropped only if it was zero before cancellation
            self.solved &= ((diagonal != 0) | (rounding == 0)).all(axis=0)
        self._inverse = inverse.transpose(1, 2, 0)

    def dual(self, term: int) -> Array:
        """Return Levin's (EᵀD⁻¹E)⁻¹c, for the c that asks for the coefficient of `term`."""
        return np.einsum("jkq,jq->kq", self._inverse, self._inverse[:, term])

    def solve(self, targets: Array) -> Array:
        """Return the polynomials' coefficients, for (targets, terms, windows) sums."""
        half = np.einsum("jkq,tkq->tjq", self._inverse, targets)
        return np.einsum("jkq,tjq->tkq", self._inverse, half)

    def variance(self, dual: Array, squares: Array, rounding: Array) -> tuple[Array, Array]:
        """Return the variance, from moments under squared weights, and where it is accurate."""
        variance = np.einsum("jq,jq->q", dual, np.einsum("jkq,kq->jq", squares[self.product], dual))
        return variance, 10 * MAX_LOSS * variance >= np.einsum("jq,jq->q", dual * dual, rounding)
