"""The monomials of the local polynomial, lowest degree first."""

import math
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from skmls._typing import Array

MAX_DEGREE = 10
MAX_TERMS = 5000


class Terms(NamedTuple):
    """Term 0 is the constant, and terms 1 to d are the features."""

    exponents: Array  # (terms, features)
    degree: Array  # each term's total degree
    parent: Array  # the lower term from which each is made by one multiplication
    axis: Array  # the feature that multiplies the parent
    lowered: Array  # (terms, features): the term with that exponent one less, or -1


def count_terms(n_features: int, degree: int) -> int:
    """Return the number of monomials up to a total degree."""
    return math.comb(n_features + degree, degree)


@lru_cache(maxsize=32)
def make_terms(n_features: int, degree: int) -> Terms:
    """Return the monomials up to a total degree."""
    products = [
        factors
        for count in range(degree + 1)
        for factors in combinations_with_replacement(range(n_features), count)
    ]
    position = {factors: term for term, factors in enumerate(products)}
    exponents = np.zeros((len(products), n_features), dtype=np.int16)
    lowered = np.full_like(exponents, -1)
    for term, factors in enumerate(products):
        for at, feature in enumerate(factors):
            exponents[term, feature] += 1
            lowered[term, feature] = position[factors[:at] + factors[at + 1 :]]
    return Terms(
        exponents=exponents,
        degree=np.array([len(factors) for factors in products]),
        parent=np.array([position[factors[:-1]] for factors in products]),
        axis=np.array([factors[-1] if factors else 0 for factors in products]),
        lowered=lowered,
    )


def find_term(terms: Terms, exponents: Array) -> int:
    """Return the position of the monomial with these exponents."""
    return int(np.flatnonzero((terms.exponents == exponents).all(axis=1))[0])


def monomials(terms: Terms, points: Array, times: Array | float = 1.0) -> Array:
    """Return every term at every point, `times` a factor. Terms take the place of axis 1."""
    values = np.empty((len(terms.degree), len(points), *points.shape[2:]))
    values[0] = times
    for term in range(1, len(values)):
        np.multiply(values[terms.parent[term]], points[:, terms.axis[term]], out=values[term])
    return values.swapaxes(0, 1)


def change_variable(terms: Terms, values: Array, feature: int, slope: Array, shift: Array) -> None:
    """Transform the `values` of monomials in v, in place, to those of ``slope * (v + shift)``."""
    exponents = terms.exponents[:, feature]
    for sweep in range(1, terms.degree[-1] + 1):  # Horner's shift of a polynomial, transposed
        for term in np.flatnonzero(exponents >= sweep)[::-1]:
            values[term] += shift * values[terms.lowered[term, feature]]
    for power in range(1, terms.degree[-1] + 1):
        values[exponents >= power] *= slope
