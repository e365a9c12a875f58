"""Fit without wild values, whose few squares would outweigh all the others in a search."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.runner import slices
from skmls.inference.robust import row_factors
from skmls.inputs.training import Training

_NEIGHBORS = 8
# The medians need not be exact, so they come from this many sites at most, over the features' cube.
_MOST_SITES = 2**20
# The fit is repeated at most so often, and only if the values that it judges otherwise than the
# last one did hold this share of the squared error.
_PASSES, _UNSETTLED = 3, 0.05


def fit_without_wild(training: Training, points: Array, fit: Callable[[Training], Array]) -> None:
    """Call `fit` on the rows less their wild values, until it agrees on which those are.

    `points` are the sites in standard units. `fit` returns each row's prediction without its site.
    """
    weight, fitted = training.row_weights(), _local_medians(training, points)
    wild = _find_wild(training, fitted)
    for _ in range(_PASSES):
        # Where only some of a row's targets are wild, the last fit fills in for them.
        y, share = np.where(wild, fitted, training.y), 1 - wild.mean(axis=1)
        fitted = fit(replace(training, y=y, weight=weight * share) if wild.any() else training)
        before, wild = wild, _find_wild(training, fitted)
        misses = np.where(weight[:, np.newaxis] > 0, training.y - fitted, 0.0)
        squares = (misses / np.abs(misses).max(axis=0, initial=1e-300)) ** 2
        if (weight @ (squares * (wild != before)) <= _UNSETTLED * weight @ (squares * ~wild)).all():
            break


def _local_medians(training: Training, points: Array) -> Array:
    """Return a rough fit at each row that wild values cannot spoil: the median of nearby sites."""
    values, most = _site_medians(training), max(_MOST_SITES // points.shape[1] ** 3, 1024)
    ground = np.linspace(0, len(points) - 1, min(len(points), most)).astype(np.intp)
    tree, ranks = KDTree(points[ground]), range(1, min(_NEIGHBORS + 1, len(ground)) + 1)
    medians = [
        np.median(values[ground[tree.query(points[some], ranks[1:] or ranks)[1]]], axis=1)
        for some in slices(len(points), 4096)
    ]
    return np.vstack(medians)[training.site_of_row]


def _site_medians(training: Training) -> Array:
    """Return the weighted median of each site's rows."""
    kept, total = training.site_of_row >= 0, training.data.sites.weight
    site = training.site_of_row[kept]
    shares, medians = training.row_weights()[kept] / total[site], []
    for y in training.y[kept].T:
        order = np.lexsort([y, site])
        middle = np.searchsorted(np.cumsum(shares[order]), np.arange(len(total)) + 0.499999)
        medians.append(y[order[middle]])
    return np.column_stack(medians)


def _find_wild(training: Training, fitted: Array) -> Array:
    """Return which values robust reweighting would reject, if the fit were `fitted`."""
    kept, wild = training.site_of_row >= 0, np.zeros(training.y.shape, dtype=bool)
    weight = training.row_weights()[kept]
    for j, (y, guess) in enumerate(zip(training.y[kept].T, fitted[kept].T, strict=True)):
        wild[kept, j] = row_factors(y, guess, weight) == 0
    return wild
