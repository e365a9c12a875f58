"""The weighted k-th smallest of some distances, without sorting them."""

import math

import numpy as np

from skmls._typing import Array
from skmls.compiled.jit import inlined, summing

_CHUNK = 32


@inlined
def select(
    distance: Array, counts: Array, amount: float, bound: tuple[float, float], spare: Array
) -> float:
    """Return the least distance within which the `counts` reach `amount`.

    `bound` is a distance that none is above, and the total count.
    Counting vectorises and moving does not. So a bracket is narrowed by counting alone before the
    few distances in it are moved together, into `spare`, for a quickselect.
    """
    high, total = bound
    low, up_to_low, up_to_high = -1e-300, 0.0, total
    for _ in range(8):
        if up_to_high - up_to_low <= 0.006 * total + 3.0:
            break
        share = (amount - up_to_low) / (up_to_high - up_to_low)
        pivot = low + (high - low) * (0.5 + 0.9 * (share - 0.5))
        up_to = count_up_to(distance, counts, pivot)
        if up_to >= amount:
            high, up_to_high = pivot, up_to
        else:
            low, up_to_low = pivot, up_to
    size = _copy_between(distance, counts, low, high, spare)
    return _quickselect(spare, size, amount - up_to_low)


@summing
def count_up_to(distance: Array, counts: Array, bound: float) -> float:
    """Return what the distances up to `bound` count for."""
    total = 0.0
    for i in range(len(distance)):
        count = counts[i]
        total += count if distance[i] <= bound else 0.0
    return total


@inlined
def _copy_between(distance: Array, counts: Array, low: float, high: float, spare: Array) -> int:
    """Copy the distances in (low, high], with their counts, to `spare`; return their number."""
    size = np.uintp(0)
    for start in range(0, len(distance), _CHUNK):
        hits = 1
        if start + _CHUNK <= len(distance):  # most chunks hold none, which vectors show at once
            hits = 0
            for i in range(_CHUNK):
                value = distance[np.uintp(start + i)]
                hits += (low < value) & (value <= high)
        if hits:
            for i in range(np.uintp(start), np.uintp(min(start + _CHUNK, len(distance)))):
                value = distance[i]
                spare[size, 0], spare[size, 1] = value, counts[i]
                size += np.uintp((low < value) & (value <= high))
    return int(np.intp(size))


@inlined
def _quickselect(pairs: Array, size: int, amount: float) -> float:
    """Return `select` for the first `size` (distance, count) `pairs`, which it overwrites."""
    pivot = 0.0
    while size:
        pivot, below, at = pairs[size // 2, 0], 0.0, 0.0
        for i in range(size):
            below += pairs[i, 1] * (pairs[i, 0] < pivot)
            at += pairs[i, 1] * (pairs[i, 0] == pivot)
        low, high = -1.0, pivot
        if below < amount:
            if below + at >= amount:
                break
            amount, low, high = amount - below - at, pivot, math.inf
        kept = 0
        for i in range(size):
            value = pairs[i, 0]
            pairs[kept, 0], pairs[kept, 1] = value, pairs[i, 1]
            kept += (low < value) & (value < high)
        size = kept
    return pivot
