"""Keep wild values out of the search: a few of their squares would outweigh all the others."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.runner import slices
from skmls.inference.robust import row_factors
from skmls.inputs.training import Training
from skmls.tuning.sample import Table, spread_out

# A search is repeated at most this often, without the values that the last one found wild.
PASSES = 3
_NEIGHBORS = 9
# The medians need not be exact, so they come from this many sites at most, over the features' cube.
_MOST_SITES = 2**20


def local_medians(training: Training) -> Array:
    """Return a rough fit at each row that wild values cannot spoil: the median of nearby sites."""
    table, site = Table(training.data), training.site_of_row
    points, values = table.points(), _site_medians(training)
    ground = spread_out(len(points), max(_MOST_SITES // points.shape[1] ** 3, 1024))
    tree, ranks = KDTree(points[ground]), range(1, min(_NEIGHBORS, len(ground)) + 1)
    medians = [
        np.median(values[ground[tree.query(points[some], ranks[1:] or ranks)[1]]], axis=1)
        for some in slices(len(points), 4096)
    ]
    return np.vstack(medians)[site]


def _site_medians(training: Training) -> Array:
    """Return the weighted median of each site's rows."""
    kept = training.site_of_row >= 0
    site, weight = training.site_of_row[kept], training.row_weights()[kept]
    total = training.data.sites.weight
    shares, medians = weight / total[site], []
    for y in training.y[kept].T:
        order = np.lexsort([y, site])
        middle = np.searchsorted(np.cumsum(shares[order]), np.arange(len(total)) + 0.499999)
        medians.append(y[order[middle]])
    return np.column_stack(medians)


def find_wild(training: Training, fitted: Array) -> Array:
    """Return which values robust reweighting would reject, if the fit were `fitted`."""
    kept, wild = training.site_of_row >= 0, np.zeros(training.y.shape, dtype=bool)
    weight = training.row_weights()[kept]
    for j, (y, guess) in enumerate(zip(training.y[kept].T, fitted[kept].T, strict=True)):
        wild[kept, j] = row_factors(y, guess, weight) == 0
    return wild


def without(training: Training, wild: Array, fitted: Array) -> Training:
    """Return the rows less the `wild` values. If a row has others, `fitted` fills in."""
    if not wild.any():
        return training
    weight = training.row_weights() * (1 - wild.mean(axis=1))
    return replace(training, y=np.where(wild, fitted, training.y), weight=weight)
