"""Penalised least squares on a basis, with exact leave-one-out and leave-one-group-out values.

A group's rows may share a random effect. Its variance, divided by the noise's, is `group_ratio`.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from skmls._typing import Array
from skmls.engines.runner import slices
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.folds import rows_by_group
from skmls.ensemble.members import Fit
from skmls.predictors.base import Prediction
from skmls.predictors.cholesky import inverse_root
from skmls.predictors.features import FeatureMap, with_constant
from skmls.predictors.linear import Linear

_BATCH = 2048


class Moments(NamedTuple):
    """Weighted sums of products of a constant, a basis and the targets, in that order."""

    products: Array
    group_sums: Array  # (groups, columns); it has no rows without groups
    n_observations: float
    n_targets: int

    def generalised(self, group_ratio: float) -> Array:
        """Return the products that generalised least squares needs, given the groups' effect."""
        factors = group_ratio / (1 + group_ratio * self.group_sums[:, 0])
        return self.products - (self.group_sums.T * factors) @ self.group_sums

    def times(self, matrix: Array) -> "Moments":
        """Return the moments of the basis times `matrix`."""
        whole = linalg.block_diag(1.0, matrix, np.eye(self.n_targets))
        products = whole.T @ self.products @ whole
        return self._replace(products=products, group_sums=self.group_sums @ whole)


def moments(basis: FeatureMap, data: Dataset) -> Moments:
    """Return the moments of `basis`, in one pass over the rows."""
    width = 1 + basis(data.points[:1]).shape[1] + data.y.shape[1]
    products = np.zeros((width, width))
    sums = np.zeros((0 if data.groups is None else data.groups.max() + 1, width))
    for part in slices(len(data.y), _BATCH):
        root = np.sqrt(data.weight[part])
        block = np.hstack([with_constant(basis(data.points[part])), data.y[part]]) * root[:, None]
        products += block.T @ block
        if data.groups is not None:
            present, group = np.unique(data.groups[part], return_inverse=True)
            sums[present] += sparse.csr_array((root, (group, np.arange(len(root))))) @ block
    return Moments(products, sums, float(data.repeats.sum()), data.y.shape[1])


def fit_penalised(
    basis: FeatureMap, data: Dataset, group_ratio: float = 0.0, known: Moments | None = None
) -> tuple[Fit, Array]:
    """Return the fit with a penalty of one on each squared coefficient, and those coefficients.

    `known` holds the moments of `basis`, if they have been computed already.
    """
    products = (known or moments(basis, data)).generalised(group_ratio)
    size = len(products) - data.y.shape[1]
    gram = products[:size, :size]
    # The constant's slight penalty gives an answer when no row is left.
    penalty = np.append(1e-9 * gram[0, 0], 1 + 1e-12 * np.diag(gram)[1:])
    root = inverse_root(gram + np.diag(penalty)).T  # of the coefficients' posterior covariance
    coefficients = root @ (root.T @ products[:size, size:])
    both = np.hstack([coefficients, root / np.sqrt(1 + group_ratio)])
    features, folded = basis.fold(both[1:])
    predictor = Linear(
        features, *map(np.array, np.hsplit(np.vstack([both[0], folded]), [data.y.shape[1]]))
    )
    left_out = _without_rows(predictor, data, group_ratio)
    return Fit(predictor, left_out), coefficients


def _without_rows(predictor: Linear, data: Dataset, group_ratio: float) -> Prediction:
    """Return the prediction of each row without one of its observations, or without its group."""
    assert predictor.root is not None
    value, variance = np.empty(data.y.shape), np.empty(len(data.y))
    groups = [np.arange(len(data.y))] if data.groups is None else rows_by_group(data.groups)
    for rows in _batches(groups, whole=data.groups is not None):
        joined = np.concatenate(rows)
        design = with_constant(predictor.features(data.points[joined]))
        whitened = design @ predictor.root * np.sqrt(1 + group_ratio)
        residual = data.y[joined] - design @ predictor.coefficients
        if data.groups is None:
            own = np.sum(whitened**2, axis=1)
            rest = np.maximum(1 - own * data.weight[joined] / data.repeats[joined], 1e-12)
            value[joined], variance[joined] = data.y[joined] - residual / rest[:, None], own / rest
            continue
        ends = np.cumsum([len(group) for group in rows])[:-1]
        parts = zip(rows, np.split(whitened, ends), np.split(residual, ends), strict=True)
        for group, basis, own in parts:
            left, variance[group] = _without_group(basis, own, data.weight[group], group_ratio)
            value[group] = data.y[group] - left
    return Prediction(value, variance / (1 + group_ratio))


def _batches(groups: list[Array], whole: bool) -> list[list[Array]]:
    """Return lists of row positions with about `_BATCH` rows in each list."""
    if not whole:
        return [[groups[0][part]] for part in slices(len(groups[0]), _BATCH)]
    batch = np.cumsum([len(group) for group in groups]) // _BATCH
    return [[groups[k] for k in members] for members in rows_by_group(batch)]


def _without_group(
    whitened: Array, residual: Array, weight: Array, group_ratio: float
) -> tuple[Array, Array]:
    """Return one group's residuals and variances under the fit to the other groups."""
    block = np.hstack([whitened, residual])
    # Taking this share of the group's mean from each row makes their errors independent.
    share = 1 - 1 / np.sqrt(1 + group_ratio * weight.sum())
    block = (block - share * weight @ block / weight.sum()) * np.sqrt(weight)[:, np.newaxis]
    if len(block) > block.shape[1]:
        block = np.asarray(np.linalg.qr(block, mode="r"))
    basis, own = block[:, : whitened.shape[1]], block[:, whitened.shape[1] :]
    overlap = whitened @ basis.T
    gain = np.linalg.solve((1 + 1e-12) * np.eye(len(block)) - basis @ basis.T, overlap.T).T
    added = np.abs(np.sum(gain * overlap, axis=1))
    return residual + gain @ own, np.sum(whitened**2, axis=1) + added
