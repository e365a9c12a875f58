"""The power sums of one piece of the weight, for each query of a group."""

from skmls._typing import Array
from skmls.engines.line.moments import Frame, Moments, sum_range
from skmls.engines.line.state import Extent, Group
from skmls.local.compiling import inlined
from skmls.local.vectors import set_scaled


@inlined
def run_powers(moments: Moments, piece: int, frame: Frame, count: int, group: Group) -> Extent:
    """Set each query's power sums: the base, plus the sites that entered, less those that left."""
    least, most, base = group.least[piece:], group.most[piece:], group.base
    sum_range(moments, least[0], least[1], frame, base[1], group.room)
    for end in range(2):
        x, v = moments.x[least[end] : most[end]], group.crossing[end, 0]
        for j in range(len(x)):
            v[j] = (x[j] - frame.centre) * frame.per_unit
        for i in range(count):
            group.steps[end, i] = group.ends[piece + end, i] - least[end]
    extent = Extent(0.0, 0.0)
    for channel in range(len(moments.lengths)):
        for end in range(2):
            crossing = moments.channels[channel, least[end] : most[end]]
            set_scaled(group.crossing[end, 1, : len(crossing)], 1.0, crossing)
        for k in range(0, moments.lengths[channel], 4):
            for end in range(2):
                length = most[end] - least[end]
                _accumulate(group.crossing[end], length, base[end, channel, k:], group.running[end])
            _take_differences(group.running, group.steps, count, group.powers[channel, k:])
            if channel == 0 and k == 0:
                extent = Extent(group.running[1, length, 0], abs(group.running[1, length, 2]))
    return extent


@inlined
def _accumulate(crossing: Array, length: int, base: Array, running: Array) -> None:
    """Set the running sums of four powers, whose additions overlap, and raise the power by four."""
    s0, s1, s2, s3 = base[0], base[1], base[2], base[3]
    running[0, 0], running[0, 1], running[0, 2], running[0, 3] = s0, s1, s2, s3
    for j in range(length):
        v, power = crossing[0, j], crossing[1, j]
        square = v * v
        higher = power * square
        s0, s1, s2, s3 = s0 + power, s1 + power * v, s2 + higher, s3 + higher * v
        running[j + 1, 0], running[j + 1, 1], running[j + 1, 2], running[j + 1, 3] = s0, s1, s2, s3
        crossing[1, j] = higher * square


@inlined
def _take_differences(running: Array, steps: Array, count: int, out: Array) -> None:
    for i in range(count):
        left, entered = running[0, steps[0, i]], running[1, steps[1, i]]
        for k in range(4):
            out[k, i] = entered[k] - left[k]
