"""Estimate the noise from the residuals, in memory that is linear in the rows.

A row of weight w has variance σ²/w. With L the matrix that takes y to the fitted values, and M the
matrix I - L in units of each row's deviation, the weighted residual sum of squares has the mean
σ² tr(M Mᵀ). That trace needs only each site's own coefficient and its fitted value's variance.
"""

from typing import NamedTuple

import numpy as np

from skmls.engines.runner import Runner
from skmls.engines.smoother import Smoother
from skmls.engines.task import Answer, Task
from skmls.inputs.training import Training
from skmls.local.compiling import Array

# Above this many degrees of freedom, a 95 % t quantile is within 0.5 % of the normal one.
_AMPLE_FREEDOM = 250
_MAX_EXACT_SITES = 1000


class Noise(NamedTuple):
    """The variance of a row of unit weight, for each target, and the trace it was divided by."""

    variance: Array
    trace: float


def residual_task(plain: Smoother) -> Task:
    """Return the task at the sites that `estimate_noise` needs the answer to."""
    if not plain.recipe.interpolates:
        return Task(variance=True, leverage=True)
    if len(plain.data.sites.mass) < 2:
        raise ValueError(
            "Too few rows to estimate the noise: an interpolant needs at least 2 distinct rows of "
            "X, to predict one from another, and has 1. Fit on more rows."
        )
    return Task(variance=True, leave_out=True)


def estimate_noise(training: Training, at_sites: Answer, residuals: Array) -> Noise:
    """Return the noise, from the residuals of the rows that have weight."""
    weight = training.row_weights()[training.site_of_row >= 0]
    trace = (
        len(weight) - 2 * at_sites.leverage.sum() + training.data.sites.weight @ at_sites.variance
    )
    if trace <= 1e-7 * len(weight):
        raise ValueError(
            f"Too few rows to estimate the noise: the fit passes through all {len(weight)} of them "
            "and leaves no residual. Fit on more rows, or use a wider window or a lower degree."
        )
    return Noise(weight @ residuals**2 / trace, float(trace))


def degrees_of_freedom(training: Training, plain: Smoother, noise: Noise, runner: Runner) -> float:
    """Return the degrees of freedom of the noise's estimate: tr(M Mᵀ)² / tr((M Mᵀ)²).

    The second trace needs all of M, so it is found only where it makes a difference. Otherwise the
    first trace stands in for the ratio.
    """
    root, n_rows = np.sqrt(plain.data.sites.weight), np.count_nonzero(training.site_of_row >= 0)
    if plain.recipe.interpolates:
        return min(noise.trace, float(n_rows))
    if noise.trace > _AMPLE_FREEDOM or len(root) > _MAX_EXACT_SITES:
        return noise.trace
    shapes = plain.at_sites(Task(shapes=True), runner).shapes
    assert shapes is not None
    rest = np.eye(len(root)) - root[:, np.newaxis] * shapes.toarray() / root
    # Each further row at a site adds an eigenvalue of one.
    return float(noise.trace**2 / (((rest @ rest.T) ** 2).sum() + n_rows - len(root)))
