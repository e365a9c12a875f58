"""The small least-squares solve that every engine ends in.

Both routes give the factors L D Lᵀ of the normal matrix. Cholesky's is fast but squares the
condition number, so it gives up when it would lose digits; Gram-Schmidt on the rows takes over.
Terms are eliminated in order, so those that a window cannot determine are the highest.
"""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.local.compiling import inlined, inner, summing
from skmls.local.vectors import add_scaled, weighted_dot

# Cholesky's route needs each pivot to keep this share of the sums that it was cancelled from.
PIVOT_SHARE = 1e-3
# Below this share, its solution is refined once against the rows.
_REFINING_SHARE = 3e-2
# Above this degree the pivots understate the loss of digits, so that route is not tried.
MAX_NORMAL_DEGREE = 4
# A term is undetermined if less than this share of its squared norm is new: 1e-9 of the norm.
RANK_SHARE = 1e-18


class System(NamedTuple):
    """A normal matrix, which is factored in place."""

    lower: Array  # (terms, terms): the lower triangle of the matrix, then of L
    inverse_pivot: Array  # 1 / D, and zero for a term that was dropped
    least_pivot: Array  # what each pivot must exceed on Cholesky's route


def make_system(n_terms: int) -> System:
    """Return room for a system of `n_terms` unknowns."""
    return System(np.zeros((n_terms, n_terms)), np.zeros(n_terms), np.zeros(n_terms))


@summing
def _sum_tile(basis: Array, weight: Array, lower: Array, row: int, column: int) -> None:
    """Sum a 3 x 3 tile of the normal matrix: nine products for seven loads."""
    last = len(lower) - 1
    r0, r1, r2 = row, min(row + 1, last), min(row + 2, last)
    c0, c1, c2 = column, min(column + 1, last), min(column + 2, last)
    s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
    for i in range(len(weight)):
        a0, a1, a2 = weight[i] * basis[r0, i], weight[i] * basis[r1, i], weight[i] * basis[r2, i]
        b0, b1, b2 = basis[c0, i], basis[c1, i], basis[c2, i]
        s00, s01, s02 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2
        s10, s11, s12 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2
        s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
    lower[r0, c0], lower[r0, c1], lower[r0, c2] = s00, s01, s02
    lower[r1, c0], lower[r1, c1], lower[r1, c2] = s10, s11, s12
    lower[r2, c0], lower[r2, c1], lower[r2, c2] = s20, s21, s22


@inner
def sum_normal_matrix(basis: Array, weight: Array, lower: Array) -> None:
    """Set the lower triangle of ``basis @ diag(weight) @ basis.T``."""
    for row in range(0, len(lower), 3):
        for column in range(0, row + 1, 3):
            _sum_tile(basis, weight, lower, row, column)


@summing
def cholesky(system: System) -> bool:
    """Factor the normal matrix, and return whether every pivot was large enough.

    A term that is exactly zero all over the window is dropped.
    """
    lower, inverse_pivot, least_pivot = system
    for j in range(len(inverse_pivot)):
        for i in range(j):
            rest = lower[j, i]
            for k in range(i):
                rest -= lower[j, k] * lower[i, k]
            lower[j, i] = rest
        pivot = lower[j, j]
        for i in range(j):
            scaled = lower[j, i] * inverse_pivot[i]
            pivot -= scaled * lower[j, i]
            lower[j, i] = scaled
        if pivot > least_pivot[j] + 1e-290:
            inverse_pivot[j] = 1.0 / pivot
        elif j > 0 and least_pivot[j] == 0.0:
            inverse_pivot[j] = 0.0
        else:
            return False
    return True


@inlined
def needs_refining(system: System) -> bool:
    """Return whether Cholesky's route lost enough digits to be worth a second pass."""
    for j in range(len(system.least_pivot)):
        if system.least_pivot[j] * system.inverse_pivot[j] > PIVOT_SHARE / _REFINING_SHARE:
            return True
    return False


@inner
def _subtract_level(column: Array, level: float, constant: Array) -> None:
    """Subtract a multiple of the constant term; what is left of pure rounding becomes zero."""
    for i in range(len(column)):
        rest = column[i] - level * constant[i]
        column[i] = rest if abs(rest) > 4e-15 * abs(column[i]) else 0.0


@inner
def orthogonalise(basis: Array, weight: Array, anchor: int, system: System) -> None:
    """Factor by weighted Gram-Schmidt, which leaves the orthogonal terms in `basis`.

    Each term first loses its value at `anchor`, the heaviest row (or -1 for none). A weight of
    1e26 next to a site then cannot drown what the other rows say about the slopes.
    """
    lower, inverse_pivot, _ = system
    for j in range(len(lower)):
        term = basis[j, : len(weight)]
        for i in range(j):
            lower[j, i] = 0.0
        if j > 0 and anchor >= 0:
            lower[j, 0] = term[anchor]
            _subtract_level(term, term[anchor], basis[0])
        before = weighted_dot(weight, term, term)
        for _ in range(2):  # the second sweep restores orthogonality to rounding
            for i in range(j):
                share = weighted_dot(weight, term, basis[i]) * inverse_pivot[i]
                add_scaled(term, -share, basis[i])
                lower[j, i] += share
        after = weighted_dot(weight, term, term)
        inverse_pivot[j] = 1.0 / after if after > RANK_SHARE * before + 1e-290 else 0.0


@inlined
def forward(system: System, vector: Array) -> None:
    """Multiply `vector` by the inverse of L D."""
    for j in range(len(vector)):
        rest = vector[j]
        for i in range(j):
            rest -= system.lower[j, i] * vector[i]
        vector[j] = rest
    for j in range(len(vector)):
        vector[j] *= system.inverse_pivot[j]


@inlined
def backward(system: System, vector: Array) -> None:
    """Multiply `vector` by the inverse of Lᵀ."""
    for j in range(len(vector) - 1, 0, -1):
        known = vector[j]
        for i in range(j):
            vector[i] -= system.lower[j, i] * known
