"""Moving least squares that passes through the data."""

from typing import Any

from skmls.estimators.base import BaseMLS
from skmls.estimators.documentation import public
from skmls.estimators.plans import Plan, describe_polynomial
from skmls.inputs import parameters as check
from skmls.local.recipe import Recipe


@public
class InterpolatingMLS(BaseMLS):
    """Interpolation of scattered data by moving least squares.

    The weight is ``1 / (1 / (W + delta) - 1 / (W(0) + delta))``, for a B-spline ``W``. It is
    infinite at zero, so the fit returns the data at the sites and is continuous next to them.
    Rows with equal `X` are averaged.

    Parameters
    ----------
    delta : float or "auto", default="auto"
        Sets a floor: a small weight on every site, however far. The floors add up, so a large
        `delta` pulls the fit between the sites towards the global one. Zero is purely local.
    {degree}
    order : int, default=4
        The B-spline's order, from 2 to 20; 4 is cubic.
    {window}
    {scale}
    {common}

    Attributes
    ----------
    delta_ : float
        The `delta` in use.
    {chosen}
    {search}
    {features}

    Examples
    --------
    >>> from skmls import InterpolatingMLS
    >>> X, y = [[0, 0], [1, 0], [0, 1], [1, 1], [0.4, 0.6]], [1, 2, 2, 1, 5]
    >>> InterpolatingMLS().fit(X, y).predict(X)
    array([1., 2., 2., 1., 5.])
    """

    def __init__(
        self,
        delta: float | str = "auto",
        *,
        degree: int | str = "auto",
        order: int = 4,
        separable: bool = False,
        bandwidth: Any = None,
        n_neighbors: int | None = None,
        scale: Any = "auto",
        ridge: Any = "auto",
        period: Any = None,
        extrapolate: str = "local",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.delta = delta
        self.degree = degree
        self.order = order
        self.separable = separable
        self.bandwidth = bandwidth
        self.n_neighbors = n_neighbors
        self.scale = scale
        self.ridge = ridge
        self.period = period
        self.extrapolate = extrapolate
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _plan(self, plan: Plan) -> None:
        order = check.whole("order", self.order, 2, check.MAX_ORDER)
        plan.set_kernel("bspline", order, separable=self.separable)
        plan.set_delta(self.delta)
        plan.set_window(self.bandwidth, self.n_neighbors)
        plan.set_scale(self.scale)
        plan.set_polynomial(self.degree, self.ridge)

    def _describe(self, recipe: Recipe) -> dict[str, Any]:
        return {"delta_": recipe.delta, **describe_polynomial(recipe, self.ridge, self.bandwidth)}
