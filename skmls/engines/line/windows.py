"""Windows on a line. The queries are sorted, so each search starts where the last one ended."""

import math

from skmls._typing import Array
from skmls.local.compiling import entry, inlined


@inlined
def first_beyond(x: Array, origin: float, offset: float, hint: int) -> int:
    """Return the first i with ``x[i] - origin > offset``, searching outwards from `hint`.

    The difference is taken first: ``origin + offset`` would round away a window's digits.
    """
    low, high, step = hint - 1, hint, 1
    while low >= 0 and x[low] - origin > offset:
        low, high, step = max(low - step, -1), low, 2 * step
    while high < len(x) and x[high] - origin <= offset:
        low, high, step = high, min(high + step, len(x)), 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        if x[middle] - origin > offset:
            high = middle
        else:
            low = middle
    return high


@inlined
def _last_site(before: Array, first: int, amount: float, hint: int) -> int:
    """Return the last site of the shortest run from `first` that counts for `amount`.

    `before` is the running count, or empty if every site counts for one. If no run is long enough,
    the result is past the last site.
    """
    if not len(before):
        return first + math.ceil(amount) - 1
    return max(first_beyond(before, before[first], amount * (1.0 - 2e-16), hint) - 1, first)


@inlined
def _leans_right(x: Array, query: float, first: int, last: int) -> bool:
    return last >= len(x) or x[last] - query >= query - x[first]


@entry
def fill_radii(x: Array, before: Array, queries: Array, amounts: Array, radii: Array) -> None:
    """Set the least radius within which the sites count for each query's amount.

    The best run is the first one that leans to the right of the query, or the one before it.
    """
    high = last = 0
    for i in range(len(queries)):
        query, amount = queries[i], amounts[min(i, len(amounts) - 1)]
        low, high, probe, step = -1, len(x), min(high, len(x) - 1), 1
        while high - low > 1:  # gallop outwards from the last answer, then bisect
            last = _last_site(before, probe, amount, min(last, len(x)))
            if _leans_right(x, query, probe, last):
                high, probe = probe, probe - step
            else:
                low, probe = probe, probe + step
            step *= 2
            if not low < probe < high:
                probe, step = (low + high) // 2, len(x)
        radius = query - x[low] if low >= 0 else math.inf
        if high < len(x):
            last = _last_site(before, high, amount, min(last, len(x)))
            if last < len(x):
                radius = min(radius, x[last] - query)
        radii[i] = radius if radius < math.inf else max(query - x[0], x[-1] - query)
