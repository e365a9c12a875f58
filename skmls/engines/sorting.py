"""Sort long columns by radix, in a third of the time that comparisons take on most processors."""

import numpy as np

from skmls.local.compiling import Array, entry

# A key holds a value's rounded place in the range, in digits of this many bits, above its index.
_DIGIT = 11
_INDEX = 30
# Shorter columns are not worth the wait for compiled code.
_LEAST = 2**14


def sorted_order(values: Array) -> Array:
    """Return the indices that sort finite `values`; those that tie come in any order."""
    if (values[:-1] <= values[1:]).all():
        return np.arange(len(values))
    if not _LEAST <= len(values) <= 2**_INDEX:
        return np.argsort(values)
    keys = _sorted_keys(values, values.min(), values.max(), digits=3)
    same = (keys[1:] ^ keys[:-1]) < 2**_INDEX
    order = np.bitwise_and(keys, 2**_INDEX - 1, out=keys)
    close = np.flatnonzero(np.append(same, False) | np.append(False, same))
    order[close] = order[close][np.argsort(values[order[close]])]
    return order


def rough_order(values: Array, low: float, high: float) -> Array:
    """Return indices that sort `values` to within a 2,048th of the range from `low` to `high`."""
    return _sorted_keys(values, low, high, digits=1) & (2**_INDEX - 1)


def _sorted_keys(values: Array, low: float, high: float, digits: int) -> Array:
    keys, other = np.empty(len(values), dtype=np.int64), np.empty(len(values), dtype=np.int64)
    last = 2.0 ** (digits * _DIGIT) - 1
    places = np.clip(values, low, high)
    places -= low
    places *= last / max(high - low, 1e-290)
    _make_keys(places, keys)
    for digit in range(digits):
        _distribute(keys, _INDEX + digit * _DIGIT, np.zeros(2**_DIGIT, dtype=np.uintp), other)
        keys, other = other, keys
    return keys


@entry
def _make_keys(places: Array, keys: Array) -> None:
    for i in range(len(keys)):
        keys[i] = int(places[i]) << _INDEX | i


@entry
def _distribute(keys: Array, shift: int, starts: Array, out: Array) -> None:
    """Sort `keys` into `out` by one digit, keeping the order of those that tie in it."""
    mask, one, total = 2**_DIGIT - 1, np.uintp(1), np.uintp(0)
    for i in range(len(keys)):
        starts[keys[i] >> shift & mask] += one
    for digit in range(len(starts)):
        starts[digit], total = total, total + starts[digit]
    for i in range(len(keys)):
        digit = keys[i] >> shift & mask
        out[starts[digit]] = keys[i]
        starts[digit] += one
