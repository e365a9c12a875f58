"""The ensembles on real tables, beside CatBoost, ridge regression and partial least squares.

The data is not in this repository: SKMLS_DATA names its folder. Each part prints Markdown.

    python examples/benchmarks/tables.py tables --picture docs/images/catboost.png
    python examples/benchmarks/tables.py spectra
    python examples/benchmarks/tables.py classes
    python examples/benchmarks/tables.py time      # needs catboost, as the next does
    python examples/benchmarks/tables.py full
    python examples/benchmarks/tables.py growth    # needs no data
"""

import argparse
import os
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import duration, peak_memory, print_head, print_row
from sklearn.cross_decomposition import PLSRegression
from sklearn.datasets import make_friedman1
from sklearn.model_selection import KFold, cross_val_predict
from threadpoolctl import threadpool_limits

from skmls import MLSEnsembleClassifier, MLSEnsembleRegressor

FOLDS = KFold(5, shuffle=True, random_state=0)
MOST_ROWS, MOST_COMPONENTS = 2000, 25
LARGEST = ["protein", "bike_hour", "california"]


def folder() -> Path:
    """Return the folder of the data."""
    if not os.environ.get("SKMLS_DATA"):
        sys.exit("Skipped: SKMLS_DATA does not name a folder of real data.")
    return Path(os.environ["SKMLS_DATA"])


def load(name: str, most: int = MOST_ROWS) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a table as it is in its file, cut to `most` rows at random."""
    table = pd.read_csv(next(folder().rglob(f"{name}.csv")), keep_default_na=False, na_values=[""])
    if len(table) > most:
        table = table.iloc[np.random.default_rng(0).permutation(len(table))[:most]]
    return table.iloc[:, :-1], table.iloc[:, -1].to_numpy()


def peers(name: str) -> pd.DataFrame:
    """Return the peers' recorded scores, with the tables in the order of their names."""
    return pd.read_csv(folder() / name, index_col=0).sort_index()


def rmse(errors: Any) -> float:
    """Return the root of the mean square."""
    return float(np.sqrt(np.mean(np.square(errors))))


def summarise(ratios: pd.Series, over: str) -> None:
    """Print a summary, and one of every third case by name: those had no part in development."""
    aside = ratios.sort_index()[2::3]
    print_head(f"Over {over}", "Count", "Median", "Geometric mean", "Worst")
    parts = {"all": ratios, "used in development": ratios.drop(aside.index), "set aside": aside}
    for title, part in parts.items():
        mean = np.exp(np.log(part.clip(lower=0.5)).mean())  # so that one case cannot carry it
        print_row(title, len(part), *(f"{v:.3f}" for v in (part.median(), mean, part.max())))


def draw(ratios: pd.Series, path: Path) -> None:
    """Draw each table's error over CatBoost's."""
    from matplotlib import pyplot as plt

    aside, ratios = ratios.sort_index().index[2::3], ratios.sort_values(ascending=False)
    figure, ax = plt.subplots(figsize=(7, 5.5), layout="constrained")
    for label, chosen, colour in [("used in development", False, "C0"), ("set aside", True, "C1")]:
        rows = np.flatnonzero(ratios.index.isin(aside) == chosen)
        bars = ax.barh(rows, ratios.iloc[rows] - 1, left=1, color=colour, label=label)
        ax.bar_label(bars, [f"{ratio:.2f}" for ratio in ratios.iloc[rows]], padding=3, fontsize=8)
    ax.axvline(1, color="black", linewidth=1)
    ax.set_yticks(range(len(ratios)), ratios.index.str.replace("_", " "), fontsize=9)
    ax.set_xlim(ratios.min() - 0.08, ratios.max() + 0.08)
    ax.set_ylim(-0.7, len(ratios) - 0.3)
    ax.set_xlabel("cross-validated RMSE over CatBoost's: less is better")
    ax.set_title("MLSEnsembleRegressor() on raw tables")
    ax.legend(loc="lower left")
    figure.savefig(path, dpi=110)


def tables(picture: Path | None = None) -> None:
    """Compare the regressor with the recorded errors of CatBoost and ridge regression."""
    scores, errors = peers("peer_tables.csv"), {}
    print_head("Table", "Rows", "Columns", "RMSE", "Over CatBoost's", "Over ridge's")
    for name, peer in scores.iterrows():
        X, y = load(name)
        error = errors[name] = rmse(cross_val_predict(MLSEnsembleRegressor(), X, y, cv=FOLDS) - y)
        ratios = (f"{error / peer[other]:.3f}" for other in ("catboost", "linear"))
        print_row(name, *X.shape, f"{error:.5g}", *ratios)
    summarise(pd.Series(errors) / scores["catboost"], "CatBoost")
    summarise(pd.Series(errors) / scores["linear"], "ridge regression")
    if picture:
        draw(pd.Series(errors) / scores["catboost"], picture)


def classes() -> None:
    """Compare the classifier with CatBoost's recorded root Brier score."""
    ratios = {}
    print_head("Table", "Rows", "Classes", "Root Brier score", "Over CatBoost's")
    for name, peer in peers("peer_classes.csv")["catboost"].items():
        X, y = load(name)
        found = cross_val_predict(MLSEnsembleClassifier(), X, y, cv=FOLDS, method="predict_proba")
        score = rmse(np.linalg.norm(found - (y[:, np.newaxis] == np.unique(y)), axis=1))
        ratios[name] = score / peer
        print_row(name, *found.shape, f"{score:.3f}", f"{ratios[name]:.3f}")
    summarise(pd.Series(ratios), "CatBoost")


