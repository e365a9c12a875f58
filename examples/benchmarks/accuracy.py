"""Measure the accuracy of the defaults beside other regressors, and print Markdown tables.

    SKMLS_DATA=FOLDER python examples/benchmarks/accuracy.py [--seed N] [--each] [NAME ...]

A table's error is the RMSE pooled over five shuffled folds. docs/data.md lists the folder's
files; what needs one of them is skipped without it. Another seed draws new problems of each kind.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import problems
from harness import duration, print_head, print_row, print_summary, take_turns
from problems import DATA, Table, read
from scipy.interpolate import RBFInterpolator
from scipy.stats import gmean
from sklearn.datasets import load_diabetes, make_friedman1
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
from sklearn.linear_model import RidgeCV
from sklearn.metrics import root_mean_squared_error as rmse
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import PowerTransformer, StandardScaler
from threadpoolctl import threadpool_limits

from skmls import InterpolatingMLS, MLSRegressor

MAX_ROWS = 2000
NUMERIC_TABLES = (
    *("airfoil", "auto_mpg", "concrete", "energy", "kin8nm", "power_plant", "qsar_fish", "yacht"),
)


def have_data(what: str) -> bool:
    """Return whether the real data is there, and say what is skipped if not."""
    if not DATA:
        print(f"\nSkipping {what}: SKMLS_DATA does not name a folder of real data.")
    return bool(DATA)


def error(model: Any, X: np.ndarray, y: np.ndarray) -> float:
    """Return the cross-validated RMSE, on at most `MAX_ROWS` rows."""
    if len(y) > MAX_ROWS:
        rows = np.random.default_rng(0).permutation(len(y))[:MAX_ROWS]
        X, y = X[rows], y[rows]
    return rmse(y, cross_val_predict(model, X, y, cv=KFold(5, shuffle=True, random_state=0)))


def gaussian_process(n_features: int) -> Pipeline:
    """Return a Matérn 5/2 process with a length for each feature, and white noise."""
    kernel = ConstantKernel() * Matern(np.ones(n_features), nu=2.5) + WhiteKernel()
    return make_pipeline(StandardScaler(), GaussianProcessRegressor(kernel, normalize_y=True))


def ridge() -> Pipeline:
    """Return a linear fit with a cross-validated penalty."""
    return make_pipeline(StandardScaler(), RidgeCV())


def tables() -> None:
    """Print the errors on the eight numeric tables, beside those of scikit-learn's regressors."""
    if not have_data("the real tables"):
        return
    others = {
        "ridge": ridge(),
        "boosting": HistGradientBoostingRegressor(),
        "random forest": RandomForestRegressor(random_state=0),
    }
    ratios = pd.DataFrame(index=list(NUMERIC_TABLES), columns=list(others), dtype=float)
    print_head("table", "MLS", *others)
    for name in NUMERIC_TABLES:
        errors = np.array([error(m, *read(name)) for m in (MLSRegressor(), *others.values())])
        ratios.loc[name] = errors[0] / errors[1:]
        print_row(name, *(f"{value:#.4g}" for value in errors))
    print_summary({f"MLS / {peer}": ratios[peer] for peer in others})


