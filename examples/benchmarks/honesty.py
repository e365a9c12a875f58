"""Compare what the ensembles claim with what happens on new rows of simulated tables.

    python examples/benchmarks/honesty.py --tables 504 --seed 0 --jobs 2

A table fails if the error on new rows is beyond twice or half the claimed one, if a 90 % prediction
interval covers under 70 %, or if the error is 1.3 times that of the better of a linear model and
histogram boosting. Every sixth table is also fitted again after a small change.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd
import peers
from harness import print_head, print_row
from joblib import Parallel, delayed
from simulated_tables import Table, draw
from sklearn.base import clone

from skmls import MLSEnsembleClassifier, MLSEnsembleRegressor

CHANGES = ("one more row", "one more level", "one missing value", "weights times 1.001")


def _rmse(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.sum(errors.reshape(len(errors), -1) ** 2, axis=1))))


def _peers_error(table: Table, classes: bool) -> float:
    """Return the lesser of the peers' RMSEs, or for classes of their root Brier scores."""
    weight, errors = table.arguments["sample_weight"], []
    truth = table.new_y[:, np.newaxis] == np.unique(table.y) if classes else table.new_y
    for peer in peers.linear(table.y, classes), peers.boosting(table.X, classes):
        with warnings.catch_warnings(action="ignore"):
            peer.fit(
                table.X,
                table.y,
                model__sample_weight=None if weight is None else weight / weight.mean(),
            )
            errors.append(
                _rmse((peer.predict_proba if classes else peer.predict)(table.new_X) - truth)
            )
    return max(min(errors), 0.01)  # a peer may separate the classes perfectly


def judge_regressor(table: Table) -> dict[str, float]:
    """Return the error divided by the claim, the coverage, and the error divided by the peers'."""
    model = MLSEnsembleRegressor().fit(table.X, table.y, **table.arguments)
    error = _rmse(model.predict(table.new_X) - table.new_y)
    lower, upper = model.predict_interval(table.new_X, 0.9, "prediction")
    return {
        "claim": error / model.validation_rmse_,
        "coverage": float(np.mean((lower <= table.new_y) & (table.new_y <= upper))),
        "peers": error / _peers_error(table, classes=False),
    }


def judge_classifier(table: Table) -> dict[str, float]:
    """Return the log loss divided by the claim, and the root Brier score divided by the peers'."""
    model = MLSEnsembleClassifier().fit(table.X, table.y, **table.arguments)
    logs, truth = model.predict_log_proba(table.new_X), table.new_y[:, np.newaxis] == model.classes_
    return {
        "claim": -logs[truth].mean() / model.validation_loss_,
        "peers": _rmse(np.exp(logs) - truth) / _peers_error(table, classes=True),
    }


def fails(result: Any) -> Any:
    """Return whether a result, or each row of a frame of them, misses one of the limits."""
    wrong_claim = (result["claim"] > 2) | (result["claim"] < 0.5)
    return wrong_claim | (result["peers"] > 1.3) | (result.get("coverage", 1) < 0.7)


def effect_of_change(table: Table, change: str) -> float:
    """Return how far a small change moves the predictions, as a share of their error."""
    X, y, weight, groups = table.X.copy(), table.y, *table.arguments.values()
    weight, model = np.ones(len(y)) if weight is None else weight, MLSEnsembleRegressor()
    before = clone(model).fit(X, y, weight, groups).predict(table.new_X)
    if change == "one missing value":
        X[X.columns[0]] = X.iloc[:, 0].mask(np.arange(len(y)) == len(y) // 2)
    elif change == "weights times 1.001":
        weight = 1.001 * weight
    else:
        row = table.new_X.iloc[:1].copy()
        for name in (
            row.select_dtypes(exclude=["number", "datetime"]) if change == "one more level" else ()
        ):
            row[name] = "a new level"
        X, y, weight = (
            pd.concat([X, row]),
            np.append(y, table.new_y[0]),
            np.append(weight, weight.min()),
        )
        groups = None if groups is None else np.append(groups, -1)
    after = model.fit(X, y, weight, groups).predict(table.new_X)
    return _rmse(after - before) / _rmse(before - table.new_y)


def judge(seed: int, number: int, most_rows: int) -> list[dict[str, Any]]:
    """Return the results of both ensembles on one table."""
    table = draw(seed, number, most_rows)
    about = {
        "number": number,
        "layout": table.layout,
        "rows": len(table.y),
        "columns": table.X.shape[1],
    }
    results = [
        about | {"model": "regressor"} | judge_regressor(table),
        about | {"model": "classifier"} | judge_classifier(table.as_classes(2 + number % 2)),
    ]
    if number % 6 == 0:
        change = CHANGES[number // 6 % len(CHANGES)]
        results[0] |= {"change": change, "effect": effect_of_change(table, change)}
    return results


def report(results: pd.DataFrame) -> None:
    """Print the failures by layout, the effects of small changes, and each failed table."""
    results = results.assign(failed=fails(results))
    print_head("Model", "Layout", "Tables", "Failed", "Error / claim", "Coverage", "Error / peers'")
    for model, own in results.groupby("model"):
        for layout, part in [*own.groupby("layout"), ("**all**", own)]:
            medians = (f"{part[key].median():.2f}" for key in ("claim", "coverage", "peers"))
            print_row(model, layout, len(part), f"{part['failed'].mean():.1%}", *medians)
    print_head("Change", "Median move / error", "Worst")
    for change, part in results.groupby("change")["effect"]:
        print_row(change, f"{part.median():.3f}", f"{part.max():.3f}")
    print(
        "\n",
        results[results["failed"]]
        .drop(columns=["change", "effect", "failed"])
        .round(2)
        .to_string(index=False),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    for name, default in {"--tables": 504, "--seed": 0, "--jobs": 1, "--most-rows": 5000}.items():
        parser.add_argument(name, type=int, default=default)
    options = parser.parse_args()
    jobs = (delayed(judge)(options.seed, k, options.most_rows) for k in range(options.tables))
    report(pd.DataFrame([result for pair in Parallel(options.jobs)(jobs) for result in pair]))
