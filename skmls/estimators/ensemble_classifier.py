"""The ensemble for classes."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin

from skmls._typing import Array
from skmls.ensemble.classes import ClassEnsemble, fit_classes
from skmls.estimators.documentation import public
from skmls.estimators.ensemble_base import BaseEnsemble
from skmls.inputs.labels import read_labels


@public
class MLSEnsembleClassifier(ClassifierMixin, BaseEnsemble):
    """Class probabilities from a raw table, with nothing to tune.

    The members of `MLSEnsembleRegressor` fit the classes' indicators by least squares. They are
    blended on the scale of the logits, for the least log loss on left-out rows.

    Parameters
    ----------
    categorical_features : "from_dtype", None or array-like, default="from_dtype"
        The columns that are categories, as in `MLSEnsembleRegressor`.
    n_jobs : int, default=None
        The number of threads, as in scikit-learn. Results do not depend on it.
    verbose : bool, default=False
        Show a progress bar over the members.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    members_ : dict
        For each member, its ``description``, its ``left_out_rmse`` (the root of its Brier score)
        and its ``weight`` in the blend, ready for ``pandas.DataFrame``. Which members there are
        may change in any release.
    validation_loss_ : float
        The log loss to expect of a new observation, or of one in a new group.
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

    _class_ensemble: ClassEnsemble

    def __init__(
        self,
        *,
        categorical_features: Any = "from_dtype",
        n_jobs: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.categorical_features = categorical_features
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the members, their blend and its calibration.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_features)
            Numbers, text, categories, dates or durations, any of which may be missing.
        y : array-like of shape (n_samples,)
            The labels, of any one type, none of them missing.
        sample_weight : array-like of shape (n_samples,), default=None
            A whole number acts as that many repeats of the row, and zero drops it.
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
        sample, layout, table = self._read_table(X, sample_weight, groups)
        classes, codes = read_labels(y, sample.weight)
        fitted = fit_classes(sample, codes, layout, runner)
        self._adopt(table)
        self.classes_, self.members_, self.validation_loss_ = classes, fitted.members, fitted.loss
        self._class_ensemble = fitted.ensemble
        return self

    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Return the logarithm of `predict_proba`.

        Parameters
        ----------
        X : array-like or data frame of shape (n_queries, n_features)
            The fitted columns. They may hold gaps and levels that `fit` did not see.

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
        return self._class_ensemble.log_probabilities(points, self._runner())

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return each class's probability.

        Parameters
        ----------
        X : array-like or data frame of shape (n_queries, n_features)
            The fitted columns. They may hold gaps and levels that `fit` did not see.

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
            The fitted columns. They may hold gaps and levels that `fit` did not see.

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
