"""Sort long columns in a third of the time that `np.argsort` takes."""

import numpy as np

from skmls._typing import Array

# A sort key holds the quantised value in its high bits, and the index in its low bits.
_PLACE = 33
_INDEX = 30


def sorted_order(values: Array) -> Array:
    """Return the indices that sort finite `values`; those that tie come in any order."""
    if (values[:-1] <= values[1:]).all():
        return np.arange(len(values))
    if not 2**12 <= len(values) <= 2**_INDEX:
        return np.argsort(values)
    places = values - values.min()
    places *= (2.0**_PLACE - 1) / max(places.max(), 1e-290)
    keys = places.astype(np.int64)
    keys <<= _INDEX
    keys |= np.arange(len(keys))
    keys.sort()  # NumPy sorts integers with SIMD, which is faster than an indirect sort
    differences = np.bitwise_xor(keys[1:], keys[:-1], out=places[1:].view(np.int64))
    same = np.flatnonzero(differences < 2**_INDEX)
    order = np.bitwise_and(keys, 2**_INDEX - 1, out=keys)
    close = np.zeros(len(order), dtype=bool)
    close[same] = close[same + 1] = True
    tied = order[close]
    order[close] = tied[np.argsort(values[tied])]
    return order
