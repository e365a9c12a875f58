"""Validate an estimator's parameters, and turn them into a `Recipe` and the names left to tune."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from skmls._typing import Array
from skmls.engines.data import Data
from skmls.engines.scattered.basis import check_constants
from skmls.inputs import parameters as check
from skmls.inputs.scales import grid_steps, require_measurable, standard_deviations
from skmls.inputs.training import Training
from skmls.local.kernels import KERNELS, Custom
from skmls.local.recipe import Recipe

ScaleRule = Callable[[Data, Array], Array]  # from the sites and the periods
_WIDEST = 1e12  # times a feature's range
_OR_AUTO, _OR_NONE = ', or "auto"', ", or None"


class Plan:
    """A builder of a `Recipe`. Each method validates and stores one group of parameters.

    Attributes
    ----------
    fields : dict
        The recipe's attributes so far.
    free : set of str
        The names of the values that the search is to choose.
    fixed_by : str or None
        The parameter with which the user fixed the window.
    tol : float or None
        None for an estimator that has no such parameter.
    """

    def __init__(self, training: Training, period: Any) -> None:
        self.training = replace(training, period=check.periods(period, training.units))
        require_measurable(self.training.data)
        self.n_features = len(training.units)
        self.fields: dict[str, Any] = {}
        self.free: set[str] = set()
        self.fixed_by: str | None = None
        self.robust_iter = 0
        self.tol: float | None = None

    def _is_free(self, name: str, value: Any) -> bool:
        if check.is_word(value, "auto"):
            self.free.add(name)
        return name in self.free

    def set_kernel(self, kernel: Any, order: Any, power: Any = 2.0, separable: Any = False) -> None:
        """Set the weight function."""
        if not callable(kernel):
            kernel = check.one_of("kernel", kernel, [*KERNELS], ", or a function of the distance")
        self.fields.update(
            kernel=kernel,
            order=check.whole("order", order, 1, check.MAX_ORDER),
            power=check.number("power", power),
            separable=check.flag("separable", separable),
        )

    def set_delta(self, delta: Any) -> None:
        """Set δ, which decides the interpolating weight's constant floor."""
        self.fields["delta"] = 0.0
        if not self._is_free("delta", delta):
            self.fields["delta"] = check.number("delta", delta, zero=True, also=_OR_AUTO)

    def set_robust_iter(self, robust_iter: Any) -> None:
        """Set the number of robust rounds."""
        self.robust_iter = check.whole("robust_iter", robust_iter, 0)

    def set_tol(self, tol: Any) -> None:
        """Set the error that predictions may trade for speed. The search is always exact."""
        self.tol = check.number("tol", tol, zero=True)

    def set_polynomial(self, degree: Any, ridge: Any) -> None:
        """Set the degree and the ridge penalty. Call this after `set_scale`."""
        if not self._is_free("degree", degree):
            ignored = 0 if self.fixed_by else int(np.isinf(self.fields["scale"]).sum())
            self.fields["degree"] = check.degree(degree, self.n_features - ignored, _OR_AUTO)
        if not self._is_free("ridge", ridge):
            self.fields["ridge"] = check.ridge(ridge, self.n_features)

    def set_basis(self, basis: Any) -> None:
        """Set the user's basis functions, in place of the polynomial."""
        if not callable(basis):
            check.refuse("basis", basis, "a function from (n, d) points to (n, l) values, or None")
        check_constants(basis, self.training.data.sites.points)
        self.fields["basis"] = basis

    def set_window(self, bandwidth: Any, n_neighbors: Any, span: Any = None) -> None:
        """Set the window from whichever of the three arguments is not None."""
        given = {"bandwidth": bandwidth, "n_neighbors": n_neighbors, "span": span}
        named = [f"{name}={value!r}" for name, value in given.items() if value is not None]
        if len(named) > 1:
            raise ValueError(
                f"{' and '.join(named)} each set the window. Keep one, and leave the rest None."
            )
        if bandwidth is not None:
            units = self.training.units
            widths = check.lengths_or_infinite("bandwidth", bandwidth, units, _OR_NONE)
            self.fields["scale"], self.fixed_by = widths, "bandwidth"
        elif n_neighbors is not None:
            self.fields["n_neighbors"] = check.whole("n_neighbors", n_neighbors, 1, also=_OR_NONE)
        elif span is not None:
            self.fields["span"] = min(check.number("span", span), 1e30)
        elif self.fields["kernel"] != "shepard":
            self.fields["n_neighbors"] = 1
            self.free.add("n_neighbors")

    def set_scale(self, scale: Any, automatic: ScaleRule | None = None) -> None:
        """Set the scale, after `set_window`. "auto" is learned, unless `automatic` computes it."""
        data, period = self.training.data, self.training.period
        if scale is None or check.is_word(scale, "auto", "std"):
            given = None
        else:
            given = self._given_scale(scale)
        if self.fixed_by is not None:  # a fixed bandwidth serves as the scale
            return
        if given is not None or scale is None:
            self.fields["scale"] = np.ones(self.n_features) if given is None else given
        elif scale == "auto" and automatic is not None:
            self.fields["scale"] = automatic(data, period)
        else:
            self.fields["scale"] = standard_deviations(data, period)
            if scale == "auto" and self.n_features > 1:
                self.free.add("scale")

    def _given_scale(self, scale: Any) -> Array:
        """Return the user's scale, which may be infinite for some features of a plain fit."""
        units, also = self.training.units, ', "auto", "std" or None'
        given = check.lengths_or_infinite("scale", scale, units, also)
        left_out = np.isinf(given)
        if left_out.all():
            raise ValueError(f"scale={scale!r} leaves every feature out. Give one a finite scale.")
        if left_out.any() and not self.fixed_by and not self._recipe(scale=given).may_ignore:
            raise ValueError(
                f"scale={scale!r} leaves a feature out, and a fit that interpolates or has a "
                "period or a basis needs them all. Use finite scales, or drop that column of X."
            )
        return given

    def set_spacing(self, spacing: Any) -> None:
        """Set the knot spacing, which is a fixed window's bandwidth."""
        training = self.training
        if self._is_free("spacing", spacing):
            self.fields["scale"] = standard_deviations(training.data, training.period)
            return
        self.fixed_by = "spacing"
        if check.is_word(spacing, "grid"):
            self.fields["scale"] = grid_steps(training.axes or training.data.coordinates())
        else:
            also = ', "grid" or "auto"'
            self.fields["scale"] = check.lengths("spacing", spacing, training.units, also)

    def _recipe(self, **more: Any) -> Recipe:
        fields = {"ridge": np.zeros(self.n_features), **self.fields, **more}
        return Recipe(period=self.training.period, **fields)

    def recipe(self) -> Recipe:
        """Return the recipe, with the free values at their starting points."""
        recipe = self._recipe()
        if isinstance(recipe.weight, Custom):
            recipe.weight.profile(np.geomspace(1e-3, 1e2, 200))
        if recipe.periodic:
            _require_compact_support(recipe)
        if self.fixed_by and recipe.interpolates:
            return _with_distinct_sites(recipe, self.training.data)
        return recipe


