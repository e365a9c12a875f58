"""The methods that the four single estimators share."""

import math
import warnings
from abc import ABCMeta, abstractmethod
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.engines.task import WIDENED, Answer, Task
from skmls.engines.threads import single_threaded_blas
from skmls.estimators import saving
from skmls.estimators.fitting import advise_tol, fit_model
from skmls.estimators.plans import Plan
from skmls.inference import extrapolation
from skmls.inference.model import Model
from skmls.inputs import grids, tables
from skmls.inputs import parameters as check
from skmls.inputs.training import Training
from skmls.local.recipe import Recipe


class BaseMLS(MultiOutputMixin, RegressorMixin, BaseEstimator, metaclass=ABCMeta):
    """Moving least squares. A subclass only defines how its parameters become a recipe."""

    period: Any
    extrapolate: str
    n_jobs: int | None
    verbose: bool
    n_features_in_: int
    _model: Model
    _fixed_by: str | None  # the parameter with which the user fixed the window

    @abstractmethod
    def _plan(self, plan: Plan) -> None:
        """Check this estimator's own parameters, and set them in `plan`."""

    @abstractmethod
    def _describe(self, recipe: Recipe) -> dict[str, Any]:
        """Return the public fitted attributes that describe `recipe`."""

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the model to scattered or gridded rows.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Numbers, dates or durations. Equal rows are merged into one site, with their mean
            target and their total weight.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        sample_weight : array-like of shape (n_samples,), default=None
            A whole number acts as that many repeats of the row, and zero drops it.
        groups : array-like of shape (n_samples,), default=None
            A label for each row. Rows with one label share their errors (a batch, a flight line, a
            month), so the search leaves them out together. This affects only the parameters that
            are left on "auto".

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> from skmls import LOESSRegressor
        >>> LOESSRegressor(1.0, degree=1).fit([[0], [1], [2], [3]], [1, 3, 5, 7]).n_features_in_
        1
        """
        training = tables.read_table(X, y, sample_weight)
        labels = tables.read_groups(groups, len(training.y))
        return self._fit(training, _describe_features(X), labels)

    def fit_grid(
        self, axes: Any, values: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit to an array on a rectilinear grid.

        Parameters
        ----------
        axes : sequence of n_features one-dimensional array-likes
            The coordinates along each feature: distinct, in any order, evenly spaced or not.
        values : array-like of shape (n_0, n_1, ...) or (n_0, n_1, ..., n_targets)
            ``values[i, j]`` lies at ``(axes[0][i], axes[1][j])``. A cell is missing if any of its
            targets is NaN or masked. The cells, in C order, are the training rows.
        sample_weight : array-like of shape (n_0, n_1, ...), default=None
            Each cell's weight.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> import numpy as np
        >>> from skmls import BSplineSmoother
        >>> Z = np.add.outer(np.arange(5.0), np.arange(5.0))
        >>> Z[2, 2] = np.nan
        >>> BSplineSmoother(spacing=1).fit_grid([range(5), range(5)], Z).predict([[2, 2]])
        array([4.])
        """
        training = grids.read_grid(axes, values, sample_weight)
        return self._fit(training, {"n_features_in_": len(training.units)})

    def _fit(
        self, training: Training, features: dict[str, Any], groups: Array | None = None
    ) -> Self:
        """Fit. The estimator's attributes are set last, so a failed fit leaves it unchanged."""
        runner = self._runner()
        self._policy()
        plan = Plan(training, self.period)
        self._plan(plan)
        with single_threaded_blas():
            model, choice = fit_model(plan, runner, groups)
        fitted = features | self._describe(model.recipe)
        if choice.results is not None:
            fitted |= {"loo_rmse_": choice.loo_rmse, "validation_rmse_": choice.validation_rmse}
            fitted |= {"cv_results_": choice.results}
        for name in ("feature_names_in_", "loo_rmse_", "validation_rmse_", "cv_results_"):
            self.__dict__.pop(name, None)
        self.__dict__.update(fitted, _model=model, _fixed_by=plan.fixed_by)
        return self

    @single_threaded_blas()
    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict at each row of `X`.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The points to predict at.
        return_std : bool, default=False
            Also return the standard error of the fitted mean. It treats the sample weights as
            inverse variances, and omits smoothing bias and the effect of tuning.

        Returns
        -------
        y : ndarray of shape (n_queries,) or (n_queries, n_targets)
            The predictions.
        std : ndarray of the same shape
            Only with ``return_std=True``.

        Examples
        --------
        >>> from skmls import LOESSRegressor
        >>> model = LOESSRegressor(1.0, degree=1).fit([[0], [1], [2], [3]], [1, 3, 5, 7])
        >>> model.predict([[1.5], [5]])
        array([ 4., 11.])
        """
        points, outside = self._queries(X)
        self._advise(len(points), return_std)
        if not return_std:
            answer = self._warn(self._model.evaluate(points, Task(), self._runner()))
            return self._shaped(answer.value, outside)
        answer, found = self._model.with_variance(points, self._runner())
        std = np.sqrt(self._warn(answer).variance) * found.std
        return self._shaped(answer.value, outside), self._shaped(std, outside)

    @single_threaded_blas()
    def predict_interval(
        self, X: ArrayLike, confidence: float = 0.95, kind: str = "confidence"
    ) -> tuple[Array, Array]:
        """Return a pointwise band, which leaves out smoothing bias and the effect of tuning.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The points to predict at.
        confidence : float, default=0.95
            The coverage, between 0 and 1.
        kind : {"confidence", "prediction"}, default="confidence"
            For the mean, or for a new observation that has the training rows' mean weight.

        Returns
        -------
        lower, upper : ndarray of shape (n_queries,) or (n_queries, n_targets)
            The ends of Student's t interval.

        Examples
        --------
        >>> from skmls import LOESSRegressor
        >>> X, y = [[0], [1], [2], [3], [4], [5]], [0.1, 0.9, 2.2, 2.8, 4.1, 5.0]
        >>> lower, upper = LOESSRegressor(2.0, degree=1).fit(X, y).predict_interval([[2.5]])
        >>> lower.round(1), upper.round(1)
        (array([2.3]), array([2.7]))
        """
        if not isinstance(confidence, Real) or not 0 < confidence < 1:
            check.refuse("confidence", confidence, "a number between 0 and 1, such as 0.95")
        check.one_of("kind", kind, ("confidence", "prediction"))
        points, outside = self._queries(X)
        self._advise(len(points), band=True)
        model, runner = self._model, self._runner()
        answer, found = model.with_variance(points, runner)
        variance = self._warn(answer).variance
        if kind == "prediction":
            weight = model.training.row_weights()
            variance = variance + 1 / weight[weight > 0].mean()
        freedom = model.degrees_of_freedom(found, runner)
        quantile = -special.stdtrit(freedom, (1 - float(confidence)) / 2)
        half = quantile * np.sqrt(variance) * found.std
        lower, upper = answer.value - half, answer.value + half
        return self._shaped(lower, outside), self._shaped(upper, outside)

    @single_threaded_blas()
    def predict_grid(self, axes: Any) -> Array:
        """Predict at every cell of a rectilinear grid.

        Parameters
        ----------
        axes : sequence of n_features one-dimensional array-likes
            The coordinates along each feature, in any order.

        Returns
        -------
        ndarray of shape (n_0, n_1, ...) or (n_0, n_1, ..., n_targets)
            Element ``[i, j]`` is the prediction at ``(axes[0][i], axes[1][j])``.

        Examples
        --------
        >>> from skmls import MLSRegressor
        >>> X, y = [[0, 0], [0, 1], [1, 0], [1, 1]], [1, 2, 11, 12]
        >>> MLSRegressor(1, bandwidth=2, ridge=0).fit(X, y).predict_grid([[0, 0.5], [0, 1]])
        array([[1., 2.],
               [6., 7.]])
        """
        check_is_fitted(self)
        model, policy = self._model, self._policy()
        axes = grids.read_query_axes(axes, model.training)
        self._advise(math.prod(map(len, axes)), band=False)
        confined = [extrapolation.confine(model, policy, axis, j) for j, axis in enumerate(axes)]
        answer = self._warn(model.on_grid(tuple(axis for axis, _ in confined), self._runner()))
        values = answer.value.reshape(*map(len, axes), *model.training.target_shape)
        if policy == "nan":
            for j, (_, outside) in enumerate(confined):
                values.swapaxes(0, j)[outside] = np.nan
        return values

    @single_threaded_blas()
    def gradient(self, X: ArrayLike) -> Array:
        """Return the gradient of `predict`, per unit of each feature; per second for a time.

        The gradient accounts for how the weights and a nearest-neighbour bandwidth change as the
        query moves, so it is exact at any degree. With a callable `kernel` or a `basis`, it is
        approximated by central differences.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The points to differentiate at.

        Returns
        -------
        ndarray of shape (n_queries, n_features) or (n_queries, n_targets, n_features)
            The partial derivatives. Where `predict` has a kink, as at the knots of a weight of
            order 2, there is no gradient, and the finite value returned there is not specified.

        Examples
        --------
        >>> from skmls import BSplineSmoother
        >>> model = BSplineSmoother(spacing=1).fit_grid([range(6)], [0, 1, 4, 9, 16, 25])
        >>> model.gradient([[2.5]])
        array([[5.]])
        """
        points, outside = self._queries(X)
        answer = self._warn(self._model.evaluate(points, Task(gradient=True), self._runner()))
        answer.gradient[outside] = 0.0
        return self._shaped(answer.gradient.swapaxes(1, 2), outside)

    @single_threaded_blas()
    def local_derivative(self, X: ArrayLike, nu: ArrayLike) -> Array:
        """Return a derivative of the local polynomial, as a Savitzky–Golay filter does.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The points to differentiate at.
        nu : array-like of n_features ints, or an int for one feature
            The order along each feature; their sum is at most the degree. Each is per unit of its
            feature, and per second for a time.

        Returns
        -------
        ndarray of shape (n_queries,) or (n_queries, n_targets)
            The derivative; zero where a window cannot determine it.

        Examples
        --------
        >>> from skmls import LOESSRegressor
        >>> model = LOESSRegressor(1.0).fit_grid([range(6)], [0, 1, 4, 9, 16, 25])
        >>> model.local_derivative([[2.5]], nu=2)
        array([2.])
        """
        points, outside = self._queries(X)
        answer = self._model.evaluate(points, Task(nu=self._orders(nu)), self._runner())
        return self._shaped(self._warn(answer).value, outside)

    @single_threaded_blas()
    def shape_functions(self, X: ArrayLike, nu: ArrayLike | None = None) -> sparse.csr_array:
        """Return the matrix `A` of shape functions, for which ``A @ y`` is ``predict(X)``.

        Its entries are also known as Levin's coefficients, or as the equivalent kernel.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The points to predict at.
        nu : array-like of n_features ints, default=None
            Return the coefficients of ``local_derivative(X, nu)``: a meshfree stencil.

        Returns
        -------
        scipy.sparse.csr_array of shape (n_queries, n_samples)
            One column for each training row.

        Examples
        --------
        >>> from skmls import BSplineSmoother
        >>> model = BSplineSmoother(spacing=1).fit_grid([range(5)], [3, 1, 4, 1, 5])
        >>> 6 * model.shape_functions([[2]]).toarray()
        array([[0., 1., 4., 1., 0.]])
        """
        points, outside = self._queries(X)
        orders = None if nu is None else self._orders(nu)
        shapes = self._warn(self._model.shape_functions(points, orders, self._runner())).shapes
        assert shapes is not None
        return _with_nan_rows(shapes, outside) if self.extrapolate == "nan" else shapes

    @single_threaded_blas()
    def loo_predict(self) -> Array:
        """Return leave-one-out predictions, leaving out together all the rows with the same `X`.

        The chosen parameters and any robust weights stay as they are, and `extrapolate` does not
        apply. A row of zero weight, or a missing cell, gets the ordinary prediction.

        Returns
        -------
        ndarray
            In the shape of the `y` or `values` that was fitted.

        Examples
        --------
        >>> from skmls import MLSRegressor
        >>> model = MLSRegressor(0, bandwidth=float("inf"), ridge=0)
        >>> model.fit([[0], [1], [2]], [0, 3, 9]).loo_predict()
        array([6. , 4.5, 1.5])
        """
        check_is_fitted(self)
        answer = self._warn(self._model.leave_one_out(self._runner()))
        return answer.value.reshape(self._model.training.y_shape)

    def _runner(self) -> Runner:
        return Runner(check.n_jobs(self.n_jobs), check.verbose(self.verbose))

    def _policy(self) -> str:
        return check.one_of("extrapolate", self.extrapolate, check.POLICIES)

    def _orders(self, nu: Any) -> tuple[int, ...]:
        recipe = self._model.recipe
        degree = recipe.degree if recipe.basis is None else None
        return check.derivative_orders(nu, len(recipe.scale), degree)

    def _queries(self, X: Any) -> tuple[Array, Array]:
        """Return the points to evaluate at, and a mask of the coordinates that are out of range."""
        check_is_fitted(self)
        named = hasattr(X, "columns")  # wrong names are reported before what is in the columns
        if named:
            validate_data(self, X, reset=False, skip_check_array=True)
        points = tables.read_features(X, self._model.training.units)[0]
        # scikit-learn's check is slow for small inputs, so skip it when it would certainly pass.
        agree = points.shape[1] == self.n_features_in_ and not hasattr(self, "feature_names_in_")
        if not named and not agree:
            validate_data(self, points, reset=False, skip_check_array=True)
        return extrapolation.confine_points(self._model, self._policy(), points)

    def _shaped(self, values: Array, outside: Array) -> Array:
        """Reshape (queries, targets, ...) values to the shape of the user's targets."""
        if self.extrapolate == "nan":
            values[outside.any(axis=1)] = np.nan
        return values.reshape(len(values), *self._model.training.target_shape, *values.shape[2:])

    def _advise(self, n_queries: int, band: bool) -> None:
        """Suggest `tol` in a warning, if this estimator has it and the call will be slow."""
        if hasattr(self, "tol"):
            advise_tol(self._model.plain, self._model.count_fits(n_queries, band), stacklevel=5)

    def _warn(self, answer: Answer) -> Answer:
        """Return `answer`, after a warning if a window that the user fixed had to widen."""
        name = self._fixed_by
        if name is not None and (count := np.count_nonzero(answer.status == WIDENED)):
            warnings.warn(
                f"{count} of {len(answer.status)} windows had no weight in them at "
                f"{name}={getattr(self, name)!r}, and were widened to reach the nearest data. "
                f"Use a larger {name} to avoid this.",
                UserWarning,
                stacklevel=4,
            )
        return answer

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __getstate__(self) -> dict[str, Any]:
        return saving.dump(self, super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(saving.load(state))
        saving.restore_requests(self)


def _describe_features(X: Any) -> dict[str, Any]:
    """Return `n_features_in_` and any `feature_names_in_`, as scikit-learn would set them."""
    if isinstance(X, np.ndarray):
        return {"n_features_in_": X.shape[1]}
    blank = BaseEstimator()
    validate_data(blank, X, skip_check_array=True)
    return vars(blank)


def _with_nan_rows(matrix: sparse.csr_array, outside: Array) -> sparse.csr_array:
    """Return `matrix` with NaN in the rows of the queries outside; an empty row gets an entry."""
    rows, lengths = outside.any(axis=1), np.diff(matrix.indptr)
    matrix.data[np.repeat(rows, lengths)] = np.nan
    empty = np.flatnonzero(rows & (lengths == 0))
    marks = np.full(len(empty), np.nan), (empty, np.zeros_like(empty))
    return matrix + sparse.csr_array(marks, shape=matrix.shape)
