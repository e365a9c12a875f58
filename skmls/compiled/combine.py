"""Combine a piece's power sums into local sums, vectorised over a group's queries.

The power sums are in a variable v, and each query's own offset is ``u = line[0] + line[1] * v``.
`where` gives the group's first query and their number.
"""

import numpy as np

from skmls._typing import Array
from skmls.compiled.jit import inner
from skmls.compiled.state import Pieces


@inner
def expand(pieces: Pieces, piece: int, line: Array, count: int, out: Array, spare: Array) -> None:
    """Set `out` to the piece as a polynomial in v, for each query."""
    taylor, start, slope = pieces.taylor[piece], pieces.start[piece], pieces.slope[piece]
    for i in range(count):
        spare[0, i], spare[1, i] = start + slope * line[0, i], 1.0
    for j in range(len(out)):
        highest = (len(out) - j - 1) // 5 * 5
        for k in range(highest, -1, -5):  # Horner's rule, five steps a pass
            c0, c1, c2 = taylor[j, k], taylor[j, k + 1], taylor[j, k + 2]
            c3, c4 = taylor[j, k + 3], taylor[j, k + 4]
            for i in range(count):
                t = spare[0, i]
                value = out[j, i] * t + c4 if k < highest else c4
                out[j, i] = (((value * t + c3) * t + c2) * t + c1) * t + c0
        for i in range(count):
            out[j, i] *= spare[1, i]
            spare[1, i] *= slope * line[1, i]


@inner
def add_sums(
    polynomial: Array, powers: Array, line: Array, where: tuple[int, int], out: Array, spare: Array
) -> None:
    """Add the sums of the polynomial times each power of u."""
    first, count = np.uintp(where[0]), where[1]
    for k in range(len(out)):
        for i in range(count):
            spare[k, i] = 0.0
        for j in range(0, len(polynomial) - 1, 2):  # in pairs, so `spare` is rewritten less often
            a, b = polynomial[j:], powers[j + k :]
            for i in range(count):
                spare[k, i] += a[0, i] * b[0, i] + a[1, i] * b[1, i]
        if len(polynomial) % 2:
            j = len(polynomial) - 1
            for i in range(count):
                spare[k, i] += polynomial[j, i] * powers[j + k, i]
    for k in range(len(out)):  # spare[j] is now the sum of the polynomial times u**k times v**j
        for i in range(count):
            out[k, first + np.uintp(i)] += spare[0, i]
        for j in range(len(out) - k - 1):
            for i in range(count):
                spare[j, i] = line[0, i] * spare[j, i] + line[1, i] * spare[j + 1, i]


@inner
def add_rounding(
    polynomial: Array,
    held: tuple[float, float],
    line: Array,
    where: tuple[int, int],
    out: Array,
    spare: Array,
) -> None:
    """Add the magnitude of the products in each diagonal sum, given that |v| <= 1."""
    first, count, (weight, second) = np.uintp(where[0]), where[1], held
    for i in range(count):
        spare[0, i] = spare[1, i] = 0.0
    for j in range(len(polynomial)):
        size = weight if j == 0 else np.sqrt(weight * second) if j == 1 else second  # of |v|**j
        for i in range(count):
            spare[0, i] += abs(polynomial[j, i]) * size
            spare[1, i] += abs(polynomial[j, i]) * second
    for k in range(len(out)):
        for i in range(count):
            out[k, first + np.uintp(i)] += spare[0, i] + (spare[1, i] if k else 0.0)
            spare[0, i] *= line[0, i] * line[0, i]
            spare[1, i] *= line[1, i] * line[1, i]
