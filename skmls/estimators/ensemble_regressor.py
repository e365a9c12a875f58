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
from skmls.estimators.documentation import public
from skmls.estimators.ensemble_base import BaseEnsemble, Table
from skmls.inputs import parameters as check
from skmls.inputs import tables
from skmls.predictors.models import Regression


def _to_draw(table: Table, targets: Array) -> tuple[Array, Array, Array] | None:
    """Return the rows that have weight and the periods, if they make a curve or a map."""
    own, kept = slice(table.attributes["n_features_in_"]), table.weight > 0
    if own.stop > 2 or table.layout.categorical[own].any():
        return None
    return table.points[kept, own], targets[kept], table.layout.period[own]


@public
class MLSEnsembleRegressor(MultiOutputMixin, RegressorMixin, BaseEnsemble):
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

    _models: list[Regression]
    _left_out: Array | None  # None in a model of format 2
    _target_shape: tuple[int, ...]
    _drawn: tuple[Array, Array, Array] | None  # the features, targets and periods, for the displays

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
            data,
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

        `fit` has computed these already. A row that lies far from its value may be a wrong
        measurement. A row of zero weight gets the ordinary prediction.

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
            For the mean, allowing for smoothing bias; or for a new observation, between two of
            `predict_quantiles`.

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
        """Return two columns for each target as two arrays."""
        first, second = (self._shaped([pair[:, k] for pair in pairs]) for k in range(2))
        return first, second

    def _shaped(self, columns: list[Array]) -> Array:
        """Return one array for each target as one, with the targets as the user gave them."""
        return np.column_stack(columns).reshape(-1, *self._target_shape)
