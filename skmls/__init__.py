"""Moving least squares as scikit-learn estimators.

The public names are the estimators here, and those of `skmls.plot`, `skmls.dask`, `skmls.xarray`
and `skmls.seaborn`. The other modules are internal, and may change in any release.
"""

# The classes are defined here, and not imported, because both `pickle` and `inspect` go by a
# class's module: a saved model must name ``skmls.<Class>``, and editors must find its source.

from collections.abc import Callable
from typing import Any

from scipy.interpolate import BSpline, NdBSpline
from sklearn.utils.validation import check_is_fitted

from skmls._typing import Array
from skmls.engines.threads import single_threaded_blas
from skmls.estimators.base import BaseMLS
from skmls.estimators.documentation import public
from skmls.estimators.ensemble_classifier import BaseEnsembleClassifier
from skmls.estimators.ensemble_regressor import BaseEnsembleRegressor
from skmls.estimators.plans import Plan, describe_polynomial
from skmls.inference import splines
from skmls.inputs import parameters as check
from skmls.inputs.scales import trimmed_deviations
from skmls.local.recipe import Recipe
from skmls.local.terms import MAX_DEGREE

__all__ = [
    "BSplineSmoother",
    "InterpolatingMLS",
    "LOESSRegressor",
    "MLSEnsembleClassifier",
    "MLSEnsembleRegressor",
    "MLSRegressor",
]
__version__ = "1.2.0"


@public
class MLSRegressor(BaseMLS):
    """Local polynomial regression by moving least squares.

    The prediction at ``x`` is ``p(x)``, for the polynomial ``p`` that minimises
    ``sum(W(|x - x_i|) * (p(x_i) - y_i) ** 2)``. The distinct training points ``x_i`` are called
    sites, and the region where the weight ``W`` is positive is the window. `fit` chooses the
    parameters left on "auto", for the least estimated error at new points.

    Parameters
    ----------
    {degree}
    kernel : str or callable, default="bspline"
        The weight as a function of s = distance / bandwidth: "bspline" (of `order`), "tricube"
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
        A function that evaluates l basis functions at (n, d) points, giving (n, l) values. It
        replaces `degree` and `ridge`, and its span must include the constants. Where a window
        cannot determine all the coefficients, the last functions are dropped first.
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


@public
class BSplineSmoother(BaseMLS):
    """Smoothing by a local mean, weighted by a product of B-splines.

    On a full grid with ``spacing="grid"``, this is the uniform B-spline curve or surface that has
    the data as control points. It also accepts missing cells, weights, wider spacings and
    scattered data.

    Parameters
    ----------
    order : int, default=4
        The B-spline's order, from 1 (flat) to 20; 4 is cubic.
    spacing : float, time span, one for each feature, "grid" or "auto", default="auto"
        The distance between knots; the weight reaches ``order / 2`` of them. "grid" is the grid's
        own step. "auto" chooses each feature's spacing for the least estimated error. On a grid it
        chooses a whole number of steps, which is fastest.
    {robust_iter}
    {common}

    Attributes
    ----------
    spacing_ : ndarray of shape (n_features,)
        The spacing in use, in seconds for dates and durations.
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

        The grid must be complete, evenly spaced and evenly weighted, and the spacing must be a
        whole number of steps. Near the grid's ends the fit is a ratio of two splines, so the
        returned spline is NaN there. Dates are represented as seconds since 1970.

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


