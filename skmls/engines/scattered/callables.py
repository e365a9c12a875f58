"""Evaluate a user's kernel and basis, in numpy, for the compiled loop to read."""

from collections.abc import Callable

import numpy as np

from skmls._typing import Array
from skmls.engines.scattered.search import Cloud
from skmls.engines.scattered.window import LEAST_MARGIN
from skmls.local.recipe import Recipe
from skmls.local.terms import MAX_TERMS
from skmls.local.weights import call_kernel


def call_basis(basis: Callable[[Array], Array], points: Array) -> Array:
    """Return the user's functions at `points`, checked, after a column of ones.

    The functions span the constants, so the ones add nothing, and the solver drops whichever
    function they make redundant.
    """
    values = np.asarray(basis(points.copy()), dtype=float)
    if values.ndim != 2 or len(values) != len(points) or not 0 < values.shape[1] <= MAX_TERMS:
        raise ValueError(
            f"basis={basis!r} returned shape {values.shape} for {len(points)} points. Return one "
            f"row for each point and one column for each function, from 1 to {MAX_TERMS:,}."
        )
    if not np.isfinite(values).all():
        bad = points[np.argmin(np.isfinite(values).all(axis=1))]
        raise ValueError(
            f"basis={basis!r} returned NaN or infinity at {bad}. Use functions that are finite "
            "wherever the model is fitted or asked to predict."
        )
    return np.column_stack([np.ones(len(points)), values])


def check_constants(basis: Callable[[Array], Array], points: Array) -> None:
    """Raise unless some combination of the user's functions is 1 at a sample of `points`."""
    values = call_basis(basis, points[:: max(len(points) // 20_000, 1)])[:, 1:]
    values = values / np.maximum(np.abs(values).max(axis=0), 1e-300)
    miss = np.abs(values @ np.linalg.lstsq(values, np.ones(len(values)), rcond=None)[0] - 1).max()
    if miss > 1e-7:
        raise ValueError(
            f"basis={basis!r} does not span the constants: its best fit to 1 is off by {miss:.2g}. "
            "Add a column of ones to what it returns."
        )


def kernel_weights(
    recipe: Recipe, cloud: Cloud, points: Array, radius: Array, live: Array
) -> tuple[Array, Array]:
    """Return the user's weight of every site for every query, and the radii after widening.

    `live` tells, for each query and site, whether the site can take part.
    """
    offsets = np.abs(cloud.points - points[:, :, np.newaxis]) * cloud.metric[:, np.newaxis]
    distance = offsets.max(axis=1) if cloud.chebyshev else np.sqrt((offsets**2).sum(axis=1))
    sizes = offsets[:, cloud.metric > 0] if recipe.separable else distance[:, np.newaxis]
    weights, radius, todo = np.zeros(distance.shape), radius.copy(), np.arange(len(points))
    for attempt in range(64):
        factors = call_kernel(recipe, sizes[todo] / radius[todo, np.newaxis, np.newaxis])
        with np.errstate(over="ignore", invalid="ignore"):
            weights[todo] = np.nan_to_num(factors.prod(axis=1), nan=0.0) * live[todo]
        todo = todo[weights[todo].max(axis=1) < 1e-200]
        if not len(todo):
            return weights, radius
        gap = np.where(live[todo], distance[todo], np.inf).min(axis=1)
        margin = np.maximum(radius[todo], LEAST_MARGIN * gap)
        radius[todo] = 2 * radius[todo] if attempt else gap + margin
    raise ValueError(
        f"kernel={recipe.kernel!r} gives no weight to any site, however wide the window. "
        "Use a function that is positive near s=0."
    )
