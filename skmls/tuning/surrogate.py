"""The descent needs a smooth radial kernel. Any other takes its values from a surrogate kernel."""

from dataclasses import replace
from typing import Any

import numpy as np

from skmls.local.recipe import Recipe
from skmls.tuning.limits import MAX_COUNT, SAMPLE
from skmls.tuning.table import Table

# Where it cannot be left out, a feature that is set aside gets this scale, in standard units, and
# a ridge of 1. It then changes nothing. A constant feature has no standard unit to go by.
_IDLE_SCALE, _CONSTANT_SCALE = 1e6, 1e30
# A periodic feature counts at most this many times less than any other: a window that is very wide
# along it would fill with repeats.
_WIDEST_PERIODIC = 8.0


def differentiable(
    start: Recipe, free: frozenset[str], n_sites: int
) -> tuple[Recipe, frozenset[str]]:
    """Return a similar recipe that has gradients, and its free values; `start` itself if it has."""
    smooth = start.compact and (start.kernel != "bspline" or start.order > 1)
    plain = not (start.separable or start.periodic or start.delta or start.basis)
    in_reach = start.n_neighbors and (n_sites <= SAMPLE or start.n_neighbors <= MAX_COUNT)
    if smooth and plain and in_reach:
        return start, free
    like = replace(
        start if smooth else replace(start, kernel="bspline", order=4),
        separable=False,
        period=np.full(len(start.scale), np.inf),
        basis=None,
        delta=0.0 if start.interpolates else None,
        n_neighbors=start.n_neighbors or max(round((start.span or 1.0) * min(n_sites, SAMPLE)), 1),
        span=None,
    )
    free |= {"degree", "ridge"} if start.basis else set()
    return like, free if start.compact else free | {"n_neighbors"}


def adopt(start: Recipe, free: frozenset[str], learned: Recipe, table: Table) -> Recipe:
    """Return `start` with its free values taken from what was `learned`."""
    units, scale = table.x_units, learned.scale
    if not start.may_ignore:
        idle = np.where(units.varies, _IDLE_SCALE * units.spread, _CONSTANT_SCALE)
        scale = np.where(learned.ignored, idle, scale)
    if start.periodic:
        widest = _WIDEST_PERIODIC * start.scale * np.min(scale / start.scale)
        scale = np.where(np.isfinite(start.period), np.minimum(scale, widest), scale)
    values: dict[str, Any] = {"degree": learned.degree, "n_neighbors": learned.n_neighbors}
    values |= {"scale": scale, "ridge": np.where(learned.ignored, 1.0, learned.ridge)}
    return replace(start, **{name: values[name] for name in free & set(values)})
