"""Compare the ensembles' accuracy with their peers' on real data, and print Markdown tables.

    SKMLS_DATA=FOLDER python examples/benchmarks/tables.py tables --picture docs/images/catboost.png
    SKMLS_DATA=FOLDER python examples/benchmarks/tables.py classes
    SKMLS_DATA=FOLDER python examples/benchmarks/tables.py spectra
    SKMLS_DATA=FOLDER python examples/benchmarks/tables.py large

Every peer is fitted here, on the same five folds. CatBoost takes most of the time, so --cache names
a folder in which the peers' scores are kept for the next run.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import peers
import real_data
from harness import print_head, print_row, print_summary
from joblib import Memory
from real_data import FOLDS, Split
from sklearn.cross_decomposition import PLSRegression
from sklearn.metrics import mean_pinball_loss

from skmls import MLSEnsembleClassifier, MLSEnsembleRegressor

MOST_COMPONENTS = 25
LARGEST = ("protein", "bike_hour", "california")
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
Scores = Callable[..., dict[str, float]]


def rmse(errors: list[np.ndarray]) -> float:
    """Return the pooled RMSE of some folds. For classes, it is the root of the Brier score."""
    pooled = np.concatenate(errors)
    return float(np.sqrt(np.sum(pooled**2) / len(pooled)))


def errors(model: object, split: Split) -> np.ndarray:
    """Fit a model, and return its errors on the new rows."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        model.fit(split.X, split.y)
    if not hasattr(model, "predict_proba"):
        return model.predict(split.new_X) - split.new_y
    return model.predict_proba(split.new_X) - (split.new_y[:, np.newaxis] == np.unique(split.y))


def peer_scores(splits: list[Split], classes: bool = False) -> dict[str, float]:
    """Return the errors of CatBoost and of a linear model."""
    return {
        "CatBoost": rmse([errors(peers.catboost(s.X, classes), s) for s in splits]),
        "a linear model": rmse([errors(peers.linear(s.y, classes), s) for s in splits]),
    }


def _pls_path(X: np.ndarray, y: np.ndarray, queries: np.ndarray, scale: bool) -> np.ndarray:
    """Return the predictions of partial least squares with each number of components."""
    fit = PLSRegression(MOST_COMPONENTS, scale=scale).fit(X, y)
    parts = fit.transform(queries) * fit.y_loadings_ * (y.std(ddof=1) if scale else 1)
    return y.mean() + parts.cumsum(axis=1)


def _pls_errors(split: Split, scale: bool) -> np.ndarray:
    X, y = split.X.to_numpy(), split.y
    inner = [_pls_path(X[a], y[a], X[b], scale) - y[b, np.newaxis] for a, b in FOLDS.split(X)]
    best = np.sum(np.vstack(inner) ** 2, axis=0).argmin()
    return _pls_path(X, y, split.new_X.to_numpy(), scale)[:, best] - split.new_y


def pls_scores(splits: list[Split]) -> dict[str, float]:
    """Return the error of PLS with searched components, scaled or not as turns out better."""
    return {"PLS": min(rmse([_pls_errors(s, scale) for s in splits]) for scale in (False, True))}


def regressor_scores(splits: list[Split]) -> dict[str, float]:
    """Return the regressor's error, and how well it knew that error."""
    misses, quantiles, flags = [], [], []
    for split in splits:
        misses.append(errors(model := MLSEnsembleRegressor(), split))
        quantiles.append(model.predict_quantiles(split.new_X, LEVELS))
        flags.append(model.applicability(split.new_X) < 0.05)
    y, found = np.concatenate([split.new_y for split in splits]), np.vstack(quantiles).T
    losses = [mean_pinball_loss(y, q, alpha=level) for q, level in zip(found, LEVELS, strict=True)]
    return {
        "RMSE": rmse(misses),
        "Pinball loss": float(np.mean(losses)),
        "Coverage": float(np.mean((found[0] <= y) & (y <= found[-1]))),
        "Flagged": float(np.concatenate(flags).mean()),
    }


def classifier_scores(splits: list[Split]) -> dict[str, float]:
    """Return the classifier's root Brier score."""
    return {"Root Brier score": rmse([errors(MLSEnsembleClassifier(), s) for s in splits])}


def compare(cases: dict[str, list[Split]], ours: Scores, theirs: Scores) -> pd.DataFrame:
    """Print each case's scores and a summary, and return the ratios of our error to each peer's."""
    ratios, scores = {}, {}
    for name, splits in cases.items():
        own = scores[name] = ours(splits)
        error = next(iter(own.values()))
        ratios[name] = {peer: error / value for peer, value in theirs(splits).items()}
        if len(ratios) == 1:
            print_head("Data", *own, *(f"Ratio to {peer}" for peer in ratios[name]))
        print_row(name, *(f"{value:.4g}" for value in (*own.values(), *ratios[name].values())))
    print_summary({f"Error / {peer}": own for peer, own in pd.DataFrame(ratios).iterrows()})
    for key, shares in pd.DataFrame(scores).filter(["Coverage", "Flagged"], axis=0).iterrows():
        print(f"\n{key}: mean {shares.mean():.1%}, from {shares.min():.1%} to {shares.max():.1%}")
    return pd.DataFrame(ratios).T


def draw(ratios: pd.Series, path: Path) -> None:
    """Draw the ratio of each table's error to CatBoost's."""
    from matplotlib import pyplot as plt

    ratios = ratios.sort_values(ascending=False)
    figure, ax = plt.subplots(figsize=(7, 5.5), layout="constrained")
    bars = ax.barh(ratios.index.str.replace("_", " "), ratios - 1, left=1)
    ax.bar_label(bars, [f"{ratio:.2f}" for ratio in ratios], padding=3, fontsize=8)
    ax.axvline(1, color="black", linewidth=1)
    ax.set(xlim=(ratios.min() - 0.08, ratios.max() + 0.08), ylim=(-0.7, len(ratios) - 0.3))
    ax.set_xlabel("cross-validated RMSE divided by CatBoost's (lower is better)")
    ax.set_title("MLSEnsembleRegressor() on raw tables")
    figure.savefig(path, dpi=110)


def main() -> None:
    """Run the part that the command line names."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=("tables", "classes", "spectra", "large"))
    parser.add_argument("--picture", type=Path, help="where the part `tables` draws its ratios")
    parser.add_argument("--cache", type=Path, help="a folder for the peers' scores")
    options = parser.parse_args()
    cached, folds, load = Memory(options.cache, verbose=0).cache, real_data.folds, real_data.load
    if options.part == "classes":
        cases = {name: folds(*load(name)) for name in real_data.CLASSES}
        compare(cases, classifier_scores, lambda splits: cached(peer_scores)(splits, True))
    elif options.part == "spectra":
        cases = {name: folds(X, y) for name, X, y in real_data.calibrations()}
        compare(cases, regressor_scores, cached(pls_scores))
    elif options.part == "large":
        cases = {name: folds(*load(name, sys.maxsize))[:1] for name in LARGEST}
        compare(cases, regressor_scores, cached(peer_scores))
    else:
        cases = {name: folds(*load(name)) for name in real_data.TABLES}
        ratios = compare(cases, regressor_scores, cached(peer_scores))
        if options.picture:
            draw(ratios["CatBoost"], options.picture)


if __name__ == "__main__":
    main()
