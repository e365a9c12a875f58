"""The distribution of the errors once their size is divided out: its skew and its tails."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from skmls._typing import Array
from skmls.ensemble.ranks import Ranks, bases, fit_ranks

_SCORES = np.linspace(-4, 4, 41)
# A cell holds at least this many rows, and its distribution is drawn towards the whole's by more.
_ROWS_IN_CELL, _PRIOR_ROWS, _MOST_CELLS = 100, 40.0, 8


@dataclass(frozen=True, eq=False)
class Shape:
    """Quantiles that vary smoothly along one coordinate.

    Attributes
    ----------
    table : ndarray of shape (n_nodes, n_scores)
        Each node's quantiles, at even steps of the normal score from -4 to 4.
    """

    ranks: Ranks
    cells: int
    table: Array

    def quantiles(self, coordinate: Array, levels: Array) -> Array:
        """Return a row for each value of the coordinate, and a column for each level."""
        place = (ndtri(levels) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        left = np.clip(np.floor(place), 0, len(_SCORES) - 2).astype(np.intp)
        at_nodes = self.table[:, left] + (place - left) * np.diff(self.table)[:, left]
        return _shares(self.ranks, self.cells, coordinate) @ at_nodes


def _shares(ranks: Ranks, cells: int, coordinate: Array) -> Array:
    return next(bases([ranks], [np.array([cells])], coordinate[:, np.newaxis])).matrix().toarray()


def fit_shape(errors: Array, weight: Array, coordinate: Array, period: float) -> Shape:
    """Return the errors' distribution by `coordinate`. `weight` counts the observations."""
    order, ranks = np.argsort(errors, kind="stable"), fit_ranks(coordinate, period)
    cells = min(int(weight.sum() / _ROWS_IN_CELL), _MOST_CELLS, 2 * len(ranks.knots) - 2)
    errors, weight = errors[order], weight[order]
    shares = _shares(ranks, cells, coordinate[order]) + _PRIOR_ROWS / weight.sum() * bool(cells)
    return Shape(ranks, cells, np.array([_quantiles(errors, weight * part) for part in shares.T]))


def _quantiles(ascending: Array, weight: Array) -> Array:
    """Return the quantiles at the scores, with a normal tail beyond what the errors can show.

    A new error is as likely to fall in any of the n + 1 spaces that n errors leave.
    """
    weight = weight / weight.sum()
    one = min(weight @ weight, 1.0)
    below = (np.cumsum(weight) - weight / 2 + one / 2) / (1 + one)
    last = -ndtri(one / (1 + one))
    seen = np.clip(_SCORES, -last, last)
    # Few errors also leave their deviation in doubt, as Student's distribution shows.
    deviation = np.sqrt(weight @ ascending**2) * (1 + 4 * one)
    return np.interp(ndtr(seen), below, ascending) + (_SCORES - seen) * deviation
