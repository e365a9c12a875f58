"""Upgrade a saved estimator of format 1 or 2 to format 3, from dictionaries to dictionaries.

Format 1 (version 1.0) had no ensembles. Format 2 (version 1.1) saved an ensemble as nested parts,
under other names, and left some constants in its code. They are frozen here, and become fields.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from skmls.persistence.format import KIND

Part = dict[str, Any]

CONSTANTS = {
    "trusted": 1.0,
    "lost": 4.0,
    "gap_share": 0.15,
    "gap_spacings": 2.0,
    "easy_gap": 0.6,
    "bend": 0.15,
    "limit": 0.249,
    "far": 1e3,  # locations were clipped this many ranges away
    "room": 0.5,  # the mean levelled off from this many ranges away, within as many more
    "bias_factor": 1.6,  # on the variance of the members for tables
    "nugget": 1e-10,
    "last_score": 4.0,
    "least_share": -1.0,
    "most_share": 2.0,
    "share_slope": 4.0,
}


def upgrade(state: dict[str, Any], version: int) -> dict[str, Any]:
    """Return an estimator's saved attributes as format 3 has them."""
    if version == 1 and "span" in state:  # the two estimators that have gained a `tol`
        state = {"tol": 0} | state
    if version <= 2 and "categorical_features" in state:
        state = _upgrade_ensemble(dict(state))
    return state


def _upgrade_ensemble(state: dict[str, Any]) -> dict[str, Any]:
    if "robust_iter" not in state:  # the classifier
        state["class_weight"] = None
    if "_columns" not in state:  # it was not fitted
        return state
    attributes = {"_columns": state.pop("_columns"), "_applicability": None, "_importance": None}
    if "_ensembles" in state:
        attributes["_models"] = _convert(state.pop("_ensembles"))
        attributes |= {"_drawn": state.pop("_drawn"), "_left_out": None}
    else:
        attributes["_models"] = [_convert(state.pop("_class_ensemble"))]
    return state | {"_predictors": {"attributes": attributes, "parts": [], "arrays": []}}


def _convert(value: Any) -> Any:
    """Return any value of format 2 in today's terms. A part's fields are converted first."""
    if isinstance(value, list | tuple):
        return type(value)(map(_convert, value))
    if not isinstance(value, dict):
        return value
    fields = {name: _convert(field) for name, field in value.items() if name != KIND}
    return CONVERTERS[value[KIND]](**fields)


def _part(kind: str, **fields: Any) -> Part:
    return {KIND: kind} | fields


def _renamed(kind: str, **new_names: str) -> Callable[..., Part]:
    """Return the converter of a part in which only names have changed."""
    return lambda **fields: _part(kind, **{new_names.get(k, k): v for k, v in fields.items()})


def _constants(*names: str) -> dict[str, float]:
    return {name: CONSTANTS[name] for name in names}


def _imputer(precision: Any, **fields: Any) -> Part:
    """Write the precision of the first columns in low-rank form. The others were independent."""
    values, vectors = np.linalg.eigh(precision)
    largest = values.max(initial=1.0)
    loadings = np.zeros((len(fields["columns"]), len(values)))
    loadings[: len(values)] = vectors * np.sqrt(largest - values)
    return _part("imputer", precision=float(largest), loadings=loadings, **fields)


def _joined(views: list[Part], matrix: Any) -> Part:
    joined = _part("concatenation", parts=views)
    return joined if matrix is None else _part("projection", base=joined, blocks=[matrix])


def _kernel(distance: str, **fields: Any) -> Part:
    none = {"level_distances": np.empty(0), "level_variances": np.empty(0)}
    categories = np.empty(0, dtype=int)
    return _part(
        "kernel", metric=distance, categories=categories, **none, **_constants("nugget"), **fields
    )


def _gaussian_process(kernel: Part, cuts: Any, patches: list[Part], **fields: Any) -> Part:
    unused = {"groups": None, "group_variance": 0.0, "noise_level": 1.0}
    experts = {"routing": kernel["coordinates"], "splits": cuts, "experts": patches}
    return _part("gaussian process", kernel=kernel, **experts, **unused, **fields)


