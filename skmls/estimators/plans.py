"""From an estimator's parameters to a recipe, and the names of the values still to be chosen."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from skmls.engines.data import Data
from skmls.engines.scattered.callables import check_constants
from skmls.inputs import parameters as check
from skmls.inputs.scales import grid_steps, standard_deviations
from skmls.inputs.training import Training
from skmls.local.compiling import Array
from skmls.local.recipe import KERNELS, Recipe
from skmls.local.weights import call_kernel

_OR_AUTO = ', or "auto"'


@dataclass
class Plan:
    """A recipe in the making. Each method checks and takes up one group of parameters."""

    training: Training
    fields: dict[str, Any] = field(default_factory=dict)
    free: set[str] = field(default_factory=set)

    @property
    def n_features(self) -> int:
        """The number of features."""
        return len(self.training.units)

    def _is_free(self, name: str, value: Any) -> bool:
        if check.is_word(value, "auto"):
            self.free.add(name)
        return name in self.free

    def set_kernel(self, kernel: Any, order: Any, power: Any = 2.0, separable: Any = False) -> None:
        """Take up the weight function."""
        if not callable(kernel):
            kernel = check.one_of("kernel", kernel, KERNELS, ", or a function of the distance")
        self.fields.update(
            kernel=kernel,
            order=check.whole("order", order, 1, check.MAX_ORDER),
            power=check.number("power", power),
            separable=check.flag("separable", separable),
        )

    def set_delta(self, delta: Any) -> None:
        """Take up the interpolating weight's floor."""
        free = self._is_free("delta", delta)
        self.fields["delta"] = (
            0.0 if free else check.number("delta", delta, zero=True, also=_OR_AUTO)
        )

    def set_polynomial(self, degree: Any, ridge: Any) -> None:
        """Take up the local polynomial and its penalty."""
        if not self._is_free("degree", degree):
            self.fields["degree"] = check.degree(degree, self.n_features, _OR_AUTO)
        if not self._is_free("ridge", ridge):
            self.fields["ridge"] = check.ridge(ridge, self.n_features)

    def set_basis(self, basis: Any) -> None:
        """Take up the user's own functions, in place of the polynomial."""
        if not callable(basis):
            check.refuse("basis", basis, "a function from (n, d) points to (n, l) values, or None")
        check_constants(basis, self.training.data.sites.points)
        self.fields["basis"] = basis

    def set_window(self, bandwidth: Any, n_neighbors: Any, span: Any = None) -> None:
        """Take up whichever of the three is set."""
        given = {"bandwidth": bandwidth, "n_neighbors": n_neighbors, "span": span}
        named = [f"{name}={value!r}" for name, value in given.items() if value is not None]
        if len(named) > 1:
            raise ValueError(
                f"{' and '.join(named)} each set the window. Keep one, and leave the rest None."
            )
        if bandwidth is not None:
            self.fields["scale"] = check.lengths("bandwidth", bandwidth, self.training.units)
        elif n_neighbors is not None:
            self.fields["n_neighbors"] = check.whole(
                "n_neighbors", n_neighbors, 1, also=", or None"
            )
        elif span is not None:
            self.fields["span"] = min(check.number("span", span), 1e30)
        elif self.fields["kernel"] != "shepard":
            self.fields["n_neighbors"] = 1
            self.free.add("n_neighbors")

    def set_scale(
        self, scale: Any, automatic: Callable[[Data, Array], Array] | None = None
    ) -> None:
        """Take up the scale, unless a bandwidth is set. "auto" is learned, or is `automatic`."""
        training, derived = self.training, check.is_word(scale, "auto", "std")
        values = np.ones(self.n_features)
        if not derived and scale is not None:
            values = check.lengths("scale", scale, training.units, ', "auto", "std" or None')
        if "scale" in self.fields:
            return
        if derived:
            rule = automatic if automatic and scale == "auto" else standard_deviations
            values = rule(training.data, training.period)
            if scale == "auto" and automatic is None and self.n_features > 1:
                self.free.add("scale")
        self.fields["scale"] = values

    def set_spacing(self, spacing: Any) -> None:
        """Take up the knot spacing, which is a fixed window's bandwidth."""
        training = self.training
        if self._is_free("spacing", spacing):
            self.fields["scale"] = standard_deviations(training.data, training.period)
        elif check.is_word(spacing, "grid"):
            self.fields["scale"] = grid_steps(training.data)
        else:
            also = ', "grid" or "auto"'
            self.fields["scale"] = check.lengths("spacing", spacing, training.units, also)

    def recipe(self) -> Recipe:
        """Return the recipe, with the free values at their starting points."""
        fields = {"ridge": np.zeros(self.n_features), **self.fields}
        recipe = Recipe(period=self.training.period, **fields)
        if callable(recipe.kernel):
            call_kernel(recipe, np.geomspace(1e-3, 1e2, 200))
        repeating = np.isfinite(recipe.period)
        if recipe.periodic and not (recipe.compact and np.isfinite(recipe.scale[repeating]).all()):
            raise ValueError(
                f"A period needs a weight with an end, and kernel={recipe.kernel!r} with this window "
                'has none. Use kernel="bspline" or "tricube", and a finite bandwidth.'
            )
        return recipe


def describe_polynomial(recipe: Recipe, ridge: Any) -> dict[str, Any]:
    """Return the fitted attributes of a polynomial fit. A `ridge` given as one number stays one."""
    windowless = recipe.kernel == "shepard"
    return {
        "degree_": recipe.degree if recipe.basis is None else None,
        "n_neighbors_": recipe.n_neighbors,
        "scale_": recipe.scale.copy()
        if recipe.moving or windowless
        else np.ones(len(recipe.scale)),
        "ridge_": float(recipe.ridge[0]) if isinstance(ridge, Real) else recipe.ridge.copy(),
    }
