"""Apply a banded filter along one axis of an array: the basic step of every grid fit."""

import numpy as np
from scipy import sparse

from skmls._typing import Array
from skmls.compiled.state import BandedFilter
from skmls.engines.runner import Runner, slices


def apply_band(array: Array, band: BandedFilter, runner: Runner, compiled: bool) -> Array:
    """Apply `band` along the first axis of `array`, which then becomes its last."""
    columns = np.require(array.reshape(len(array), -1), requirements=("C", "W"))
    if not band.boxes:  # only the rows that the band reaches are read
        low = int(np.clip(band.first.min(), 0, len(columns) - 1))
        columns = columns[low : max(band.first.max() + band.taps.shape[1], low + 1)]
        band = band._replace(first=band.first - low)
    out = _compiled_pass(columns, band, runner) if compiled else _plain_pass(columns, band)
    return out.reshape(*array.shape[1:], -1)


def _plain_pass(columns: Array, band: BandedFilter) -> Array:
    for _ in range(band.boxes if band.box > 1 else 0):
        columns = _moving_sum(columns, band.box)
    cells = band.first[:, np.newaxis] + np.arange(band.taps.shape[1])
    taps = band.taps * ((cells >= 0) & (cells < len(columns)))
    starts = np.arange(len(cells) + 1) * cells.shape[1]
    entries = (taps.ravel(), cells.clip(0, len(columns) - 1).ravel(), starts)
    return (sparse.csr_array(entries, shape=(len(cells), len(columns))) @ columns).T


def _moving_sum(rows: Array, box: int) -> Array:
    """Return moving sums of `box` rows, each as one block's prefix plus another's suffix.

    Nothing is subtracted, so a hole's sum is exactly zero and a large value leaves no rounding.
    """
    length = len(rows) + box - 1
    blocks = np.zeros((-(-length // box), box, rows.shape[1]))
    blocks.reshape(-1, rows.shape[1])[: len(rows)] = rows
    sums = np.cumsum(blocks, axis=1)
    sums[1:, :-1] += np.cumsum(blocks[:-1, :0:-1], axis=1)[:, ::-1]
    return sums.reshape(-1, rows.shape[1])[:length]


def _compiled_pass(columns: Array, band: BandedFilter, runner: Runner) -> Array:
    from skmls.compiled.filters import LANES, filter_columns

    out = np.empty((columns.shape[1], len(band.first)))
    length = len(columns) + band.boxes * (band.box - 1)
    size = LANES * (1 + 120_000 // (length + band.taps.size // 4) // LANES)
    runner.share(
        lambda part: filter_columns(columns, band, part.start, out[part]), slices(len(out), size)
    )
    return out
