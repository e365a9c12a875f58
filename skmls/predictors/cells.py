"""Let a query that repeats a training row profit from that row's copies or replicates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.predictors.neighbours import Neighbours, Space


@dataclass(frozen=True, eq=False)
class CellMeans:
    """Combinations of values that recur, the mean target of each, and the weight of that mean."""

    points: Array
    means: Array  # (cells, targets)
    trust: Array  # from 0 to 1

    @cached_property
    def _index(self) -> dict[bytes, int]:
        return {key: k for k, key in enumerate(_keys(self.points))}

    def __call__(self, points: Array, values: Array) -> Array:
        """Return the predicted `values`, drawn to the mean of each query's cell if it has one."""
        cell = np.array([self._index.get(key, -1) for key in _keys(points)])
        trust = np.where(cell < 0, 0.0, self.trust[cell])[:, np.newaxis]
        return values + trust * (self.means[cell] - values)


def _keys(points: Array) -> list[bytes]:
    """Return each row as bytes, in which all NaNs are equal, and so are both zeros."""
    return [row.tobytes() for row in np.where(points == points, points + 0.0, np.inf)]


@dataclass(frozen=True, eq=False)
class ReplicateResiduals:
    """The rows of each set of replicates, and the stack's residuals there.

    The data cannot tell whether such a set is one sample, which will not come again, or a cluster
    in which new rows will fall too. Only a query that lies among its rows is given their residual.

    Attributes
    ----------
    radius : float
        The usual distance between neighbouring replicates. A set's weight fades out from there to
        twice as far.
    """

    space: Space
    points: Array
    residuals: Array  # (rows, targets)
    radius: float

    @cached_property
    def _rows(self) -> Neighbours:
        return Neighbours(self.space(self.points))

    def __call__(self, points: Array, values: Array) -> Array:
        """Return the predicted `values`, corrected by any set that a query lies in."""
        distance, row = (found[:, 0] for found in self._rows.nearest(self.space(points), 1))
        share = np.clip(2 - distance / self.radius, 0.0, 1.0)
        return values + share[:, np.newaxis] * self.residuals[row]
