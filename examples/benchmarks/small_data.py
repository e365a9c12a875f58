"""Measure how steadily the defaults choose on small and noisy data, and print a Markdown table.

    python examples/benchmarks/small_data.py [--seed N] [--cases N] [--ensemble] [NAME ...]

Each figure is the ratio of our RMSE at new points to a peer's. The curves need R with mgcv.
"""

import argparse
import itertools
import shutil
import subprocess
from collections.abc import Iterator
from functools import partial

import numpy as np
from harness import print_head, print_row
from problems import Function, Problem, Table, cells, smooth_function
from scipy.stats import gmean
from sklearn.linear_model import LinearRegression
from sklearn.metrics import root_mean_squared_error as rmse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from threadpoolctl import threadpool_limits

from skmls import MLSEnsembleRegressor, MLSRegressor

# Each curve is three lines of input (x, y and the new x) and one line of output.
_MGCV = """
suppressMessages(library(mgcv))
rows <- lapply(strsplit(readLines("stdin"), " "), as.numeric)
for (at in seq(1, length(rows), 3)) {
  x <- rows[[at]]; y <- rows[[at + 1]]
  fit <- gam(y ~ s(x, k = min(20, length(x) - 1)), method = "REML")
  cat(sprintf("%.17g", predict(fit, data.frame(x = rows[[at + 2]]))), "\\n")
}
"""


def _curve(rng: np.random.Generator, family: int) -> Function:
    """Return a random smooth function on the unit interval."""
    pace, centre, phase = rng.uniform(3, 14), rng.uniform(0.2, 0.8), rng.uniform(0, 6)
    cubic = np.polynomial.Legendre(rng.normal(size=4), domain=[0, 1])
    families = (
        lambda x: np.sin(pace * x + phase),
        lambda x: np.sin(pace * x + phase) * np.exp(-2 * x),
        lambda x: np.exp(-(((x - centre) * pace) ** 2) / 2) + x * np.cos(phase),
        lambda x: np.tanh(pace * (x - centre)),
        lambda x: 1 / (1 + (pace * (x - centre)) ** 2),
        lambda x: np.log(x + 1 / pace),
        lambda x: np.sin(pace * x**2 + phase),
        lambda x: x + np.sin(pace * x + phase) / 10,
        cubic,
    )
    return lambda X: families[family % len(families)](X[:, 0])


def noisy_curves(seed: int, count: int) -> Iterator[Problem]:
    """Yield smooth curves of 15 to 1,000 points. `mgcv` fits their peer in one batch."""
    rng = np.random.default_rng([seed, 11])
    for at in range(count):
        n_rows, function = round(15 * (1000 / 15) ** rng.random()), _curve(rng, at)
        layouts = np.linspace(0, 1, n_rows), rng.beta(1.5, 3, n_rows), *rng.random((2, n_rows))
        X = layouts[at % 4][:, np.newaxis]
        new = np.linspace(X.min(), X.max(), 200)[:, np.newaxis]
        noise = function(new).std() * 0.05 * 16 ** rng.random()
        known = X, rng.normal(function(X), noise)
        name = f"family {at % 9}, {n_rows} points"
        yield Problem(name, MLSRegressor(), known, (new, function(new)), float, noise)


def mgcv(curves: list[Problem]) -> np.ndarray:
    """Return the predictions of mgcv's REML smooth, with a row for each curve."""
    rows = (row.ravel().tolist() for each in curves for row in (*each.known, each.new[0]))
    text = "".join(" ".join(map(repr, row)) + "\n" for row in rows)
    output = subprocess.check_output(["Rscript", "-e", _MGCV], input=text, text=True)
    return np.loadtxt(output.splitlines(), ndmin=2)


