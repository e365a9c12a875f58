"""Global least squares on a basis, with a penalty: the widest window."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from skmls._typing import Array
from skmls.engines.runner import Runner, slices
from skmls.ensemble.members import Prediction
from skmls.ensemble.rows import Rows, by_group
from skmls.ensemble.views import View

BATCH = 2048


@dataclass(frozen=True, eq=False)
class GlobalFit:
    """A linear function of a view."""

    view: View
    coefficients: Array  # (1 + outputs, targets), the constant's first
    root: Array | None  # of the coefficients' covariance; None for a part too small to count

    def predict(self, points: Array, runner: Runner, variance: bool = False) -> Prediction:
        """Predict at each row of `points`."""
        value, spread = np.empty((len(points), self.coefficients.shape[1])), np.zeros(len(points))
        for part in slices(len(points), BATCH):
            design = with_constant(self.view(points[part]))
            value[part] = design @ self.coefficients
            if variance and self.root is not None:
                spread[part] = np.sum((design @ self.root) ** 2, axis=1)
        return Prediction(value, spread if variance else None)


def with_constant(basis: Array) -> Array:
    """Return `basis` after a column of ones."""
    return np.column_stack([np.ones(len(basis)), basis])


class Moments(NamedTuple):
    """Weighted sums of products of a constant, a basis and the targets, in that order."""

    products: Array
    sums: Array  # (groups, columns); none without groups
    n_observations: float
    n_targets: int

    def discounted(self, shared: float) -> Array:
        """Return the products, if a group's rows share an error of `shared` times the noise."""
        return self.products - (self.sums.T * (shared / (1 + shared * self.sums[:, 0]))) @ self.sums

    def mapped(self, matrix: Array) -> "Moments":
        """Return the moments of the basis times `matrix`."""
        whole = linalg.block_diag(1.0, matrix, np.eye(self.n_targets))
        return self._replace(products=whole.T @ self.products @ whole, sums=self.sums @ whole)


def moments(view: View, rows: Rows) -> Moments:
    """Return the moments of `view`, in one pass over the rows."""
    width = 1 + view(rows.points[:1]).shape[1] + rows.y.shape[1]
    products = np.zeros((width, width))
    sums = np.zeros((0 if rows.groups is None else rows.groups.max() + 1, width))
    for part in slices(len(rows.y), BATCH):
        root = np.sqrt(rows.weight[part])
        block = np.hstack([with_constant(view(rows.points[part])), rows.y[part]]) * root[:, None]
        products += block.T @ block
        if rows.groups is not None:
            present, group = np.unique(rows.groups[part], return_inverse=True)
            sums[present] += sparse.csr_array((root, (group, np.arange(len(root))))) @ block
    return Moments(products, sums, float(rows.repeats.sum()), rows.y.shape[1])


def fit_penalised(view: View, rows: Rows, found: Moments, shared: float) -> tuple[GlobalFit, Array]:
    """Return the fit with a penalty of one on each squared coefficient, and its left-out values."""
    products, size = found.discounted(shared), len(found.products) - found.n_targets
    gram = products[:size, :size]
    # The constant's slight penalty gives an answer when nothing is left.
    penalty = np.append(1e-9 * gram[0, 0], 1 + 1e-12 * np.diag(gram)[1:])
    inverse = linalg.cho_solve(linalg.cho_factor(gram + np.diag(penalty)), np.eye(size))
    values, vectors = np.linalg.eigh(inverse @ gram @ inverse)
    kept = values > 1e-7 * values[-1]
    fit = GlobalFit(
        view, inverse @ products[:size, size:], vectors[:, kept] * np.sqrt(values[kept])
    )
    left_out = np.empty(rows.y.shape)
    if rows.groups is None:
        for part in slices(len(rows.y), BATCH):
            design = with_constant(view(rows.points[part]))
            leverage = (
                np.sum(design @ inverse * design, axis=1) * (rows.weight / rows.repeats)[part]
            )
            residual = rows.y[part] - design @ fit.coefficients
            left_out[part] = (
                rows.y[part] - residual / np.maximum(1 - leverage, 1e-12)[:, np.newaxis]
            )
        return fit, left_out
    for group in by_group(rows.groups):
        left_out[group] = _without_group(fit, inverse, rows.take(group), shared)
    return fit, left_out


def _without_group(fit: GlobalFit, inverse: Array, group: Rows, shared: float) -> Array:
    """Return the prediction of one group's rows from the other groups."""
    design = with_constant(fit.view(group.points))
    block = np.hstack([design, group.y - design @ fit.coefficients])
    # Taking this share of the group's mean from each row makes their errors independent.
    share = 1 - 1 / np.sqrt(1 + shared * group.weight.sum())
    block -= share * np.average(block, axis=0, weights=group.weight)
    block *= np.sqrt(group.weight)[:, np.newaxis]
    if len(block) > block.shape[1]:
        block = linalg.qr(block, mode="economic")[1]
    basis, residual = np.hsplit(block, [len(inverse)])
    pull = basis @ inverse
    change = pull.T @ np.linalg.solve((1 + 1e-12) * np.eye(len(block)) - pull @ basis.T, residual)
    return design @ (fit.coefficients - change)
