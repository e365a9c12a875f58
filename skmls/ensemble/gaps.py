"""Fill the gaps in numeric columns from the other columns, and note where they were."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from skmls._typing import Array
from skmls.engines.runner import slices
from skmls.engines.thinning import spread_out

_SCORES = np.linspace(-2.5, 2.5, 21)
_SAMPLE = 4000
_ROUNDS = 6
# With more numeric columns than this, the others' gaps take their medians.
_MAX_RELATED = 100
# A pattern of gaps in fewer rows than this cannot show that it predicts.
_LEAST_FLAGGED = 3


@dataclass(frozen=True, eq=False)
class Filler:
    """A gap takes its most likely value, if the columns' normal scores are jointly normal."""

    columns: Array
    quantiles: Array  # (columns, scores)
    scores: Array
    precision: Array  # of the first columns' scores
    flagged: Array  # the columns that gain one that is 1 at their gaps

    def __call__(self, points: Array) -> Array:
        """Return `points` with their gaps filled, and the flags after them."""
        filled = np.hstack([points, np.isnan(points[:, self.flagged])])
        rows = np.flatnonzero(np.isnan(points[:, self.columns]).any(axis=1))
        if not len(rows):
            return filled
        values = points[np.ix_(rows, self.columns)]
        related, scores = len(self.precision), _normal_scores(values, self.quantiles, self.scores)
        scores[:, :related] = _expected(scores[:, :related], self.precision)[0]
        for j in np.flatnonzero(np.isnan(values).any(axis=0)):
            gaps = np.isnan(values[:, j])
            likely = np.interp(np.nan_to_num(scores[gaps, j]), self.scores, self.quantiles[j])
            filled[rows[gaps], self.columns[j]] = likely
        return filled


def fit_filler(points: Array, numeric: Array) -> Filler:
    """Return the filler for the columns `numeric`."""
    gaps = np.isnan(points[:, numeric])
    counts = gaps.sum(axis=0)
    informative = (counts >= _LEAST_FLAGGED) & (counts <= len(points) - _LEAST_FLAGGED)
    patterns = {gaps[:, j].tobytes(): numeric[j] for j in np.flatnonzero(informative)[::-1]}
    columns = numeric[np.argsort(counts == 0, kind="stable")]  # those with gaps first
    values = points[np.ix_(spread_out(len(points), _SAMPLE), columns)]
    quantiles = np.array([_quantiles(points[:, j]) for j in columns]).reshape(-1, len(_SCORES))
    scores = _normal_scores(values[:, :_MAX_RELATED], quantiles, _SCORES)
    flagged = np.array(sorted(patterns.values()), dtype=int)
    return Filler(columns, quantiles, _SCORES, _precision(scores), flagged)


def _quantiles(x: Array) -> Array:
    x = np.sort(x[~np.isnan(x)])
    if not len(x):
        return np.zeros(len(_SCORES))
    return np.interp(_SCORES, ndtri((np.arange(len(x)) + 0.5) / len(x)), x)


def _normal_scores(values: Array, quantiles: Array, scores: Array) -> Array:
    result = np.empty(values.shape)
    for j, x in enumerate(values.T):
        distinct, inverse = np.unique(quantiles[j], return_inverse=True)
        result[:, j] = np.interp(x, distinct, np.bincount(inverse, scores) / np.bincount(inverse))
    return np.where(np.isnan(values), np.nan, result)


def _expected(scores: Array, precision: Array) -> tuple[Array, Array]:
    """Return the scores with their gaps filled, and the summed covariance of what was filled in."""
    gaps, filled = np.isnan(scores), np.nan_to_num(scores)
    pull, counts, doubt = filled @ precision, gaps.sum(axis=1), np.zeros(precision.shape)
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for part in slices(len(alike), 1 + 1_000_000 // count**2):
            rows = alike[part, np.newaxis]
            where = np.nonzero(gaps[alike[part]])[1].reshape(-1, count)
            block = where[:, :, np.newaxis], where[:, np.newaxis]
            covariance = np.linalg.inv(precision[block])
            filled[rows, where] = -np.einsum("ijk,ik->ij", covariance, pull[rows, where])
            np.add.at(doubt, block, covariance)
    return filled, doubt


def _precision(scores: Array) -> Array:
    """Return the scores' precision by expectation-maximisation, shrunk towards independence."""
    count, width = scores.shape
    precision, prior = np.eye(width), 1 + width / 4 + count / 100
    for _ in range(_ROUNDS if np.isnan(scores).any() else 1):
        filled, doubt = _expected(scores, precision)
        scatter = filled.T @ filled + doubt + prior * np.eye(width)
        precision = np.linalg.inv(scatter / (count + prior))
    return precision
