"""The training rows as the user gave them, and the sites that they merge into."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.engines.data import Data, Grid, Sites
from skmls.engines.lattice import cell_points
from skmls.engines.periodic import wrap
from skmls.engines.sorting import sorted_order
from skmls.inputs.columns import Unit


@dataclass(eq=False)
class Training:
    """A table `X`, or the cells of the grid `axes` in C order.

    Attributes
    ----------
    y : ndarray of shape (n_rows, n_targets)
    weight : ndarray of shape (n_rows,) or None
    y_shape : tuple of int
        The shape in which the user gave the targets.
    period : ndarray of shape (n_features,)
        Rows whole periods apart are one site. Empty if no feature repeats.
    """

    X: Array | None
    axes: tuple[Array, ...] | None
    y: Array
    weight: Array | None
    y_shape: tuple[int, ...]
    units: list[Unit]
    period: Array = field(default_factory=lambda: np.empty(0))

    @property
    def target_shape(self) -> tuple[int, ...]:
        """The shape of one row's prediction."""
        return self.y_shape[1 if self.axes is None else len(self.axes) :]

    @property
    def _is_grid(self) -> bool:
        return self.axes is not None and not np.isfinite(self.period).any()

    def points(self, rows: Array | None = None) -> Array:
        """Return the coordinates of some rows, or of all."""
        if self.X is None:
            assert self.axes is not None
            return cell_points(self.axes, rows)
        return self.X if rows is None else self.X[rows]

    def row_weights(self) -> Array:
        """Return every row's weight."""
        return np.ones(len(self.y)) if self.weight is None else self.weight

    @cached_property
    def data(self) -> Data:
        """The sites."""
        if not self._is_grid:
            return Data(self._merged[0])
        assert self.axes is not None
        weight = None if self.weight is None else self._ascending(self.weight)
        values = self._ascending(self.y)
        if weight is not None:
            values = np.where(weight[..., np.newaxis] > 0, values, 0.0)
        return Data(Grid(tuple(np.sort(axis) for axis in self.axes), values, weight))

    @cached_property
    def site_of_row(self) -> Array:
        """Each row's site, or -1 for a row of zero weight."""
        if not self._is_grid:
            return self._merged[1]
        assert self.data.placement is not None
        rows = self._ascending(np.arange(len(self.y))).ravel()[self.data.placement.cells]
        site = np.full(len(self.y), -1)
        site[rows] = np.arange(len(rows))
        return site

    def _ascending(self, rows: Array) -> Array:
        """Return one entry for each cell as a grid whose axes ascend."""
        assert self.axes is not None
        array = rows.reshape(*map(len, self.axes), *rows.shape[1:])
        for j, axis in enumerate(self.axes):
            if (np.diff(axis) < 0).any():
                array = array.take(np.argsort(axis), axis=j)
        return array

    @cached_property
    def _merged(self) -> tuple[Sites, Array]:
        kept = None if self.weight is None or self.weight.all() else np.flatnonzero(self.weight)
        points = self.points(kept)
        if np.isfinite(self.period).any():
            points = _wrap_and_snap(points, self.period)
        order = _lexicographic_order(points)
        points, rows = points.take(order, axis=0), order if kept is None else kept[order]
        weight = np.ones(len(rows)) if self.weight is None else self.weight[rows]
        values = self.y.take(rows, axis=0)
        new = np.zeros(len(points), dtype=bool)
        new[0] = True
        for column in points.T:
            new[1:] |= column[1:] != column[:-1]
        site = np.full(len(self.y), -1)
        distinct = new.all()
        site[rows] = sorted_site = np.arange(len(new)) if distinct else np.cumsum(new) - 1
        if not distinct:
            points, (values, weight) = points[new], _pool(sorted_site, values, weight, values[new])
        return Sites(points, values, weight, weight), site

    def reweighted(self, y: Array, factor: Array) -> Data:
        """Return the sites for one column of targets, with each row's weight times `factor`."""
        kept = self.site_of_row >= 0
        weight, near = (self.row_weights() * factor)[kept], np.zeros((len(self.data.sites.mass), 1))
        used = kept & (factor > 0)
        near[self.site_of_row[used], 0] = y[used]
        return self.data.refilled(*_pool(self.site_of_row[kept], y[kept, None], weight, near))

    @property
    def _has_ties(self) -> bool:
        if self._is_grid:
            return False
        return len(self.data.sites.mass) < int(np.count_nonzero(self.site_of_row >= 0))

    def distinct_rows(self) -> Array | None:
        """Return how many different rows each site holds, or None if no rows merged.

        Equal rows count once, so that a whole weight still acts as repeats.
        """
        if not self._has_ties:
            return None
        kept = self.site_of_row >= 0
        site, y = self.site_of_row[kept], self.y[kept]
        order = _lexicographic_order(np.column_stack([y, site]))
        site, y = site[order], y[order]
        new = np.append(True, (site[1:] != site[:-1]) | (y[1:] != y[:-1]).any(axis=1))
        return np.bincount(site[new])

    def site_groups(self, groups: Array) -> Array | None:
        """Return the group that holds most of each site's weight, labelled by its first site.

        A site with no such group forms its own. The result is None if there is then only one group,
        or if every site is alone.
        """
        kept, total, count = self.site_of_row >= 0, self.data.sites.weight, groups.max() + 1
        pairs, pair = np.unique(self.site_of_row[kept] * count + groups[kept], return_inverse=True)
        site, group = np.divmod(pairs, count)
        most = np.bincount(pair, self.row_weights()[kept]) > 0.500001 * total[site]
        labels = count + np.arange(len(total))
        labels[site[most]] = group[most]
        _, first, labels = np.unique(labels, return_index=True, return_inverse=True)
        return first[labels] if 1 < len(first) < len(total) else None

    def scatter(self) -> Array:
        """Return each target's mean squared difference between a row and its site's mean."""
        if not self._has_ties:
            return np.zeros(self.y.shape[1])
        kept = self.site_of_row >= 0
        differences = self.y[kept] - self.data.sites.values[self.site_of_row[kept]]
        return np.average(differences**2, axis=0, weights=self.row_weights()[kept])


def _pool(site: Array, values: Array, weight: Array, near: Array) -> tuple[Array, Array]:
    """Return each site's weighted mean and weight. Sums about `near` keep equal values exact."""
    total = np.bincount(site, weight, len(near))
    sums = [np.bincount(site, weight * column, len(near)) for column in (values - near[site]).T]
    return near + np.column_stack(sums) / np.where(total > 0, total, 1.0)[:, np.newaxis], total


def _lexicographic_order(points: Array) -> Array:
    """Sort by the first feature, and by the others only among the rows that tie there."""
    order = sorted_order(points[:, 0])
    if points.shape[1] > 1:
        same = np.diff(points[order, 0]) == 0
        tied = np.flatnonzero(np.append(same, False) | np.append(False, same))
        order[tied] = order[tied][np.lexsort(points[order[tied]].T[::-1])]
    return order


def _wrap_and_snap(points: Array, period: Array) -> Array:
    """Wrap into one period, and join the values that differ only by the rounding of doing so."""
    wrapped = wrap(points, period)
    for j in np.flatnonzero(np.isfinite(period)):
        rounding = 4 * np.spacing(max(np.abs(points[:, j]).max(), period[j]))
        column = np.where(period[j] - wrapped[:, j] <= rounding, 0.0, wrapped[:, j])
        distinct, inverse = np.unique(column, return_inverse=True)
        new = np.append(True, np.diff(distinct) > rounding)
        wrapped[:, j] = distinct[new][np.cumsum(new) - 1][inverse]
    return wrapped