def _gated_stack(fits: list[Part], weights: Part, errors: Any, usual: Any, bounds: Any) -> Part:
    settings = _constants(
        "trusted", "lost", "gap_share", "gap_spacings", "easy_gap", "bend", "limit"
    )
    ends = np.array([ranks["knots"][[0, -1]] for ranks in weights["ranks"]]).T
    periodic = np.isfinite([ranks["period"] for ranks in weights["ranks"]])
    margin = np.where(periodic, np.inf, CONSTANTS["far"] * (ends[1] - ends[0]))
    return _part(
        "gated stack",
        members=fits,
        gate=weights,
        fallback=_part(
            "fallback",
            errors=errors,
            usual_variance=usual,
            is_successor=np.isfinite(usual),
            bounds=bounds,
            **settings,
        ),
        columns=np.arange(len(periodic)),
        offset=None,
        box=ends + np.outer([-1, 1], margin),
        variance_factors=np.where(np.isinf(usual), CONSTANTS["bias_factor"], 1.0),
        unlocated_weights=None,
    )


def _error_model(
    spread: Part, shapes: list[Part], ratio: float, shared: float, **fields: Any
) -> Part:
    renamed = {
        "scale": spread,
        "residuals": shapes,
        "noise_ratio": ratio,
        "variance_factor": shared,
    }
    return _part(
        "error model",
        least_inflation=0.0,
        usual_disagreement=0.0,
        disagreement_factor=0.0,
        is_nested=False,
        **renamed,
        **fields,
    )


def _regression(
    filler: Part, blend: Part, centre: Any, scale: float, low: Any, high: Any, noise: Part
) -> Part:
    if blend[KIND] == "stack":
        noise = noise | {"variance_factor": CONSTANTS["bias_factor"] * noise["variance_factor"]}
    room = CONSTANTS["room"] * (high[0] - low[0])
    return _part(
        "regression",
        imputer=filler,
        stack=blend,
        cells=None,
        errors=noise,
        novelty=None,
        centre=float(centre[0]),
        scale=scale,
        limits=np.array([low[0] - room, high[0] + room, room + 1e-100]),
        bounds=np.array([-np.inf, np.inf]),
    )


def _class_shares(**fields: Any) -> Part:
    limits = np.array([CONSTANTS["least_share"], CONSTANTS["most_share"]])
    return _part("class shares", limits=limits, slope=CONSTANTS["share_slope"], **fields)


def _classification(filler: Part, fits: list[Part], **fields: Any) -> Part:
    later = {"cells": None, "novelty": None, "class_weight": np.ones(len(fields["offsets"]))}
    return _part("classification", imputer=filler, members=fits, least_doubt=0.0, **later, **fields)


# For each kind of format 2, the function from its fields to today's part.
CONVERTERS: dict[str, Callable[..., Part]] = {
    "ensemble": _regression,
    "class ensemble": _classification,
    "shares": _class_shares,
    "filler": _imputer,
    "global blend": lambda fits, weights: _part(
        "stack", members=fits, weights=weights, variance_weights=None
    ),
    "blend by place": _gated_stack,
    "weights by place": _renamed("gate", cells="lattices"),
    "ranks": _renamed("ranks"),
    "noise": _error_model,
    "spread": _renamed("conditional scale", cells="lattices"),
    "shape": lambda **fields: _part("residual quantiles", **_constants("last_score"), **fields),
    "spline view": _renamed("spline"),
    "levels view": _renamed("lookup"),
    "linear view": _renamed("standardiser"),
    "joined view": _joined,
    "spline fit": _renamed("p-spline"),
    "local fit": _renamed("moving least squares"),
    "recipe": _renamed("recipe"),
    "global fit": _renamed("linear", view="features"),
    "radial fit": _gaussian_process,
    "kernel": _kernel,
    "patch": _renamed("expert"),
    "cut": _renamed("split", seam="overlap"),
    "viewed fit": _renamed("mapped", view="features", fit="predictor"),
    "sum of fits": _renamed("sum", fits="terms"),
    "linked fit": _renamed("inverse link", fit="predictor"),
}
