"""The data as the search sees it: in standard units, and thinned if there is much of it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.data import Data, Sites
from skmls.engines.thinning import spread_out
from skmls.inputs.training import Training
from skmls.tuning.limits import SAMPLE

# Standardised numbers are rounded to this many bits after the point. Data that differ only by
# rounding (other units, repeats in place of weights) then give the search the very same input.
_BITS = 26
# The bulk of a column lacks this share at each end. It is no round number, which a count could hit.
_TAIL = 0.050271
# A unit is at most this share of the bulk's width: twice the standard deviation, for normal data.
_BULK = 0.6
_REPLICATED = 0.600001


class Units(NamedTuple):
    """The weighted mean and standard deviation of each column; 1 for a constant one."""

    centre: Array
    spread: Array
    varies: Array

    def standardise(self, columns: Array) -> Array:
        """Return `columns` in these units."""
        return (columns - self.centre) / self.spread

    def restore(self, columns: Array) -> Array:
        """Return standardised `columns` in their former units."""
        return self.centre + self.spread * columns


def find_units(columns: Array, weight: Array) -> Units:
    """Return the units of `columns`, without squaring anything that could overflow."""
    low, width = columns.min(axis=0), np.ptp(columns, axis=0)
    varies = width > 0
    width = np.where(varies, width, 1.0)
    unit, share = (columns - low) / width, weight / weight.sum()
    mean = share @ unit
    deviation = np.sqrt(share @ (unit - mean) ** 2)
    return Units(low + width * mean, np.where(deviation > 0, width * deviation, 1.0), varies)


def _of_the_bulk(units: Units, columns: Array, weight: Array) -> Units:
    """Return `units` with a smaller spread where a few far rows would squeeze the rest together."""
    order = np.argsort(columns, axis=0)
    below = np.cumsum(weight[order], axis=0) / weight.sum()
    ordered, every = np.take_along_axis(columns, order, axis=0), np.arange(columns.shape[1])
    low, high = (ordered[np.argmax(below > share, axis=0), every] for share in (_TAIL, 1 - _TAIL))
    bulk = np.clip(_BULK * (high - low), 1e-13 * units.spread, units.spread)
    centre = np.where(bulk < units.spread, np.clip(units.centre, low, high), units.centre)
    return Units(centre, np.where(high > low, bulk, units.spread), units.varies)


def rounded(numbers: Array) -> Array:
    """Return standardised numbers without the digits that depend on their former units."""
    return np.rint(numbers * 2.0**_BITS) / 2.0**_BITS


def relative(weight: Array) -> Array:
    """Return the weights divided by the largest, rounded likewise, and never zero."""
    mantissa, exponent = np.frexp(np.maximum(weight / weight.max(), 1e-100))
    return np.ldexp(rounded(mantissa), exponent)


def subset(data: Data, which: Array) -> Data:
    """Return the sites at the ascending positions `which`."""
    whole = len(which) == len(data.sites.weight)
    return data if whole else Data(Sites(*(array[which] for array in data.sites)))


class Table:
    """The training rows, their sites, and the units of the features and targets.

    Attributes
    ----------
    scatter : ndarray of shape (n_targets,)
        The mean squared difference between a row and its site's mean, in standard units.
    n_repeats : int
        The degrees of freedom of that scatter.
    is_replicated : bool
        Whether most of the weight is on nodes of a grid or a curve that have several rows.
    """

    def __init__(self, rows: Training) -> None:
        self.rows, self.data = rows, (data := rows.data)
        self.n_sites, distinct = len(data.sites.weight), rows.distinct_rows()
        many, few = (subset(data, spread_out(self.n_sites, n)).sites for n in (16 * SAMPLE, SAMPLE))
        self.x_units = _of_the_bulk(find_units(many.points, many.weight), few.points, few.weight)
        self.y_units = find_units(many.values, many.weight)
        self.scatter = rows.scatter() / self.y_units.spread / self.y_units.spread
        self.n_repeats, self.is_replicated = 0, False
        if distinct is not None:
            self.n_repeats = int(distinct.sum()) - self.n_sites
            share = np.average(distinct > 1, weights=data.sites.weight)
            self.is_replicated = bool(share > _REPLICATED) and data.placement is not None

    def points(self, which: Array | slice = slice(None)) -> Array:
        """Return the coordinates of some sites in standard units."""
        return rounded(self.x_units.standardise(self.data.sites.points[which]))

    def standard(self, which: Array) -> Sites:
        """Return some sites in standard units."""
        sites = self.data.sites
        values = rounded(self.y_units.standardise(sites.values[which]))
        weight = relative(sites.weight[which])
        return Sites(self.points(which), values, weight, weight)

    @cached_property
    def sample(self) -> Sites:
        """At most `SAMPLE` evenly spread sites, in standard units."""
        return self.standard(spread_out(self.n_sites, SAMPLE))

    def metric(self, scale: Array) -> Array:
        """Return what multiplies standard units to give distances at `scale`, up to one factor."""
        with np.errstate(divide="ignore"):
            logarithm = np.log(self.x_units.spread) - np.log(scale)
        logarithm = np.where(self.x_units.varies, logarithm, -np.inf)
        return np.exp(rounded(logarithm - logarithm.max(initial=-1e300)))
