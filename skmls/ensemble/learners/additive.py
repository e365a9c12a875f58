"""The additive model: a penalised spline for each number, and a random intercept for each level.

The variance of each effect maximises the marginal likelihood, by MacKay's fixed-point update.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import checkpoint
from skmls.engines.thinning import spread_out
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.features import FeatureSet
from skmls.ensemble.learners.penalised import Moments, fit_penalised, moments
from skmls.ensemble.members import Fit
from skmls.predictors.cholesky import inverse_root

ROUNDS = 12
# The starting variance of each kind of effect, before it is shared among the features.
_FIRST_VARIANCE = np.array([0.5, 0.1, 0.03, 0.5, 0.5, 0.5, 0.5])
# An effect's variance is drawn towards those of its kind, as if by this many coefficients.
_POOLING = 2.0
_LEAST_NOISE = 1e-10
# A Gaussian process gets the directions whose prior variance over all the rows is at least this
# share of one row's noise.
_LEAST_SIGNAL = 0.03


class Variances(NamedTuple):
    """The variance components that explain the targets best."""

    effects: Array
    noise: float
    group_ratio: float  # the variance of a group's random effect, divided by the noise's
    freedom: float  # about how many of these values the data decided


class Additive(NamedTuple):
    """The fit, and what the Gaussian processes start from."""

    fit: Fit
    variances: Variances
    roots: list[Array]  # of the prior covariance of each feature's coefficients
    coefficients: list[Array]  # of each feature's basis
    relevance: Array  # the variance of each feature's fitted effect


def fit_additive(features: FeatureSet, data: Dataset) -> Additive:
    """Return the additive model of targets with a mean of about 0 and a variance of at most 1."""
    found, tuning = moments(features.basis, data), data.for_tuning()
    variances = _choose_variances(
        found if tuning is data else moments(features.basis, tuning), features
    )
    ratios = iter(variances.effects / variances.noise)
    roots = [
        _root([m * np.sqrt(next(ratios)) for m in f.effects.values()]) for f in features.features
    ]
    basis = features.times(roots)
    found = found.times(basis.matrix)
    fit, whitened = fit_penalised(basis, data, variances.group_ratio, found)
    ends, centred = np.cumsum([0] + [root.shape[1] for root in roots]), _centred(found.products)
    parts = [(whitened[1:][a:b], centred[a:b, a:b]) for a, b in pairwise(ends)]
    relevance = np.array([np.sum(c * (gram @ c)) for c, gram in parts]) / found.products[0, 0]
    return Additive(
        fit=fit._replace(freedom=variances.freedom),
        variances=variances,
        roots=[
            np.sqrt(variances.noise) * _leading(root, part[1])
            for root, part in zip(roots, parts, strict=True)
        ],
        coefficients=[root @ part[0] for root, part in zip(roots, parts, strict=True)],
        relevance=np.maximum(relevance, 0.0),
    )


def _root(blocks: list[Array]) -> Array:
    """Return a matrix with the same outer product as `blocks` side by side, and no wider."""
    whole = np.hstack(blocks)
    return np.asarray(np.linalg.qr(whole.T, mode="r")).T if whole.shape[1] > len(whole) else whole


def _leading(root: Array, gram: Array) -> Array:
    """Return `root` without the directions that the prior has all but switched off."""
    values, vectors = np.linalg.eigh(gram)
    return root @ vectors[:, values >= min(_LEAST_SIGNAL, values[-1])]


def _centred(products: Array) -> Array:
    """Return the products about the means, without the constant."""
    return products[1:, 1:] - np.outer(products[0, 1:], products[0, 1:] / products[0, 0])


def _compressed(products: Array, n_targets: int) -> tuple[Array, Array, float]:
    """Return the fewest rows that have these products, and the squares that no fit can explain."""
    values, vectors = np.linalg.eigh(products[:-n_targets, :-n_targets])
    kept = values > 1e-13 * values.max(initial=1e-100)
    root, vectors = np.sqrt(values[kept])[:, np.newaxis], vectors[:, kept].T
    y = vectors @ products[:-n_targets, -n_targets:] / root
    return root * vectors, y, max(np.trace(products[-n_targets:, -n_targets:]) - np.sum(y**2), 0.0)


def _choose_variances(found: Moments, features: FeatureSet) -> Variances:
    """Return the variance components. Each round is a ridge regression on all the effects."""
    each = [(kind, m) for feature in features.features for kind, m in feature.effects.items()]
    effects = features.times(
        [np.hstack(list(f.effects.values())) for f in features.features]
    ).matrix
    kinds, n_targets = np.array([kind for kind, _ in each], dtype=int), found.n_targets
    owner = np.repeat(np.arange(len(kinds)), [matrix.shape[1] for _, matrix in each])
    variances, noise = _FIRST_VARIANCE[kinds] / max(len(features.features), 1), 0.3
    group_ratio = 0.5 if len(found.group_sums) else 0.0
    for done in range(ROUNDS):
        checkpoint()
        if group_ratio or not done:
            products = found.generalised(group_ratio)
            basis, y, unexplained = _compressed(_centred(products), n_targets)
            unscaled = basis @ effects
        size = np.sqrt(variances[owner] / noise)
        design = unscaled * size
        root = inverse_root(design @ design.T + np.eye(len(design)))
        whitened = root @ design
        coefficients = whitened.T @ (root @ y)
        freedom = np.bincount(owner, np.einsum("ij,ij->j", whitened, whitened), len(kinds))
        squares = np.bincount(owner, np.mean(coefficients**2, axis=1), len(kinds)) / noise
        left = (np.sum((y - design @ coefficients) ** 2) + unexplained) / n_targets
        noise = max(left / max(found.n_observations - 1 - freedom.sum(), 0.5), _LEAST_NOISE)
        if group_ratio:
            sums = found.group_sums[spread_out(len(found.group_sums), 1000)]
            centred = (sums - np.outer(sums[:, 0], products[0] / products[0, 0]))[:, 1:]
            mapped = centred[:, :-n_targets] @ effects * size
            uncertainty = np.sum(mapped**2, axis=1) - np.sum((mapped @ whitened.T) ** 2, axis=1)
            residual = (centred[:, -n_targets:] - mapped @ coefficients) / np.sqrt(noise)
            group_ratio = _next_group_ratio(group_ratio, sums[:, 0], residual, uncertainty)
        variances = _next_variances(variances, squares, freedom, kinds)
    return Variances(
        variances, noise, group_ratio, float(np.sum(freedom / (freedom + _POOLING)) / 2)
    )


def _next_variances(variances: Array, squares: Array, freedom: Array, kinds: Array) -> Array:
    """Return each effect's mean square for a degree of freedom, drawn towards those of its kind.

    `squares` are the sums of squared coefficients, in units of the present `variances`.
    """
    kind = np.unique(kinds, return_inverse=True)[1]
    typical = np.exp(np.bincount(kind, np.log(variances)) / np.bincount(kind))
    pooled = typical * np.bincount(kind, squares) / (np.bincount(kind, freedom) + 1e-12)
    updated = (variances * squares + _POOLING * pooled[kind]) / (freedom + _POOLING)
    return np.clip(updated, 1e-14, 1e9)


def _next_group_ratio(ratio: float, weight: Array, residual: Array, uncertainty: Array) -> float:
    """Return the same update for the groups' effect, from their summed weights and residuals."""
    factor = ratio / (1 + ratio * weight)
    squares = factor**2 @ np.mean(residual**2, axis=1)
    freedom = np.sum(factor * weight - factor**2 * uncertainty / ratio)
    return float(np.clip(squares / max(freedom, 1e-12), 1e-6, 1e6))
