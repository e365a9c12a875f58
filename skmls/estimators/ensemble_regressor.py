"""The ensemble for numbers."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin, RegressorMixin

from skmls._typing import Array
from skmls.engines.threads import single_threaded_blas
from skmls.ensemble.fit import fit_robust_regression
from skmls.ensemble.observations import prepare
from skmls.ensemble.progress import Steps
from skmls.estimators.ensemble_base import BaseEnsemble, Table
from skmls.inputs import parameters as check
from skmls.inputs import tables
from skmls.predictors.models import Regression


def _to_draw(table: Table, targets: Array) -> tuple[Array, Array, Array] | None:
    """Return the features, targets and periods that the displays draw, for a curve or a map."""
    own, kept = slice(table.attributes["n_features_in_"]), table.weight > 0
    if own.stop > 2 or table.layout.categorical[own].any():
        return None
    return table.points[kept, own], targets[kept], table.layout.period[own]


class BaseEnsembleRegressor(MultiOutputMixin, RegressorMixin, BaseEnsemble):
    """The methods of `skmls.MLSEnsembleRegressor`."""

    robust_iter: int
    period: Any
    _models: list[Regression]
    _left_out: Array | None  # None in a model of format 2
    _target_shape: tuple[int, ...]
    _drawn: tuple[Array, Array, Array] | None  # the features, targets and periods, for the displays

    @single_threaded_blas()
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the members and their stack.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Numbers, text, categories, dates or durations, any of which may be missing.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets, none of them missing. Each has an ensemble of its own.
        sample_weight : array-like of shape (n_samples,), default=None
            A whole number acts as that many copies of the row, and zero drops it. Only the ratios
            of the weights matter.
        groups : array-like of shape (n_samples,), default=None
            A label for each row. Rows with one label share their errors (a batch, a patient, a
            month), so they are left out together.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> from skmls import MLSEnsembleRegressor
        >>> X = [[1.0, "a"], [None, "b"], [3.0, "a"], [4.0, None]]
        >>> MLSEnsembleRegressor().fit(X, [1, 2, 3, 4]).n_features_in_
        2
        """
        runner, rounds = self._runner(), check.whole("robust_iter", self.robust_iter, 0)
        table = self._read_table(X, sample_weight, groups, self.period)
        targets = tables.read_targets(y, len(table.points))
        columns, fits, left_out = targets.reshape(len(targets), -1), [], []
        with Steps(runner) as steps:
            for column in columns.T:
                data, position = prepare(
                    table.points,
                    column[:, np.newaxis],
                    table.weight,
                    table.groups,
                    table.layout.categorical,
                )
                fits.append(fit := fit_robust_regression(data, table.layout, rounds, steps))
                left_out.append(fit.left_out[position])
                if (unused := position < 0).any():
                    left_out[-1][unused] = fit.model.mean(table.points[unused], steps.runner)
        members = {key: np.concatenate([f.members[key] for f in fits]) for key in fits[0].members}
        counts = [len(fit.members["weight"]) for fit in fits]
        self._adopt(
            table,
            columns,
            [fit.model for fit in fits],
            members_={"target": np.repeat(np.arange(len(fits)), counts)} | members,
            validation_rmse_=math.hypot(*(fit.loss for fit in fits)) / math.sqrt(len(fits)),
            _target_shape=targets.shape[1:],
            _left_out=np.column_stack(left_out).reshape(targets.shape),
            _drawn=_to_draw(table, columns),
        )
        return self

    def loo_predict(self) -> Array:
        """Return each training row's prediction without that row, its replicates or its group.

        `fit` has computed these already. A large difference between a row's target and its
        prediction may point to a wrong measurement. The differences are enlarged a little, to allow
        for the hyperparameters having been tuned on all the rows. A row of zero weight gets the
        ordinary prediction.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            In the order of the rows that were given to `fit`.

        Examples
        --------
        >>> import numpy as np
        >>> from skmls import MLSEnsembleRegressor
        >>> X = np.random.default_rng(0).random((40, 4))
        >>> y = X.sum(axis=1) + (np.arange(40) == 7)  # one value is wrong
        >>> int(np.abs(y - MLSEnsembleRegressor().fit(X, y).loo_predict()).argmax())
        7
        """
        return self._require("_left_out", "loo_predict").copy()

    @single_threaded_blas()
    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict the mean of the target at each row of `X`.

        Parameters
        ----------
        X : array-like or data frame of shape (n_queries, n_features)
            The fitted columns. They may hold missing values, and levels that `fit` did not see.
        return_std : bool, default=False
            Also return the standard error of the mean.

        Returns
        -------
        y : ndarray of shape (n_queries,) or (n_queries, n_targets)
            The predictions.
        std : ndarray like `y`
            Their standard errors, if asked for. They follow the noise from place to place, and
            allow for smoothing bias.

        Examples
        --------
        >>> from skmls import MLSEnsembleRegressor
        >>> model = MLSEnsembleRegressor().fit([[x] for x in range(20)], range(0, 40, 2))
        >>> model.predict([[4.5]]).round(2)
        array([9.])
        """
        points, runner = self._queries(X), self._runner()
        if check.flag("return_std", return_std):
            return self._pair([model.mean_and_std(points, runner) for model in self._models])
        return self._shaped([model.mean(points, runner) for model in self._models])

    @single_threaded_blas()
    def predict_interval(
        self, X: ArrayLike, confidence: float = 0.95, kind: str = "confidence"
    ) -> tuple[Array, Array]:
        """Return a pointwise interval that follows the noise, and widens away from the data.

        Parameters
        ----------
        X : array-like or data frame of shape (n_queries, n_features)
            The fitted columns.
        confidence : float, default=0.95
            The coverage, between 0 and 1.
        kind : {"confidence", "prediction"}, default="confidence"
            A confidence interval is for the mean, and allows for smoothing bias. A prediction
            interval is for a new observation, and is based on `predict_quantiles`.

        Returns
        -------
        lower, upper : ndarray of shape (n_queries,) or (n_queries, n_targets)
            The ends of the interval. A prediction interval is as skewed as the noise, and is never
            narrower than the confidence interval.

        Examples
        --------
        >>> import numpy as np
        >>> from skmls import MLSEnsembleRegressor
        >>> x = np.linspace(0, 1, 400)
        >>> y = x + (0.1 + x) * np.random.default_rng(0).normal(size=400)
        >>> model = MLSEnsembleRegressor().fit(x[:, None], y)
        >>> lower, upper = model.predict_interval([[0.1], [0.9]], kind="prediction")
        >>> (upper - lower).round()
        array([1., 4.])
        """
        confidence, runner = check.confidence(confidence), self._runner()
        check.one_of("kind", kind, ("confidence", "prediction"))
        points, tail = self._queries(X), max((1 - confidence) / 2, 2**-53)  # so 1 - tail is not 1
        return self._pair([model.interval(points, kind, tail, runner) for model in self._models])

    @single_threaded_blas()
    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike) -> Array:
        """Predict quantiles of a new observation. They come from one fit, and never cross.

        Parameters
        ----------
        X : array-like or data frame of shape (n_queries, n_features)
            The fitted columns.
        quantiles : float or array-like of shape (n_quantiles,)
            The levels, each between 0 and 1, in any order.

        Returns
        -------
        ndarray of shape (n_queries, n_quantiles) or (n_queries, n_targets, n_quantiles)
            The last axis runs over the levels, also if there is only one.

        Examples
        --------
        >>> import numpy as np
        >>> from skmls import MLSEnsembleRegressor
        >>> x = np.linspace(0, 10, 1000)
        >>> y = x + np.random.default_rng(0).exponential(size=1000)
        >>> model = MLSEnsembleRegressor().fit(x[:, None], y)
        >>> model.predict_quantiles([[5]], [0.05, 0.5, 0.95]).round()
        array([[5., 6., 8.]])
        """
        levels, points, runner = check.quantiles(quantiles), self._queries(X), self._runner()
        found = [model.quantiles(points, levels, runner) for model in self._models]
        return np.stack(found, axis=1).reshape(len(points), *self._target_shape, len(levels))

    def _pair(self, pairs: list[Array]) -> tuple[Array, Array]:
        """Split each target's two-column result, and return the two columns as `_shaped` arrays."""
        first, second = (self._shaped([pair[:, k] for pair in pairs]) for k in range(2))
        return first, second

    def _shaped(self, columns: list[Array]) -> Array:
        """Join the targets' results into one array, in the shape of the user's `y`."""
        return np.column_stack(columns).reshape(-1, *self._target_shape)
