"""The penalty on the non-constant terms.

A term of degree k adds ``strength * mass * spread**k * coefficient**2`` to the least-squares error.
`mass` is the window's total bounded weight, and `spread` the mean squared distance from the query
under that weight. The penalty thus has the units of the error itself, whatever the units of X, y
and the weights, and it stays finite next to a singular weight.
"""

from typing import Any, TypeVar

import numpy as np

from skmls._typing import Array
from skmls.local.compiling import inlined
from skmls.local.terms import Terms

Real = TypeVar("Real", float, Array)


def feature_shares(terms: Terms) -> Array:
    """Return the power of each feature's ridge in each term's strength."""
    return terms.exponents / np.maximum(terms.degree, 1)[:, np.newaxis]


def term_strengths(ridge: Array, terms: Terms) -> Array:
    """Return each term's strength: the geometric mean of `ridge` over the term's factors."""
    strengths = np.prod(ridge ** feature_shares(terms), axis=1)
    strengths[0] = 0.0
    return strengths


@inlined
def penalty(strength: Real, degree: Any, mass: Real, spread: Real) -> Real:
    """Return what multiplies a term's squared coefficient."""
    return strength * mass * spread**degree


@inlined
def log_penalty_change(degree: int, log_mass_change: Real, log_spread_change: Real) -> Real:
    """Return the change in the logarithm of `penalty`, given those of mass and spread."""
    return log_mass_change + degree * log_spread_change
