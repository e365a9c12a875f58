"""The B-spline curve and surface, as a weighted mean."""

from typing import Any

from scipy.interpolate import BSpline, NdBSpline
from sklearn.utils.validation import check_is_fitted

from skmls.engines.threads import single_threaded_blas
from skmls.estimators.base import BaseMLS
from skmls.estimators.documentation import public
from skmls.estimators.plans import Plan
from skmls.inference import splines
from skmls.local.recipe import Recipe


@public
class BSplineSmoother(BaseMLS):
    """The local mean under a product of B-splines.

    On a full grid with ``spacing="grid"``, this is the uniform B-spline curve or surface that has
    the data as control points. It also takes holes, weights, wider spacings and scattered data.

    Parameters
    ----------
    order : int, default=4
        The B-spline's order, from 1 (flat) to 20; 4 is cubic.
    spacing : float, time span, one for each feature, "grid" or "auto", default="auto"
        The distance between knots; the weight reaches ``order / 2`` of them. "grid" is the grid's
        own step. "auto" is chosen for each feature by its error at left-out sites, and on a grid is
        a whole number of steps, which is fastest.
    {robust_iter}
    {common}

    Attributes
    ----------
    spacing_ : ndarray of shape (n_features,)
        The spacing in use; in seconds for a time.
    {search}
    {features}

    Examples
    --------
    >>> from skmls import BSplineSmoother
    >>> model = BSplineSmoother(spacing="grid").fit([[0], [1], [2], [3], [4]], [0, 0, 6, 0, 0])
    >>> model.predict([[1], [2], [2.5]])
    array([1.   , 4.   , 2.875])
    """

    def __init__(
        self,
        order: int = 4,
        *,
        spacing: Any = "auto",
        robust_iter: int = 0,
        period: Any = None,
        extrapolate: str = "local",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.order = order
        self.spacing = spacing
        self.robust_iter = robust_iter
        self.period = period
        self.extrapolate = extrapolate
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _plan(self, plan: Plan) -> None:
        plan.set_kernel("bspline", self.order, separable=True)
        plan.set_spacing(self.spacing)
        plan.set_robust_iter(self.robust_iter)

    def _describe(self, recipe: Recipe) -> dict[str, Any]:
        return {"spacing_": recipe.scale.copy()}

    @single_threaded_blas()
    def to_scipy(self) -> BSpline | NdBSpline:
        """Return the fit as a SciPy spline.

        The grid must be full, even and evenly weighted, and the spacing a whole number of steps.
        Near the grid's ends, where a window is cut short, the fit is a ratio of splines; the result
        is NaN there. A date is in seconds after 1970.

        Returns
        -------
        scipy.interpolate.BSpline or scipy.interpolate.NdBSpline
            The first for one feature, and the second for more.

        Examples
        --------
        >>> from skmls import BSplineSmoother
        >>> model = BSplineSmoother(spacing="grid").fit_grid([range(5)], [0, 0, 6, 0, 0])
        >>> model.to_scipy()([2.0, 2.5])
        array([4.   , 2.875])
        """
        check_is_fitted(self)
        return splines.to_scipy(self._model)
