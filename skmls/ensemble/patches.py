"""Cut space into cells of a few hundred rows, each fitted on a patch that reaches beyond it.

The cells' weights are a partition of unity: at each cut they pass smoothly from one side to the
other, within the rows that both patches hold.
"""

from dataclasses import dataclass

import numpy as np

from skmls._typing import Array

# Up to this many rows there is one patch. Its cost grows as the cube of its rows.
WHOLE = 2500
_CELL_ROWS, _PATCH_ROWS = 650, 1000
# The share of a cell's rows, on each side of a cut, over which the weight passes.
_SEAM_ROWS = 0.08 * _CELL_ROWS


@dataclass(frozen=True, eq=False)
class Cut:
    """A plane. A side is another cut, or the number of a cell."""

    direction: Array
    position: float
    seam: float  # the half-width of the band in which both sides have weight
    below: "Cut | int"
    above: "Cut | int"


def partition(coordinates: Array) -> tuple[Cut | int, list[tuple[Array, Array]]]:
    """Return the cuts, and for each cell its own rows and the other rows of its patch."""
    cells: list[tuple[Array, Array]] = []

    def split(own: Array, near: Array, outside: Array, n_cells: int) -> Cut | int:
        """`outside` holds the squared distance of each row of `near` beyond the cuts so far."""
        wanted = _PATCH_ROWS - len(own) if n_cells == 1 else 2 * len(own)
        nearest = np.argsort(outside, kind="stable")[:wanted]
        near, outside = near[nearest], outside[nearest]
        if n_cells == 1:
            cells.append((own, near))
            return len(cells) - 1
        direction = _widest_direction(coordinates[own])
        along, others = coordinates[own] @ direction, coordinates[near] @ direction
        order, middle = np.argsort(along, kind="stable"), len(own) * (n_cells // 2) // n_cells
        own, along = own[order], along[order]
        position, seam = (along[middle - 1] + along[middle]) / 2, int(_SEAM_ROWS * np.sqrt(n_cells))
        sides = []
        for sign, inner, outer, count in (
            (1, slice(middle), slice(middle, None), n_cells // 2),
            (-1, slice(middle, None), slice(middle), n_cells - n_cells // 2),
        ):
            beyond = np.append(
                outside + np.maximum(sign * (others - position), 0) ** 2,
                (along[outer] - position) ** 2,
            )
            sides.append(split(own[inner], np.append(near, own[outer]), beyond, count))
        width = min(along[middle + seam] - position, position - along[middle - seam])
        return Cut(direction, float(position), float(max(width, 1e-9)), *sides)

    count, none = len(coordinates), np.empty(0, dtype=int)
    return split(
        np.arange(count), none, np.empty(0), 1 if count <= WHOLE else -(-count // _CELL_ROWS)
    ), cells


def _widest_direction(coordinates: Array) -> Array:
    """Return about the first principal axis."""
    some = coordinates[:: 1 + len(coordinates) // 2000]
    some = some - some.mean(axis=0)
    direction = some.std(axis=0) + 1e-100
    for _ in range(8):
        direction = some.T @ (some @ direction) + 1e-100
        direction /= np.abs(direction).max()
    return direction / np.linalg.norm(direction)


def shares(cut: Cut | int, coordinates: Array) -> list[tuple[int, Array, Array]]:
    """Return each cell that has weight at some queries, which those are, and the weight."""
    found, pending = [], [(cut, np.arange(len(coordinates)), np.ones(len(coordinates)))]
    while pending:
        cut, which, weight = pending.pop()
        if not isinstance(cut, Cut):
            found.append((cut, which, weight))
            continue
        t = np.clip(
            (coordinates[which] @ cut.direction - cut.position) / (2 * cut.seam) + 0.5, 0, 1
        )
        above = t * t * (3 - 2 * t)
        for side, share in ((cut.below, 1 - above), (cut.above, above)):
            if (some := share > 0).any():
                pending.append((side, which[some], weight[some] * share[some]))
    return found
