"""Numerical tools that both the learners and the predictors use."""

import numpy as np

from skmls._typing import Array


def quarter_spreads(values: Array) -> Array:
    """Return the distance from each sorted value that holds a quarter of them, on its denser side.

    It is the local unit for a distance from the data, in a column that is skewed or has clusters.
    """
    count = max(len(values) // 4, 1)
    padded = np.concatenate([np.full(count, -np.inf), values, np.full(count, np.inf)])
    spreads = np.minimum(values - padded[: len(values)], padded[2 * count :] - values)
    return np.where(np.isfinite(spreads), spreads, 1e-12 * np.abs(values) + 1e-200)


def principal_axes(centred: Array, most: int = 1000) -> tuple[Array, Array]:
    """Return the leading axes of centred rows, and the root of the sum of squares along each."""
    if not centred.size:
        return np.empty((centred.shape[1], 0)), np.empty(0)
    wide = centred.shape[1] > len(centred)
    squares, vectors = np.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
    kept = np.flatnonzero(squares >= 1e-12 * squares[-1])[::-1][:most]
    sizes = np.sqrt(np.maximum(squares[kept], 1e-100))
    return centred.T @ vectors[:, kept] / sizes if wide else vectors[:, kept], sizes


def scramble(count: int, stream: int = 0) -> Array:
    """Return fixed pseudo-random numbers in [0, 1), by the SplitMix64 hash of each position."""
    z = (np.arange(1, count + 1, dtype=np.uint64) + np.uint64(stream << 32)) * np.uint64(
        0x9E3779B97F4A7C15
    )
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**53
