"""Measure the regressor on rows beyond its training data, and print Markdown tables.

    SKMLS_DATA=FOLDER python examples/benchmarks/beyond.py [--save FILE] [--baseline FILE]

The splits are those of `real_data.py`. The peers are CatBoost and ridge regression. To compare two
versions of skmls, run this with --save under one, and with --baseline under the other.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import peers
import real_data
from harness import print_head, print_row
from real_data import Split
from scipy.stats import gmean
from sklearn.metrics import root_mean_squared_error as rmse

from skmls import MLSEnsembleRegressor

CONFIDENCE = 0.9


def splits() -> Iterator[tuple[str, str, Split]]:
    """Yield each kind of split, with each of its tables."""
    for name in real_data.TABLES:
        yield "edge", name, real_data.edge_split(name)
        yield "cluster", name, real_data.cluster_split(name)
    for name in real_data.SERIES:
        yield "future", name, real_data.future_split(name)
        yield "future, time as a number", name, real_data.future_split(name, dates_as_numbers=True)


def interval_score(lower: np.ndarray, upper: np.ndarray, y: np.ndarray) -> float:
    """Return the mean width, plus a penalty on each miss (Gneiting and Raftery, 2007)."""
    miss = np.maximum(np.maximum(lower - y, y - upper), 0)
    return float(np.mean(upper - lower + 2 / (1 - CONFIDENCE) * miss))


def measure(split: Split) -> dict[str, float]:
    """Return the regressor's error, and the coverage and the score of its prediction interval."""
    model, y = MLSEnsembleRegressor().fit(split.X, split.y), split.new_y
    lower, upper = model.predict_interval(split.new_X, CONFIDENCE, "prediction")
    return {
        "rmse": rmse(y, model.predict(split.new_X)),
        "coverage": float(np.mean((lower <= y) & (y <= upper))),
        "score": interval_score(lower, upper, y),
    }


def peers_error(split: Split) -> float:
    """Return the lesser of CatBoost's and ridge regression's errors."""
    models = peers.catboost(split.X), peers.linear(split.y)
    return min(rmse(split.new_y, m.fit(split.X, split.y).predict(split.new_X)) for m in models)


def report(results: pd.DataFrame, baseline: pd.DataFrame | None) -> None:
    """Print the coverage for each kind of split, and the ratios to the baseline's results."""
    print_head("Splits", "Mean coverage", "Median", "Least", "Under 60 %")
    for kind, part in results["coverage"].groupby("kind", sort=False):
        shares = (f"{share:.1%}" for share in (part.mean(), part.median(), part.min()))
        print_row(kind, *shares, (part < 0.6).sum())
    if baseline is None:
        return
    print_head("Splits", "Ratio to the baseline's", "Geometric mean", "Median", "Worst")
    for kind, part in (results / baseline).groupby("kind", sort=False):
        for key, title in {"score": "interval score", "rmse": "RMSE"}.items():
            figures = gmean(part[key]), part[key].median(), part[key].max()
            print_row(kind, title, *(f"{figure:.2f}" for figure in figures))


def main() -> None:
    """Measure every split, and then compare the future ones with the peers."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--save", type=Path, help="a CSV file to write the results to")
    parser.add_argument("--baseline", type=Path, help="a file that --save wrote")
    options = parser.parse_args()
    rows = [{"kind": kind, "table": name} | measure(split) for kind, name, split in splits()]
    results = pd.DataFrame(rows).set_index(["kind", "table"])
    if options.save:
        results.to_csv(options.save)
    report(results, options.baseline and pd.read_csv(options.baseline, index_col=[0, 1]))
    print_head("Future of", "Coverage", "RMSE / the better peer's")
    for name, row in results.loc["future"].iterrows():
        ratio = row["rmse"] / peers_error(real_data.future_split(name))
        print_row(name, f"{row['coverage']:.0%}", f"{ratio:.2f}")


if __name__ == "__main__":
    main()
