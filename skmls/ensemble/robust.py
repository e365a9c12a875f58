"""Clip outlying targets, for the first fit of robust reweighting."""

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.runner import slices
from skmls.ensemble import budgets
from skmls.predictors.numerics import scramble

_NEIGHBOURS, _DEVIATIONS = 15, 4.0


def clip_outliers(y: Array, numbers: Array) -> Array:
    """Return a column `y` within the range of its bulk, or of its neighbours in few `numbers`.

    Against its neighbours (Hampel's filter), a peak of several rows is no outlier, however tall.
    """
    numbers = numbers[:, ~np.isnan(numbers).all(axis=0)]
    if not 0 < numbers.shape[1] <= budgets.LOCAL_COLUMNS or len(y) <= _NEIGHBOURS:
        low, high = np.quantile(y, [0.05, 0.95])
        return y.clip(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
    low, high = np.nanquantile(np.unique(numbers, axis=0), [0.25, 0.75], axis=0)
    points = np.nan_to_num((numbers - low) / np.where(high > low, high - low, 1.0), nan=-1e6)
    # Rows at one site are sorted by their targets, and must not be neighbours in that order.
    points[:, 0] += 1e-9 * scramble(len(y))
    tree, clipped = KDTree(points), np.empty(y.shape)
    for batch in slices(len(y), 65536):
        near = y[tree.query(points[batch], _NEIGHBOURS)[1]]
        middle = np.median(near, axis=1)
        reach = _DEVIATIONS * np.median(np.abs(near - middle[:, np.newaxis]), axis=1)
        clipped[batch] = y[batch].clip(middle - reach, middle + reach)
    return clipped
