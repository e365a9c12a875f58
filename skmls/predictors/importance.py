"""How much of a prediction's variation each column accounts for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.predictors.models import Classification, Regression
from skmls.predictors.numerics import scramble

_BATCH_VALUES = 2_000_000


def total_effects(
    function: Callable[[Array], Array],
    points: Array,
    source: Array,
    budget: int,
    least_rows: int,
    donor: Array | None = None,
) -> Array:
    """Return the variance that each source's columns contribute, with all their interactions.

    This is Jansen's estimator of Sobol's total effect: half the mean squared change in `function`
    when those columns are taken from another row. It makes about `budget` predictions. If a
    `donor` row is given, they are always taken from that one.
    """
    n_sources = source.max() + 1
    count = max(budget // (n_sources + 1), least_rows)
    order, step = np.argsort(scramble(len(points), 1)), np.arange(count)
    # Each pass over the shuffled rows pairs them with those one place farther on.
    lag = 1 + step // len(points) % max(len(points) - 1, 1)
    rows, donors = points[order[step % len(points)]], points[order[(step + lag) % len(points)]]
    donors = donors if donor is None else donor
    values, effects = function(rows).reshape(count, -1), []
    for batch in np.array_split(
        np.arange(n_sources), min(1 + n_sources * rows.size // _BATCH_VALUES, n_sources)
    ):
        swapped = np.where((source == batch[:, np.newaxis])[:, np.newaxis], donors, rows)
        changed = function(swapped.reshape(-1, rows.shape[1])).reshape(len(batch), count, -1)
        effects.append(np.mean((changed - values) ** 2, axis=(1, 2)) / 2)
    return np.concatenate(effects)


@dataclass(frozen=True, eq=False)
class Importance:
    """Sobol's total effects of the user's columns, computed on first use.

    Attributes
    ----------
    models : sequence of Regression or Classification
        Their effects are added, with each target in its own standard deviations.
    points : ndarray
        The training rows.
    source : ndarray
        The user's column that each encoded column comes from.
    budget, least_rows : int
        About how many predictions to make in all, and the fewest for one column.
    """

    models: Sequence[Regression | Classification]
    points: Array
    source: Array
    budget: int
    least_rows: int

    @cached_property
    def shares(self) -> Array:
        """The effects divided by their sum; all zero if the prediction is constant."""
        effects = total_effects(
            self._predict, self.points, self.source, self.budget, self.least_rows
        )
        return effects / effects.sum() if effects.sum() > 1e-20 else np.zeros(len(effects))

    def _predict(self, points: Array) -> Array:
        return np.column_stack([model.standardised(points) for model in self.models])
