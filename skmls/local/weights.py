"""The weight functions, of u = distance / window radius.

A weight with an end is scaled to 1 at u = 0 and ends at |u| = 1. For the others the radius is the
bandwidth. Each weight has a *bounded* form, which the ridge penalty is measured against: the
weight itself, unless that is infinite at zero.
"""

import math
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.local import pieces
from skmls.local.compiling import inlined, inner
from skmls.local.kernels import KERNELS
from skmls.local.recipe import Recipe

BSPLINE, TRICUBE, GAUSSIAN, SHEPARD, MCLAIN, LEVIN, CALLABLE = range(7)

# A site this close to the window's edge counts as on it. Otherwise rounding would decide between
# sites that tie there, and a change of units would change the fit.
EDGE = 1e-12
# Stands in for an infinite weight: it outweighs every other, and its products stay finite.
HUGE = 1e150


class Weight(NamedTuple):
    """A weight function, in the form that compiled code reads."""

    kind: int
    order: int
    power: float
    separable: bool
    singular: bool  # infinite at zero; a B-spline then becomes the δ weight less its floor
    half_open: bool  # flat, with the site at u = 1 inside and the one at u = -1 outside
    support: float  # the window's radius in bandwidths, which is also its number of pieces
    pieces: Array  # from the edge inwards; each a polynomial in the distance from its outer end
    deficit: Array  # one minus the weight on the central piece, as a polynomial in s


def make_weight(recipe: Recipe) -> Weight:
    """Return the weight that `recipe` describes."""
    kind = CALLABLE if callable(recipe.kernel) else list(KERNELS).index(recipe.kernel)
    order = recipe.order
    if kind == BSPLINE:
        table = pieces.bspline_pieces(order)[: (order + 1) // 2]
        deficit = pieces.bspline_deficit(order)
    else:
        table, deficit = pieces.tricube_pieces(), pieces.tricube_deficit()
    along_axes = recipe.separable or (len(recipe.scale) == 1 and not recipe.by_neighbors)
    return Weight(
        kind=kind,
        order=order,
        power=float(recipe.power),
        separable=recipe.separable and len(recipe.scale) > 1,
        singular=recipe.interpolates,
        half_open=kind == BSPLINE and order == 1 and along_axes,
        support=order / 2 if kind == BSPLINE else 1.0,
        pieces=table,
        deficit=deficit,
    )


@inner
def _horner(coefficients: Array, t: float) -> tuple[float, float]:
    """Return a polynomial's value and slope."""
    value = slope = 0.0
    for k in range(len(coefficients) - 1, -1, -1):
        slope = slope * t + value
        value = value * t + coefficients[k]
    return value, slope


@inner
def profile(weight: Weight, u: float) -> tuple[float, float, float]:
    """Return a compact weight at u >= 0, one minus it, and its slope.

    Each is expanded about the point where it vanishes, so that it keeps its relative accuracy
    next to a site and at the window's edge.
    """
    if u >= 1.0 - EDGE:
        return 0.0, 1.0, 0.0
    s = u * weight.support
    if s < 0.5:
        deficit, slope = _horner(weight.deficit, s)
        return 1.0 - deficit, deficit, -slope * weight.support
    t = (1.0 - u) * weight.support
    value, slope = _horner(weight.pieces[int(t)], t - int(t))
    return value, 1.0 - value, -slope * weight.support


@inlined
def _cubic(u: float) -> float:
    outer = 2.0 - 2.0 * u
    core = max(outer - 1.0, 0.0)
    return 0.25 * outer * outer * outer - core * core * core if u < 1.0 - EDGE else 0.0


@inlined
def _tricube(u: float) -> float:
    root = 1.0 - u * u * u
    return root * root * root if u < 1.0 - EDGE else 0.0


@inner
def apply_profile(weight: Weight, u: Array, out: Array) -> None:
    """Multiply `out` by a compact weight at each signed `u`. The usual weights vectorise."""
    if weight.kind == TRICUBE:
        for i in range(len(out)):
            out[i] *= _tricube(abs(u[i]))
    elif weight.order == 4:
        for i in range(len(out)):
            out[i] *= _cubic(abs(u[i]))
    elif weight.half_open:
        for i in range(len(out)):
            out[i] *= 1.0 if -1.0 + EDGE < u[i] <= 1.0 + EDGE else 0.0
    else:
        for i in range(len(out)):
            out[i] *= profile(weight, abs(u[i]))[0]


@inner
def apply_deficit(weight: Weight, u: Array, out: Array) -> None:
    """Update `out`, which is one minus a product of weights, for one more factor."""
    for i in range(len(out)):
        out[i] += (1.0 - out[i]) * profile(weight, abs(u[i]))[1]


@inner
def log_endless(weight: Weight, u: float) -> tuple[float, float]:
    """Return the logarithms of a weight without an end and of its bounded form, at u >= 0."""
    if weight.kind == GAUSSIAN:
        return -u * u, -u * u
    # Zero gets a finite logarithm, so that a product with more such factors still counts for more.
    log_u = math.log(u) if u > 0.0 else -100.0
    on_site = 0.0 if u > 0.0 else 100.0
    if weight.kind == SHEPARD:
        log_weight = on_site - weight.power * log_u
        return log_weight, min(log_weight, 0.0) - math.log1p(math.exp(-abs(log_weight)))
    if weight.kind == MCLAIN or u < 1e-9:
        return on_site - u * u - 2.0 * log_u, -u * u
    return -u * u - math.log(-math.expm1(-u * u)), -u * u


@inner
def log_slopes(weight: Weight, u: float) -> tuple[float, float]:
    """Return the slopes of the logarithms of a weight and of its bounded form, at u > 0.

    For the δ weight both are the bounded form's; the weight's own is that times 1 + W.
    """
    if weight.kind <= TRICUBE:
        value, _, slope = profile(weight, u)
        ratio = slope / value if value > 0.0 else 0.0
        return ratio, ratio
    if weight.kind == GAUSSIAN:
        return -2.0 * u, -2.0 * u
    if weight.kind == SHEPARD:
        return -weight.power / u, -weight.power / u / (1.0 + u**-weight.power)
    if weight.kind == MCLAIN or u < 1e-9:
        return -2.0 * u - 2.0 / u, -2.0 * u
    return 2.0 * u / math.expm1(-u * u), -2.0 * u


def call_kernel(recipe: Recipe, s: Array) -> Array:
    """Return the user's weight function at `s`, checked."""
    assert callable(recipe.kernel)
    with np.errstate(divide="ignore", over="ignore", under="ignore"):
        values = np.asarray(recipe.kernel(s.flatten()), dtype=float)
    if values.shape != (s.size,):
        raise ValueError(
            f"kernel={recipe.kernel!r} returned shape {values.shape} for {s.size} distances. "
            "Return one weight for each distance."
        )
    if not (values >= 0).all():
        bad = int(np.argmin(values >= 0))
        raise ValueError(
            f"kernel={recipe.kernel!r} returned the weight {values[bad]} at s={s.flat[bad]}. "
            "Weights must not be negative or NaN: clip them with np.maximum(w, 0)."
        )
    return values.reshape(s.shape)
