"""Measure the ensemble on curves, maps, gaps, bands and quantiles, and print Markdown tables.

    SKMLS_DATA=FOLDER python examples/benchmarks/curves.py [NAME ...]

"curves", "others" and "recorded" compare with R's mgcv, and are skipped without it. Each part
takes a few minutes, mostly the peers'.
"""

import argparse
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import DATA, have_data
from harness import print_head, print_row
from real_data import FOLDS, TABLES, load
from scipy.spatial.distance import cdist
from scipy.special import xlogy
from scipy.stats import gmean
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.metrics import root_mean_squared_error as rmse
from threadpoolctl import threadpool_limits

from skmls import MLSEnsembleRegressor, MLSRegressor

Curve = Callable[[np.ndarray], np.ndarray]
Split = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # X, y, queries, their targets
DRAWS = 4
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
MGCV = """
rows <- read.csv("rows.csv"); queries <- read.csv("queries.csv")
fit <- function(bs) mgcv::{call}(y ~ s(x, k = {k}, bs = bs), data = rows, method = "{method}")
write.csv(cbind(predict(fit("cr"), queries), predict(fit("ad"), queries)), "fits.csv")
"""


def bell(x: np.ndarray, centre: float, width: float) -> np.ndarray:
    """Return a normal curve of height one."""
    return np.exp(-(((x - centre) / width) ** 2))


# The defaults were developed on these kinds of curve.
CURVES: dict[str, Curve] = {
    "narrow bump on a slope": lambda x: 2 * x + 2 * bell(x, 0.5, 0.02),
    "Doppler": lambda x: 3 * np.sqrt(x * (1 - x)) * np.sin(2.1 * np.pi / (x + 0.05)),
    "jump": lambda x: np.sin(3 * x) + 1.5 * (x > 0.6),
    "kink": lambda x: 4 * np.abs(x - 0.35),
    "chirp": lambda x: np.sin(30 * x**2),
    "logistic": lambda x: 2 / (1 + np.exp(-25 * (x - 0.4))),
    "square root": lambda x: 2 * np.sqrt(x),
    "line": lambda x: 2 * x,
    "sine": lambda x: np.sin(2 * np.pi * x),
    "four sines": lambda x: np.sin(8 * np.pi * x),
}
# No default was chosen on these.
OTHERS: dict[str, Curve] = {
    "staircase": lambda x: np.floor(5 * x) * 0.8,
    "damped ringing": lambda x: 3 * np.exp(-6 * x) * np.cos(50 * x),
    "dose and decay": lambda x: 3 * (np.exp(-8 * (x - 0.3)) * (x > 0.3)),
    "two bells": lambda x: bell(x, 0.3, 0.15) + 1.5 * bell(x, 0.75, 0.04),
    "triangle wave": lambda x: 4 * np.abs(3 * x % 1 - 0.5),
    "cusp": lambda x: 3 * np.sqrt(np.abs(x - 0.55)),
    "sinc": lambda x: 2 * np.sinc(12 * (x - 0.5)),
    "saturation": lambda x: 3 * x / (0.15 + x),
    "parabola": lambda x: 6 * (x - 0.4) ** 2,
    "faint wave": lambda x: 0.15 * np.sin(9 * x),
}


def have_mgcv(what: str) -> bool:
    """Return whether R and mgcv are there, and say what is skipped if not."""
    command = ["Rscript", "-e", "library(mgcv)"]
    found = shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
    if not found:
        print(f"\nSkipping {what}: R with mgcv is not installed (Debian's r-cran-mgcv).")
    return bool(found)


def mgcv(X: np.ndarray, y: np.ndarray, queries: np.ndarray, k: int) -> np.ndarray:
    """Return the predictions of mgcv's plain and adaptive REML smooths, of `k` functions each."""
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({"x": X[:, 0], "y": y}).to_csv(Path(folder, "rows.csv"))
        pd.DataFrame({"x": queries[:, 0]}).to_csv(Path(folder, "queries.csv"))
        call, method = ("gam", "REML") if len(y) <= 2000 else ("bam", "fREML")  # the same, sooner
        command = [
            "Rscript",
            "-e",
            MGCV.format(k=k, call=call, method=method).strip().replace("\n", "; "),
        ]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return pd.read_csv(Path(folder, "fits.csv"), index_col=0).to_numpy().T


