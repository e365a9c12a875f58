"""Split many rows among local experts, each fitted to its own rows and to some around them."""

import numpy as np

from skmls._typing import Array
from skmls.ensemble import budgets
from skmls.predictors.gaussian_process import Split

# On each side of a split, the weight passes over this share of an expert's own rows.
_OVERLAP = 0.08


def partition(coordinates: Array) -> tuple[Split | int, list[tuple[Array, Array]]]:
    """Return the splits, and for each expert its own rows and the other rows that it sees."""
    count, experts = len(coordinates), []
    if count <= budgets.EXACT_ROWS:
        return 0, [(np.arange(count), np.empty(0, dtype=int))]

    def divide(own: Array, near: Array, outside: Array, n_experts: int) -> Split | int:
        """`outside` holds the squared distance of each row of `near` beyond the splits so far."""
        wanted = budgets.EXPERT_ROWS - len(own) if n_experts == 1 else 2 * len(own)
        nearest = np.argsort(outside, kind="stable")[:wanted]
        near, outside = near[nearest], outside[nearest]
        if n_experts == 1:
            experts.append((own, near))
            return len(experts) - 1
        direction = _widest_direction(coordinates[own])
        along, others = coordinates[own] @ direction, coordinates[near] @ direction
        order, middle = np.argsort(along, kind="stable"), len(own) * (n_experts // 2) // n_experts
        own, along, sides = own[order], along[order], []
        position = (along[middle - 1] + along[middle]) / 2
        for sign, inner, outer, share in (
            (1, slice(middle), slice(middle, None), n_experts // 2),
            (-1, slice(middle, None), slice(middle), n_experts - n_experts // 2),
        ):
            farther = outside + np.maximum(sign * (others - position), 0) ** 2
            beyond = np.append(farther, (along[outer] - position) ** 2)
            sides.append(divide(own[inner], np.append(near, own[outer]), beyond, share))
        reach = int(_OVERLAP * budgets.EXPERT_OWN_ROWS * np.sqrt(n_experts))
        overlap = min(along[middle + reach] - position, position - along[middle - reach])
        return Split(direction, float(position), float(max(overlap, 1e-9)), *sides)

    n_experts = -(-count // budgets.EXPERT_OWN_ROWS)
    return divide(np.arange(count), np.empty(0, dtype=int), np.empty(0), n_experts), experts


def _widest_direction(coordinates: Array) -> Array:
    """Return about the first principal axis, by power iteration."""
    some = coordinates[:: 1 + len(coordinates) // budgets.SAMPLE_ROWS]
    some = some - some.mean(axis=0)
    direction = some.std(axis=0) + 1e-100
    for _ in range(8):
        direction = some.T @ (some @ direction) + 1e-100
        direction /= np.abs(direction).max()
    return direction / np.linalg.norm(direction)
