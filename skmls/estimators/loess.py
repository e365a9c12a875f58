"""Cleveland's LOESS."""

from typing import Any

from skmls.estimators.base import BaseMLS
from skmls.estimators.documentation import public
from skmls.estimators.plans import Plan
from skmls.inputs import parameters as check
from skmls.inputs.scales import trimmed_deviations
from skmls.local.recipe import Recipe
from skmls.local.terms import MAX_DEGREE


@public
class LOESSRegressor(BaseMLS):
    """Cleveland's LOESS, computed exactly at every point unless `tol` is set.

    It equals R's ``loess(surface="direct")``: the tricube weight, no penalty, and nothing tuned.

    Parameters
    ----------
    span : float, default=0.75
        The share of the total weight that each window holds. Above 1, the radius grows by
        ``sqrt(span)``.
    degree : int, default=2
        Total degree of the local polynomial, from 0 to 10.
    {robust_iter}
    scale : "auto", "std", None or array-like of shape (n_features,), default="auto"
        What the features are divided by. "auto" is R's: the standard deviation without 10 % of the
        weight at each end. None is R's ``normalize=FALSE``. ``inf`` leaves a feature out, unless
        the fit has a period.
    {tol}
    {common}

    Attributes
    ----------
    degree_ : int
        The degree in use.
    scale_ : ndarray of shape (n_features,)
        What the features are divided by.
    {features}

    Examples
    --------
    >>> import numpy as np
    >>> from skmls import LOESSRegressor
    >>> x = np.arange(30.0)
    >>> y = np.where(x == 12, 100, 2 * x + np.sin(3 * x) / 10)
    >>> LOESSRegressor(degree=1, robust_iter=3).fit(x[:, None], y).predict([[12]]).round(1)
    array([24.])
    """

    def __init__(
        self,
        span: float = 0.75,
        *,
        degree: int = 2,
        robust_iter: int = 0,
        scale: Any = "auto",
        tol: float = 0,
        period: Any = None,
        extrapolate: str = "local",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.span = span
        self.degree = degree
        self.robust_iter = robust_iter
        self.scale = scale
        self.tol = tol
        self.period = period
        self.extrapolate = extrapolate
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _plan(self, plan: Plan) -> None:
        plan.set_kernel("tricube", order=4)
        plan.set_window(None, None, check.number("span", self.span))
        plan.set_scale(self.scale, automatic=trimmed_deviations)
        plan.set_polynomial(check.whole("degree", self.degree, 0, MAX_DEGREE), ridge=0.0)
        plan.set_robust_iter(self.robust_iter)
        plan.set_tol(self.tol)

    def _describe(self, recipe: Recipe) -> dict[str, Any]:
        return {"degree_": recipe.degree, "scale_": recipe.scale.copy()}
