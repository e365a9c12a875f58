"""Condition a Gaussian process on the rows, with exact left-out values within each expert."""

from functools import partial

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.folds import rows_by_group
from skmls.ensemble.learners.gp.hyperparameters import Covariance
from skmls.ensemble.learners.gp.partition import partition
from skmls.ensemble.members import Fit
from skmls.predictors.base import Prediction, Queries
from skmls.predictors.cholesky import inverse_root
from skmls.predictors.features import Concatenation, FeatureMap, Lookup
from skmls.predictors.gaussian_process import Expert, GaussianProcess
from skmls.predictors.kernel import Kernel
from skmls.predictors.numerics import scramble


def fit_posterior(covariance: Covariance, data: Dataset, runner: Runner) -> Fit:
    """Return the posterior. Each row's left-out value is that of the expert which owns it."""
    kernel, noise, group_variance = covariance
    routing = _routing(kernel, data.points)
    splits, regions = partition(routing(data.points))
    results = runner.together(
        [partial(_fit_expert, covariance, data, np.append(*r)) for r in regions]
    )
    value, variance = np.empty(data.y.shape), np.empty(len(data.y))
    for (own, _), (_, residual, posterior) in zip(regions, results, strict=True):
        value[own], variance[own] = data.y[own] - residual[: len(own)], posterior[: len(own)]
    level = float(np.exp(np.mean(np.log(noise * data.weight)))) + group_variance
    level += kernel.nugget * (1 + kernel.polynomial[0])
    experts = [expert for expert, _, _ in results]
    process = GaussianProcess(
        kernel,
        data.points,
        noise,
        data.groups,
        group_variance,
        level,
        None,
        routing,
        splits,
        experts,
    )
    return Fit(process, Prediction(value, np.maximum(variance, 0.0) / level))


def _routing(kernel: Kernel, points: Array) -> FeatureMap:
    """Return the kernel's coordinates, and a pseudo-random one for each compared category.

    That one keeps a level's rows with one expert. It is stretched, because two levels stay as far
    apart however often the space is split.
    """
    parts = [kernel.coordinates]
    for j, distance in zip(kernel.categories.tolist(), kernel.level_distances, strict=True):
        levels = np.unique(points[:, j])
        positions = scramble(len(levels) + 1, j)[:, np.newaxis]
        parts.append(Lookup(j, levels, distance * np.sqrt(len(levels)) * positions))
    return Concatenation(parts) if len(parts) > 1 else kernel.coordinates


def _fit_expert(covariance: Covariance, data: Dataset, rows: Array) -> tuple[Expert, Array, Array]:
    """Return an expert, and the left-out residuals and posterior variances of its rows.

    Leaving out a block B gives the residuals ``inv(P[B, B]) @ (P @ y)[B]``, where P is the inverse
    of the covariance.
    """
    kernel, data, noise = covariance.kernel, data.take(rows), covariance.noise[rows]
    embedded = kernel.embed(Queries(data.points))
    matrix = kernel.matrix(embedded, noise)
    noise = noise + kernel.nugget * kernel.diagonal(embedded)
    if data.groups is not None:
        matrix += covariance.group_variance * np.equal.outer(data.groups, data.groups)
    root = inverse_root(matrix)
    alpha = root.T @ (root @ data.y)
    if data.groups is None:
        # The other observations of the same row stay in, and add their precision.
        precision = np.einsum("ij,ij->j", root, root) + (data.repeats - 1) / noise
        residual = alpha * (data.repeats / precision)[:, np.newaxis]
        variance = data.repeats**2 / precision - data.repeats * noise
    else:
        residual, variance = np.empty(data.y.shape), -noise - covariance.group_variance
        for group in rows_by_group(data.groups):
            block = root[group[0] :, group]
            inverse = np.linalg.inv(block.T @ block)
            residual[group] = inverse @ alpha[group]
            variance[group] += inverse.diagonal()
    return Expert(rows, embedded.envelope * alpha, embedded.trend.T @ alpha), residual, variance
