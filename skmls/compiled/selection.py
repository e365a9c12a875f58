"""The weighted k-th smallest of some distances, without sorting them."""

import math

import numpy as np

from skmls._typing import Array
from skmls.compiled.jit import inlined, summing

_CHUNK = 32


@inlined
def select(
    distance: Array, counts: Array, amount: float, bound: tuple[float, float, float], spare: Array
) -> float:
    """Return the least distance within which the `counts` reach `amount`.

    `bound` holds a distance below them all, one that none exceeds, and their total count.
    Counting vectorises and copying does not, so the bracket is first narrowed by counting alone.
    The few distances left in it are then copied to `spare` for a quickselect.
    """
    low, high, total = bound
    up_to_low, up_to_high = 0.0, total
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
    size = copy_between(distance, counts, low, high, spare, 0)
    return _quickselect(spare, size, amount - up_to_low)


@summing
def count_up_to(distance: Array, counts: Array, bound: float) -> float:
    """Return the total count of the distances up to `bound`."""
    total = 0.0
    for i in range(len(distance)):
        count = counts[i]
        total += count if distance[i] <= bound else 0.0
    return total


@inlined
def copy_between(
    distance: Array, counts: Array, low: float, high: float, spare: Array, held: int
) -> int:
    """Append the distances in (low, high] and their counts to the `held` columns of `spare`.

    Returns the new number of columns.
    """
    size = np.uintp(held)
    for start in range(0, len(distance), _CHUNK):
        hits = 1
        if start + _CHUNK <= len(distance):  # most chunks hold none, and this test vectorises
            hits = 0
            for i in range(_CHUNK):
                value = distance[np.uintp(start + i)]
                hits += (low < value) & (value <= high)
        if hits:
            for i in range(np.uintp(start), np.uintp(min(start + _CHUNK, len(distance)))):
                value = distance[i]
                spare[0, size], spare[1, size] = value, counts[i]
                size += np.uintp((low < value) & (value <= high))
    return int(np.intp(size))


@inlined
def _quickselect(pairs: Array, size: int, amount: float) -> float:
    """Return `select` for the first `size` (distance, count) `pairs`, which it overwrites."""
    pivot = 0.0
    while size:
        pivot, below, at = pairs[0, size // 2], 0.0, 0.0
        for i in range(size):
            below += pairs[1, i] * (pairs[0, i] < pivot)
            at += pairs[1, i] * (pairs[0, i] == pivot)
        low, high = -1.0, pivot
        if below < amount:
            if below + at >= amount:
                break
            amount, low, high = amount - below - at, pivot, math.inf
        kept = 0
        for i in range(size):
            value = pairs[0, i]
            pairs[0, kept], pairs[1, kept] = value, pairs[1, i]
            kept += (low < value) & (value < high)
        size = kept
    return pivot
