"""The knot spacing of the B-spline smoother: first for all features together, then for each."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skmls._typing import Array
from skmls.engines.data import Data
from skmls.engines.lattice import find_steps
from skmls.local.recipe import Recipe
from skmls.tuning import steps
from skmls.tuning.history import Trial
from skmls.tuning.validator import Validator

# No spacing is wider than this many deviations: the fit is then flat along that feature.
_WIDEST = 64.0
# Beyond this many features, they share one multiple of their deviations.
_MAX_SEPARATE = 16


def find_grid_steps(data: Data) -> Array | None:
    """Return the step along each feature, if the sites form an evenly spaced grid."""
    if data.placement is None:
        return None
    axes = [find_steps(axis) for axis in data.placement.axes]
    # Any few numbers lie on some fine lattice; a grid fills a fair share of its own.
    if any(found is None or found.places[-1] >= 4 * len(found.places) for found in axes):
        return None
    return np.array([found.step for found in axes if found is not None])


@dataclass(frozen=True)
class SpacingSearch:
    """`start` has the features' deviations as its scale. Spacings are whole `grid_steps`."""

    start: Recipe
    grid_steps: Array | None

    def search(self, validator: Validator) -> Trial:
        """Return the best spacing."""
        n_features = len(self.start.scale)
        # At the narrowest, a window of evenly spread sites holds about two along each feature.
        narrowest = 7.0 / self.start.order / validator.n_sites ** (1 / n_features)
        recipes = [replace(self.start, scale=narrowest * self.start.scale)]
        if self.grid_steps is not None:
            recipes = [replace(self.start, scale=self.grid_steps)]
        while (recipes[-1].scale < 3.1 * self.start.scale).any():
            recipes.append(self._move(slice(None), recipes[-1], 2.0))
        best = steps.scan(validator, recipes)
        for factor in (2.0, 2.0, 2**0.5) if 1 < n_features <= _MAX_SEPARATE else ():
            for j in range(n_features):
                best = steps.walk(
                    validator, best, partial(self._move, j), [factor], steps.WORTH / 2
                )
            best = self.together(validator, best, [2**0.5])
        return self.together(validator, best, (2**0.5, 2**0.25))

    def together(self, validator: Validator, best: Trial, factors: Iterable[float]) -> Trial:
        """Adjust the spacing of all features by one factor."""
        return steps.walk(validator, best, partial(self._move, slice(None)), factors)

    @property
    def _widest(self) -> Array:
        # Past one period, a wider window only wraps around again.
        return np.minimum(_WIDEST * self.start.scale, self.start.period)

    def _move(self, which: int | slice, recipe: Recipe, factor: float) -> Recipe:
        """Multiply some of the spacings by about `factor`."""
        moved = np.minimum(recipe.scale * factor, self._widest)
        if self.grid_steps is not None:
            multiple = moved / self.grid_steps
            multiple = np.ceil(multiple - 1e-6) if factor > 1 else np.floor(multiple + 1e-6)
            moved = self.grid_steps * np.maximum(multiple, 1.0)
        scale = recipe.scale.copy()
        scale[which] = moved[which]
        return replace(recipe, scale=scale)