def _with_distinct_sites(recipe: Recipe, data: Data) -> Recipe:
    """Return an interpolant's recipe, with any infinite bandwidth replaced by a very wide one.

    At infinity itself, every site would lie at distance zero, and the fit would pass through none.
    """
    low, high = data.bounds
    widest = np.where(high > low, _WIDEST * (high - low), np.inf)
    return replace(recipe, scale=np.minimum(recipe.scale, widest))


def _require_compact_support(recipe: Recipe) -> None:
    """Raise if a periodic fit's window is unbounded, and so would hold infinitely many sites."""
    if not recipe.compact:
        raise ValueError(
            f"A period needs compact support, and that of kernel={recipe.kernel!r} is unbounded. "
            'Use kernel="bspline" or "tricube".'
        )
    unbounded = np.flatnonzero(np.isfinite(recipe.period) & np.isinf(recipe.scale))
    if len(unbounded):
        raise ValueError(
            f"A period needs a bounded window, and feature {unbounded[0]} has bandwidth=inf. "
            "Give it a finite bandwidth."
        )


def describe_polynomial(recipe: Recipe, ridge: Any, bandwidth: Any) -> dict[str, Any]:
    """Return the fitted attributes of a polynomial fit. A `ridge` given as one number stays one."""
    return {
        "degree_": recipe.degree if recipe.basis is None else None,
        "n_neighbors_": recipe.n_neighbors,
        "scale_": recipe.scale.copy() if bandwidth is None else np.ones(len(recipe.scale)),
        "ridge_": float(recipe.ridge[0]) if isinstance(ridge, Real) else recipe.ridge.copy(),
    }
