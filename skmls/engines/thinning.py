"""Take a deterministic, evenly spread subsample of sorted rows."""

import numpy as np

from skmls._typing import Array

GOLDEN = 0.6180339887498949


def spread_out(count: int, limit: int) -> Array:
    """Return at most `limit` ascending indices below `count`, one from each of equal strata.

    The position within a stratum is aperiodic, so the subsample cannot alias with a grid.
    """
    if count <= limit:
        return np.arange(count)
    run = np.arange(limit + 1)
    starts = run * count // limit
    jitter = (run[:-1] ** 2 * GOLDEN) % 1.0
    return starts[:-1] + (jitter * np.diff(starts)).astype(np.intp)


def shuffled(sites: Array) -> Array:
    """Return ascending `sites` in an order in which every prefix is evenly spread."""
    return sites[np.argsort(np.arange(len(sites)) * GOLDEN % 1.0)]
