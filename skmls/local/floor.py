"""The δ weight's floor: the same small weight on every site, at the cost of a few rows.

With ``sqrt(w) * terms = Q R`` over all the sites, the rows of R, with the targets
``Qᵀ sqrt(w) y``, have the same normal equations as the sites. Each query only moves R to its own
origin.
"""

import math
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.local.compiling import inner
from skmls.local.pieces import bspline_peak
from skmls.local.recipe import Recipe
from skmls.local.rows import Rows
from skmls.local.terms import Terms, change_variable, monomials
from skmls.local.vectors import add_scaled, dot, fill, set_scaled


class Floor(NamedTuple):
    """The floor's rows. A weight without a floor has none."""

    height: float
    moves: bool  # false with a period, where the floor acts on the constant term alone
    centre: Array
    extent: Array
    orthonormal: Array  # Q: (sites, rows)
    triangle: Array  # Rᵀ: (terms, rows)
    targets: Array  # (targets, rows)
    root: Array  # of each site's weight
    values: Array  # (sites, targets)


def no_floor() -> Floor:
    """Return the floor of a weight that has none."""
    vector, matrix = np.empty(0), np.empty((0, 0))
    return Floor(0.0, False, vector, vector, matrix, matrix, matrix, vector, matrix)


def make_floor(recipe: Recipe, terms: Terms, points: Array, weight: Array, values: Array) -> Floor:
    """Return the floor for `recipe` over the given sites."""
    if not recipe.delta:
        return no_floor()
    low, high = points.min(axis=0), points.max(axis=0)
    centre, extent = low + (high - low) / 2, np.where(high > low, (high - low) / 2, 1.0)
    root = np.sqrt(weight)[:, np.newaxis]
    basis = root if recipe.periodic else root * monomials(terms, (points - centre) / extent)
    orthonormal, upper = np.linalg.qr(basis)
    triangle = np.zeros((len(terms.degree), len(upper)))
    triangle[: upper.shape[1]] = upper.T
    peak = bspline_peak(recipe.order) ** (points.shape[1] if recipe.separable else 1)
    return Floor(
        height=recipe.delta / (peak + recipe.delta),
        moves=not recipe.periodic,
        centre=centre,
        extent=extent,
        orthonormal=np.ascontiguousarray(orthonormal),
        triangle=triangle,
        targets=np.ascontiguousarray((root * values).T @ orthonormal),
        root=root.ravel(),
        values=np.array(values, order="C"),
    )


@inner
def _remainder(floor: Floor, site: int) -> float:
    """Return the factor by which leaving `site` out shrinks R along that site's row of Q."""
    rest = 1.0 - dot(floor.orthonormal[site], floor.orthonormal[site])
    return math.sqrt(rest) if rest > 1e-13 else 0.0


@inner
def append_floor(floor: Floor, rows: Rows, start: int, left_out: int) -> int:
    """Add the floor's rows, without the site `left_out`, and return the new number of rows."""
    stop = start + floor.triangle.shape[1]
    fill(rows.weight[start:stop], floor.height)
    for term in range(len(floor.triangle)):
        set_scaled(rows.basis[term, start:stop], 1.0, floor.triangle[term])
        if left_out >= 0:
            own = floor.orthonormal[left_out]
            share = dot(own, floor.triangle[term]) / (1.0 + _remainder(floor, left_out))
            add_scaled(rows.basis[term, start:stop], -share, own)
    return stop


@inner
def move_floor(floor: Floor, terms: Terms, block: Array, query: Array, per_unit: Array) -> None:
    """Express the floor's rows in the window's offsets, ``(x - query) * per_unit``."""
    for j in range(len(query)):
        shift = (floor.centre[j] - query[j]) / floor.extent[j]
        # The bound keeps the powers finite where a window has no width, or is very far away.
        slope = min(floor.extent[j] * per_unit[j], 1e13 / (1.0 + abs(shift)))
        change_variable(terms, block, j, (slope, shift))


@inner
def restore_left_out(floor: Floor, shape: Array, left_out: int) -> float:
    """Rewrite the coefficients of the shortened rows as those of the whole floor's rows.

    Returns the share that then falls on the site left out, which the caller must take back.
    """
    own, remainder = floor.orthonormal[left_out], _remainder(floor, left_out)
    if remainder > 0.0:
        add_scaled(shape, dot(shape, own) / (remainder * (1.0 + remainder)), own)
    return dot(shape, own)
