"""Evaluate and check the user's own basis."""

from collections.abc import Callable

import numpy as np

from skmls._typing import Array
from skmls.local.terms import MAX_TERMS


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
    error = np.abs(values @ np.linalg.lstsq(values, np.ones(len(values)), rcond=None)[0] - 1).max()
    if error > 1e-7:
        raise ValueError(
            f"basis={basis!r} does not span the constants: its best fit to 1 is off by "
            f"{error:.2g}. Add a column of ones to what it returns."
        )
