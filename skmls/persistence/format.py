"""Format 3: an ensemble's predictors as dictionaries of arrays and numbers, which name no class.

A saved ensemble is a list of parts, a list of arrays, and the estimator's attributes. A part is its
kind and its fields. A field refers to an earlier part, or to an array, by its position, so whatever
the predictors share is saved once and is still shared after loading.

The kinds and the names of their fields are the format. Never rename or drop one, and give a new
field a default.
"""

import dataclasses
from hashlib import blake2b
from typing import Any

import numpy as np

from skmls._typing import Array
from skmls.inputs.frames import Column
from skmls.local.recipe import Recipe
from skmls.predictors import errors, features, gated_stack, gaussian_process, linear, local, models
from skmls.predictors.applicability import Applicability
from skmls.predictors.cells import CellMeans, ReplicateResiduals
from skmls.predictors.fallback import Fallback
from skmls.predictors.importance import Importance
from skmls.predictors.imputer import Imputer
from skmls.predictors.kernel import Kernel
from skmls.predictors.lattice import Ranks
from skmls.predictors.neighbours import Space
from skmls.predictors.novelty import Novelty
from skmls.predictors.stack import Stack

KINDS: dict[str, Any] = {
    "column": Column,
    "imputer": Imputer,
    # Feature maps
    "spline": features.Spline,
    "lookup": features.Lookup,
    "standardiser": features.Standardiser,
    "concatenation": features.Concatenation,
    "products": features.Products,
    "projection": features.Projection,
    # Members
    "linear": linear.Linear,
    "outside span": linear.OutsideSpan,
    "mapped": linear.Mapped,
    "sum": linear.Sum,
    "inverse link": linear.InverseLink,
    "gaussian process": gaussian_process.GaussianProcess,
    "kernel": Kernel,
    "expert": gaussian_process.Expert,
    "split": gaussian_process.Split,
    "moving least squares": local.MovingLeastSquares,
    "recipe": Recipe,
    "p-spline": local.PSpline,
    # Stacks
    "stack": Stack,
    "gated stack": gated_stack.GatedStack,
    "gate": gated_stack.Gate,
    "fallback": Fallback,
    "ranks": Ranks,
    "cell means": CellMeans,
    "replicate residuals": ReplicateResiduals,
    "space": Space,
    # Uncertainty
    "error model": errors.ErrorModel,
    "conditional scale": errors.ConditionalScale,
    "residual quantiles": errors.ResidualQuantiles,
    "novelty": Novelty,
    "applicability": Applicability,
    # Whole models
    "regression": models.Regression,
    "classification": models.Classification,
    "class shares": models.ClassShares,
    "importance": Importance,
}
_NAMES = {kind: name for name, kind in KINDS.items()}
KIND, _PART, _ARRAY = "_kind", "_part", "_array"


def field_names(kind: Any) -> list[str]:
    """Return the names of the saved fields of a kind of part."""
    return list(getattr(kind, "_fields", None) or (f.name for f in dataclasses.fields(kind)))


def dump(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return some attributes, which hold predictors, in the saved format."""
    parts: list[dict[str, Any]] = []
    arrays: list[Array] = []
    positions: dict[Any, int] = {}

    def saved(value: Any) -> Any:
        if type(value) in _NAMES:
            if id(value) not in positions:
                fields = {name: saved(getattr(value, name)) for name in field_names(type(value))}
                positions[id(value)] = len(parts)
                parts.append({KIND: _NAMES[type(value)]} | fields)
            return {_PART: positions[id(value)]}
        if isinstance(value, np.ndarray):
            key = value.dtype.str, value.shape, blake2b(value.tobytes()).digest()
            if key not in positions:
                positions[key] = len(arrays)
                arrays.append(value)
            return {_ARRAY: positions[key]}
        if type(value) in (list, tuple):
            return type(value)(map(saved, value))
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, str | int | float):
            return value
        raise TypeError(f"A {type(value).__name__} has no saved form.")

    roots = {name: saved(value) for name, value in attributes.items()}
    return {"attributes": roots, "parts": parts, "arrays": arrays}


def load(saved: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes that `dump` saved. A part may also stand in place of its reference."""
    parts: list[Any] = []

    def loaded(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return type(value)(map(loaded, value))
        if not isinstance(value, dict):  # results made from a memory map must not be of its type
            return np.asarray(value) if isinstance(value, np.ndarray) else value
        if KIND not in value:
            return parts[value[_PART]] if _PART in value else loaded(saved["arrays"][value[_ARRAY]])
        fields = {name: loaded(field) for name, field in value.items() if name != KIND}
        try:
            return KINDS[value[KIND]](**fields)
        except (KeyError, TypeError) as error:
            raise ValueError(
                f"This model holds a {value[KIND]!r} from a later version of skmls. Upgrade skmls "
                "to load it."
            ) from error

    for part in saved["parts"]:
        parts.append(loaded(part))
    return {name: loaded(value) for name, value in saved["attributes"].items()}
