"""Estimate the noise from the residuals, in memory that is linear in the rows.

A row of weight w has variance σ²/w. Let L be the hat matrix, and M be I - L in units of each row's
standard deviation. The weighted residual sum of squares then has the expectation σ² tr(M Mᵀ). That
trace needs only each site's leverage and the variance of its fitted value.
"""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.engines.smoother import Smoother
from skmls.engines.task import Answer, Task
from skmls.inputs.training import Training

# Above this many degrees of freedom, a 95 % t quantile is within 0.5 % of the normal one.
_AMPLE_FREEDOM = 250
_MAX_EXACT_SITES = 1000
# A trace below this, for each row, is rounding error.
_LEAST_TRACE = 1e-7


class Noise(NamedTuple):
    """The estimate of the noise."""

    std: Array  # the standard deviation of a row of unit weight, for each target
    trace: float  # tr(M Mᵀ)
    efficiency: float  # the fraction of the degrees of freedom that remains after weighted pooling


def residual_task(plain: Smoother) -> Task:
    """Return what the engines must compute at the training sites for `estimate_noise`."""
    if not plain.recipe.interpolates:
        return Task(variance=True, leverage=True)
    if len(plain.data.sites.mass) < 2:
        raise ValueError(
            "Too few rows to estimate the noise: an interpolant needs at least 2 distinct rows of "
            "X, to predict one from another, and has 1. Fit on more rows."
        )
    return Task(variance=True, leave_out=True)


def estimate_noise(training: Training, at_sites: Answer, residuals: Array, robust: bool) -> Noise:
    """Return the noise, from the residuals of the rows that have weight."""
    weight = training.row_weights()[training.site_of_row >= 0]
    trace = float(
        len(weight) - 2 * at_sites.leverage.sum() + training.data.sites.weight @ at_sites.variance
    )
    if trace <= _LEAST_TRACE * len(weight):
        raise ValueError(
            f"Too few rows to estimate the noise: the fit passes through all {len(weight)} of them "
            "and leaves no residual. Fit on more rows, or use a wider window or a lower degree."
        )
    by_weight = _pool_by_weight(training, at_sites, weight) if robust else None
    factors, efficiency = by_weight or (weight / trace, 1.0)
    size = np.array([max(-r.min(), r.max()) or 1.0 for r in residuals.T])  # squares may underflow
    return Noise(size * np.sqrt(factors @ (residuals / size) ** 2), trace, efficiency)


def _pool_by_weight(
    training: Training, at_sites: Answer, weight: Array
) -> tuple[Array, float] | None:
    """Return a robust fit's factors on the squared residuals, and their efficiency.

    Robust reweighting compares all residuals on one scale, so it clips the noisy rows of low weight
    most, and they understate the noise. Each row contributes to the fit's variance in proportion to
    its weight, so the rows are pooled in that proportion. Returns None if plain pooling is enough.
    """
    if np.ptp(weight) == 0:
        return None
    site, part = training.site_of_row[training.site_of_row >= 0], weight / weight.mean()
    own = at_sites.leverage[site] * (weight / training.data.sites.weight[site])
    diagonal = np.maximum(1 - 2 * own + weight * at_sites.variance[site], 0.0)  # of M Mᵀ
    total = part @ diagonal
    if total <= _LEAST_TRACE * len(weight):  # the fit passes through all the heavy rows
        return None
    return weight * part / total, total**2 / (part**2 @ diagonal) / diagonal.sum()


def degrees_of_freedom(training: Training, plain: Smoother, noise: Noise, runner: Runner) -> float:
    """Return the degrees of freedom of the noise's estimate: tr(M Mᵀ)² / tr((M Mᵀ)²).

    The second trace needs all of M, so it is computed only where it matters. Otherwise the first
    trace approximates the ratio.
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
