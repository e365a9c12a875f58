"""The penalty on the non-constant terms.

A term of degree k adds ``strength * mass * spread**k * coefficient**2`` to the least-squares error.
`mass` is the window's total bounded weight, and `spread` the mean squared distance from the query
under that weight. The penalty thus has the units of the error itself, whatever the units of X, y
and the weights, and it stays finite next to a singular weight.
"""

import numpy as np

from skmls._typing import Array
from skmls.local.terms import Terms


def feature_shares(terms: Terms) -> Array:
    """Return the power of each feature's ridge in each term's strength."""
    return terms.exponents / np.maximum(terms.degree, 1)[:, np.newaxis]


def term_strengths(ridge: Array, terms: Terms) -> Array:
    """Return each term's strength: the geometric mean of `ridge` over the term's factors."""
    strengths = np.prod(ridge ** feature_shares(terms), axis=1)
    strengths[0] = 0.0
    return strengths


def penalty(strengths: Array, degree: Array, mass: Array, spread: Array) -> Array:
    """Return what multiplies each term's squared coefficient. The arguments broadcast."""
    return strengths * mass * spread**degree
