"""Search without outliers, whose few squared errors would outweigh all the others."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.runner import Runner, slices
from skmls.inference.model import Model
from skmls.inference.robust import bisquare, weighted_median
from skmls.inputs.training import Training

# The first guess at a site is the median of this many others. The noise's local scale is the median
# absolute residual of the second number of sites.
_NEIGHBORS, _SCALE_NEIGHBORS = 8, 24
# The medians need not be exact, so they come from at most this many sites, divided by the cube of
# the number of features.
_MOST_SITES = 2**20
# The fit is repeated at most this often, and only if the values on which it disagrees with the last
# fit hold this share of the squared error.
_PASSES, _UNSETTLED = 3, 0.05


def fit_without_outliers(
    training: Training, points: Array, fit: Callable[[Training], Model], runner: Runner
) -> None:
    """Call `fit` on the rows without their outliers, until it agrees on which those are.

    `points` are the sites in standard units.
    """
    weight, local = training.row_weights(), _LocalMedians(training, points)
    fitted = local(training.y, _NEIGHBORS)
    outlier = _find_outliers(training, fitted, local)
    for _ in range(_PASSES):
        # Where only some of a row's targets are outliers, the last fit fills in for them.
        y, share = np.where(outlier, fitted, training.y), 1 - outlier.mean(axis=1)
        model = fit(replace(training, y=y, weight=weight * share) if outlier.any() else training)
        if len(model.training.data.sites.weight) < 3:
            break
        fitted = model.leave_one_out(runner).value
        before, outlier = outlier, _find_outliers(training, fitted, local)
        misses = np.where(weight[:, np.newaxis] > 0, training.y - fitted, 0.0)
        squares = (misses / np.abs(misses).max(axis=0, initial=1e-300)) ** 2
        disputed = weight @ (squares * (outlier != before))
        if (disputed <= _UNSETTLED * weight @ (squares * ~outlier)).all():
            break


class _LocalMedians:
    """A rough smoother that outliers cannot spoil: the median of each row's nearest other sites."""

    def __init__(self, training: Training, points: Array) -> None:
        most = max(_MOST_SITES // points.shape[1] ** 3, 1024)
        self.ground = np.linspace(0, len(points) - 1, min(len(points), most)).astype(np.intp)
        self.training, self.points, self.tree = training, points, KDTree(points[self.ground])

    def __call__(self, values: Array, count: int, rows: Array | slice = slice(None)) -> Array:
        """Return the median of `values` over the `count` sites nearest to each of some `rows`."""
        values = _site_medians(self.training, values)[self.ground]
        ranks = range(1, min(count + 1, len(self.ground)) + 1)
        points = self.points[self.training.site_of_row[rows]]
        near = (
            self.tree.query(points[s], ranks[1:] or ranks)[1] for s in slices(len(points), 4096)
        )
        return np.vstack([np.median(values[each], axis=1) for each in near])


def _site_medians(training: Training, values: Array) -> Array:
    """Return the weighted median of `values` over each site's rows."""
    kept, total = training.site_of_row >= 0, training.data.sites.weight
    site = training.site_of_row[kept]
    shares, medians = training.row_weights()[kept] / total[site], []
    for y in values[kept].T:
        order = np.lexsort([y, site])
        middle = np.searchsorted(np.cumsum(shares[order]), np.arange(len(total)) + 0.499999)
        medians.append(y[order[middle]])
    return np.column_stack(medians)


def _find_outliers(training: Training, fitted: Array, local: _LocalMedians) -> Array:
    """Return which values robust reweighting would reject, even by the scale of the noise nearby.

    By one overall scale, most of the values in a noisy region would count as outliers.
    """
    kept, size = training.site_of_row >= 0, np.abs(training.y - fitted)
    weight = training.row_weights()[kept]
    scale, level = (
        np.array([weighted_median(column, weight) for column in values[kept].T])
        for values in (size, np.abs(training.y))
    )
    outlier = (bisquare(size, scale, level) == 0) & kept[:, np.newaxis]
    if len(rows := np.flatnonzero(outlier.any(axis=1))):
        outlier[rows] &= bisquare(size[rows], local(size, _SCALE_NEIGHBORS, rows), level) == 0
    return outlier
