"""Time the ensembles beside their peers, and print Markdown tables.

    SKMLS_DATA=FOLDER python examples/benchmarks/ensemble_speed.py answers
    SKMLS_DATA=FOLDER python examples/benchmarks/ensemble_speed.py tables
    SKMLS_DATA=FOLDER python examples/benchmarks/ensemble_speed.py classes
    python examples/benchmarks/ensemble_speed.py growth

Both sides get one thread, or with --threads that many. Run nothing else on the machine meanwhile.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import peers
import real_data
from harness import duration, print_head, print_row, print_summary, take_turns
from sklearn.ensemble import HistGradientBoostingRegressor
from tables import errors, rmse
from threadpoolctl import threadpool_limits

from skmls import MLSEnsembleClassifier, MLSEnsembleRegressor

ANSWERING = ("auto_mpg", "bike_day", "concrete", "insurance", "ames", "abalone", "power_plant")
# Each job, and the one that its time is divided by.
RATIOS = {
    "10,000 rows": "boosting, 10,000 rows",
    "one row": "boosting, one row",
    "one row's interval": "boosting, one row",
    "one row's applicability": "boosting, one row",
    "1,000 rows' intervals": "1,000 rows",
}


def answer_times(name: str, threads: int) -> dict[str, float]:
    """Return the best time of each job, for models fitted to at most 8,000 rows of a table."""
    X, y = real_data.load(name, 8000)
    typed = peers.plain(X)
    typed = typed.astype(dict.fromkeys(typed.select_dtypes(exclude="number"), "category"))
    ours = MLSEnsembleRegressor(n_jobs=threads).fit(X, y)
    theirs = HistGradientBoostingRegressor().fit(typed, y)
    rows = np.random.default_rng(0).integers(len(y), size=10_000)
    X, typed = X.iloc[rows], typed.iloc[rows]
    interval = partial(ours.predict_interval, kind="prediction")
    jobs = {
        "10,000 rows": partial(ours.predict, X),
        "boosting, 10,000 rows": partial(theirs.predict, typed),
        "1,000 rows": partial(ours.predict, X[:1000]),
        "1,000 rows' intervals": partial(interval, X[:1000]),
        "one row": partial(ours.predict, X[:1]),
        "boosting, one row": partial(theirs.predict, typed[:1]),
        "one row's interval": partial(interval, X[:1]),
        "one row's applicability": partial(ours.applicability, X[:1]),
    }
    return {job: found.seconds for job, found in take_turns(jobs, 12, memory=False).items()}


def answers(threads: int) -> None:
    """Print the time of fitted models' answers, beside histogram boosting's."""
    print_head("Table", *RATIOS)
    ratios = {}
    for name in ANSWERING:
        times = answer_times(name, threads)
        ratios[name] = {job: times[job] / times[peer] for job, peer in RATIOS.items()}
        print_row(name, *(f"{duration(times[job])} ({ratios[name][job]:.2f})" for job in RATIOS))
    print_summary(dict(pd.DataFrame(ratios).iterrows()))


def race(names: tuple[str, ...], classes: bool, threads: int) -> None:
    """Print the time of `fit` plus `predict` on one fold beside CatBoost's, and both errors."""
    print_head("Table", "Time", "CatBoost's", "Ratio", "Error / CatBoost's")
    ratios = []
    for name in names:
        split, seconds, found = real_data.folds(*real_data.load(name))[0], [], []
        ours = (MLSEnsembleClassifier if classes else MLSEnsembleRegressor)(n_jobs=threads)
        for model in ours, peers.catboost(split.X, classes, threads):
            start = time.perf_counter()
            found.append(rmse([errors(model, split)]))
            seconds.append(time.perf_counter() - start)
        ratios.append(seconds[0] / seconds[1])
        print_row(name, *map(duration, seconds), f"{ratios[-1]:.2f}", f"{found[0] / found[1]:.2f}")
    print_summary({"Time / CatBoost's": ratios})


def simulated_fit(
    rows: int = 1000,
    numbers: int = 5,
    dates: int = 0,
    texts: int = 0,
    levels: int = 10,
    classes: int = 0,
    targets: int = 1,
) -> Callable[[], object]:
    """Return a call of `fit` on a random table of these sizes."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(rows, numbers))).add_prefix("x")
    y = np.sin(2 * X["x0"]) + X["x1"] * X["x2"] + X["x3"] + rng.normal(0, 0.3, rows)
    for j in range(dates):
        X[f"date{j}"] = pd.Timestamp("2020") + pd.to_timedelta(rng.integers(1500, size=rows), "D")
    for j, codes in enumerate(rng.integers(levels, size=(texts, rows))):
        X[f"text{j}"] = np.char.add("level ", codes.astype(str))
        y += rng.normal(size=levels)[codes] / (1 + j)
    if classes:
        return partial(MLSEnsembleClassifier().fit, X, pd.qcut(y, classes, labels=False))
    y = y.to_numpy()[:, np.newaxis] + rng.normal(0, 0.1, (rows, targets))
    return partial(MLSEnsembleRegressor().fit, X, y)


# Each dimension's usual size, and the other sizes of its table.
GROWTH = [
    ("rows", 2000, {}),
    ("rows", 20_000, {}),
    ("rows", 1000, {"texts": 20}),
    ("numbers", 10, {}),
    ("numbers", 100, {}),
    ("dates", 3, {}),
    ("dates", 6, {}),
    ("texts", 5, {}),
    ("levels", 30, {"texts": 2, "rows": 5000}),
    ("levels", 300, {"texts": 2, "rows": 5000}),
    ("classes", 5, {}),
    ("targets", 2, {}),
]


def growth() -> None:
    """Print the time of `fit` when one dimension of a table is made ten times as large."""
    print_head("Dimension", "Usual size", "Beside", "Time", "At ten times the size", "Ratio")
    for name, size, others in GROWTH:
        seconds = []
        for factor in (1, 10):
            fit, start = simulated_fit(**{name: factor * size}, **others), time.perf_counter()
            fit()
            seconds.append(time.perf_counter() - start)
        beside = ", ".join(f"{value} {key}" for key, value in others.items())
        print_row(name, size, beside, *map(duration, seconds), f"{seconds[1] / seconds[0]:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=("answers", "tables", "classes", "growth"))
    parser.add_argument("--threads", type=int, default=1)
    options = parser.parse_args()
    with threadpool_limits(options.threads):
        if options.part == "answers":
            answers(options.threads)
        elif options.part == "growth":
            growth()
        elif options.part == "classes":
            race(real_data.CLASSES, True, options.threads)
        else:
            race(real_data.TABLES, False, options.threads)
