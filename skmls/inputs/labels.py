"""Check a classifier's labels."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from skmls._typing import Array
from skmls.inputs.parameters import is_word, refuse

# Each class is a target of every model in the ensemble, and a column of every array of predictions.
MAX_CLASSES = 500


def read_labels(y: Any, weight: Array) -> tuple[Array, Array]:
    """Return the sorted classes of the rows that have weight, and each row's position in them."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if np.ma.is_masked(y) or np.any(pd.isna(np.asarray(y, dtype=object))):
        raise ValueError("y contains a missing value (NaN, NA, None or masked). Drop such rows.")
    labels = column_or_1d(np.asarray(y), warn=True)
    if len(labels) != len(weight):
        raise ValueError(
            f"Found inconsistent numbers of samples: X has {len(weight)} rows and y has "
            f"{len(labels)}. Give y one entry for each row of X."
        )
    if labels.dtype.kind in "fc":  # a measurement is not a label
        if np.isinf(labels).any():
            raise ValueError("y contains infinity. Drop such rows, or give them a label.")
        check_classification_targets(labels)
    try:
        classes = np.unique(labels[weight > 0])
        codes = np.searchsorted(classes, labels).clip(max=len(classes) - 1)
    except TypeError as error:
        raise ValueError(
            f"y mixes labels that cannot be sorted together ({error}). Convert them to one type."
        ) from error
    if len(classes) < 2:
        raise ValueError(
            f"y has only one class with any weight, {classes.tolist()[0]!r}. Give at least two."
        )
    if len(classes) > MAX_CLASSES:
        raise ValueError(
            f"y has {len(classes):,} classes, and the limit is {MAX_CLASSES}. Merge the rare ones, "
            "or use MLSEnsembleRegressor if y is a measurement."
        )
    return classes, codes


def read_class_weight(class_weight: Any, classes: Array, codes: Array, weight: Array) -> Array:
    """Return a weight for each class. As in scikit-learn, it is 1 for a class not named."""
    if class_weight is None:
        return np.ones(len(classes))
    if is_word(class_weight, "balanced"):
        return weight.sum() / np.bincount(codes, weight, len(classes)) / len(classes)
    if not isinstance(class_weight, Mapping):
        refuse(
            "class_weight", class_weight, 'None, "balanced", or a dictionary from class to weight'
        )
    found, named = [class_weight.get(c, 1.0) for c in classes], [c in class_weight for c in classes]
    # A fold of a cross-validation may lack a class, so extra keys alone are no error.
    if sum(named) < min(len(class_weight), len(classes)):
        refuse("class_weight", class_weight, f"keys among the classes {classes.tolist()}")
    if not all(isinstance(w, Real) and 0 <= float(w) < np.inf for w in found) or not any(found):
        refuse("class_weight", class_weight, "finite weights, none negative and not all zero")
    return np.array(found, dtype=float)
