"""Save one small model for each estimator and engine, with what it predicts.

    python -m tests.saved.make

This writes the folder of the current format, and refuses if there is one: the files stand for
models that users have saved, and are never made again. Run it under the oldest versions that
pyproject.toml allows, since numpy 2 reads the pickles of numpy 1.26 but not the other way round.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from skmls.estimators.saving import FORMAT
from tests.saved import ensembles

# Spread evenly over the unit cube, and without a generator, whose stream could change.
POINTS = np.arange(1, 46)[:, None] * np.sqrt([2, 3, 5]) % 1
X, QUERIES = POINTS[:40], 1.2 * POINTS[40:] - 0.1
Y = np.sin(4 * X[:, 0]) + X[:, 1] ** 2 + np.cos(500 * X[:, 2]) / 10
WEIGHT = np.arange(40) % 4 / 2
AXES = [np.linspace(1, 0, 8), np.linspace(0, 1, 5)]
CELLS = np.where(np.arange(40) == 17, np.nan, Y).reshape(8, 5)


def named(points):
    return pd.DataFrame(points, columns=["east", "north", "depth"])


def dated(points):
    hours = pd.to_timedelta(np.rint(1000 * points[:, 0]), unit="h")
    return pd.DataFrame({"when": pd.Timestamp("2024-01-01", tz="UTC") + hours})


def zoned(points):
    return pd.DataFrame({"local": dated(points)["when"].dt.tz_convert("Europe/Sofia")})


def fit_cases():
    """Return a fitted model for each name, which ends with the engine that it predicts on."""
    week, line, plane = pd.Timedelta(days=7), X[:, :1], X[:, :2]
    fixed = {"degree": 2, "ridge": 0.01}
    return {
        "mls_scattered": MLSRegressor().fit(named(X), Y),
        "mls_line": MLSRegressor(bandwidth=week, **fixed).fit(dated(X), Y, WEIGHT),
        "mls_grid": MLSRegressor(bandwidth=0.4, separable=True, **fixed).fit_grid(AXES, CELLS),
        "bspline_scattered": BSplineSmoother(3, robust_iter=1).fit(plane, np.c_[Y, -(Y**2)]),
        "bspline_line": BSplineSmoother(spacing=0.1, period=1).fit(line, Y),
        "bspline_grid": BSplineSmoother(spacing="grid").fit_grid(AXES, Y.reshape(8, 5)),
        "interpolating_scattered": InterpolatingMLS(1e-3).fit(plane, Y),
        "loess_scattered": LOESSRegressor(scale=[1, 2, np.inf], extrapolate="clip").fit(X, Y),
        "loess_zoned_line": LOESSRegressor().fit(zoned(X), Y),
        "loess_line": LOESSRegressor(0.5, robust_iter=3).fit(line, Y, WEIGHT),
    }


def read(model):
    """Return a model's predictions and their standard errors, as lists."""
    queries = QUERIES[:, : model.n_features_in_]
    if hasattr(model, "feature_names_in_"):
        queries = {"when": dated, "local": zoned, "east": named}[model.feature_names_in_[0]](
            queries
        )
    return [model.predict(queries).tolist(), model.predict(queries, return_std=True)[1].tolist()]


def save(models, read, index):
    for name, model in models.items():
        (index.parent / f"{name}.pkl").write_bytes(pickle.dumps(model, protocol=4))
    lines = [f'"{name}": {json.dumps(read(model))}' for name, model in models.items()]
    index.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format_{FORMAT}"
    folder.mkdir()
    save(fit_cases(), read, folder / "predictions.json")
    save(ensembles.fit_cases(), ensembles.read, folder / "ensembles.json")
