"""What the four estimators share: every method, over one model."""

import warnings
from abc import ABCMeta, abstractmethod
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, special
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from skmls.engines.runner import Runner
from skmls.engines.smoother import Smoother
from skmls.engines.task import WIDENED, Answer, Task
from skmls.estimators import saving
from skmls.estimators.plans import Plan
from skmls.inference import extrapolation, noise, robust
from skmls.inference.model import Model
from skmls.inputs import grids, tables
from skmls.inputs import parameters as check
from skmls.inputs.training import Training
from skmls.local.compiling import Array
from skmls.local.recipe import Recipe
from skmls.tuning import Choice, choose


class BaseMLS(MultiOutputMixin, RegressorMixin, BaseEstimator, metaclass=ABCMeta):
    """Moving least squares. A subclass says only how its parameters make a recipe."""

    period: Any
    extrapolate: str
    n_jobs: int | None
    verbose: bool
    _model: Model

    @abstractmethod
    def _plan(self, plan: Plan) -> None:
        """Take up this estimator's own parameters."""

    @abstractmethod
    def _describe(self, recipe: Recipe) -> dict[str, Any]:
        """Return the fitted attributes that tell the user what `recipe` holds."""

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit to a table.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Numbers, dates or durations. Equal rows merge into one site.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        sample_weight : array-like of shape (n_samples,), default=None
            A whole number acts as that many repeats of the row, and zero drops it.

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
        points, units = tables.read_features(X)
        targets = tables.read_targets(y, len(points))
        weight = tables.read_weights(sample_weight, len(points))
        columns = targets.reshape(len(points), -1)
        return self._fit(Training(points, None, columns, weight, targets.shape, units), X)

    def fit_grid(
        self, axes: Any, values: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Fit to an array on a rectilinear grid.

        Parameters
        ----------
        axes : sequence of n_features one-dimensional array-likes
            The coordinates along each feature: distinct, in any order, evenly spaced or not.
        values : array-like of shape (n_0, n_1, ...) or (n_0, n_1, ..., n_targets)
            ``values[i, j]`` lies at ``(axes[0][i], axes[1][j])``. A cell is a hole if any of its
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
        return self._fit(training, np.empty((1, len(training.units))))

    def _fit(self, training: Training, X: Any) -> Self:
        """Fit, and change the estimator only once nothing more can fail."""
        runner, rounds = (
            self._runner(),
            check.whole("robust_iter", getattr(self, "robust_iter", 0), 0),
        )
        self._policy()
        training.period = check.lengths(
            "period", self.period, training.units, " (None if it does not repeat)"
        )
        plan = Plan(training)
        self._plan(plan)
        choice = Choice(plan.recipe(), None, None)
        if plan.free:
            choice = choose(
                choice.recipe, frozenset(plan.free), training.data, training.scatter(), runner
            )
        factors = None
        if rounds:
            factors = robust.robustness(
                training, Smoother(choice.recipe, training.data), rounds, runner
            )
        validate_data(self, X, skip_check_array=True)
        self._model = Model(training, choice.recipe, factors)
        self._warns_if_empty = not choice.recipe.moving and "spacing" not in plan.free
        for name in ("loo_rmse_", "cv_results_"):
            vars(self).pop(name, None)
        if choice.results is not None:
            self.loo_rmse_, self.cv_results_ = choice.loo_rmse, choice.results
        vars(self).update(self._describe(choice.recipe))
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict at each row of `X`.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The points to predict at.
        return_std : bool, default=False
            Also return the standard error of the fitted mean. It takes the sample weights for
            inverse variances, and leaves out smoothing bias and the effect of tuning.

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
        if not return_std:
            answer = self._warn(self._model.evaluate(points, Task(), self._runner()))
            return self._shaped(answer.value, outside)
        answer, found = self._model.with_variance(points, self._runner())
        std = np.sqrt(np.multiply.outer(self._warn(answer).variance, found.variance))
        return self._shaped(answer.value, outside), self._shaped(std, outside)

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
        model, runner = self._model, self._runner()
        answer, found = model.with_variance(points, runner)
        variance, weight = self._warn(answer).variance, model.training.row_weights()
        if kind == "prediction":
            variance = variance + 1 / weight[weight > 0].mean()
        freedom = noise.degrees_of_freedom(model.training, model.plain, found, runner)
        quantile = special.stdtrit(freedom, (1 + float(confidence)) / 2)
        half = quantile * np.sqrt(np.multiply.outer(variance, found.variance))
        return self._shaped(answer.value - half, outside), self._shaped(
            answer.value + half, outside
        )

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
        >>> model = MLSRegressor(1, bandwidth=2, ridge=0)
        >>> model.fit([[0, 0], [0, 1], [1, 0], [1, 1]], [1, 2, 11, 12]).predict_grid([[0, 0.5], [0, 1]])
        array([[1., 2.],
               [6., 7.]])
        """
        check_is_fitted(self)
        model, policy = self._model, self._policy()
        axes = grids.read_axes(axes, model.training.units)[0]
        grids.check_result_size(axes, model.training.y.shape[1])
        axes, outside = zip(
            *(extrapolation.confine(model, policy, axis, j) for j, axis in enumerate(axes)),
            strict=True,
        )
        values = self._warn(model.on_grid(axes, self._runner())).value
        values = values.reshape(*map(len, axes), *model.training.target_shape)
        for j in range(len(axes) if policy == "nan" else 0):
            values.swapaxes(0, j)[outside[j]] = np.nan
        return values

    def gradient(self, X: ArrayLike) -> Array:
        """Return the gradient of `predict`, per unit of each feature; per second for a time.

        It includes the change of the weights and of a moving window with the query, and so works
        at any degree. With a callable `kernel` or a `basis` it is found by central differences.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The points to differentiate at.

        Returns
        -------
        ndarray of shape (n_queries, n_features) or (n_queries, n_targets, n_features)
            The slopes. At a kink, the mean of the slopes on its sides.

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

    def shape_functions(self, X: ArrayLike, nu: ArrayLike | None = None) -> sparse.csr_array:
        """Return Levin's coefficients `A`, for which ``A @ y`` is ``predict(X)``.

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
        if self.extrapolate == "nan":
            shapes.data[np.repeat(outside.any(axis=1), np.diff(shapes.indptr))] = np.nan
        return shapes

    def loo_predict(self) -> Array:
        """Predict each training row without its site, which holds every row with the same `X`.

        The chosen parameters and any robust weights stay as they are, and `extrapolate` does not
        apply. A row of zero weight, or a hole, gets the ordinary prediction.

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
        n_jobs = self.n_jobs
        if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
            check.refuse("n_jobs", n_jobs, "a number of threads, -1 for all cores, or None")
        if not isinstance(self.verbose, int | np.integer | np.bool_):
            check.refuse("verbose", self.verbose, "True or False")
        return Runner(n_jobs, bool(self.verbose))

    def _policy(self) -> str:
        return check.one_of("extrapolate", self.extrapolate, check.POLICIES)

    def _orders(self, nu: Any) -> tuple[int, ...]:
        recipe = self._model.recipe
        if recipe.basis is not None and np.any(nu):
            raise ValueError(
                f"nu={nu!r} asks for a derivative of the local polynomial, and a model with a basis "
                "has none. Use gradient(X), or fit with a degree instead."
            )
        return check.derivative_orders(nu, len(recipe.scale), recipe.degree)

    def _queries(self, X: Any) -> tuple[Array, Array]:
        """Return the points to evaluate at, and which coordinates of `X` the policy applies to."""
        check_is_fitted(self)
        named = hasattr(X, "columns")  # wrong names are reported before what is in the columns
        if named:
            validate_data(self, X, reset=False, skip_check_array=True)
        points = tables.read_features(X, self._model.training.units)[0]
        if not named:
            validate_data(self, points, reset=False, skip_check_array=True)
        return extrapolation.confine_points(self._model, self._policy(), points)

    def _shaped(self, values: Array, outside: Array) -> Array:
        """Return (queries, targets, ...) values with the targets as the user gave them."""
        if self.extrapolate == "nan":
            values[outside.any(axis=1)] = np.nan
        return values.reshape(len(values), *self._model.training.target_shape, *values.shape[2:])

    def _warn(self, answer: Answer) -> Answer:
        count = np.count_nonzero(answer.status == WIDENED) if self._warns_if_empty else 0
        if count:
            name = "spacing" if hasattr(self, "spacing") else "bandwidth"
            warnings.warn(
                f"{count} of {len(answer.status)} windows had no weight in them at "
                f"{name}={getattr(self, name)!r}, and were widened to reach the nearest data. "
                f"Use a larger {name} to avoid this.",
                UserWarning,
                stacklevel=3,
            )
        return answer

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __getstate__(self) -> dict[str, Any]:
        return saving.dump(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(saving.load(state))