def thin_plate(X: np.ndarray, y: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Return a thin-plate spline's predictions, with the smoothing of least leave-one-out error."""
    X, queries = ((points - X.mean(axis=0)) / X.std(axis=0).max() for points in (X, queries))
    radial, asked = (xlogy(r**2, r) for r in (cdist(X, X), cdist(queries, X)))
    plane = np.column_stack([np.ones(len(X)), X])
    free = np.linalg.qr(plane, "complete")[0][:, 3:]
    sizes, vectors = np.linalg.eigh(free.T @ radial @ free)
    sizes, vectors = np.maximum(sizes, 0), free @ vectors

    def solve(smoothing: float) -> tuple[float, float, np.ndarray]:
        heights = vectors @ (y @ vectors / (sizes + smoothing))
        return (
            np.mean((heights / (vectors**2 @ (1 / (sizes + smoothing)))) ** 2),
            smoothing,
            heights,
        )

    _, smoothing, heights = min(map(solve, np.geomspace(1e-8, 1e3, 60)), key=lambda s: s[0])
    tilt = np.linalg.lstsq(plane, y - radial @ heights - smoothing * heights, rcond=None)[0]
    return asked @ heights + tilt[0] + queries @ tilt[1:]


def ours(X: np.ndarray, y: np.ndarray, queries: np.ndarray) -> list[np.ndarray]:
    """Return the predictions of the ensemble, and of one fit."""
    return [model().fit(X, y).predict(queries) for model in (MLSEnsembleRegressor, MLSRegressor)]


def summarise(ratios: list[list[float]], blanks: int) -> None:
    """Print the geometric mean, median and worst of each column of ratios."""
    for name, rule in {"geometric mean": gmean, "median": np.median, "worst": np.max}.items():
        print_row(f"**{name}**", *(f"{r:.3f}" for r in rule(ratios, axis=0)), *[""] * blanks)


def against_mgcv(functions: dict[str, Curve]) -> None:
    """Print the errors on 1,000 random points with noise 0.3, over the better of mgcv's."""
    if not have_mgcv("the curves"):
        return
    grid, ratios = np.linspace(0.002, 0.998, 500)[:, np.newaxis], []
    print_head("curve", "ensemble", "one fit", "mgcv's RMSE", "95 % confidence band covers")
    for number, (name, curve) in enumerate(functions.items()):
        truth, squares, covered = curve(grid[:, 0]), [], []
        for draw in range(DRAWS):
            rng = np.random.default_rng([12, number, draw])
            X = rng.random((1000, 1))
            y = curve(X[:, 0]) + rng.normal(0, 0.3, 1000)
            model = MLSEnsembleRegressor().fit(X, y)
            fits = [m.predict(grid) for m in (model, MLSRegressor().fit(X, y))]
            squares.append(np.mean((np.array([*fits, *mgcv(X, y, grid, 80)]) - truth) ** 2, axis=1))
            covered.append(within(truth, *model.predict_interval(grid)))
        errors = np.sqrt(np.mean(squares, axis=0))
        ratios.append(errors[:2] / errors[2:].min())
        cells = (f"{ratio:.2f}" for ratio in ratios[-1])
        print_row(name, *cells, f"{errors[2:].min():.4f}", f"{np.mean(covered):.1%}")
    summarise(ratios, 2)


def within(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return which values lie in a band."""
    return (lower <= values) & (values <= upper)


def read(name: str) -> pd.DataFrame:
    """Return a file of real data."""
    return pd.read_csv(Path(DATA or "") / f"{name}.csv", keep_default_na=False, na_values=[""])


def split(train: pd.DataFrame, test: pd.DataFrame) -> Split:
    """Return two tables, whose last column is the target, as arrays."""
    first, second = train.to_numpy(float), test.to_numpy(float)
    return first[:, :-1], first[:, -1], second[:, :-1], second[:, -1]


def folds(table: pd.DataFrame) -> list[Split]:
    """Return five shuffled folds."""
    return [split(table.iloc[train], table.iloc[test]) for train, test in FOLDS.split(table)]


def compare(cases: dict[str, list[Split]], peer: Callable[..., np.ndarray], name: str) -> None:
    """Print the errors on each case over the peer's, or over the best of its variants."""
    print_head("data", "ensemble", "one fit", f"{name} RMSE")
    ratios = []
    for case, splits in cases.items():
        fits = [np.vstack([*ours(*part[:3]), peer(*part[:3])]) for part in splits]
        errors = [rmse(np.hstack([part[3] for part in splits]), fit) for fit in np.hstack(fits)]
        ratios.append([error / min(errors[2:]) for error in errors[:2]])
        print_row(case, *(f"{ratio:.3f}" for ratio in ratios[-1]), f"{min(errors[2:]):.4g}")
    summarise(ratios, 1)


def recorded() -> None:
    """Print the errors on real curves: on five folds of the short ones, and one of the long."""
    if have_data("the real curves") and have_mgcv("the real curves"):
        cases = {name: folds(read(name)) for name in ("mcycle", "lidar")}
        for path in sorted(Path(DATA or "", "curves").glob("*.csv")):
            cases[path.stem] = folds(read(f"curves/{path.stem}"))[:1]
        compare(cases, lambda X, y, at: mgcv(X, y, at, min(len(y) // 4, 200)), "mgcv's")


def flight_lines() -> Split:
    """Return every other north-south line in a quarter of the survey, and the lines between."""
    rio = read("maps/rio_magnetic").eval("east = longitude * 103\nnorth = latitude * 111")
    rio = rio[(rio["east"] < rio["east"].median()) & (rio["north"] < rio["north"].median())]
    lines = rio.groupby("line_number")[["east", "north"]]
    along = lines.mean()[lines.std().eval("north > east")].sort_values("east").index
    columns = ["east", "north", "total_field_anomaly_nt"]
    return split(
        *(rio[rio["line_number"].isin(kept)][columns] for kept in (along[::2], along[1:-1:2]))
    )


def maps() -> None:
    """Print the errors on maps, over a smoothing thin-plate spline's."""
    rng = np.random.default_rng(12)
    points = rng.random((4000, 2))
    peak = points[:, 0] + points[:, 1] ** 2 + 3 * bell(np.hypot(*(points - [0.4, 0.6]).T), 0, 0.04)
    noisy = peak[:2000] + rng.normal(0, 0.2, 2000)
    cases = {"one sharp peak": [(points[:2000], noisy, points[2000:], peak[2000:])]}
    if have_data("the real maps"):
        cases["meuse"] = folds(read("maps/meuse"))
        for name in ("maps/sic2004", "maps/sic2004_joker", "sic97"):
            parts = (read(f"{name}_{part}").iloc[:, -3:] for part in ("train", "test"))
            cases[Path(name).name] = [split(*parts)]
        cases["walker"] = [split(read("maps/walker"), read("maps/walker_truth"))]
        cases["rio_magnetic"] = [flight_lines()]
    compare(cases, thin_plate, "thin plate's")


def gap_cases() -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray, float]]:
    """Yield a name, points, true values, which of them are in a gap, and the noise."""
    t = np.arange(1440.0)
    wave = 0.4 + 0.1 * np.sin(t / 200) + 0.02 * np.sin(t / 4)
    yield "ripples on a slow wave", t[:, np.newaxis], wave, t % 480 // 120 == 2, 0.001
    yield "the same, exact", t[:, np.newaxis], wave, t % 480 // 120 == 2, 0.0
    x = np.random.default_rng(12).random((1500, 1))
    yield "fast sine", x, np.sin(90 * x[:, 0]), np.abs(x[:, 0] - 0.3) < 0.1, 0.1
    yield "slow sine", x, np.sin(6 * x[:, 0]), np.abs(x[:, 0] - 0.3) < 0.1, 0.1
    X = np.random.default_rng(12).random((3000, 2))
    hills = np.sin(25 * X[:, 0]) * np.cos(22 * X[:, 1]) + X[:, 0]
    yield "a lake among hills", X, hills, np.hypot(*(X - 0.5).T) < 0.22, 0.02


def gaps() -> None:
    """Print how far the fits leave the data's range in gaps, and what that costs elsewhere."""
    print_head(
        "data",
        "ranges left by the ensemble",
        "by one fit",
        "RMSE over one fit's, in the gap",
        "among the data",
        "95 % confidence band covers, in the gap",
    )
    for name, X, truth, gap, noise in gap_cases():
        rng = np.random.default_rng(0)
        seen = ~gap & (rng.random(len(X)) < 0.9)
        y = (truth + rng.normal(0, noise, len(X)))[seen]
        model = MLSEnsembleRegressor().fit(X[seen], y)
        fits = model.predict(X), MLSRegressor().fit(X[seen], y).predict(X)
        beyond = [np.abs(fit - fit.clip(y.min(), y.max()))[gap].max() / np.ptp(y) for fit in fits]
        ratios = [
            np.divide(*(rmse(truth[at], fit[at]) for fit in fits)) for at in (gap, ~gap & ~seen)
        ]
        covered = within(truth[gap], *model.predict_interval(X[gap])).mean()
        print_row(name, *(f"{value:.2f}" for value in [*beyond, *ratios]), f"{covered:.0%}")


def bands() -> None:
    """Print the coverage of a 95 % prediction band in each fifth of the range, on 2,000 rows."""
    rng = np.random.default_rng(12)
    kinds: dict[str, Curve] = {
        "growing": lambda x: np.sin(x) + rng.normal(0, 0.05 + 0.1 * x),
        "in bursts": lambda x: np.sin(x) + rng.normal(0, 0.1 + (np.abs(x % 4 - 2.7) < 0.3)),
        "skewed": lambda x: np.sin(x) + (0.1 + 0.05 * x) * rng.lognormal(0, 0.8, len(x)),
        "heavy-tailed": lambda x: np.sin(x) + 0.2 * rng.standard_t(3, len(x)),
        "a count's": lambda x: rng.poisson(np.exp(1.5 + 1.5 * np.sin(x / 1.5))),
    }
    print_head("noise", "least in a fifth", "greatest", "one fit's least", "greatest")
    new = np.linspace(0, 10, 20_000)[:, np.newaxis]
    for name, draw in kinds.items():
        covered = []
        for X in rng.uniform(0, 10, (DRAWS, 2000, 1)):
            y, later = draw(X[:, 0]), draw(new[:, 0])
            for model in MLSEnsembleRegressor(), MLSRegressor():
                band = model.fit(X, y).predict_interval(new, kind="prediction")
                covered.append(within(later, *band).reshape(5, -1).mean(axis=1))
        ends = [rule(covered[k::2]) for k in range(2) for rule in (np.min, np.max)]
        print_row(name, *(f"{share:.1%}" for share in ends))


def boosting_quantiles(X: pd.DataFrame, y: np.ndarray, queries: pd.DataFrame) -> np.ndarray:
    """Return the quantiles from one fit of scikit-learn's boosting for each."""
    both = pd.concat([X, queries])
    for name in both.select_dtypes(exclude="number"):
        many = both[name].nunique() > 255  # these are dates, which sort as they are written
        both[name] = both[name].rank() if many else both[name].astype("category")
    models = (HistGradientBoostingRegressor(loss="quantile", quantile=q) for q in LEVELS)
    return np.column_stack([m.fit(both[: len(X)], y).predict(both[len(X) :]) for m in models])


def quantiles() -> None:
    """Print the pinball loss over boosting's and the band's coverage, on two folds of five."""
    if not have_data("the real tables"):
        return
    print_head("table", "pinball loss over boosting's", "95 % prediction band covers")
    ratios, covered = [], []
    for name in TABLES:
        X, y = load(name)
        found = np.full((len(y), 12), np.nan)
        for train, test in list(FOLDS.split(X))[:2]:
            model = MLSEnsembleRegressor().fit(X.iloc[train], y[train])
            found[test, :7] = model.predict_quantiles(X.iloc[test], [0.025, 0.975, *LEVELS])
            found[test, 7:] = boosting_quantiles(X.iloc[train], y[train], X.iloc[test])
        y, found = (part[~np.isnan(found[:, 0])] for part in (y, found))
        pairs = zip(found.T[2:], LEVELS * 2, strict=True)
        losses = [mean_pinball_loss(y, column, alpha=level) for column, level in pairs]
        ratios.append([sum(losses[:5]) / sum(losses[5:])])
        covered.append(within(y, *found.T[:2]))
        print_row(name, f"{ratios[-1][0]:.3f}", f"{covered[-1].mean():.1%}")
    summarise(ratios, 1)
    print_row("**pooled**", "", f"{np.concatenate(covered).mean():.1%}")


PARTS: dict[str, Callable[[], None]] = {
    "curves": lambda: against_mgcv(CURVES),
    "others": lambda: against_mgcv(OTHERS),
    "recorded": recorded,
    "maps": maps,
    "gaps": gaps,
    "bands": bands,
    "quantiles": quantiles,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(PARTS)}")
    names = parser.parse_args().names or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"{', '.join(sorted(unknown))} is not one of {', '.join(PARTS)}")
    with threadpool_limits(1):
        for part in names:
            PARTS[part]()
