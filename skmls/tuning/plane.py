"""The global fit of degree 1, whose leave-one-out error has a closed form."""

from collections.abc import Iterator

import numpy as np

from skmls._typing import Array

RIDGES = 10.0 ** np.arange(4, -11.1, -0.25)


def plane_residuals(points: Array, values: Array, weight: Array) -> Iterator[tuple[float, Array]]:
    """Yield each of `RIDGES`, strongest first, and the residual at each site when it is left out.

    Leaving a site out takes a matrix of rank one from the scatter matrix, and that site's penalty
    is a multiple of the identity. So one decomposition serves every site and every ridge.
    """
    share = weight / weight.sum()
    offsets, targets = points - share @ points, values - share @ values
    _, sizes, axes = np.linalg.svd(np.sqrt(share)[:, np.newaxis] * offsets, full_matrices=False)
    offsets = offsets @ axes.T
    squares, cross = offsets**2, (offsets.T * share) @ targets
    rest = np.maximum(1 - share, 1e-12)
    moment = (sizes @ sizes + squares.sum(axis=1))[:, np.newaxis]  # mass times spread
    for ridge in RIDGES:
        inverse = 1 / (sizes**2 + ridge * moment)
        remainder = rest - share * np.einsum("ij,ij->i", squares, inverse)
        misses = targets - (offsets * inverse) @ cross
        yield float(ridge), misses / np.maximum(remainder, 1e-14)[:, np.newaxis]
