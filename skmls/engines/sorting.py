"""Sort long columns by radix, in a third of the time that comparisons take on most processors."""

import numpy as np

from skmls._typing import Array
from skmls.local.compiling import entry, plain_array

# A key holds a value's rounded place in the range, as three digits, above its index. In bits:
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
    keys = _sorted_keys(values)
    same = (keys[1:] ^ keys[:-1]) < 2**_INDEX
    order = np.bitwise_and(keys, 2**_INDEX - 1, out=keys)
    close = np.flatnonzero(np.append(same, False) | np.append(False, same))
    order[close] = order[close][np.argsort(values[order[close]])]
    return order


def _sorted_keys(values: Array) -> Array:
    keys, other = np.empty(len(values), dtype=np.int64), np.empty(len(values), dtype=np.int64)
    low, high = values.min(), values.max()
    _make_keys(plain_array(values), low, (2.0 ** (3 * _DIGIT) - 1) / max(high - low, 1e-290), keys)
    for digit in range(3):
        _distribute(keys, _INDEX + digit * _DIGIT, np.zeros(2**_DIGIT, dtype=np.uintp), other)
        keys, other = other, keys
    return keys


@entry
def _make_keys(values: Array, low: float, per_unit: float, keys: Array) -> None:
    for i in range(len(keys)):
        keys[i] = int((values[i] - low) * per_unit) << _INDEX | i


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
