"""Combine a piece's power sums into local sums, vectorised over a group's queries."""

from skmls._typing import Array
from skmls.engines.line.state import Extent, Group, Pieces
from skmls.local.compiling import inlined, inner
from skmls.local.sums import Sums
from skmls.local.vectors import add_scaled, fill


@inlined
def add_piece(
    pieces: Pieces, piece: int, extent: Extent, group: Group, out: Sums, where: tuple[int, int]
) -> None:
    """Add a piece's share to the sums of the queries `where`."""
    first, stop = where
    line = (pieces.start[piece], pieces.slope[piece])
    polynomial = group.polynomial[: pieces.taylor.shape[1]]
    _expand(pieces.taylor[piece], line, group, stop - first)
    _add_sums(polynomial, group.powers[0], group, out.moments, where)
    for target in range(len(out.targets)):
        _add_sums(polynomial, group.powers[1 + target], group, out.targets[target], where)
    _add_rounding(polynomial, extent, group, out.rounding, where)
    if len(out.squares):
        polynomial = group.polynomial[: pieces.square_taylor.shape[1]]
        _expand(pieces.square_taylor[piece], line, group, stop - first)
        _add_sums(polynomial, group.powers[0], group, out.squares, where)
        _add_rounding(polynomial, extent, group, out.square_rounding, where)


@inner
def _expand(taylor: Array, line: tuple[float, float], group: Group, count: int) -> None:
    """Set `group.polynomial` to a piece's polynomial of ``at + step * v``, for each query."""
    at, step_power = group.spare[0], group.spare[1]
    for i in range(count):
        at[i], step_power[i] = line[0] + line[1] * group.shift[i], 1.0
    for j in range(len(taylor)):
        row = group.polynomial[j]
        for k in range((len(taylor) - j - 1) // 5 * 5, -1, -5):  # Horner's rule, five steps a pass
            c0, c1, c2, c3, c4 = taylor[j, k : k + 5]
            begun = k + 5 < len(taylor) - j
            for i in range(count):
                t = at[i]
                value = row[i] * t + c4 if begun else c4
                row[i] = (((value * t + c3) * t + c2) * t + c1) * t + c0
        for i in range(count):
            row[i] *= step_power[i]
            step_power[i] *= line[1] * group.slope[i]


@inlined
def _contract(polynomial: Array, powers: Array, out: Array) -> None:
    """Set `out` to the sum of the products of two arrays' rows."""
    fill(out, 0.0)
    whole = len(polynomial) // 5 * 5
    for j in range(0, whole, 5):  # five rows a pass, so that `out` is rewritten less often
        a, b = polynomial[j:], powers[j:]
        for i in range(len(out)):
            three = a[0, i] * b[0, i] + a[1, i] * b[1, i] + a[2, i] * b[2, i]
            out[i] += three + a[3, i] * b[3, i] + a[4, i] * b[4, i]
    for j in range(whole, len(polynomial)):
        factor, power = polynomial[j], powers[j]
        for i in range(len(out)):
            out[i] += factor[i] * power[i]


@inner
def _add_sums(
    polynomial: Array, powers: Array, group: Group, out: Array, where: tuple[int, int]
) -> None:
    """Add the sums of the polynomial times each power of u."""
    first, stop = where
    count, sums = stop - first, group.sums
    for k in range(len(out)):
        _contract(polynomial, powers[k:], sums[k, :count])
    for k in range(len(out)):  # sums[j] is now the sum of the polynomial times u**k times v**j
        add_scaled(out[k, first:stop], 1.0, sums[0])
        for j in range(len(out) - k - 1):
            row, higher = sums[j], sums[j + 1]
            for i in range(count):
                row[i] = group.shift[i] * row[i] + group.slope[i] * higher[i]


@inner
def _add_rounding(
    polynomial: Array, extent: Extent, group: Group, out: Array, where: tuple[int, int]
) -> None:
    """Add the size of the products that each diagonal sum was made from, given that |v| <= 1."""
    first, stop = where
    count, central, outlying = stop - first, group.spare[0], group.spare[1]
    fill(central[:count], 0.0)
    fill(outlying[:count], 0.0)
    for j in range(len(polynomial)):
        size = extent.second if j else extent.weight  # a bound on the sum of |v|**j
        if j == 1:
            size = (extent.weight * extent.second) ** 0.5
        for i in range(count):
            central[i] += abs(polynomial[j, i]) * size
            outlying[i] += abs(polynomial[j, i]) * extent.second
    add_scaled(out[0, first:stop], 1.0, central)
    for k in range(1, len(out)):
        row = out[k, first:stop]
        for i in range(count):
            central[i] *= group.shift[i] * group.shift[i]
            outlying[i] *= group.slope[i] * group.slope[i]
            row[i] += central[i] + outlying[i]
