"""Ensembles of version 1.1.0 that between them use every saved part and constant of format 2.

    python -m tests.saved.legacy

Run with version 1.1.0 on the path, this wrote the folder `format_2_extended`. It refuses to write
it again. The tests use only `tables` and `queries`.
"""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import skmls
from tests.saved.ensembles import table

FOLDER = Path(__file__).parent / "format_2_extended"
_PRIMES = [p for p in range(2, 800) if all(p % q for q in range(2, p))]


def uniform(count, width, first=1):
    """Return points spread over the unit cube without a generator, whose stream could change."""
    return np.arange(first, first + count)[:, None] * np.sqrt(_PRIMES[:width]) % 1


def noise(count):
    return np.sin(np.arange(count) ** 2 * 12.9898)


def spectra(count, first=1):
    amounts, place = uniform(count, 3, first), np.linspace(0, 1, 90)
    peaks = np.exp(-(((place - [[0.3], [0.45], [0.7]]) / 0.1) ** 2))
    X = np.log1p(2 * amounts @ peaks) + uniform(count, 90, first) / 500 + amounts[:, [2]]
    return X, amounts[:, 0] * (1 + amounts[:, 1])


def tables():
    """Return each case's features, target, parameters and arguments of `fit`."""
    x, plane, cube = uniform(260, 1), uniform(330, 2), uniform(260, 3)
    x = x[np.abs(x[:, 0] - 0.6) > 0.12]
    plane = plane[np.hypot(*(plane - 0.5).T) > 0.22]
    cube = cube[np.abs(cube[:, 0] - 0.5) > 0.15]
    peak = np.sin(25 * x[:, 0]) + 3 * np.exp(-(((x[:, 0] - 0.2) / 0.02) ** 2))
    hills = np.sin(14 * plane[:, 0]) * np.cos(11 * plane[:, 1])
    solid = np.sin(7 * cube[:, 0]) * cube[:, 1] + np.abs(cube[:, 2] - 0.4)
    many, four = uniform(2600, 4), uniform(200, 4)
    frame, target = table(1, 150)
    rough = np.sin(6 * many[:, 0] * many[:, 1]) + (many[:, 2] > 0.5) + noise(2600) / 10
    groups = np.arange(150) // 5
    return {
        "curve": (x, peak + noise(len(x)) / 10, {}, {}),
        "exact_curve": (x, np.sin(25 * x[:, 0]), {}, {}),
        "periodic_curve": (x, np.sin(4 * np.pi * x[:, 0]) + noise(len(x)) / 20, {"period": 1}, {}),
        "map": (plane, hills + noise(len(plane)) / 100, {}, {}),
        "solid": (cube, solid + noise(len(cube)) / 100, {}, {}),
        "many_rows": (many, rough, {}, {}),
        "simulation": (four, np.exp(four @ [1, -0.5, 0.3, 0.8]), {}, {}),
        "counts": (four, np.floor(np.exp(3 * four[:, 0] - 1 + noise(200))), {}, {}),
        "spectra": (*spectra(40), {}, {}),
        "groups": (frame, target + noise(30)[groups], {"robust_iter": 1}, {"groups": groups}),
        "classes": (frame, np.digitize(target, [0.5, 1.2]), None, {}),
    }


def queries(name, X):
    """Return rows among the data, in its gaps, far outside it, and with missing values."""
    if isinstance(X, pd.DataFrame):
        rows = table(500, 24)[0]
        rows["size"] *= np.tile([1, 1, 1.3, -4, 1e9, np.nan], 4)
        rows.loc[::5, "town"] = "elsewhere"
        return rows
    inside = spectra(60, 5000)[0] if name == "spectra" else uniform(60, X.shape[1], 5000)
    outside = 0.5 + (inside[:24] - 0.5) * np.repeat([1.3, 1.8, 3, 10, 3e3, 1e9], 4)[:, None]
    return np.vstack([inside, outside, np.where(np.eye(2, X.shape[1]), np.nan, inside[:2])])


def answers(model, rows):
    if hasattr(model, "classes_"):
        return {"probabilities": model.predict_proba(rows).tolist()}
    mean, std = model.predict(rows, return_std=True)
    quantiles = model.predict_quantiles(rows, [0.05, 0.5, 0.95])
    return {"mean": mean.tolist(), "std": std.tolist(), "quantiles": quantiles.tolist()}


if __name__ == "__main__":
    assert skmls.__version__ == "1.1.0"
    FOLDER.mkdir()
    lines = []
    for name, (X, y, parameters, arguments) in tables().items():
        classifier = parameters is None
        kind = skmls.MLSEnsembleClassifier if classifier else skmls.MLSEnsembleRegressor
        model = kind(**parameters or {}).fit(X, y, **arguments)
        (FOLDER / f"{name}.pkl.gz").write_bytes(gzip.compress(pickle.dumps(model, protocol=4)))
        lines.append(f'"{name}": {json.dumps(answers(model, queries(name, X)))}')
    (FOLDER / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
