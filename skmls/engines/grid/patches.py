"""Sum an array under a product weight, over the patch of cells around each of some points."""

import numpy as np

from skmls._typing import Array
from skmls.engines.grid.passes import Band
from skmls.local.compiling import entry, plain_array
from skmls.local.vectors import dot


def sum_patches(array: Array, bands: list[Band]) -> Array:
    """Return a sum for each row of the bands, of which there is one for each axis, up to three."""
    count, missing = len(bands[0].first), 3 - len(bands)
    flat = Band(np.zeros(count, dtype=np.intp), np.ones((count, 1)))
    out = np.zeros(count)
    volume = plain_array(array.reshape((1,) * missing + array.shape))
    planes, rows, columns = [flat] * missing + bands
    _sum_patches(volume, planes, rows, columns, out)
    return out


@entry
def _sum_patches(volume: Array, planes: Band, rows: Band, columns: Band, out: Array) -> None:
    for i in range(len(out)):
        across = columns.taps[i, : volume.shape[2] - columns.first[i]]
        for j in range(min(planes.taps.shape[1], len(volume) - planes.first[i])):
            plane = volume[planes.first[i] + j]
            for k in range(min(rows.taps.shape[1], len(plane) - rows.first[i])):
                line = plane[rows.first[i] + k, columns.first[i] :]
                out[i] += planes.taps[i, j] * rows.taps[i, k] * dot(across, line)
