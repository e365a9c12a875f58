"""An ensemble as nested dictionaries of arrays and numbers, which name no module or class.

A part is saved as its kind and its fields. The kinds say how to evaluate a fit, and nothing of how
it was found, so members can change while old models still load. The words and the fields' names
are the saved format: never rename or drop one, and give a new field a default.
"""

import dataclasses
from typing import Any

import numpy as np

from skmls.ensemble import blend, fits, gaps, members, model, patches, penalised, radial, views
from skmls.ensemble.adaptive import SplineFit
from skmls.ensemble.classes import ClassEnsemble, Shares
from skmls.ensemble.local import PlaceBlend
from skmls.ensemble.noise import Noise
from skmls.ensemble.places import PlaceWeights
from skmls.ensemble.ranks import Ranks
from skmls.ensemble.shape import Shape
from skmls.ensemble.spread import Spread
from skmls.inputs.frames import Column
from skmls.local.recipe import Recipe

KINDS: dict[str, Any] = {
    "ensemble": model.Ensemble,
    "column": Column,
    "filler": gaps.Filler,
    "class ensemble": ClassEnsemble,
    "shares": Shares,
    "global blend": blend.GlobalBlend,
    "blend by place": PlaceBlend,
    "weights by place": PlaceWeights,
    "ranks": Ranks,
    "noise": Noise,
    "spread": Spread,
    "shape": Shape,
    "spline fit": SplineFit,
    "spline view": views.Spline,
    "levels view": views.Levels,
    "linear view": views.Linear,
    "joined view": views.Joined,
    "local fit": members.LocalFit,
    "recipe": Recipe,
    "global fit": penalised.GlobalFit,
    "radial fit": radial.RadialFit,
    "kernel": radial.Kernel,
    "patch": radial.Patch,
    "cut": patches.Cut,
    "viewed fit": fits.Viewed,
    "sum of fits": fits.Sum,
    "linked fit": fits.Linked,
}
_WORDS = {kind: word for word, kind in KINDS.items()}
_TAG = "_kind"


def dump(part: Any) -> Any:
    """Return any part of an ensemble in the saved format."""
    if type(part) in _WORDS:
        names = getattr(part, "_fields", None) or [f.name for f in dataclasses.fields(part)]
        return {_TAG: _WORDS[type(part)]} | {name: dump(getattr(part, name)) for name in names}
    if type(part) in (list, tuple):
        return type(part)(map(dump, part))
    if isinstance(part, np.generic):
        return part.item()
    if part is None or isinstance(part, np.ndarray | str | int | float):
        return part
    raise TypeError(f"A {type(part).__name__} has no saved form.")


def load(saved: Any) -> Any:
    """Return the part that `dump` saved."""
    if isinstance(saved, list | tuple):
        return type(saved)(map(load, saved))
    if not isinstance(saved, dict):  # results made from a memory map must not be of its type
        return np.asarray(saved) if isinstance(saved, np.ndarray) else saved
    fields = {name: load(value) for name, value in saved.items() if name != _TAG}
    try:
        return KINDS[saved[_TAG]](**fields)
    except (KeyError, TypeError) as error:
        raise ValueError(
            f"This model holds a {saved[_TAG]!r} from a later version of skmls. Upgrade skmls to "
            "load it."
        ) from error