def calibrations() -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """Yield each material and property, with the spectra for which it was measured."""
    read = partial(pd.read_csv, dtype=float)
    found = {"diesel": (read(folder() / "spectra/diesel_nir.csv"), read(folder() / "diesel.csv"))}
    for name, count in {"corn": 4, "gasoline": 1}.items():
        table = read(folder() / f"spectra/{name}.csv")
        found[name] = table.iloc[:, :-count], table.iloc[:, -count:]
    for name, (X, targets) in found.items():
        for target, y in targets.items():
            yield name, target, X[y.notna()].to_numpy(), y.dropna().to_numpy()


def pls_path(X: np.ndarray, y: np.ndarray, queries: np.ndarray, scale: bool) -> np.ndarray:
    """Return PLS's predictions with each number of components, from one fit."""
    fit = PLSRegression(MOST_COMPONENTS, scale=scale).fit(X, y)
    parts = fit.transform(queries) * fit.y_loadings_ * (y.std(ddof=1) if scale else 1)
    return y.mean() + parts.cumsum(axis=1)


def pls_error(X: np.ndarray, y: np.ndarray, scale: bool) -> float:
    """Return the cross-validated error of PLS, with its components searched within each fold."""
    errors = []
    for train, test in FOLDS.split(X):
        inner = [(train[a], train[b]) for a, b in FOLDS.split(train)]
        misses = np.vstack([pls_path(X[a], y[a], X[b], scale) - y[b, None] for a, b in inner])
        best = np.sum(misses**2, axis=0).argmin()
        errors.extend(pls_path(X[train], y[train], X[test], scale)[:, best] - y[test])
    return rmse(errors)


def spectra() -> None:
    """Compare the regressor with the better of PLS on scaled and on unscaled wavelengths."""
    ratios = {}
    print_head("Material", "Property", "Rows", "RMSE", "Over PLS's")
    for name, target, X, y in calibrations():
        error = rmse(cross_val_predict(MLSEnsembleRegressor(), X, y, cv=FOLDS) - y)
        ratio = error / min(pls_error(X, y, scale) for scale in (False, True))
        ratios[target if name != "gasoline" else name] = ratio
        print_row(name, target, len(y), f"{error:.3g}", f"{ratio:.3f}")
    summarise(pd.Series(ratios), "PLS")


def race(name: str, most: int) -> tuple[int, np.ndarray, np.ndarray]:
    """Return the rows, and the ensemble's and CatBoost's processor time and error on one fold."""
    from catboost import CatBoostRegressor

    X, y = load(name, most)
    train, test = next(FOLDS.split(X))
    text = list(X.select_dtypes(exclude="number"))
    dates = [c for c in text if X[c].astype(str).str.fullmatch(r"\d{4}-\d\d-\d\d").all()]
    text = [column for column in text if column not in dates]
    plain = X.fillna(dict.fromkeys(text, "")).assign(
        **{c: pd.to_datetime(X[c]).astype("int64") for c in dates}
    )
    peer = CatBoostRegressor(
        cat_features=text, thread_count=1, verbose=0, allow_writing_files=False
    )
    seconds, errors = [], []
    for model, table in [(MLSEnsembleRegressor(), X), (peer, plain)]:
        start = time.process_time()
        errors.append(
            rmse(model.fit(table.iloc[train], y[train]).predict(table.iloc[test]) - y[test])
        )
        seconds.append(time.process_time() - start)
    return len(y), np.array(seconds), np.array(errors)


def races(names: list[str], most: int) -> None:
    """Print the time of `fit` plus `predict` beside CatBoost's, and the errors of that one fold."""
    ratios = {}
    print_head("Table", "Rows", "Time", "CatBoost's", "Ratio", "RMSE over CatBoost's")
    for name in names:
        rows, seconds, errors = race(name, most)
        ratios[name] = seconds[0] / seconds[1]
        print_row(
            name,
            f"{rows:,}",
            *map(duration, seconds),
            f"{ratios[name]:.2f}",
            f"{errors[0] / errors[1]:.3f}",
        )
    summarise(pd.Series(ratios), "CatBoost's time")


def growth() -> None:
    """Print the time and memory for ten times the rows, on Friedman's first problem."""
    print_head("Rows", "Time of `fit` plus `predict`", "Memory", "RMSE; the noise is 1")
    for count in (20_000, 200_000):
        X, y = make_friedman1(count + count // 4, noise=1, random_state=0)

        def error(X: np.ndarray = X, y: np.ndarray = y, count: int = count) -> float:
            return rmse(
                MLSEnsembleRegressor().fit(X[:count], y[:count]).predict(X[count:]) - y[count:]
            )

        start = time.process_time()
        megabytes, found = peak_memory(error)
        print_row(
            f"{count:,}",
            duration(time.process_time() - start),
            f"{megabytes:.0f} MB",
            f"{found:.3f}",
        )


def main() -> None:
    """Run the part that the command line names, on one thread."""
    parts = {
        "tables": lambda: tables(options.picture),
        "spectra": spectra,
        "classes": classes,
        "time": lambda: races(list(peers("peer_tables.csv").index), MOST_ROWS),
        "full": lambda: races(LARGEST, sys.maxsize),
        "growth": growth,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--picture", type=Path, help="where the part `tables` draws its ratios")
    options = parser.parse_args()
    with threadpool_limits(1):
        parts[options.part]()


if __name__ == "__main__":
    main()
