"""Small tables whose truth is known."""

import numpy as np
from sklearn.base import clone


def wave(n_rows=120, n_features=3, noise=0.1, seed=0):
    """A wave along the first feature, plus a slope along the last."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n_rows, n_features))
    return X, wave_truth(X) + noise * rng.normal(size=n_rows)


def wave_truth(X):
    return np.sin(7 * X[:, 0]) + X[:, -1]


def rmse(a, b, weight=None):
    return np.sqrt(np.average((a - b) ** 2, axis=0, weights=weight).mean())


def chosen(model):
    """The fitted values that can be passed back as parameters."""
    names = {"degree", "n_neighbors", "scale", "ridge", "spacing", "delta"}
    return {name: getattr(model, f"{name}_") for name in names & set(model.get_params())}


def frozen(model):
    """An unfitted copy with nothing left on "auto"."""
    values = chosen(model)
    if values.get("degree", 0) is None:
        del values["degree"]
    return clone(model).set_params(**values)
