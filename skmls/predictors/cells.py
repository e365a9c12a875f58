"""Let a query that equals a training row profit from that row's copies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skmls._typing import Array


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
