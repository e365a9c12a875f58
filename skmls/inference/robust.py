"""Cleveland's robust reweighting, and the pseudo-values that give a robust fit's noise."""

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.inputs.training import Training


def weighted_median(values: Array, weight: Array) -> float:
    """Return the median, with each value repeated by its weight."""
    if (weight == weight[0]).all():
        middle = [(len(values) - 1) // 2, len(values) // 2]
        low, high = np.partition(values, middle)[middle]  # np.median's checks cost five times this
        return float((low + high) / 2)
    order = np.argsort(values)
    below = np.cumsum(weight[order])
    middle = np.searchsorted(below, below[-1] / 2 * np.array([1 - 1e-13, 1 + 1e-13]))
    return float(values[order[middle]].mean())


def bisquare(size: Array, median_size: Array | float, median_abs_y: Array | float) -> Array:
    """Return the bisquare weights of absolute residuals, rounded near 0 and 1 as in R."""
    # Where most rows fit exactly, the residuals are rounding and must not count as outliers.
    limit = np.maximum(6 * median_size, 1e-10 * median_abs_y)
    between = (size > 0.001 * limit) & (size <= 0.999 * limit)
    ratio = np.divide(size, limit, out=np.zeros(between.shape), where=between)
    return np.where(between, (1 - ratio**2) ** 2, size <= 0.001 * limit)


def row_factors(y: Array, fitted: Array, weight: Array) -> Array:
    """Return each row's robustness weight, which multiplies its own, for one target."""
    size = np.abs(y - fitted)
    return bisquare(size, weighted_median(size, weight), weighted_median(np.abs(y), weight))


def robustness(training: Training, plain: Smoother, rounds: int, runner: Runner) -> Array:
    """Return each row's robustness weight for each target, after `rounds` of reweighting."""
    kept = training.site_of_row >= 0
    site, weight = training.site_of_row[kept], training.row_weights()[kept]
    first_fit, factors = plain.at_sites(Task(), runner).value, np.ones(training.y.shape)
    for y, fitted, factor in zip(training.y.T, first_fit.T, factors.T, strict=True):
        for done in range(rounds):
            if done:
                smoother = Smoother(plain.recipe, training.reweighted(y, factor))
                fitted = smoother.at_sites(Task(), runner).value[:, 0]
            factor[kept] = row_factors(y[kept], fitted[site], weight)
    return factors


def pseudo_values(y: Array, fitted: Array, weight: Array, factor: Array) -> Array:
    """Return values whose plain fit has the robust fit's variance (Cleveland and Grosse, 1991)."""
    residuals = y - fitted
    size = np.abs(residuals)
    limit = 6 * weighted_median(size, weight)
    ratio = np.divide(size, limit, out=np.zeros(len(size)), where=(factor > 0) & (limit > 0))
    # The mean slope of the bisquare's influence is about 0.8; the bound is for degenerate fits.
    slope = max(np.average((1 - 5 * ratio**2) * np.sqrt(factor), weights=weight), 0.1)
    return fitted + factor * residuals / slope
