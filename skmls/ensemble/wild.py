"""A target whose wild values are clipped, for the first fit of robust reweighting."""

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.runner import slices

_NEIGHBORS = 15
_DEVIATIONS = 4.0


def clipped(y: Array, places: Array) -> Array:
    """Return a column `y` within the range of its bulk, or of its neighbours among the `places`.

    Against its neighbours (Hampel's filter), a peak of some rows is not wild, however tall.
    """
    if not places.shape[1] or len(y) <= _NEIGHBORS:
        low, high = np.quantile(y, [0.05, 0.95])
        return y.clip(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
    low, high = np.quantile(np.unique(places, axis=0), [0.25, 0.75], axis=0)
    points = (places - low) / np.where(high > low, high - low, 1.0)
    # Rows at one site are sorted by their targets, and must not be neighbours in that order.
    points[:, 0] += 1e-9 * (np.arange(len(y)) * (5**0.5 - 1) / 2 % 1)
    tree, tame = KDTree(points), np.empty(y.shape)
    for batch in slices(len(y), 65536):
        near = y[tree.query(points[batch], _NEIGHBORS)[1]]
        middle = np.median(near, axis=1)
        reach = _DEVIATIONS * np.median(np.abs(near - middle[:, np.newaxis]), axis=1)
        tame[batch] = y[batch].clip(middle - reach, middle + reach)
    return tame
