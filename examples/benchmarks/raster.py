"""Smooth a raster with holes that is larger than the workers' memory, on two local processes.

The terrain is made tile by tile, and the result is written to a temporary file: 3.2 GB at the
default size. Sample tiles of it are then compared with `BSplineSmoother` in this process.
"""

import argparse
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import skmls.dask
from skmls import BSplineSmoother

SPACING = 4
# The lakes' centres and radii, in tiles. The first holds a whole tile; the last is in a corner.
LAKES = [(2.5, 2.5, 0.75), (1.0, 1.0, 0.2), (0.0, 0.0, 0.3)]
POND_RADIUS = 20  # in cells; each tile has a pond, at its corner
SAMPLES = {"a whole-tile lake": (2, 2), "a lake over four tiles": (1, 1), "a corner": (0, 0)}


def terrain(rows: np.ndarray, columns: np.ndarray, tile: int) -> np.ndarray:
    """Return rough hills, with holes in one cell in twenty, in the ponds and in the lakes."""
    i, j = rows[:, np.newaxis], columns[np.newaxis, :]
    scrambled = ((i * 73856093) ^ (j * 19349663)) % 1000  # noise that does not depend on the tiling
    values = 100 * np.sin(i / 300) * np.cos(j / 200) + scrambled / 100
    values[scrambled < 50] = np.nan
    down, across = (i + tile // 2) % tile - tile // 2, (j + tile // 2) % tile - tile // 2
    values[down**2 + across**2 < POND_RADIUS**2] = np.nan
    for row, column, radius in np.multiply(LAKES, tile):
        values[(i - row) ** 2 + (j - column) ** 2 < radius**2] = np.nan
    return values


def save(chunk: np.ndarray, path: Path, size: int, block_info: dict) -> np.ndarray:
    """Write a chunk into its place in a file of float64, a row at a time."""
    (top, _), (left, _) = block_info[0]["array-location"]
    with path.open("r+b") as file:
        for i, row in enumerate(chunk):
            file.seek(8 * ((top + i) * size + left))
            file.write(row.tobytes())
    return np.zeros((1, 1))


def smooth_to_file(path: Path, size: int, tile: int) -> float:
    """Smooth the terrain into a file, and return the seconds that the survey for holes took."""
    axis = da.arange(size, chunks=tile)
    values = da.blockwise(
        terrain, "ij", axis, "i", axis, "j", tile=tile, meta=np.empty((0, 0)), align_arrays=False
    )
    start = time.perf_counter()
    smooth = skmls.dask.smooth_raster(values, SPACING)
    surveyed = time.perf_counter() - start
    path.touch()
    smooth.map_blocks(save, path, size, chunks=(1, 1), meta=np.empty((0, 0))).compute()
    return surveyed


def peak_megabytes() -> float:
    """Return the most memory that this process has ever held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


def difference(result: np.ndarray, index: tuple[int, int], tile: int) -> float:
    """Return a tile's largest difference from a fit in memory to all that its windows reach."""
    size, around = len(result), int(0.75 * tile) + 4 * SPACING + POND_RADIUS
    core = [np.arange(i * tile, min((i + 1) * tile, size)) for i in index]
    axes = [np.arange(max(c[0] - around, 0), min(c[-1] + around, size)) for c in core]
    model = BSplineSmoother(spacing=SPACING).fit_grid(axes, terrain(*axes, tile))
    return float(np.abs(model.predict_grid(core) - result[np.ix_(*core)]).max())


def measure(path: Path, size: int, tile: int) -> None:
    """Print the time and the memory of a run on a new cluster."""
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1GB",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster) as client:
        workers = set(client.nthreads())
        smooth_to_file(path, 400, 100)  # the workers import, and compile if they must
        start = time.perf_counter()
        surveyed = smooth_to_file(path, size, tile)
        print(f"time: {time.perf_counter() - start:.1f} s, of which the survey {surveyed:.1f} s")
        peaks = client.run(peak_megabytes)
    print("peak memory of each worker:", ", ".join(f"{mb:.0f} MB" for mb in peaks.values()))
    print("workers restarted:", len(set(peaks) - workers))


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=20_000, help="cells along each side")
    parser.add_argument("--tile", type=int, default=1_000, help="cells along a tile's side")
    options = parser.parse_args()
    size, tile = options.size, options.tile
    if not 0 < 4 * tile <= size:
        parser.error(f"--size {size} must be at least four times --tile {tile}, to hold the lakes")
    warnings.filterwarnings("ignore", r"\d+ of \d+ windows had no weight")
    print(f"{size:,} x {size:,} cells ({8 * size**2 / 1e9:.2g} GB), two workers of 1 GB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "smooth.f8"
        measure(path, size, tile)
        result = np.memmap(path, dtype=float, mode="r", shape=(size, size))
        for name, index in (SAMPLES | {"the last tile": ((size - 1) // tile,) * 2}).items():
            print(f"difference from one machine, {name}: {difference(result, index, tile):.1e}")
        del result


if __name__ == "__main__":
    main()