@public
class InterpolatingMLS(BaseMLS):
    """Interpolation of scattered data by moving least squares.

    The weight is ``1 / (1 / (W + delta) - 1 / (W(0) + delta))``, for a B-spline ``W``. It is
    infinite at zero, so the fit returns the data at the sites and is continuous next to them.
    Rows with equal `X` are averaged.

    Parameters
    ----------
    delta : float or "auto", default="auto"
        Gives every site a small minimum weight, however distant it is. These weights add up, so a
        large `delta` pulls the fit between the sites towards the global fit. Zero is purely local.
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


@public
class MLSEnsembleRegressor(BaseEnsembleRegressor):
    """Regression on a raw table, with nothing to tune.

    It stacks Gaussian processes, an additive model, ridge regression and moving least squares, by
    their errors on left-out rows. The table may hold missing values, text, categories and dates.
    Its intervals widen away from the training rows, and `applicability` flags rows unlike them.

    Parameters
    ----------
    categorical_features : "from_dtype", None or array-like, default="from_dtype"
        The columns that are categories: their names, their positions, or True or False for each.
        "from_dtype" takes those that have the type ``category``, and those that hold text, unless
        the text is dates or measurements.
    robust_iter : int, default=0
        Rounds of bisquare reweighting by left-out residuals. Each round fits the members again.
    period : float, time span or one for each feature, default=None
        The prediction repeats at this interval; None for a feature that does not repeat.
    n_jobs : int, default=None
        The number of threads, as in scikit-learn. Results do not depend on it.
    verbose : bool, default=False
        Show a progress bar over the steps of `fit`, and over a long prediction.

    Attributes
    ----------
    members_ : dict
        For each member, the position of its ``target``, its ``description``, its
        ``left_out_rmse`` and its mean ``weight`` in the stack, ready for ``pandas.DataFrame``.
        Which members there are may change in any release.
    validation_rmse_ : float
        The error to expect of a new observation, or of one in a new group. It allows for the
        fitting of the stack's weights. With many targets it is pooled over them.
    {ensemble}
    {features}

    See Also
    --------
    MLSRegressor : One local fit, which its parameters describe in full.
    MLSEnsembleClassifier : The same members, for classes.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skmls import MLSEnsembleRegressor
    >>> X = pd.DataFrame({"area": np.arange(40.0, 100), "town": ["north", "south"] * 30})
    >>> price = X["area"] * X["town"].map({"north": 2, "south": 3})
    >>> model = MLSEnsembleRegressor().fit(X, price)
    >>> model.predict(pd.DataFrame({"area": [70], "town": ["south"]})).round()
    array([210.])
    """

    def __init__(
        self,
        *,
        categorical_features: Any = "from_dtype",
        robust_iter: int = 0,
        period: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.categorical_features = categorical_features
        self.robust_iter = robust_iter
        self.period = period
        self.n_jobs = n_jobs
        self.verbose = verbose


@public
class MLSEnsembleClassifier(BaseEnsembleClassifier):
    """Class probabilities from a raw table, with nothing to tune.

    The members of `MLSEnsembleRegressor` fit the classes' indicators by least squares. They are
    stacked on the scale of the logits, for the least log loss on left-out rows. Beyond the range of
    the training rows, the probabilities move towards the classes' overall frequencies.

    Parameters
    ----------
    categorical_features : "from_dtype", None or array-like, default="from_dtype"
        The columns that are categories, as in `MLSEnsembleRegressor`.
    class_weight : dict or "balanced", default=None
        A weight for each class, as in scikit-learn; "balanced" gives them all the same total. Each
        probability is multiplied by its class's weight, which is what minimises the weighted log
        loss. Use it in place of oversampling.
    n_jobs : int, default=None
        The number of threads, as in scikit-learn. Results do not depend on it.
    verbose : bool, default=False
        Show a progress bar over the steps of `fit`, and over a long prediction.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    members_ : dict
        For each member, its ``description``, its ``left_out_rmse`` (the root of its Brier score)
        and its ``weight`` in the stack, ready for ``pandas.DataFrame``. Which members there are
        may change in any release.
    validation_loss_ : float
        The log loss to expect of a new observation, or of one in a new group.
    {ensemble}
    {features}

    See Also
    --------
    MLSEnsembleRegressor : The same members, for numbers.

    Examples
    --------
    >>> from skmls import MLSEnsembleClassifier
    >>> X, y = [[x] for x in range(30)], ["cold"] * 10 + ["mild"] * 10 + ["hot"] * 10
    >>> MLSEnsembleClassifier().fit(X, y).predict([[3], [15], [28]]).tolist()
    ['cold', 'mild', 'hot']
    """

    def __init__(
        self,
        *,
        categorical_features: Any = "from_dtype",
        class_weight: Any = None,
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.categorical_features = categorical_features
        self.class_weight = class_weight
        self.n_jobs = n_jobs
        self.verbose = verbose
