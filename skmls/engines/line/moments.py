"""Power sums over any range of the sorted sites, from a tree of moments.

Each node keeps its sums about its own centre, in units of its own half-width, so that moving them
to a window's origin never cancels more than the window itself does.
"""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.local.compiling import entry, inner, summing
from skmls.local.vectors import add_scaled, fill

_LEAF = 64


class Moments(NamedTuple):
    """The sites, and a binary tree over blocks of them: node i has children 2i and 2i + 1."""

    x: Array
    channels: Array  # (channels, sites): the weight, then the weight times each target
    lengths: Array  # how many powers each channel needs
    sums: Array  # (nodes, channels, powers)
    centre: Array
    half_width: Array


class Frame(NamedTuple):
    """The variable v = (x - centre) * per_unit that sums are taken in."""

    centre: float
    per_unit: float


def make_room() -> Array:
    """Return the scratch space that `sum_range` needs."""
    return np.empty((2, 2 * _LEAF))


def build_moments(x: Array, channels: Array, lengths: Array) -> Moments:
    """Return the tree of the first `lengths` power sums of each channel."""
    nodes = 2 * (len(x) // _LEAF)
    sums = np.zeros((nodes, len(channels), lengths.max()))
    moments = Moments(x, channels, lengths, sums, np.zeros(nodes), np.zeros(nodes))
    _build(moments, make_room())
    return moments


@entry
def _build(moments: Moments, room: Array) -> None:
    centre, half_width, leaves = moments.centre, moments.half_width, len(moments.sums) // 2
    for node in range(2 * leaves - 1, 0, -1):
        start, left, right = (node - leaves) * _LEAF, 2 * node, 2 * node + 1
        if node >= leaves:
            low, high = moments.x[start], moments.x[start + _LEAF - 1]
        else:
            low = min(centre[left] - half_width[left], centre[right] - half_width[right])
            high = max(centre[left] + half_width[left], centre[right] + half_width[right])
        centre[node], half_width[node] = 0.5 * low + 0.5 * high, max(0.5 * high - 0.5 * low, 1e-300)
        frame = Frame(centre[node], 1.0 / half_width[node])
        if node >= leaves:
            _add_run(moments, start, start + _LEAF, frame, moments.sums[node], room)
        else:
            for child in range(left, right + 1):
                _add_node(moments, child, frame, moments.sums[node], room)


@summing
def _sum_and_raise(power: Array, v: Array) -> float:
    result = 0.0
    for i in range(len(power)):
        result += power[i]
        power[i] *= v[i]
    return result


@inner
def _add_run(
    moments: Moments, start: int, stop: int, frame: Frame, out: Array, room: Array
) -> None:
    """Add the sums of a run of at most two blocks."""
    x, v, power = moments.x[start:stop], room[0], room[1, : stop - start]
    for i in range(len(x)):
        v[i] = (x[i] - frame.centre) * frame.per_unit
    for channel in range(len(out)):
        values = moments.channels[channel, start:stop]
        for i in range(len(x)):
            power[i] = values[i]
        for k in range(moments.lengths[channel]):
            out[channel, k] += _sum_and_raise(power, v)


@inner
def _add_node(moments: Moments, node: int, frame: Frame, out: Array, room: Array) -> None:
    """Add a node's sums, moved to `frame` by the binomial theorem."""
    slope = moments.half_width[node] * frame.per_unit
    shift = (moments.centre[node] - frame.centre) * frame.per_unit
    for channel in range(len(out)):
        sums, factor = room[0, : moments.lengths[channel]], 1.0
        for k in range(len(sums)):
            sums[k], factor = moments.sums[node, channel, k] * factor, factor * slope
        for start in range(len(sums) - 2, -1, -1):  # Horner's shift of a polynomial, transposed
            tail, carried = sums[start + 1 :], sums[start]
            for k in range(len(tail)):
                tail[k] = carried = tail[k] + shift * carried
        add_scaled(out[channel, : len(sums)], 1.0, sums)


@inner
def sum_range(
    moments: Moments, start: int, stop: int, frame: Frame, out: Array, room: Array
) -> None:
    """Set `out` to the power sums of the sites from `start` to `stop`."""
    for channel in range(len(out)):
        fill(out[channel], 0.0)
    first, last = (start + _LEAF - 1) // _LEAF, stop // _LEAF
    if first >= last:
        _add_run(moments, start, stop, frame, out, room)
        return
    for run in ((start, first * _LEAF), (last * _LEAF, stop)):
        _add_run(moments, run[0], run[1], frame, out, room)
    first, last = first + len(moments.sums) // 2, last + len(moments.sums) // 2
    while first < last:
        if first % 2:
            _add_node(moments, first, frame, out, room)
        if last % 2:
            _add_node(moments, last - 1, frame, out, room)
        first, last = (first + 1) // 2, last // 2
