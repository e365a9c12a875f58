"""Apply a banded matrix along one axis of an array, after any number of box filters."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner, slices
from skmls.local.compiling import entry, inlined, plain_array
from skmls.local.vectors import add_scaled, fill, set_scaled

# Columns are filtered this many at a time: enough to vectorise, few enough to stay in the cache.
_LANES = 32


class Band(NamedTuple):
    """``out[i] = sum(taps[i, k] * filtered[first[i] + k])``, where `filtered` is zero off its ends.

    `filtered` is the input after `boxes` moving sums, each of `box` cells and each of which
    lengthens it by ``box - 1``.
    """

    first: Array
    taps: Array
    box: int = 1
    boxes: int = 0


def apply_band(array: Array, band: Band, runner: Runner) -> Array:
    """Apply `band` along the first axis of `array`, which then becomes its last."""
    columns = plain_array(array.reshape(len(array), -1))
    if not band.boxes:  # only the rows that the band reaches are read
        low = int(np.clip(band.first.min(), 0, len(columns) - 1))
        columns = columns[low : max(band.first.max() + band.taps.shape[1], low + 1)]
        band = band._replace(first=band.first - low)
    out = np.empty((columns.shape[1], len(band.first)))
    length = len(columns) + band.boxes * (band.box - 1)
    lanes = min(_LANES, columns.shape[1])

    def work(where: slice) -> None:
        room = np.empty((2, length + band.box, lanes))
        _filter_columns(
            columns, band, where.start, out[where], (room[0], room[1]), np.empty((2, lanes))
        )

    size = _LANES * (1 + 2_000_000 // (length + band.taps.size // 4) // _LANES // 8)
    runner.share(work, slices(len(out), size))
    return out.reshape(*array.shape[1:], -1)


@entry
def _filter_columns(
    columns: Array, band: Band, start: int, out: Array, room: tuple[Array, Array], sums: Array
) -> None:
    lanes = sums.shape[1]
    for column in range(0, len(out), lanes):
        (current, other), length, used = room, len(columns), min(lanes, len(out) - column)
        for i in range(length):
            fill(current[i, used:], 0.0)
            set_scaled(current[i, :used], 1.0, columns[i, start + column :])
        for _ in range(band.boxes if band.box > 1 else 0):
            _moving_sum(current, length, band.box, other, sums[0])
            current, other, length = other, current, length + band.box - 1
        result = sums[1]
        for i in range(len(band.first)):
            fill(result, 0.0)
            for k in range(max(-band.first[i], 0), min(band.taps.shape[1], length - band.first[i])):
                add_scaled(result, band.taps[i, k], current[band.first[i] + k])
            for lane in range(used):
                out[column + lane, i] = result[lane]


@inlined
def _moving_sum(rows: Array, length: int, box: int, out: Array, partial: Array) -> None:
    """Set ``out[i]`` to the sum of the `box` rows that end at i.

    That is the head of one block of rows plus the tail of the block before. Nothing is subtracted,
    so a hole's sum is exactly zero and a large value leaves no rounding behind it.
    """
    for i in range(min(box, length + box - 1)):
        fill(out[i], 0.0)
    for block in range(0, length, box):
        fill(partial, 0.0)
        for i in range(block, min(block + box, length + box - 1)):
            if i < length:
                add_scaled(partial, 1.0, rows[i])
            add_scaled(out[i], 1.0, partial)
        fill(partial, 0.0)
        if block + 2 * box - 1 < len(out):
            fill(out[block + 2 * box - 1], 0.0)
        for i in range(min(block + box, length) - 1, block, -1):
            add_scaled(partial, 1.0, rows[i])
            set_scaled(out[i + box - 1], 1.0, partial)
