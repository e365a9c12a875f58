"""The candidates that were tried, which become ``cv_results_``."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.local.recipe import Recipe


class Trial(NamedTuple):
    """A candidate and how it did. Scores compare only where the same sites were left out."""

    recipe: Recipe
    score: float
    loo_rmse: float
    n_sites: int
    n_left_out: int


@dataclass
class History:
    """The trials so far. `scatter` is each target's mean square within the sites."""

    scatter: Array
    trials: list[Trial] = field(default_factory=list)

    def add(
        self, recipe: Recipe, score: float, misses: Array, weight: Array, n_sites: int
    ) -> Trial:
        """Record the `misses`, in the units of y, at left-out sites that have `weight`."""
        unit = max(np.abs(misses).max(), math.sqrt(self.scatter.max()), 1e-150)
        squares = weight / weight.sum() @ (misses / unit) ** 2 + self.scatter / unit / unit
        loo_rmse = float(unit * math.sqrt(squares.mean()))
        self.trials.append(Trial(recipe, score, loo_rmse, n_sites, len(weight)))
        return self.trials[-1]

    def table(self, free: frozenset[str], chosen: Trial) -> dict[str, Any]:
        """Return one column for each free number, and those that tell how the trials went."""
        columns: dict[str, Array] = {}
        for name in ("degree", "n_neighbors", "delta", "spacing", "scale", "ridge"):
            if name in free:
                attribute = "scale" if name == "spacing" else name
                values = np.array([getattr(trial.recipe, attribute) for trial in self.trials])
                if values.ndim == 1:
                    columns[name] = values
                else:
                    columns.update({f"{name}_{j}": v.copy() for j, v in enumerate(values.T)})
        for name in Trial._fields[1:]:
            columns[name] = np.array([getattr(trial, name) for trial in self.trials])
        return columns | {"chosen": np.array([trial is chosen for trial in self.trials])}
