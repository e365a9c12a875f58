"""The additive member: a penalised spline for each feature, and an effect for each level.

Each effect's penalty maximises the marginal likelihood, by MacKay's fixed-point rule.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from skmls._typing import Array
from skmls.engines.thinning import spread_out
from skmls.ensemble.features import Feature
from skmls.ensemble.penalised import GlobalFit, Moments, fit_penalised, moments
from skmls.ensemble.rows import Rows
from skmls.ensemble.views import Joined, View

_ROUNDS = 12
# The starting variance of each kind of effect, before it is shared among the features.
_FIRST_VARIANCE = np.array([0.5, 0.1, 0.03, 0.5, 0.5, 0.5, 0.5])
# An effect's variance is drawn to those of its kind, as if by this many coefficients.
_POOLING = 2.0
_LEAST_NOISE = 1e-10


class Variances(NamedTuple):
    """The variances that explain the targets best."""

    effects: Array
    noise: float
    shared: float  # by a group's rows, over the noise
    freedom: float  # about how many of these values the data decided


class Additive(NamedTuple):
    """The fit, and what other members start from."""

    fit: GlobalFit
    left_out: Array
    variances: Variances
    effects: list[View]  # each feature's basis, times the root of its coefficients' covariance
    relevance: Array  # the variance of each feature's fitted effect


def fit_additive(features: list[Feature], rows: Rows) -> Additive:
    """Return the additive fit to targets whose mean is 0 and whose variance is 1."""
    found = moments(Joined([feature.view for feature in features]), rows)
    variances = _choose_variances(found, features)
    ratios = iter(variances.effects / variances.noise)
    roots = [_root([m * np.sqrt(next(ratios)) for m in f.effects.values()]) for f in features]
    view = Joined([f.view.mapped(root) for f, root in zip(features, roots, strict=True)])
    found = found.mapped(linalg.block_diag(*roots))
    fit, left_out = fit_penalised(view, rows, found, variances.shared)
    ends, centred = np.cumsum([0] + [root.shape[1] for root in roots]), _centred(found.products)
    parts = [(fit.coefficients[1:][a:b], centred[a:b, a:b]) for a, b in pairwise(ends)]
    relevance = np.array([np.sum(c * (gram @ c)) for c, gram in parts]) / found.products[0, 0]
    deviation = np.sqrt(variances.noise)
    effects: list[View] = [
        f.view.mapped(deviation * r) for f, r in zip(features, roots, strict=True)
    ]
    return Additive(fit, left_out, variances, effects, np.maximum(relevance, 0.0))


def _root(blocks: list[Array]) -> Array:
    """Return a matrix with the same outer product as `blocks` side by side, and no wider."""
    whole = np.hstack(blocks)
    return linalg.qr(whole.T, mode="economic")[1].T if whole.shape[1] > len(whole) else whole


def _centred(products: Array) -> Array:
    """Return the products about the means, without the constant."""
    return products[1:, 1:] - np.outer(products[0, 1:], products[0, 1:] / products[0, 0])


def _compressed(products: Array, n_targets: int) -> tuple[Array, Array, float]:
    """Return the fewest rows that have these products, and the squares that no fit can explain."""
    values, vectors = np.linalg.eigh(products[:-n_targets, :-n_targets])
    kept = values > 1e-13 * max(values[-1], 1e-100)
    root, vectors = np.sqrt(values[kept])[:, np.newaxis], vectors[:, kept].T
    y = vectors @ products[:-n_targets, -n_targets:] / root
    return root * vectors, y, max(np.trace(products[-n_targets:, -n_targets:]) - np.sum(y**2), 0.0)


def _choose_variances(found: Moments, features: list[Feature]) -> Variances:
    blocks = [np.hstack(list(feature.effects.values())) for feature in features]
    effects = sparse.csr_array(sparse.block_diag(blocks))
    kinds = np.array([kind for feature in features for kind in feature.effects])
    sizes = [matrix.shape[1] for feature in features for matrix in feature.effects.values()]
    owner, targets = np.repeat(np.arange(len(kinds)), sizes), found.n_targets
    variances, noise = _FIRST_VARIANCE[kinds] / len(features), 0.3
    shared = 0.5 if len(found.sums) else 0.0
    for done in range(_ROUNDS):
        if shared or not done:
            products = found.discounted(shared)
            basis, y, beyond = _compressed(_centred(products), targets)
            unscaled = basis @ effects
        size = np.sqrt(variances[owner] / noise)
        design = unscaled * size
        lower = np.linalg.cholesky(design @ design.T + np.eye(len(design)))
        whitened = linalg.solve_triangular(lower, design, lower=True)
        coefficients = whitened.T @ linalg.solve_triangular(lower, y, lower=True)
        freedom = np.bincount(owner, np.sum(whitened**2, axis=0))
        squares = np.bincount(owner, np.mean(coefficients**2, axis=1)) / noise
        left = np.sum((y - design @ coefficients) ** 2) + beyond
        noise = max(
            left / targets / max(found.n_observations - 1 - freedom.sum(), 0.5), _LEAST_NOISE
        )
        if shared:
            sums = found.sums[spread_out(len(found.sums), 1000)]
            centred = (sums - np.outer(sums[:, 0], products[0] / products[0, 0]))[:, 1:]
            mapped = centred[:, :-targets] @ effects * size
            doubt = np.sum(mapped**2, axis=1) - np.sum((mapped @ whitened.T) ** 2, axis=1)
            residual = centred[:, -targets:] - mapped @ coefficients
            shared = _next_shared(shared, sums[:, 0], residual / np.sqrt(noise), doubt)
        variances = _next_variances(variances, squares, freedom, kinds)
    return Variances(variances, noise, shared, float(np.sum(freedom / (freedom + _POOLING)) / 2))


def _next_variances(variances: Array, squares: Array, freedom: Array, kinds: Array) -> Array:
    """Return each effect's mean square for a degree of freedom, drawn to those of its kind.

    `squares` are the sums of squared coefficients, in units of the present `variances`.
    """
    kind = np.unique(kinds, return_inverse=True)[1]
    typical = np.exp(np.bincount(kind, np.log(variances)) / np.bincount(kind))
    pooled = typical * np.bincount(kind, squares) / (np.bincount(kind, freedom) + 1e-12)
    return np.clip(
        (variances * squares + _POOLING * pooled[kind]) / (freedom + _POOLING), 1e-14, 1e9
    )


def _next_shared(shared: float, weight: Array, residual: Array, doubt: Array) -> float:
    """Return the same for the groups' errors, from their summed weights and residuals."""
    factor = shared / (1 + shared * weight)
    squares = factor**2 @ np.mean(residual**2, axis=1)
    freedom = np.sum(factor * weight - factor**2 * doubt / shared)
    return float(np.clip(squares / max(freedom, 1e-12), 1e-6, 1e6))
