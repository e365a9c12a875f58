"""Convert a fitted model to plain arrays and numbers, so that pickles survive any refactoring.

The keys here are the saved format. To change one, raise `FORMAT`, and convert older ones in
`persistence.upgrade`. An ensemble's predictors are saved by `persistence.format`.
"""

import datetime
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator

from skmls.inference.model import Model
from skmls.inputs.columns import Unit
from skmls.inputs.training import Training
from skmls.local.recipe import Recipe
from skmls.persistence.upgrade import upgrade

FORMAT = 3
_PER_FEATURE_PARAMETERS = ("bandwidth", "spacing", "period", "scale", "ridge")
_RECIPE_ARRAYS = ("scale", "ridge", "period")
_RECIPE_SCALARS = (
    "degree",
    "kernel",
    "order",
    "power",
    "separable",
    "delta",
    "n_neighbors",
    "span",
    "basis",
    "tol",
)


def dump(estimator: BaseEstimator, state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's attributes in the saved format."""
    state = {**state, "_format": FORMAT}
    if state.pop("_metadata_request", None) is not None:  # an object of a private class
        routing = estimator.get_metadata_routing()
        methods = [m for m in vars(routing) if hasattr(estimator, f"set_{m}_request")]
        state["_requests"] = {m: dict(getattr(routing, m).requests) for m in methods}
    state |= {name: _plain(state[name]) for name in _PER_FEATURE_PARAMETERS if name in state}
    if "_model" in state:
        state["_model"] = _dump_model(state["_model"])
    return state


def load(state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's attributes from the saved format."""
    state = dict(state)
    version = state.pop("_format")
    if version > FORMAT:
        raise ValueError(
            f"This model was saved in format {version}, and this version of skmls reads formats up "
            f"to {FORMAT}. Upgrade skmls to load it."
        )
    state = upgrade(state, version)
    if "_model" in state:
        state["_model"] = _load_model(state["_model"])
    return state


def restore_requests(estimator: BaseEstimator) -> None:
    """Restore a loaded estimator's requests for metadata routing."""
    for method, requests in vars(estimator).pop("_requests", {}).items():
        with config_context(enable_metadata_routing=True):
            getattr(estimator, f"set_{method}_request")(**requests)


def _plain(value: Any) -> Any:
    """Return an equal parameter without pandas' types, whose pickles change between releases."""
    if isinstance(value, pd.Timedelta):
        return value.to_timedelta64()
    if isinstance(value, datetime.timedelta):
        return np.timedelta64(value)
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    objects = isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1
    if objects or isinstance(value, list | pd.Series | pd.Index):
        return list(map(_plain, value))
    return value


def _dump_model(model: Model) -> dict[str, Any]:
    training = model.training
    zones = [unit.zone for unit in training.units]
    return {
        "X": training.X,
        "axes": training.axes,
        "y": training.y,
        "weight": training.weight,
        "y_shape": training.y_shape,
        "kinds": [unit.kind for unit in training.units],
        "origins": [unit.origin for unit in training.units],
        "recipe": {key: getattr(model.recipe, key) for key in _RECIPE_ARRAYS + _RECIPE_SCALARS},
        "robustness": model.robustness,
    } | ({} if set(zones) <= {None, "UTC"} else {"zones": zones})  # UTC is the default


def _load_model(saved: dict[str, Any]) -> Model:
    """Return the model. Its search structures are built when they are first used."""
    # The small arrays are copied: compiled code would take a read-only one for a new type.
    small = {key: np.array(saved["recipe"][key]) for key in _RECIPE_ARRAYS}
    recipe = Recipe(**saved["recipe"] | small)
    training = Training(
        X=_unmapped(saved["X"]),
        axes=None if saved["axes"] is None else tuple(map(np.array, saved["axes"])),
        y=_unmapped(saved["y"]),
        weight=_unmapped(saved["weight"]),
        y_shape=saved["y_shape"],
        units=list(map(Unit, saved["kinds"], saved["origins"], saved.get("zones", repeat(None)))),
        period=recipe.period,
    )
    return Model(training, recipe, _unmapped(saved["robustness"]))


def _unmapped(array: Any) -> Any:
    """Return a plain view of an array, so that results made from it are not of type `memmap`."""
    return None if array is None else np.asarray(array)
