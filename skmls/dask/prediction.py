"""Apply a fitted model to each chunk of a Dask array or data frame."""

import copy
import uuid
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skmls._typing import Array
from skmls.engines.threads import single_threaded_blas
from skmls.estimators.base import BaseMLS
from skmls.estimators.ensemble_base import BaseEnsemble
from skmls.estimators.ensemble_regressor import BaseEnsembleRegressor


def predict(estimator: Any, X: Any) -> Any:
    """Predict lazily at each row of a Dask array or data frame.

    The model is one node of the task graph, so each worker receives it once, however many chunks
    there are.

    Parameters
    ----------
    estimator : fitted estimator
        One of this package's, or a ``Pipeline``, a search such as ``GridSearchCV`` or a
        ``TransformedTargetRegressor`` around one. It is copied, so refitting it later does not
        change the result.
    X : dask.array.Array or dask.dataframe.DataFrame of shape (n_queries, n_features)
        The points to predict at.

    Returns
    -------
    dask.array.Array, dask.dataframe.Series or dask.dataframe.DataFrame
        For an array, an array of shape (n_queries,) or (n_queries, n_targets). For a data frame, a
        series with its index, or a frame with one column for each target.

    Examples
    --------
    >>> import dask.array as da
    >>> import skmls.dask
    >>> model = skmls.LOESSRegressor(1.0, degree=1).fit([[0], [1], [2], [3]], [1, 3, 5, 7])
    >>> X = da.from_array([[0.5], [1.5], [2.5]], chunks=2)
    >>> skmls.dask.predict(model, X).compute()
    array([2., 4., 6.])
    """
    shape = _target_shape(estimator)
    _check_columns(estimator, X)
    # An explicit name saves Dask from hashing the model.
    name = f"model-{uuid.uuid4().hex}"
    model = dask.delayed(copy.deepcopy(estimator), name=name, traverse=False)
    # The prediction for zero rows, which tells Dask the type and shape of the result.
    empty = np.empty((0, *shape), estimator.classes_.dtype if is_classifier(estimator) else float)
    if not isinstance(X, da.Array):
        return X.map_partitions(
            partial(_predict_frame, empty=empty), model, meta=_labelled(empty, None)
        )
    index = "ik" if shape else "i"
    return da.blockwise(
        *(partial(_predict_rows, empty=empty), index, X, "ij", model, None),
        new_axes={"k": shape[0]} if shape else None,
        concatenate=True,
        meta=np.empty((0,) * len(index), empty.dtype),
    )


def _target_shape(estimator: Any) -> tuple[int, ...]:
    """Return the shape of one row's prediction, without making one."""
    if isinstance(estimator, Pipeline):
        return _target_shape(estimator[-1])
    if hasattr(estimator, "fit"):
        check_is_fitted(estimator)
    if isinstance(estimator, BaseMLS):
        return estimator._model.training.target_shape
    if isinstance(estimator, BaseEnsembleRegressor):
        return estimator._target_shape
    if isinstance(estimator, BaseEnsemble):
        return ()
    for inner in ("best_estimator_", "regressor_"):
        if hasattr(estimator, inner):
            return _target_shape(getattr(estimator, inner))
    raise TypeError(
        f"estimator is, or ends in, a {type(estimator).__name__}. Pass a fitted skmls estimator, "
        "or a Pipeline, a refitted search or a TransformedTargetRegressor around one."
    )


def _check_columns(estimator: Any, X: Any) -> None:
    """Raise now for input on which every chunk would fail later."""
    if not dask.is_dask_collection(X) or not (isinstance(X, da.Array) or hasattr(X, "partitions")):
        raise TypeError(
            f"X is a {type(X).__name__}. Pass a Dask array or data frame, or call "
            "estimator.predict(X) for data that is in memory."
        )
    if X.ndim != 2:
        raise ValueError(
            f"X has {X.ndim} dimensions, and needs 2: one row for each point. For one feature, "
            "use X[:, None] or X.to_frame()."
        )
    if not isinstance(estimator, BaseMLS | BaseEnsemble):
        return  # a pipeline may pick its columns from a wider table
    count = X.shape[1] if isinstance(X, da.Array) else len(X.columns)
    if count != estimator.n_features_in_ and not np.isnan(count):
        raise ValueError(
            f"X has {count} features, but the model has {estimator.n_features_in_}. "
            "Pass the columns that it was fitted to."
        )
    names = getattr(estimator, "feature_names_in_", None)
    if names is not None and hasattr(X, "columns") and list(names) != list(X.columns):
        raise ValueError(
            f"X has the columns {list(X.columns)}, but the model has {list(names)}. "
            "Pass those, in that order."
        )


@single_threaded_blas()
def _predict_rows(X: Any, estimator: Any, empty: Array) -> Array:
    """Predict for one chunk, which a filter may have left empty."""
    return np.reshape(estimator.predict(X), (len(X), *empty.shape[1:])) if len(X) else empty


def _predict_frame(X: pd.DataFrame, estimator: Any, empty: Array) -> Any:
    return _labelled(_predict_rows(X, estimator, empty), X.index)


def _labelled(values: Array, index: pd.Index | None) -> pd.Series | pd.DataFrame:
    if values.ndim == 1:
        return pd.Series(values, index=index, name="prediction")
    return pd.DataFrame(values, index=index)
