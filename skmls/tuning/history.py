"""The candidates that were tried, which become ``cv_results_``."""

from typing import Any, NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.local.recipe import Recipe


class Trial(NamedTuple):
    """A candidate and how it did. Scores compare only where the same sites were left out."""

    recipe: Recipe
    validation_rmse: float
    score: float
    loo_rmse: float
    n_sites: int
    n_left_out: int


def tabulate(trials: list[Trial], free: frozenset[str], chosen: Trial) -> dict[str, Any]:
    """Return one column for each free number, and those that tell how the trials went."""
    columns: dict[str, Array] = {}
    for name in ("degree", "n_neighbors", "delta", "spacing", "scale", "ridge"):
        if name in free:
            attribute = "scale" if name == "spacing" else name
            values = np.array([getattr(trial.recipe, attribute) for trial in trials])
            if values.ndim == 1:
                columns[name] = values
            else:
                columns.update({f"{name}_{j}": v.copy() for j, v in enumerate(values.T)})
    for name in ("score", "loo_rmse", "n_sites", "n_left_out"):
        columns[name] = np.array([getattr(trial, name) for trial in trials])
    return columns | {"chosen": np.array([trial is chosen for trial in trials])}
