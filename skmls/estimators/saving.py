"""A fitted model as plain arrays and numbers, so that a saved one outlives this package's layout.

The keys here are the saved format. To change one, raise `FORMAT` and convert older states in `load`.
"""

from typing import Any

from skmls.inference.model import Model
from skmls.inputs.columns import Unit
from skmls.inputs.training import Training
from skmls.local.recipe import Recipe

FORMAT = 1
_RECIPE_KEYS = (
    *("scale", "ridge", "period", "degree", "kernel", "order", "power", "separable", "delta"),
    *("n_neighbors", "span", "basis"),
)


def dump(state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's attributes in the saved format."""
    state = {**state, "_format": FORMAT}
    model = state.get("_model")
    if model is not None:
        training = model.training
        state["_model"] = {
            "X": training.X,
            "axes": training.axes,
            "y": training.y,
            "weight": training.weight,
            "y_shape": training.y_shape,
            "kinds": [unit.kind for unit in training.units],
            "origins": [unit.origin for unit in training.units],
            "recipe": {key: getattr(model.recipe, key) for key in _RECIPE_KEYS},
            "robustness": model.robustness,
        }
    return state


def load(state: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's attributes from the saved format. Search structures are built on use."""
    state = dict(state)
    version = state.pop("_format")
    if version > FORMAT:
        raise ValueError(
            f"This model was saved in format {version}, and this version of skmls reads formats up "
            f"to {FORMAT}. Upgrade skmls to load it."
        )
    saved = state.get("_model")
    if saved is not None:
        # The small arrays are copied: they may be read-only, which compiled code sees as a new type.
        small = {key: saved["recipe"][key].copy() for key in ("scale", "ridge", "period")}
        recipe = Recipe(**saved["recipe"] | small)
        training = Training(
            X=saved["X"],
            axes=saved["axes"],
            y=saved["y"],
            weight=saved["weight"],
            y_shape=saved["y_shape"],
            units=list(map(Unit, saved["kinds"], saved["origins"])),
            period=recipe.period,
        )
        state["_model"] = Model(training, recipe, saved["robustness"])
    return state
