"""Banded filters along one axis of a grid, and sums over patches of it."""

import numpy as np

from skmls._typing import Array
from skmls.compiled.jit import entry, inlined, plain, summing
from skmls.compiled.state import BandedFilter

# Columns are filtered this many at a time: enough to vectorise, few enough to stay in the cache.
LANES = 32


def filter_columns(columns: Array, band: BandedFilter, start: int, out: Array) -> None:
    """Set each row of `out` to `band` applied to a column, from column `start` on."""
    lanes, length = min(LANES, columns.shape[1]), len(columns) + band.boxes * (band.box - 1)
    _filter(columns, band, start, out, np.zeros((2, length + band.box, lanes)), np.empty(lanes))


@entry
def _filter(
    columns: Array, band: BandedFilter, start: int, out: Array, work: Array, total: Array
) -> None:
    lanes = len(total)
    for column in range(0, len(out), lanes):
        current, other, length = work[0], work[1], len(columns)
        used, at = min(lanes, len(out) - column), np.uintp(start + column)
        for i in range(length):
            for lane in range(lanes):
                current[i, lane] = columns[i, at + np.uintp(lane)] if lane < used else 0.0
        for _ in range(band.boxes if band.box > 1 else 0):
            _moving_sum(current, length, band.box, other, total)
            current, other, length = other, current, length + band.box - 1
        for i in range(len(band.first)):
            _clear(total)
            for k in range(max(-band.first[i], 0), min(band.taps.shape[1], length - band.first[i])):
                _add_row(total, band.taps[i, k], current, band.first[i] + k)
            for lane in range(used):
                out[column + lane, i] = total[lane]


@inlined
def _clear(total: Array) -> None:
    for lane in range(len(total)):
        total[lane] = 0.0


@inlined
def _add_row(total: Array, factor: float, rows: Array, row: int) -> None:
    for lane in range(len(total)):
        total[lane] += factor * rows[row, lane]


@inlined
def _moving_sum(rows: Array, length: int, box: int, out: Array, total: Array) -> None:
    """Set ``out[i]`` to the sum of the `box` rows that end at i.

    Each sum is a prefix of one block of rows plus a suffix of the block before. Nothing is
    subtracted, so a hole's sum is exactly zero and a large value leaves no rounding error.
    """
    for block in range(0, length + box - 1, box):
        _clear(total)
        for i in range(block, min(block + box, length + box - 1)):
            if i < length:
                _add_row(total, 1.0, rows, i)
            for lane in range(len(total)):
                out[i, lane] = total[lane]
        _clear(total)
        for i in range(min(block, length) - 1, max(block - box, 0) if block else 0, -1):
            _add_row(total, 1.0, rows, i)
            for lane in range(len(total)):
                out[i + box - 1, lane] += total[lane]


def sum_patches(array: Array, bands: list[BandedFilter]) -> Array:
    """Return a sum for each row of the bands, of which there is one for each axis, up to three."""
    count, missing = len(bands[0].first), 3 - len(bands)
    flat, out = BandedFilter(np.zeros(count, dtype=np.intp), np.ones((count, 1))), np.zeros(count)
    planes, rows, columns = [flat] * missing + bands
    _sum_patches(plain(array.reshape((1,) * missing + array.shape)), planes, rows, columns, out)
    return out


@entry
def _sum_patches(
    volume: Array, planes: BandedFilter, rows: BandedFilter, columns: BandedFilter, out: Array
) -> None:
    for i in range(len(out)):
        across = columns.taps[i, : volume.shape[2] - columns.first[i]]
        for j in range(min(planes.taps.shape[1], len(volume) - planes.first[i])):
            for k in range(min(rows.taps.shape[1], volume.shape[1] - rows.first[i])):
                line = volume[planes.first[i] + j, rows.first[i] + k, columns.first[i] :]
                out[i] += planes.taps[i, j] * rows.taps[i, k] * _dot(across, line)


@summing
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
