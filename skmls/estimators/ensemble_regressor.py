"""The ensemble for numbers."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MultiOutputMixin, RegressorMixin

from skmls._typing import Array
from skmls.ensemble.members import Sample
from skmls.ensemble.model import Ensemble, Layout, fit_robustly
from skmls.estimators.documentation import public
from skmls.estimators.ensemble_base import BaseEnsemble
from skmls.inputs import parameters as check
from skmls.inputs import tables


def _to_draw(sample: Sample, layout: Layout) -> tuple[Array, Array, Array] | None:
    """Return the rows that have weight and the periods, if they make a curve or a map."""
    own, kept = slice(layout.n_own), sample.weight > 0
    if layout.n_own > 2 or layout.categorical[own].any():
        return None
    return sample.points[kept, own], sample.y[kept], layout.period[own]


@public
class MLSEnsembleRegressor(MultiOutputMixin, RegressorMixin, BaseEnsemble):
    """Regression on a raw table, with nothing to tune.

    Several least-squares fits, each on its own view of the table, are blended by their errors on
    left-out rows. The table may hold gaps, text, categories and dates.

    Parameters
    ----------
    categorical_features : "from_dtype", None or array-like, default="from_dtype"
        The columns that are categories: their names, their positions, or True or False for each.
        "from_dtype" takes those that hold text or have the type ``category``. Text that is all
        dates written year first is read as dates, unless its column is named here.
    robust_iter : int, default=0
        Rounds of bisquare reweighting by left-out residuals. Each round fits the members again.
    period : float, time span or one for each feature, default=None
        The prediction repeats at this interval; None for a feature that does not repeat.
    n_jobs : int, default=None
        The number of threads, as in scikit-learn. Results do not depend on it.
    verbose : bool, default=False
        Show a progress bar over the members.

    Attributes
    ----------
    members_ : dict
        For each member, the position of its ``target``, its ``description``, its
        ``left_out_rmse`` and its mean ``weight`` in the blend, ready for ``pandas.DataFrame``.
        Which members there are may change in any release.
    validation_rmse_ : float
        The error to expect of a new observation, or of one in a new group. It allows for the
        fitting of the blend's weights. With many targets it is pooled over them.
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

    _ensembles: list[Ensemble]  # one for each target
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

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the members and their blend.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Numbers, text, categories, dates or durations, any of which may be missing.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets, none of them missing. Each has an ensemble of its own.
        sample_weight : array-like of shape (n_samples,), default=None
            A whole number acts as that many repeats of the row, and zero drops it.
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
        sample, layout, table = self._read_table(X, sample_weight, groups, self.period)
        targets = tables.read_targets(y, len(sample.points))
        fits = [
            fit_robustly(sample._replace(y=column[:, np.newaxis]), layout, rounds, runner)
            for column in targets.reshape(len(targets), -1).T
        ]
        counts = [len(fit.members["weight"]) for fit in fits]
        members = {
            key: np.concatenate([fit.members[key] for fit in fits]) for key in fits[0].members
        }
        self._adopt(table)
        self.members_ = {"target": np.repeat(np.arange(len(fits)), counts)} | members
        self.validation_rmse_ = math.hypot(*(fit.rmse for fit in fits)) / math.sqrt(len(fits))
        self._ensembles, self._target_shape = [fit.ensemble for fit in fits], targets.shape[1:]
        self._drawn = _to_draw(sample._replace(y=targets.reshape(len(targets), -1)), layout)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict the mean of the target at each row of `X`.

        Parameters
        ----------
        X : array-like or data frame of shape (n_queries, n_features)
            The fitted columns. They may hold gaps and levels that `fit` did not see.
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
            return self._pair([ensemble.with_std(points, runner) for ensemble in self._ensembles])
        return self._shaped([ensemble.predict(points, runner) for ensemble in self._ensembles])

    def predict_interval(
        self, X: ArrayLike, confidence: float = 0.95, kind: str = "confidence"
    ) -> tuple[Array, Array]:
        """Return a pointwise band that follows the noise, and widens away from the data.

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
            The ends of the band. A prediction band is as skewed as the noise.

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
        points, parts = self._queries(X), self._ensembles
        if kind == "confidence":
            return self._pair([part.confidence_band(points, confidence, runner) for part in parts])
        tail = max((1 - confidence) / 2, 2**-53)  # so that the other is below one
        levels = np.array([tail, 1 - tail])
        return self._pair([part.quantiles(points, levels, runner) for part in parts])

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
        found = [ensemble.quantiles(points, levels, runner) for ensemble in self._ensembles]
        return np.stack(found, axis=1).reshape(len(points), *self._target_shape, len(levels))

    def _pair(self, pairs: list[Array]) -> tuple[Array, Array]:
        """Return two columns for each target as two arrays."""
        first, second = (self._shaped([pair[:, k] for pair in pairs]) for k in range(2))
        return first, second

    def _shaped(self, columns: list[Array]) -> Array:
        """Return one array for each target as one, with the targets as the user gave them."""
        return np.column_stack(columns).reshape(-1, *self._target_shape)
