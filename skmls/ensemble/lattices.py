"""Choose the ranks and the lattices on which the gate and the error model vary."""

import math

import numpy as np

from skmls._typing import Array
from skmls.predictors.lattice import Ranks

_N_KNOTS = 65


def fit_ranks(values: Array, period: float = math.inf) -> Ranks:
    """Return the map that spreads `values` evenly."""
    wrapped = values % period if period < math.inf else values
    distinct, counts = np.unique(wrapped, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2) / len(values)
    if period < math.inf:
        ranks -= ranks[0]
    kept = np.unique(np.linspace(0, len(distinct) - 1, _N_KNOTS).round().astype(np.intp))
    return Ranks(distinct[kept], ranks[kept], float(period))


def nested_lattices(points: Array, least_rows: int) -> list[Array]:
    """Return the cells along each coordinate of ever finer lattices, down to `least_rows` each."""
    # A B-spline spans three cells, so it takes two for each value to tell few values apart.
    most = np.array([2 * len(np.unique(column)) - 2 for column in points.T])
    found: list[Array] = []
    for level in range(1, 64):
        cells = np.minimum(2**level, most)
        if np.maximum(cells, 1).prod() * least_rows > len(points) or not cells.any():
            break
        found.append(cells)
        if (cells == most).all():
            break
    return found
