"""Moving least squares with any weight."""

from collections.abc import Callable
from typing import Any

from skmls._typing import Array
from skmls.estimators.base import BaseMLS
from skmls.estimators.documentation import public
from skmls.estimators.plans import Plan, describe_polynomial
from skmls.local.recipe import Recipe


@public
class MLSRegressor(BaseMLS):
    """Local polynomial regression by moving least squares.

    The prediction at ``x`` is ``p(x)``, for the polynomial that minimises
    ``sum(W(|x - x_i|) * (p(x_i) - y_i) ** 2)``. What is left on "auto" is chosen in `fit` by
    cross-validation; what you set is never changed.

    Parameters
    ----------
    {degree}
    kernel : str or callable, default="bspline"
        The weight, of s = distance / bandwidth: "bspline" (centred, of `order`), "tricube"
        ``(1 - s**3)**3``, "gaussian" ``exp(-s**2)``, "shepard" ``s**-power``, "mclain"
        ``exp(-s**2) / s**2``, "levin" ``1 / (exp(s**2) - 1)``, or a vectorised function. The last
        five have unbounded support; their nearest-neighbour bandwidth is the k-th site's distance.
    order : int, default=4
        The B-spline's order, from 1 (flat) to 20; 4 is cubic.
    power : float, default=2.0
        The exponent of Shepard's weight, which has no window to choose.
    {window}
    span : float, default=None
        A nearest-neighbour bandwidth that holds this share of the total weight. Above 1, the radius
        grows by ``sqrt(span)``. Set at most one of `bandwidth`, `n_neighbors` and `span`.
    {scale}
    basis : callable, default=None
        A function from (n, d) points to (n, l) values, in place of `degree` and `ridge`. Its
        functions must span the constants. Where a window cannot determine them all, the last go
        first.
    {robust_iter}
    {tol}
    {common}

    Attributes
    ----------
    {chosen}
    {search}
    {features}

    Examples
    --------
    >>> import numpy as np
    >>> from skmls import MLSRegressor
    >>> X = np.random.default_rng(0).uniform(size=(200, 2))
    >>> model = MLSRegressor().fit(X, X[:, 0] ** 2 + X[:, 1])
    >>> model.predict([[0.5, 0.25]]).round(3)
    array([0.5])
    """

    def __init__(
        self,
        degree: int | str = "auto",
        *,
        kernel: str | Callable[[Array], Array] = "bspline",
        order: int = 4,
        power: float = 2.0,
        separable: bool = False,
        bandwidth: Any = None,
        n_neighbors: int | None = None,
        span: float | None = None,
        scale: Any = "auto",
        ridge: Any = "auto",
        basis: Callable[[Array], Array] | None = None,
        robust_iter: int = 0,
        tol: float = 0,
        period: Any = None,
        extrapolate: str = "local",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.degree = degree
        self.kernel = kernel
        self.order = order
        self.power = power
        self.separable = separable
        self.bandwidth = bandwidth
        self.n_neighbors = n_neighbors
        self.span = span
        self.scale = scale
        self.ridge = ridge
        self.basis = basis
        self.robust_iter = robust_iter
        self.tol = tol
        self.period = period
        self.extrapolate = extrapolate
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _plan(self, plan: Plan) -> None:
        plan.set_kernel(self.kernel, self.order, self.power, self.separable)
        plan.set_window(self.bandwidth, self.n_neighbors, self.span)
        if self.basis is not None:
            plan.set_basis(self.basis)
        plan.set_scale(self.scale)
        if self.basis is None:
            plan.set_polynomial(self.degree, self.ridge)
        plan.set_robust_iter(self.robust_iter)
        plan.set_tol(self.tol)

    def _describe(self, recipe: Recipe) -> dict[str, Any]:
        return describe_polynomial(recipe, self.ridge, self.bandwidth)
