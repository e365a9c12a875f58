"""Small ensembles that between them hold every kind of part that can be saved."""

from unittest import mock

import numpy as np
import pandas as pd

from skmls import MLSEnsembleClassifier, MLSEnsembleRegressor
from skmls.ensemble import budgets


def table(first, count):
    """Return rows of a raw table and their targets, without a generator."""
    index = np.arange(first, first + count)
    a, b, c, d, e = (index[:, None] * np.sqrt([2, 3, 5, 7, 11]) % 1).T
    hours = pd.to_timedelta(np.rint(9000 * c), unit="h")
    X = pd.DataFrame(
        {
            "size": a,
            "depth": np.where(index % 7 == 0, np.nan, b),
            "when": pd.Timestamp("2024-01-01", tz="Europe/Sofia") + hours,
            "town": np.array(["north", "été", None])[index % 3],
            "shop": pd.Categorical((40 * d).astype(int)),
        }
    )
    return X, np.sin(5 * a * b) + np.sin((40 * d) // 1) / 2 + (index % 3 == 1) + e / 3


def fit_cases():
    X, y = table(1, 120)
    bumpy = np.abs(X["size"] - 0.4) ** 0.5 + y / 50
    small = {"EXACT_ROWS": 50, "EXPERT_OWN_ROWS": 60, "EXPERT_ROWS": 90}
    with mock.patch.multiple(budgets, **small):
        patched = MLSEnsembleRegressor().fit(X[["size", "depth"]], y)
    return {
        "ensemble_table": MLSEnsembleRegressor().fit(X, np.exp(y)),
        "ensemble_plane": MLSEnsembleRegressor().fit(X[["size", "town"]][:30], X["size"][:30]),
        "ensemble_patches": patched,
        "ensemble_curve": MLSEnsembleRegressor().fit(X[["size"]], np.c_[bumpy, X["size"] + y]),
        "ensemble_classes": MLSEnsembleClassifier().fit(
            X[["size", "depth", "town"]], np.where(y > 1, "high", "low")
        ),
    }


def read(model):
    """Return all that a model says at a few new rows, as lists."""
    queries = table(500, 5)[0][model.feature_names_in_]
    if hasattr(model, "classes_"):
        return model.predict_proba(queries).tolist()
    bands = [*model.predict(queries, return_std=True), *model.predict_interval(queries)]
    return np.array([*bands, *model.predict_interval(queries, kind="prediction")]).tolist()
