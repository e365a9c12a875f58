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


def simulation(first, count, width=4):
    """Return evenly spread numbers."""
    roots = np.sqrt([k for k in range(2, 200) if all(k % j for j in range(2, k))][:width])
    return pd.DataFrame(np.arange(first, first + count)[:, None] * roots % 1).add_prefix("x")


def spectra(first, count):
    """Return more columns than rows: three mixed curves, and a little noise."""
    curves = np.sin(np.arange(30) / np.array([[2.0], [5.0], [9.0]]))
    mixed = simulation(first, count, 3).to_numpy() @ curves
    return (mixed + simulation(first, count, 30) / 100).add_prefix("band_")


def repeating(first, count):
    """Return discrete rows, most of which occur several times, and nearly always with one class."""
    X = (simulation(first, count, 3) * 5).astype(int).add_prefix("level_")
    copies = 1 + np.arange(count) % 4
    y = np.repeat(X @ [7, 11, 13] % 5 < 2, copies).to_numpy()
    return X.loc[X.index.repeat(copies)], y ^ (np.arange(len(y)) % 37 == 0)


def fit_cases():
    X, y = table(1, 120)
    bumpy = np.abs(X["size"] - 0.4) ** 0.5 + y / 50
    small = {"EXACT_ROWS": 50, "EXPERT_OWN_ROWS": 60, "EXPERT_ROWS": 90}
    with mock.patch.multiple(budgets, **small):
        patched = MLSEnsembleRegressor().fit(X[["size", "depth"]], y)
    scans = np.repeat(simulation(500, 20), 3, axis=0) + simulation(1, 60) / 100
    exact, wide = simulation(1, 150), spectra(1, 20)
    return {
        "ensemble_table": MLSEnsembleRegressor().fit(X, np.exp(y)),
        "ensemble_plane": MLSEnsembleRegressor().fit(X[["size", "town"]][:30], X["size"][:30]),
        "ensemble_patches": patched,
        "ensemble_curve": MLSEnsembleRegressor().fit(X[["size"]], np.c_[bumpy, X["size"] + y]),
        "ensemble_classes": MLSEnsembleClassifier().fit(
            X[["size", "depth", "town"]], np.where(y > 1, "high", "low")
        ),
        "ensemble_cells": MLSEnsembleClassifier().fit(*repeating(1, 120)),
        "ensemble_scans": MLSEnsembleRegressor().fit(scans, np.repeat(y[:20], 3)),
        "ensemble_exact": MLSEnsembleRegressor().fit(exact, exact.sum(axis=1) ** 3),
        "ensemble_wide": MLSEnsembleRegressor().fit(wide, wide @ np.ones(30)),
    }


def read(model):
    """Return all that a model says at a few new rows, as lists."""
    queries = pd.concat(
        [
            table(500, 5)[0],
            simulation(500, 5),
            spectra(500, 5),
            repeating(1, 20)[0].drop_duplicates().reset_index(drop=True)[:5],
        ],
        axis=1,
    )
    queries = queries[model.feature_names_in_]
    if hasattr(model, "classes_"):
        return model.predict_proba(queries).tolist()
    bands = [*model.predict(queries, return_std=True), *model.predict_interval(queries)]
    return np.array([*bands, *model.predict_interval(queries, kind="prediction")]).tolist()