def noisy_plane(seed: int) -> Table:
    """Return 30 rows of a plane in three features, which explains 5/6 of the variance."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(30, 3))
    return X, X @ [2.0, -1.0, 0.5] + rng.normal(size=30)


def small() -> None:
    """Print the errors on small noisy tables, where a search could fit the noise."""
    draws = {
        "diabetes": [load_diabetes(return_X_y=True)],
        "30 rows of a noisy plane, 20 draws": [noisy_plane(seed) for seed in range(20)],
    }
    if have_data("the fuels"):
        draws["94 fuels"] = [read("diesel", ["BP50", "D4052", "CN"])]
    print_head("table", "MLS", "ridge", "Gaussian process", "MLS over the better", "worst draw")
    for name, each in draws.items():
        models = MLSRegressor(), ridge(), gaussian_process(each[0][0].shape[1])
        errors = np.array([[error(model, X, y) for model in models] for X, y in each])
        ratios = errors[:, 0] / errors[:, 1:].min(axis=1)
        worst = f"{ratios.max():.3f}" if len(each) > 1 else ""
        print_row(name, *(f"{e:#.4g}" for e in gmean(errors)), f"{gmean(ratios):.3f}", worst)


def useless_features() -> None:
    """Print the errors on Friedman's first function as useless features are added."""
    print_head("Friedman 1, 1,000 rows", "5 useless features", "25", "ratio", "boosting, 25")
    for noise in (1.0, 0.0):
        X, y = make_friedman1(1000, 30, noise=noise, random_state=0)
        few, many = (error(MLSRegressor(), X[:, :count], y) for count in (10, 30))
        boosting = error(HistGradientBoostingRegressor(), X, y)
        print_row(f"noise {noise:g}", *(f"{e:#.3g}" for e in (few, many, many / few, boosting)))


def awkward_tables() -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each simulated table's name, its features, and its target without noise."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 200))
    yield "3 of 200 features matter", X, X[:, 11] * X[:, 17] + np.sin(2 * X[:, 30])
    yield "100 features, all weak", X[:, :100], X[:, :100] @ rng.normal(size=100) / 20
    x, level = rng.uniform(size=500), rng.integers(8, size=500)
    X = np.column_stack([x, np.eye(8)[level]])
    yield "a number and 8 one-hot columns", X, np.sin(6 * x) * (1 + level % 2) + np.cos(2 * level)
    X = rng.integers(3, size=(500, 2))
    yield "9 distinct rows of `X`", X, 2 * np.sin(2 * X.prod(axis=1))
    X = rng.lognormal(sigma=2, size=(500, 4))
    yield "log-normal features", X, np.log(X[:, 0]) + 2 * np.sin(np.log(X[:, 1]))
    X = rng.uniform(size=(500, 4))
    yield "steps", X, 2.0 * (X[:, 0] > 0.5) + (X[:, 1] > 0.3) * (X[:, 2] > 0.6)


def awkward() -> None:
    """Print the errors on tables of kinds that local fits find hard. The noise is 0.2."""
    powered = make_pipeline(PowerTransformer(), MLSRegressor())
    models = MLSRegressor(), powered, ridge(), HistGradientBoostingRegressor()
    print_head("500 rows", "MLS", "`PowerTransformer`, MLS", "ridge", "boosting")
    for name, X, truth in awkward_tables():
        y = truth + np.random.default_rng(1).normal(scale=0.2, size=len(truth))
        print_row(name, *(f"{error(model, X, y):#.3g}" for model in models))


def franke(points: np.ndarray) -> np.ndarray:
    """Return Franke's first test function."""
    x, y = 9 * points.T
    return (
        0.75 * np.exp(-((x - 2) ** 2 + (y - 2) ** 2) / 4)
        + 0.75 * np.exp(-((x + 1) ** 2) / 49 - (y + 1) / 10)
        + 0.5 * np.exp(-((x - 7) ** 2 + (y - 3) ** 2) / 4)
        - 0.2 * np.exp(-((x - 4) ** 2) - (y - 7) ** 2)
    )


def interpolation_cases() -> Iterator[tuple[str, Table, Table]]:
    """Yield each case's name, its sites, and the points to test at."""
    grid = np.indices((33, 33)).reshape(2, -1).T / 32
    sites = np.random.default_rng(0).uniform(size=(2000, 2))
    yield "Franke's function, 2,000 points", (sites, franke(sites)), (grid, franke(grid))
    if DATA:
        yield "Franke's 100 nodes", read("franke100"), (grid, franke(grid))
        X, y = read("volcano")
        known, rest = np.split(np.random.default_rng(0).permutation(len(y)), [1000])
        yield "volcano, 1,000 cells", (X[known], y[known]), (X[rest], y[rest])
        yield "Swiss rainfall", read("sic97_train"), read("sic97_test")


