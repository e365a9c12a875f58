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
from skmls.estimators.ensemble_base import BaseEnsemble
from skmls.inputs.labels import read_class_weight, read_labels
from skmls.predictors.models import Classification


class BaseEnsembleClassifier(ClassifierMixin, BaseEnsemble):
    """The methods of `skmls.MLSEnsembleClassifier`."""

    class_weight: Any
    _models: list[Classification]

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
            targets,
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
