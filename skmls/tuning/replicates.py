"""Merge the repeated scans of one sample: sites that nearly coincide, and have identical targets.

Each scan gives away the others' target, so leave-one-out would take the noise for signal.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from skmls.inputs.training import Training
from skmls.tuning.limits import BIG
from skmls.tuning.table import Table

# Scans of one sample differ by less than this many standard units in a typical feature.
_CLOSE = 0.15
# They are merged if this share of the sites are such scans, and if a site's own target is
# typically this many times nearer to it than the next value is. Rounded targets fail that test.
_LEAST_SHARE, _LEAST_CONTRAST = 0.2, 4.0


def merge_replicates(table: Table) -> Training:
    """Return the rows with each sample's scans moved to their mean, and weighing as one site."""
    rows, sites = table.rows, table.data.sites
    if rows.X is None or table.n_sites > 8 * BIG or (table.data.placement and rows.X.shape[1] > 1):
        return rows
    order = np.lexsort(sites.values.T)
    same = ~np.diff(sites.values[order], axis=0).any(axis=1)
    if 2 * same.sum() < _LEAST_SHARE * table.n_sites or same.all():
        return rows
    points = table.points(order) / max(table.x_units.varies.sum(), 1) ** 0.5
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    starts = np.flatnonzero(np.append(True, ~same | (steps > _CLOSE)))
    extent = np.maximum.reduceat(points, starts) - np.minimum.reduceat(points, starts)
    size = np.diff(starts, append=table.n_sites)
    tight = np.repeat(np.linalg.norm(extent, axis=1) < 2 * _CLOSE, size)  # a plateau is not
    linked = np.flatnonzero(same & (steps <= _CLOSE) & tight[1:])
    if 2 * len(linked) < _LEAST_SHARE * table.n_sites:
        return rows
    # An extra coordinate confines each search to the sites that have one value of the target.
    level, some = np.append(0, np.cumsum(~same)), linked[:: len(linked) // 256 + 1]
    tree = KDTree(np.column_stack([points, 1e3 * level]))
    following = np.where(level[some] < level[-1], level[some] + 1, level[some] - 1)
    distance = tree.query(np.column_stack([points[some], 1e3 * following]))[0]
    if np.median(distance / (steps[some] + 1e-300)) < _LEAST_CONTRAST:
        return rows
    sample = np.empty(table.n_sites, dtype=np.intp)
    sample[order] = np.cumsum(~np.isin(np.arange(-1, table.n_sites - 1), linked)) - 1
    scans, of_row = np.bincount(sample), sample[rows.site_of_row]
    centres = np.column_stack([np.bincount(sample, x) / scans for x in sites.points.T])
    return replace(rows, X=centres[of_row], weight=rows.row_weights() / scans[of_row])
