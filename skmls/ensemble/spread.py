"""The typical size of the errors, as a product of smooth factors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.ensemble.evidence import design_effect, folds_of
from skmls.ensemble.ranks import Basis, Ranks, bases, fit_ranks, lattices
from skmls.ensemble.rows import Rows
from skmls.ensemble.stacking import FOLDS

# A node's factor is drawn towards one as if by this many rows. Cross-validation chooses.
_PRIOR_ROWS = (0.5, 2.0, 12.0, 72.0, 432.0)
# A factor must raise the left-out logarithm of the likelihood by this much, and by more
# if many were tried.
_LEAST_GAIN = 0.5
LEAST_ROWS = 8
# As a share of the mean: an error of zero would have no logarithm.
_LEAST_ERROR = 1e-3


@dataclass(frozen=True, eq=False)
class Spread:
    """The mean absolute error, as a function of some coordinates.

    Attributes
    ----------
    cells : tuple of ndarray of shape (n_coordinates,)
        Each factor's lattice on the `ranks`.
    logs : tuple of ndarray of shape (n_nodes,)
        Each factor's logarithm at its nodes.
    """

    level: float
    ranks: tuple[Ranks, ...]
    cells: tuple[Array, ...]
    logs: tuple[Array, ...]

    def at(self, points: Array) -> Array:
        """Return the mean absolute error at each point."""
        total = np.zeros(len(points))
        for basis, logs in zip(bases(self.ranks, self.cells, points), self.logs, strict=True):
            total += (basis.shares * logs[basis.nodes]).sum(axis=1)
        return self.level * np.exp(total)


class _Sizes(NamedTuple):
    """The errors to describe."""

    size: Array  # absolute values
    weight: Array  # sums to the number of independent observations
    fold: Array


class _Factor(NamedTuple):
    """A factor's logarithm, and what it adds to that of the left-out likelihood."""

    gain: float
    at_nodes: Array
    held_out: Array  # at each row, without its fold


def fit_spread_by_place(rows: Rows, error: Array, period: Array) -> tuple[Spread, Array]:
    """Return `fit_spread` on ever finer lattices over all the rows' features."""
    return fit_spread(rows, error, period, lattices(rows.points, LEAST_ROWS))


def fit_spread(
    rows: Rows, error: Array, period: Array, candidates: list[Array]
) -> tuple[Spread, Array]:
    """Return the product of the factors that pay, and its value at each row without its fold.

    Each lattice in `candidates` is tried on what the factors so far leave, the best alone first.
    """
    level = max(float(np.average(np.abs(error), weights=rows.weight)), 1e-100)
    size = np.maximum(np.abs(error) / level, _LEAST_ERROR)
    weight = rows.weight / design_effect(rows, size - 1)
    sizes = _Sizes(size, weight, folds_of(rows, FOLDS))
    ranks = tuple(map(fit_ranks, rows.points.T, period))
    alone = [_fit_factor(sizes, basis).gain for basis in bases(ranks, candidates, rows.points)]
    tried = [candidates[k] for k in np.argsort(np.negative(alone), kind="stable")]
    cells, logs, held_out = [], [], np.zeros(len(error))
    for counts, basis in zip(tried, bases(ranks, tried, rows.points), strict=True):
        factor = _fit_factor(sizes._replace(size=size * np.exp(-held_out)), basis)
        if factor.gain > _LEAST_GAIN + np.log(len(candidates)) / 2:
            cells.append(counts)
            logs.append(factor.at_nodes)
            held_out += factor.held_out
    return Spread(level, ranks, tuple(cells), tuple(logs)), level * np.exp(held_out)


def _fit_factor(sizes: _Sizes, basis: Basis) -> _Factor:
    """Return the factor on one lattice.

    The sizes are taken to be gamma variables, so a node's factor is a mean with a prior.
    """
    n_folds, mean = sizes.fold.max() + 1, np.average(sizes.size, weights=sizes.weight)
    size, slots = sizes.size / mean, basis.nodes * n_folds + sizes.fold[:, np.newaxis]
    weight = basis.shares * sizes.weight[:, np.newaxis]
    sums = np.array(
        [
            np.bincount(slots.ravel(), part.ravel(), basis.size * n_folds).reshape(-1, n_folds)
            for part in (weight * size[:, np.newaxis], weight)
        ]
    )
    totals = sums.sum(axis=2)
    others = np.maximum(totals[:, :, np.newaxis] - sums, 0.0)
    dispersion = max(np.average((size - 1) ** 2, weights=sizes.weight), 0.5)
    factors = []
    for prior in _PRIOR_ROWS:
        logs = np.log((others[0] + prior) / (others[1] + prior)).ravel()
        held_out = np.einsum("ij,ij->i", basis.shares, logs[slots])
        gain = sizes.weight @ (size * -np.expm1(-held_out) - held_out) / dispersion
        at_nodes = np.log(mean * (totals[0] + prior) / (totals[1] + prior))
        factors.append(_Factor(gain, at_nodes, held_out + np.log(mean)))
    return max(factors, key=lambda factor: factor.gain)
