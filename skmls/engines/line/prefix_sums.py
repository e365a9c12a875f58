"""The local sums on a line in NumPy, at a cost that does not depend on the window's width.

On each piece of the weight, the sums are combinations of the power sums of a range of sites. Each
range holds a *pivot*, a site whose index is a multiple of a power of two near half the range's
length. Many ranges share one, and with it the cumulative sums that run outwards from it.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.compiled.state import Line, Pieces, Sums


def add_sums(line: Line, pieces: Pieces, queries: Array, radii: Array, out: Sums) -> None:
    """Add each query's sums to `out`, in offsets of its own radius."""
    ends = _first_beyond(line.x, queries, pieces.edges[:, np.newaxis] * radii)
    centre, unit, powers = _power_sums(line, ends[:-1], ends[1:])
    # The power sums are in v, and a query's offset is u = shift + slope * v.
    shift, slope = (centre - queries) / radii, unit / radii
    size = pieces.taylor.shape[1]
    at = pieces.start[:, np.newaxis] + pieces.slope[:, np.newaxis] * shift
    polynomial = (pieces.taylor[:, :, :size] @ _powers(at, size).swapaxes(0, 1)).swapaxes(0, 1)
    polynomial *= _powers(pieces.slope[:, np.newaxis] * slope, size)
    for channel, sums in zip(powers, [out.moments, *out.targets], strict=True):
        shifted = [
            np.einsum("jpq,jpq->pq", polynomial, channel[k : k + size]) for k in range(len(sums))
        ]
        for row in sums:  # shifted[j] is the sum of the weight times a power of u times v**j
            row += shifted[0].sum(axis=0)
            shifted = [shift * a + slope * b for a, b in pairwise(shifted)]
    # The magnitude of the products in each diagonal sum, which bounds its rounding error. As |v| <=
    # 1, an odd power's absolute sum is at most that of the even power below it.
    even = np.arange(len(powers[0]) + 1).clip(max=len(powers[0]) - 1) // 2 * 2
    sizes, polynomial = powers[0][even], np.abs(polynomial)
    central = np.einsum("jpq,jpq->pq", polynomial, sizes[:size])
    out.rounding[0] += central.sum(axis=0)
    for k, row in enumerate(out.rounding[1:], start=1):
        central *= shift * shift
        outlying = np.einsum("jpq,jpq->pq", polynomial, sizes[2 * k : 2 * k + size])
        row += (central + outlying * (slope * slope) ** k).sum(axis=0)


def _powers(base: Array, count: int, times: Array | float = 1.0) -> Array:
    powers = np.empty((count, *base.shape))
    powers[0] = times
    for k in range(1, count):
        np.multiply(powers[k - 1], base, out=powers[k])
    return powers


def _first_beyond(x: Array, origins: Array, offsets: Array) -> Array:
    """Return the first i with ``x[i] - origin > offset``, correcting the rounding of their sum."""
    first = np.searchsorted(x, origins + offsets, side="right")
    first -= (first > 0) & (x[first - 1] - origins > offsets)
    return first


class _Arms(NamedTuple):
    """The *arms* of each pivot: the sites to its left and to its right, listed outwards."""

    pivot: Array  # each range's pivot, as a position in `pivots`
    pivots: Array
    starts: Array  # of each pivot's left arm, which its right one follows
    lengths: Array  # of each of its arms; equal lengths are together
    owner: Array  # each entry's pivot
    site: Array  # each entry's site
    blank: Array  # the first entry of an arm is for the empty sum


def _lay_out(low: Array, high: Array, n_sites: int) -> _Arms:
    """Give each range a pivot in its middle half, and lay out arms that reach its ends."""
    level = np.frexp(np.maximum(high - low, 2))[1].astype(np.intp) - 2
    nearest = (low + np.maximum(high - 1, low) + (1 << level)) >> (level + 1) << level
    keys, pivot = np.unique(level * n_sites + nearest.clip(max=n_sites - 1), return_inverse=True)
    levels, pivots = np.divmod(keys, n_sites)
    lengths = (5 << levels >> 1) + 2
    starts = 2 * (np.cumsum(lengths) - lengths)
    owner, right = np.divmod(np.repeat(np.arange(2 * len(keys)), np.repeat(lengths, 2)), 2)
    step = np.arange(len(owner)) - starts[owner] - right * lengths[owner]
    site = (pivots[owner] + np.where(right, step - 1, -step)).clip(0, n_sites - 1)
    return _Arms(pivot.reshape(low.shape), pivots, starts, lengths, owner, site, step == 0)


def _power_sums(line: Line, low: Array, high: Array) -> tuple[Array, Array, list[Array]]:
    """Return a centre and a unit for each range of sites, and each channel's sums in that frame."""
    x, arms, filled = line.x, _lay_out(low, high, len(line.x)), high > low
    pivot, starts, lengths = arms.pivots[arms.pivot], arms.starts, arms.lengths
    left_end = (starts[arms.pivot] + pivot - low) * filled
    right_end = ((starts + lengths)[arms.pivot] + high - pivot) * filled
    # The unit only keeps the powers in range: their relative rounding does not depend on it.
    units = np.full(len(starts), 1e-300)
    reach = np.maximum(x[pivot] - x.take(low, mode="clip"), x[high - 1] - x[pivot])
    np.maximum.at(units, arms.pivot.ravel(), (reach * filled).ravel())
    v = np.clip((x[arms.site] - x[arms.pivots][arms.owner]) / units[arms.owner], -1.0, 1.0)
    runs = np.append(np.flatnonzero(np.diff(lengths, prepend=0)), len(starts))
    sums = []
    for channel, count in zip(line.channels, line.lengths, strict=True):
        table = _powers(v, count, times=np.where(arms.blank, 0.0, channel[arms.site]))
        for first, stop in pairwise(runs):
            block = table[:, starts[first] : starts[first] + 2 * (stop - first) * lengths[first]]
            block = block.reshape(count, -1, lengths[first])
            np.cumsum(block, axis=2, out=block)
        sums.append(table.take(left_end, axis=1) + table.take(right_end, axis=1))
    return x[pivot], units[arms.pivot], sums