def interpolation() -> None:
    """Print the errors of the interpolant between its sites."""
    have_data("three cases of interpolation")
    print_head("case", "`InterpolatingMLS()`", "thin plate", "ratio")
    ratios = []
    for name, known, (X, y) in interpolation_cases():
        ours = rmse(y, InterpolatingMLS().fit(*known).predict(X))
        theirs = rmse(y, RBFInterpolator(*known)(X))
        ratios.append(ours / theirs)
        print_row(name, f"{ours:#.3g}", f"{theirs:#.3g}", f"{ratios[-1]:.3f}")
    print_row("geometric mean", "", "", f"{gmean(ratios):.3f}")


def kind(name: str, seed: int, each: bool) -> None:
    """Print one kind's errors over its yardstick's, and how well `validation_rmse_` told them."""
    problems_of, yardstick = problems.KINDS[name]
    rows = {}
    for problem in problems_of(seed):
        error, model = problem.solve()
        told = model.validation_rmse_ / np.hypot(error, problem.noise)
        rows[problem.name] = error / problem.yardstick(), told
    if not rows:
        return
    print_head(name, f"over {yardstick}", "median", "worst", "`validation_rmse_` over the error")
    for case, (ratio, told) in rows.items() if each else ():
        print_row(case, f"{ratio:#.3g}", "", "", f"{told:.2f}")
    ratios, told = np.array(list(rows.values())).T
    summary = (f"{value:#.3g}" for value in (gmean(ratios), np.median(ratios), ratios.max()))
    print_row(f"{len(rows)} problems", *summary, f"{told.min():.2f} to {told.max():.2f}")


def _time_fits(title: str, table: Table, name: str, peer: Any) -> None:
    ours = take_turns({"ours": lambda: MLSRegressor().fit(*table)})["ours"]
    theirs = take_turns({name: lambda: peer.fit(*table)}, memory=False)[name]
    print_head("`fit`", "MLS", "its peak MB", name, "over MLS")
    cells = duration(ours.seconds), f"{ours.megabytes:.0f}", duration(theirs.seconds)
    print_row(title, *cells, f"{theirs.seconds / ours.seconds:.1f}")


def time_airfoil() -> None:
    """Print the time of the whole search beside that of one Gaussian process."""
    if have_data("the timing on airfoil"):
        _time_fits("airfoil", read("airfoil"), "Gaussian process", gaussian_process(5))


def time_million() -> None:
    """Print the time of the search on a big table beside that of gradient boosting."""
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(1_000_000, 4))
    y = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2 + 10 * X[:, 3]
    y += rng.normal(size=len(y))
    _time_fits("1,000,000 rows of 4 features", (X, y), "boosting", HistGradientBoostingRegressor())


def main() -> None:
    """Run the sections that the command line names, or all."""
    every = (tables, small, useless_features, awkward, interpolation, time_airfoil, time_million)
    sections: dict[str, Any] = {section.__name__: section for section in every}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=", ".join([*problems.KINDS, *sections])
    )
    parser.add_argument("--seed", type=int, default=0, help="draws the problems of each kind")
    parser.add_argument("--each", action="store_true", help="print a row for each problem")
    given = parser.parse_args()
    kinds = {name: partial(kind, name, given.seed, given.each) for name in problems.KINDS}
    sections = kinds | sections
    names = given.names or list(sections)
    if unknown := set(names) - set(sections):
        parser.error(f"unknown section {unknown.pop()!r}; choose from {', '.join(sections)}")
    warnings.simplefilter("ignore", ConvergenceWarning)  # the process's lengths reach their bounds
    with threadpool_limits(1):
        for name in names:
            sections[name]()


if __name__ == "__main__":
    main()
