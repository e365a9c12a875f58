"""The variance that a query adds by holding values of a kind that `fit` did not see."""

from dataclasses import dataclass

import numpy as np

from skmls._typing import Array


@dataclass(frozen=True, eq=False)
class Novelty:
    """How much the prediction depends on each encoded column, and where that is known.

    The members' own variances cannot show this. Their feature maps level off beyond the training
    range, and they take an imputed value for a measured one. Each attribute has an entry for each
    column, and the variances are in standardised units of the target.

    Attributes
    ----------
    low, high, spread
        The training range, infinite for a category or a periodic column, and a standard deviation.
    beyond_variance
        A value that is h standard deviations beyond the range adds about this times h squared.
    exactness : float
        From 0 to 1. A nearly exact fit probably has the right form, and so holds a little beyond
        the range. This share of h counts only once the members level off.
    missing_variance
        The variance that a missing value adds, if the other columns say nothing about it.
    unseen_variance
        The same for a level that `fit` did not see.
    gaps, gap_variance
        The lower and the upper end of the column's widest empty stretch, and the distance from them
        within which a value is still familiar; and the variance that a value deep inside adds.
    categorical
        Whether the column is a category.
    most_unknown : float
        Missing values, unseen levels and gaps together add no more than this.
    """

    low: Array
    high: Array
    spread: Array
    beyond_variance: Array
    exactness: float
    missing_variance: Array
    unseen_variance: Array
    gaps: Array
    gap_variance: Array
    categorical: Array
    most_unknown: float

    def beyond(self, points: Array) -> Array:
        """Return the variance that comes of values outside the training range."""
        excess = np.fmax(np.fmax(points - self.high, self.low - points), 0.0)
        h = np.minimum(excess, 1e50 * self.spread) / self.spread
        return (h - self.exactness * np.tanh(h)) ** 2 @ self.beyond_variance

    def unknown(self, points: Array, uncertainty: Array | float) -> Array:
        """Return the variance from unseen levels, gaps, and values imputed with `uncertainty`."""
        missing = np.where(self.categorical, np.isnan(points), np.minimum(uncertainty, 1.0))
        variance = missing @ self.missing_variance + (points < 0) @ self.unseen_variance
        lower, upper, familiar = self.gaps
        depth = np.fmax(np.minimum(points - lower, upper - points), familiar)
        variance += (1 - familiar / depth) ** 2 @ self.gap_variance
        return np.minimum(variance, self.most_unknown)
