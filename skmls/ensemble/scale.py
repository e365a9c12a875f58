"""Fit the conditional scale of the errors, as a product of smooth factors."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.ensemble.dataset import Dataset, design_effect
from skmls.ensemble.folds import assign_folds
from skmls.ensemble.lattices import fit_ranks
from skmls.predictors.errors import ConditionalScale
from skmls.predictors.lattice import Basis, bases

# A node's factor is drawn towards one as if by this many rows. Cross-validation chooses.
_PRIOR_ROWS, _FOLDS = (0.5, 2.0, 12.0, 72.0, 432.0), 10
# A factor must raise the left-out log likelihood by this much, and by more if many were tried. With
# about the second number of rows or fewer, it takes more again, since a few errors often mislead.
_LEAST_GAIN, _FEW_ROWS = 0.5, 60.0
# The finest lattice has this many rows in a cell.
LEAST_ROWS = 8
# As a share of the mean: an error of zero would have no logarithm.
_LEAST_ERROR = 1e-3


class _Sizes(NamedTuple):
    """The errors to describe."""

    size: Array  # absolute values
    weight: Array  # sums to the number of independent observations
    fold: Array


class _Factor(NamedTuple):
    """A factor's logarithm, and what it adds to the left-out log likelihood."""

    gain: float
    at_nodes: Array
    cross_fitted: Array  # at each row, without its fold


def fit_scale(
    data: Dataset, error: Array, period: Array, candidates: list[Array]
) -> tuple[ConditionalScale, Array]:
    """Return the product of the factors that help, and its value at each row without its fold.

    Each lattice in `candidates` is tried on what the factors so far leave, the best alone first.
    """
    level = max(float(np.average(np.abs(error), weights=data.weight)), 1e-100)
    size = np.maximum(np.abs(error) / level, _LEAST_ERROR)
    sizes = _Sizes(size, data.weight / design_effect(data, size - 1), assign_folds(data, _FOLDS))
    ranks = tuple(map(fit_ranks, data.points.T, period))
    least_gain = _LEAST_GAIN + np.log(max(len(candidates), 1)) / 2 + _FEW_ROWS / sizes.weight.sum()
    alone = np.array([_fit_factor(sizes, b).gain for b in bases(ranks, candidates, data.points)])
    tried = [candidates[k] for k in np.argsort(-alone, kind="stable")]
    lattices, logs, cross_fitted = [], [], np.zeros(len(error))
    for cells, basis in zip(tried, bases(ranks, tried, data.points), strict=True):
        factor = _fit_factor(sizes._replace(size=size * np.exp(-cross_fitted)), basis)
        if factor.gain > least_gain:
            lattices.append(cells)
            logs.append(factor.at_nodes)
            cross_fitted += factor.cross_fitted
    return ConditionalScale(level, ranks, lattices, logs), level * np.exp(cross_fitted)


def _fit_factor(sizes: _Sizes, basis: Basis) -> _Factor:
    """Return the factor on one lattice.

    The sizes are taken to be gamma variables, so a node's factor is a mean with a prior.
    """
    n_folds, mean = sizes.fold.max() + 1, sizes.weight @ sizes.size / sizes.weight.sum()
    size, slots = sizes.size / mean, basis.nodes * n_folds + sizes.fold[:, np.newaxis]
    weight = basis.shares * sizes.weight[:, np.newaxis]
    parts = weight * size[:, np.newaxis], weight
    sums = np.array([np.bincount(slots.ravel(), p.ravel(), basis.size * n_folds) for p in parts])
    totals = sums.reshape(2, -1, n_folds).sum(axis=2)
    others = np.maximum(np.repeat(totals, n_folds, axis=1) - sums, 0.0)
    dispersion = max(sizes.weight @ (size - 1) ** 2 / sizes.weight.sum(), 0.5)
    factors = []
    for prior in _PRIOR_ROWS:
        logs = np.log((others[0] + prior) / (others[1] + prior))
        held_out = np.einsum("ij,ij->i", basis.shares, logs[slots])
        gain = sizes.weight @ (size * -np.expm1(-held_out) - held_out) / dispersion
        at_nodes = np.log(mean * (totals[0] + prior) / (totals[1] + prior))
        factors.append(_Factor(gain, at_nodes, held_out + np.log(mean)))
    return max(factors, key=lambda factor: factor.gain)
