"""The knot spacing of the B-spline smoother: first for all features together, then for each."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.lattice import find_steps
from skmls.local.recipe import Recipe
from skmls.tuning import steps
from skmls.tuning.limits import SAMPLE
from skmls.tuning.sample import Table, spread_out
from skmls.tuning.validator import Trial, Validator

# Beyond this many features, they share one multiple of their deviations.
_MAX_SEPARATE = 16


class SpacingSearch:
    """`start` has the deviations as its scale. On an even grid, spacings are whole steps."""

    def __init__(self, start: Recipe, table: Table) -> None:
        self.table, placement, self.grid_steps = table, table.data.placement, None
        axes = [find_steps(axis) for axis in placement.axes] if placement else []
        # Any few numbers lie on some fine lattice; a grid fills a fair share of its own.
        even = [axis.step for axis in axes if axis and axis.places[-1] < 4 * len(axis.places)]
        if len(even) == len(start.scale):
            self.grid_steps = np.array(even)
        # A few far rows can make a deviation, and hide the others' detail.
        self.start = replace(
            start, scale=np.where(np.isinf(start.period), table.x_units.spread, start.scale)
        )

    def search(self, validator: Validator) -> Trial:
        """Return the best spacing."""
        start, n_features = self.start, len(self.start.scale)
        # At the narrowest, a window of evenly spread sites holds about two along each feature.
        narrowest = 7.0 / start.order / validator.n_sites ** (1 / n_features) * start.scale
        recipes = [replace(start, scale=narrowest if self.grid_steps is None else self.grid_steps)]
        while (recipes[-1].scale < 3.1 * start.scale).any():
            recipes.append(self._move(slice(None), recipes[-1], 2.0))
        best = steps.scan(validator, recipes)
        for factor in (2.0, 2.0, 2**0.5) if 1 < n_features <= _MAX_SEPARATE else ():
            for j in range(n_features):
                best = steps.walk(validator, best, partial(self._move, j), [factor], 0.5)
            best = self.together(validator, best, [2**0.5])
        return self.together(validator, best, (2**0.5, 2**0.25))

    def together(self, validator: Validator, best: Trial, factors: Iterable[float]) -> Trial:
        """Adjust the spacing of all features by one factor."""
        return steps.walk(validator, best, partial(self._move, slice(None)), factors)

    def _move(self, which: int | slice, recipe: Recipe, factor: float) -> Recipe:
        """Multiply some of the spacings by about `factor`."""
        # At 64 deviations the fit is flat, and past one period a window only wraps around again.
        moved = np.minimum(recipe.scale * factor, np.minimum(64 * self.start.scale, recipe.period))
        if self.grid_steps is not None:
            multiple = moved / self.grid_steps
            multiple = np.ceil(multiple - 1e-6) if factor > 1 else np.floor(multiple + 1e-6)
            moved = self.grid_steps * np.maximum(multiple, 1.0)
        scale = recipe.scale.copy()
        scale[which] = moved[which]
        return replace(recipe, scale=scale) if factor > 1 or self._reaches(scale) else recipe

    def _reaches(self, scale: Array) -> bool:
        """Return whether most of a small scatter's windows hold more than their own site."""
        if self.grid_steps is not None or self.table.n_sites > SAMPLE:
            return True
        points = self.table.sample.points * (self.table.x_units.spread / scale)
        gaps = KDTree(points).query(points[spread_out(len(points), 101)], [2], p=np.inf)[0]
        return bool(np.median(gaps) < 0.4 * self.start.order)