def _design(rng: np.random.Generator, kind: str, n_factors: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a design's runs, and new points in its region."""
    levels, new = cells([np.array([-1.0, 0, 1])] * n_factors), rng.uniform(-1, 1, (300, n_factors))
    active, centre = np.abs(levels).sum(axis=1), np.zeros((rng.integers(1, 6), n_factors))
    if kind == "central composite":
        axial = rng.choice([1, 2 ** (n_factors / 4)]) * levels[active == 1]
        return np.vstack([levels[active == n_factors], axial, centre]), new
    if kind == "Box–Behnken":
        return np.vstack([levels[active == 2], centre]), new
    if kind == "factorial":
        return levels, new
    # A simplex-centroid design, with a check blend halfway from the centroid to each vertex.
    subsets = cells([np.arange(2.0)] * n_factors)[1:]
    checks = (np.eye(n_factors) + 1 / n_factors) / 2
    runs = np.vstack([subsets / subsets.sum(axis=1, keepdims=True), checks])
    return runs, rng.dirichlet(np.ones(n_factors), 300)


def _quadratic(known: Table, new: Table) -> float:
    model = make_pipeline(PolynomialFeatures(2), LinearRegression()).fit(*known)
    return rmse(new[1], model.predict(new[0]))


def designs(seed: int, count: int) -> Iterator[Problem]:
    """Yield designed experiments, beside a quadratic. Every other truth has a faint ripple too."""
    rng = np.random.default_rng([seed, 12])
    kinds = itertools.product(
        ("central composite", "Box–Behnken", "factorial", "mixture"), (2, 3, 4)
    )
    layouts = itertools.cycle([each for each in kinds if each != ("Box–Behnken", 2)])
    for at, (kind, n_factors) in zip(range(count), layouts, strict=False):
        X, new = _design(rng, kind, n_factors)
        points = np.vstack([X, new])
        terms = PolynomialFeatures(2).fit_transform(points)
        truth = terms @ rng.normal(size=terms.shape[1])
        spread = truth[len(X) :].std()
        truth += at % 2 * 0.1 * spread * np.sin(points @ rng.normal(size=n_factors) + at)
        noise = spread * rng.choice([0.03, 0.1, 0.3])
        known, tested = (X, rng.normal(truth[: len(X)], noise)), (new, truth[len(X) :])
        peer = partial(_quadratic, known, tested)
        yield Problem(f"{kind}, {n_factors} factors", MLSRegressor(), known, tested, peer, noise)


def _pooled_error(parts: list[tuple[Table, Table]]) -> float:
    """Return the error of a separate default fit to each pair of known and new rows."""
    errors = [MLSRegressor().fit(*known).predict(new[0]) - new[1] for known, new in parts]
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def replicates(seed: int, count: int) -> Iterator[Problem]:
    """Yield samples that were scanned several times but measured once, beside one scan of each."""
    rng = np.random.default_rng([seed, 13])
    for at in range(count):
        n_features, n_samples = (1, 2, 3, 5)[at % 4], rng.integers(40, 160)
        function = smooth_function(rng, min(n_features, 2), at, 6.0)
        X, new = rng.random((n_samples, n_features)), rng.random((300, n_features))
        tested = new, function(new[:, :2])
        noise = tested[1].std() * rng.uniform(0.2, 0.7)
        y = rng.normal(function(X[:, :2]), noise)
        scans = rng.integers(2, 5, n_samples if at % 3 == 0 else 1) * np.ones(n_samples, int)
        X = rng.normal(X.repeat(scans, axis=0), rng.choice([0.0003, 0.003]))
        peer = partial(_pooled_error, [((X[np.cumsum(scans) - 1], y), tested)])
        name = f"{n_samples} samples of {n_features} features"
        yield Problem(name, MLSRegressor(), (X, y.repeat(scans)), tested, peer, noise)


def separate_parts(seed: int, count: int) -> Iterator[Problem]:
    """Yield clouds, bursts and a factor's levels, tested within them, beside a fit to each part."""
    rng = np.random.default_rng([seed, 14])
    for at in range(count):
        kind = ("clouds", "bursts", "levels")[at % 3]
        n_parts = rng.integers(2, 4 if kind == "clouds" else 7)
        n_features, n_rows = 1 + (kind == "clouds"), rng.integers(40, 150)
        apart, share, parts, rows = rng.uniform(3, 10), rng.uniform(0.05, 0.3), [], []
        for part in range(n_parts):
            function = smooth_function(rng, n_features, 3 * (at % 2), 8.0)
            X = rng.random((n_rows + 100, n_features))
            y = function(X)
            y[:n_rows] += rng.normal(0, share / 2, n_rows)
            parts.append(((X[:n_rows], y[:n_rows]), (X[n_rows:], y[n_rows:])))
            shifted = X + np.eye(n_features)[0] * apart * part
            placed = np.insert(X, 0, part, axis=1) if kind == "levels" else shifted
            rows.append(np.column_stack([placed, y]))
        known, new = (np.vstack(half) for half in np.split(np.array(rows), [n_rows], axis=1))
        tables = ((table[:, :-1], table[:, -1]) for table in (known, new))
        peer = partial(_pooled_error, parts)
        yield Problem(f"{n_parts} {kind}", MLSRegressor(), *tables, peer, share / 2)


def _reweighted_error(known: Table, new: Table) -> float:
    """Return the error of robust rounds with the values that a search on all the rows chose."""
    plain = MLSRegressor().fit(*known)
    names = "degree", "n_neighbors", "scale", "ridge"
    model = MLSRegressor(robust_iter=3, **{name: getattr(plain, f"{name}_") for name in names})
    return rmse(new[1], model.fit(*known).predict(new[0]))


def uneven_noise(seed: int, count: int) -> Iterator[Problem]:
    """Yield robust fits under noise that varies 10 to 100 times, beside a search on every row."""
    rng = np.random.default_rng([seed, 15])
    for at in range(count):
        n_features, n_rows = 1 + (at % 4 == 3), rng.integers(100, 500)
        function = smooth_function(rng, n_features, 3 * (at % 2), 9.0)
        X, new = rng.random((n_rows, n_features)), rng.random((300, n_features))
        quietness = X[:, 0] if at % 3 else X[:, 0] > rng.uniform(0.25, 0.5)
        noise = rng.uniform(0.2, 0.8) / rng.choice([10.0, 30.0, 100.0]) ** quietness
        known, tested = (X, rng.normal(function(X), noise)), (new, function(new))
        name, peer = f"{n_rows} × {n_features}", partial(_reweighted_error, known, tested)
        yield Problem(name, MLSRegressor(robust_iter=3), known, tested, peer)


KINDS = {
    kind.__name__: kind
    for kind in (noisy_curves, designs, replicates, separate_parts, uneven_noise)
}


def _print_ratios(name: str, ratios: list[float] | np.ndarray) -> None:
    figures = np.median(ratios), gmean(ratios), np.max(ratios)
    print_row(name, len(ratios), *(f"{figure:.2f}" for figure in figures))


def _print_curves(curves: list[Problem]) -> None:
    """Print the ratios to mgcv of the errors in the values and in the slopes."""
    truth = np.array([each.new[1] for each in curves])
    ours = np.array([each.model.fit(*each.known).predict(each.new[0]) for each in curves])
    errors = np.array([ours, mgcv(curves)]) - truth
    for name, each in ("noisy_curves", errors), ("their slopes", np.diff(errors)):
        _print_ratios(name, np.divide(*np.linalg.norm(each, axis=2)))


def main() -> None:
    """Measure the kinds that the command line names, or all."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(KINDS))
    parser.add_argument("--seed", type=int, default=0, help="draws the cases")
    parser.add_argument("--cases", type=int, default=108, help="how many of each kind")
    parser.add_argument("--ensemble", action="store_true", help="measure MLSEnsembleRegressor")
    given = parser.parse_args()
    if unknown := set(given.names) - set(KINDS):
        parser.error(f"unknown kind {unknown.pop()!r}; choose from {', '.join(KINDS)}")
    print_head("kind", "cases", "median", "geometric mean", "worst")
    for name in given.names or KINDS:
        cases = list(KINDS[name](given.seed, given.cases))
        if given.ensemble:  # the peers stay the same
            model = MLSEnsembleRegressor(robust_iter=cases[0].model.robust_iter)
            cases = [case._replace(model=model) for case in cases]
        if name != "noisy_curves":
            _print_ratios(name, [case.solve()[0] / case.yardstick() for case in cases])
        elif shutil.which("Rscript"):
            _print_curves(cases)
        else:
            print("Skipping the curves: Rscript is not installed.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
