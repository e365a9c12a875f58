"""The ensemble for classes."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin

from skmls._typing import Array
from skmls.engines.threads import single_threaded_blas
from skmls.ensemble.fit import class_corners, fit_classification
from skmls.ensemble.observations import prepare
from skmls.ensemble.progress import Steps
from skmls.estimators.documentation import public
from skmls.estimators.ensemble_base import BaseEnsemble
from skmls.inputs.labels import read_class_weight, read_labels
from skmls.predictors.models import Classification


@public
class MLSEnsembleClassifier(ClassifierMixin, BaseEnsemble):
    """Class probabilities from a raw table, with nothing to tune.

    The members of `MLSEnsembleRegressor` fit the classes' indicators by least squares. They are
    stacked on the scale of the logits, for the least log loss on left-out rows. Beyond the range of
    the training rows, the probabilities move towards the classes' shares.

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

    _models: list[Classification]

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

    @single_threaded_blas()
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the members, their stack and its calibration.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Numbers, text, categories, dates or durations, any of which may be missing.
        y : array-like of shape (n_samples,)
            The labels, of any one type, none of them missing.
        sample_weight : array-like of shape (n_samples,), default=None
            A whole number acts as that many copies of the row, and zero drops it. Only the ratios
            of the weights matter.
        groups : array-like of shape (n_samples,), default=None
            A label for each row. Rows with one label share their errors, so they are left out
            together.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> from skmls import MLSEnsembleClassifier
        >>> X = [[1.0, "a"], [None, "b"], [3.0, "a"], [4.0, None]]
        >>> MLSEnsembleClassifier().fit(X, [True, False, True, False]).classes_
        array([False,  True])
        """
        runner = self._runner()
        table = self._read_table(X, sample_weight, groups)
        classes, codes = read_labels(y, table.weight)
        class_weight = read_class_weight(self.class_weight, classes, codes, table.weight)
        targets = class_corners(len(classes))[codes]
        data, _ = prepare(
            table.points, targets, table.weight, table.groups, table.layout.categorical
        )
        with Steps(runner) as steps:
            fit = fit_classification(data, table.layout, class_weight, steps)
        self._adopt(
            table,
            data,
            [fit.model],
            classes_=classes,
            members_=fit.members,
            validation_loss_=fit.loss,
        )
        return self

    @single_threaded_blas()
    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Return the logarithm of `predict_proba`.

        Parameters
        ----------
        X : array-like or data frame of shape (n_queries, n_features)
            The fitted columns. They may hold missing values, and levels that `fit` did not see.

        Returns
        -------
        ndarray of shape (n_queries, n_classes)
            A column for each of `classes_`.

        Examples
        --------
        >>> from skmls import MLSEnsembleClassifier
        >>> model = MLSEnsembleClassifier().fit([[x] for x in range(20)], [0] * 10 + [1] * 10)
        >>> model.predict_log_proba([[2], [17]]).argmax(axis=1)
        array([0, 1])
        """
        points = self._queries(X)
        return self._models[0].log_probabilities(points, self._runner())

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return each class's probability.

        Parameters
        ----------
        X : array-like or data frame of shape (n_queries, n_features)
            The fitted columns. They may hold missing values, and levels that `fit` did not see.

        Returns
        -------
        ndarray of shape (n_queries, n_classes)
            A column for each of `classes_`. Each row sums to one.

        Examples
        --------
        >>> from skmls import MLSEnsembleClassifier
        >>> model = MLSEnsembleClassifier().fit([[x] for x in range(20)], [0] * 10 + [1] * 10)
        >>> model.predict_proba([[2]]).round()
        array([[1., 0.]])
        """
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: ArrayLike) -> Array:
        """Return the most probable class.

        Parameters
        ----------
        X : array-like or data frame of shape (n_queries, n_features)
            The fitted columns. They may hold missing values, and levels that `fit` did not see.

        Returns
        -------
        ndarray of shape (n_queries,)
            One of `classes_` for each row.

        Examples
        --------
        >>> from skmls import MLSEnsembleClassifier
        >>> model = MLSEnsembleClassifier().fit([[x] for x in range(20)], [0] * 10 + [1] * 10)
        >>> model.predict([[2], [17]])
        array([0, 1])
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]
