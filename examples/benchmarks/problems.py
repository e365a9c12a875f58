"""Simulated problems of the kinds on which a search can go wrong, and the real curves and maps.

Each kind is a generator of `Problem`s. Another seed draws other functions, sizes and layouts.
"""

import os
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import RBFInterpolator, RegularGridInterpolator, make_smoothing_spline
from scipy.signal import lfilter
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import root_mean_squared_error as rmse

from skmls import BSplineSmoother, InterpolatingMLS, MLSRegressor

Table = tuple[np.ndarray, np.ndarray]
Function = Callable[[np.ndarray], np.ndarray]
DATA = os.environ.get("SKMLS_DATA")


class Problem(NamedTuple):
    """A model, what it is fitted to and tested on, and the error to compare its own with."""

    name: str
    model: Any
    known: Table
    new: Table
    yardstick: Callable[[], float]
    noise: float = 0.0  # what a new observation has on top of `new`'s values
    groups: np.ndarray | None = None

    def solve(self) -> tuple[float, Any]:
        """Return the error at the new places, and the fitted model."""
        options = {} if self.groups is None else {"groups": self.groups}
        model = clone(self.model).fit(*self.known, **options)
        return rmse(self.new[1], model.predict(self.new[0])), model


def read(name: str, columns: list[str] | None = None) -> Table:
    """Return the numeric features and the target, which comes last, of a file's complete rows."""
    frame = pd.read_csv(Path(DATA or "") / f"{name}.csv").select_dtypes("number")
    rows = frame[columns or frame.columns].dropna().to_numpy(float)
    return rows[:, :-1], rows[:, -1]


def smooth_function(
    rng: np.random.Generator, n_features: int, family: int, pace: float
) -> Function:
    """Return a random function on the unit cube that turns by about `pace` radians across it."""
    a, b = rng.uniform(0.4, 1, (2, n_features)) * pace
    centre, phase = rng.uniform(0.2, 0.8, n_features), rng.uniform(0, 6, n_features)
    families = (
        lambda u: np.sin(a * u + phase).prod(axis=1),
        lambda u: np.exp(-(((u - centre) * a / 2) ** 2).sum(axis=1)) + u @ b / (4 * pace),
        lambda u: 1 / (1 + u @ a / pace),
        lambda u: np.sin(u @ a / n_features**0.5 + phase[0]) + np.cos(b[0] * u[:, 0]) / 2,
        lambda u: np.sqrt(0.3 + u @ a / pace) * np.exp(u @ b / pace / n_features),
    )
    return families[family % len(families)]


def rough_function(rng: np.random.Generator) -> Function:
    """Return a random field on the unit square with detail at all sizes, as a Matérn 3/2 has."""
    waves = rng.normal(size=(200, 2)) * 3 / np.sqrt(rng.gamma(1.5, 1 / 1.5, (200, 1)))
    phase = rng.uniform(0, 2 * np.pi, 200)
    return lambda u: np.cos(u @ waves.T + phase).sum(axis=1) / 10


def cells(axes: list[np.ndarray]) -> np.ndarray:
    """Return the nodes of a grid, one in each row."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _scipy_error(axes: list[np.ndarray], values: np.ndarray, new: Table, method: str) -> float:
    options = {"solver": spsolve} if method == "cubic" else {}  # the default is good to 1e-6 only
    table = values.reshape([len(axis) for axis in axes])
    return rmse(new[1], RegularGridInterpolator(axes, table, method, **options)(new[0]))


def exact_tables(seed: int, method: str = "linear") -> Iterator[Problem]:
    """Yield look-up tables, beside SciPy's interpolation of the full table."""
    rng = np.random.default_rng([seed, 1])
    shapes = (9,), (25,), (12, 12), (8, 9), (6, 40), (30, 7), (20, 4), (7, 8, 6), (5, 14, 4)
    for at, shape in enumerate((*shapes, (5, 4, 5, 6))):
        steps = ("even", "uneven", "logarithmic")[(at + seed) % 3]
        gaps = {
            "even": np.ones,
            "uneven": lambda count: rng.uniform(0.5, 1.5, count),
            "logarithmic": lambda count: np.geomspace(1, 10, count),
        }[steps]
        axes = [np.append(0, np.cumsum(gaps(count - 1))) for count in shape]
        axes = [axis / axis[-1] for axis in axes]
        function = smooth_function(rng, len(shape), at + seed, min(*shape, 12) / 2.5)
        unit = 10.0 ** rng.integers(-3, 4, len(shape))
        nodes, between = cells(axes), rng.uniform(size=(400, len(shape)))
        values, new = function(nodes), (between * unit, function(between))
        scipy = partial(_scipy_error, [a * u for a, u in zip(axes, unit, strict=True)], values, new)
        name, kept = f"{' × '.join(map(str, shape))}, {steps}", rng.uniform(size=len(nodes)) > 0.03
        full, holed = (nodes * unit, values), (nodes[kept] * unit, values[kept])
        yield Problem(name, InterpolatingMLS(), full, new, partial(scipy, method))
        if method == "linear" and not kept.all():
            yield Problem(f"{name}, holes", InterpolatingMLS(), holed, new, partial(scipy, method))


def _layouts(rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    """Yield sites in about the unit square."""
    count = rng.integers(9, 13)
    lines = cells([np.linspace(0, 1, 120), np.linspace(0, 1, count)])
    yield "lines", lines
    angle = rng.uniform(0.2, 1.3)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    yield "slanted lines", (lines - 0.5) @ turn + 0.5
    wander = 0.025 * np.sin(9 * lines[:, 0] + np.tile(rng.uniform(0, 6, count), 120))
    yield "wandering tracks", np.column_stack([lines[:, 1] + wander, lines[:, 0]])
    radius, angle = cells([np.linspace(0.02, 0.6, 50), np.arange(18) * np.pi / 9]).T
    yield "spokes", 0.5 + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    wells = rng.uniform(size=(rng.integers(50, 80), 2))
    yield "wells", wells.repeat(10, axis=0) + rng.normal(0, 0.002, (10 * len(wells), 2))
    yield "clusters", wells[:40].repeat(20, axis=0) + rng.normal(0, 0.015, (800, 2))


def best_thin_plate(known: Table, new: Table) -> float:
    """Return the least error of a thin-plate spline, over its smoothing."""
    unit = np.ptp(known[0], axis=0).max()
    fits = (RBFInterpolator(known[0] / unit, known[1], smoothing=10.0**k) for k in _SMOOTHINGS)
    return min(rmse(new[1], fit(new[0] / unit)) for fit in fits)


_SMOOTHINGS = np.arange(-5, 0.1, 0.5)


def lines_and_clusters(seed: int, interpolate: bool = False) -> Iterator[Problem]:
    """Yield noisy surveys, beside the best thin-plate spline; for the interpolant, the noise."""
    rng = np.random.default_rng([seed, 2])
    for noise, rough in ((0.01, False), (0.05, True)):
        for name, X in _layouts(rng):
            family = rng.choice([0, 1, 3])
            function = rough_function(rng) if rough else smooth_function(rng, 2, family, 7.0)
            between = rng.uniform(size=(400, 2))
            between = between[Delaunay(X).find_simplex(between) >= 0]
            known = X, function(X) + rng.normal(0, noise, len(X))
            new, name = (between, function(between)), f"{name}, {'rough' if rough else 'smooth'}"
            if interpolate and not rough:
                yield Problem(name, InterpolatingMLS(), known, new, partial(float, noise), noise)
            elif not interpolate:
                plate = partial(best_thin_plate, known, new)
                yield Problem(name, MLSRegressor(), known, new, plate, noise)


def _error_of(problem: Problem) -> float:
    return problem.solve()[0]


def wild_values(seed: int) -> Iterator[Problem]:
    """Yield data with wild values, beside the same robust fit to the clean data."""
    rng = np.random.default_rng([seed, 3])
    for kind, n_rows, n_features in (
        (MLSRegressor, 400, 1),
        (MLSRegressor, 60, 1),
        (MLSRegressor, 500, 2),
        (MLSRegressor, 400, 5),
        (BSplineSmoother, 400, 1),
        (BSplineSmoother, 900, 2),
    ):
        used = min(n_features, 3)
        pace = 20.0 if n_rows ** (1 / used) > 100 else 6.0
        function = smooth_function(rng, used, rng.choice([0, 3]), pace)
        X, between = rng.uniform(size=(n_rows, n_features)), rng.uniform(size=(300, n_features))
        if n_rows == 900:
            X = cells([np.linspace(0, 1, 30)] * 2)
        y, order = 3 + function(X[:, :used]) + rng.normal(0, 0.1, n_rows), rng.permutation(n_rows)
        new = between, 3 + function(between[:, :used])
        clean = Problem("", kind(robust_iter=3), (X, y), new, float, 0.1)
        yardstick = cache(partial(_error_of, clean))
        for name, count, spoil in (
            ("one spike", 1, lambda y: y + 100),
            ("-9999 codes", n_rows // 30, lambda y: 0 * y - 9999),
            ("wrong units", n_rows // 20, lambda y: y * 1000),
            ("a tenth", n_rows // 10, lambda y: y + rng.uniform(1, 10, len(y))),
        ):
            wild = y.copy()
            wild[order[:count]] = spoil(y[order[:count]])
            name = f"{kind.__name__}, {n_rows} × {n_features}, {name}"
            yield clean._replace(name=name, known=(X, wild), yardstick=yardstick)


def _best_window(kind: type, known: Table, new: Table) -> float:
    """Return the least error over the windows and, for a polynomial, degrees 1 and 2."""
    sizes = np.geomspace(0.01, 1, 14)
    models = [BSplineSmoother(spacing=size * np.ptp(known[0], axis=0) / 3) for size in sizes]
    if kind is MLSRegressor:
        counts = (sizes * len(known[1])).astype(int) + 4
        fixed = {"ridge": 0, "scale": "std"}
        models = [MLSRegressor(p, n_neighbors=k, **fixed) for p in (1, 2) for k in counts]
    return min(rmse(new[1], model.fit(*known).predict(new[0])) for model in models)


def shared_errors(seed: int) -> Iterator[Problem]:
    """Yield data whose neighbours share errors, beside the best window in hindsight."""
    rng = np.random.default_rng([seed, 4])
    t = np.arange(1000.0)
    for kind in (MLSRegressor, BSplineSmoother):
        cases = []
        for rho in (0.3, 0.5, 0.8):
            truth = np.sin(2 * np.pi * t / rng.uniform(250, 500)) + t / 1000
            noise = lfilter([0.3 * np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=1000))
            cases.append((f"AR(1), {rho}", t[:, None], truth, noise, t // 25))
        batch = (t // 20).astype(int)
        noise = rng.normal(0, 0.25, 50)[batch] + rng.normal(0, 0.1, 1000)
        cases.append(("batches", t[:, None], np.sin(t / rng.uniform(80, 150)), noise, batch))
        X, line = cells([np.linspace(0, 1, 25), np.linspace(0, 1, 40)]), (t // 40).astype(int)
        noise = rng.normal(0, 0.2, 25)[line] + rng.normal(0, 0.05, 1000)
        cases.append(("lines' levels", X, smooth_function(rng, 2, 3, 5.0)(X), noise, line))
        for name, X, truth, noise, groups in cases:
            known, new = (X, truth + noise), (X[::3], truth[::3])
            best = partial(_best_window, kind, known, new)
            yield Problem(f"{kind.__name__}, {name}", kind(), known, new, best, noise.std(), groups)


def long_gaps(seed: int) -> Iterator[Problem]:
    """Yield curves with long gaps. The new points are in the gaps, and the yardstick the range."""
    rng = np.random.default_rng([seed, 5])
    t = np.arange(1440.0)
    for noise, fast, length in ((0.001, 4, 120), (0.003, 8, 200), (0.01, 6, 100), (3e-4, 12, 150)):
        phase = rng.uniform(0, 6, 2) * (seed > 0)
        truth = 0.4 + 0.1 * np.sin(t / 200 + phase[0]) + 0.02 * np.sin(t / fast + phase[1])
        gap, y = t % (4 * length) // length == 2, truth + rng.normal(0, noise, len(t))
        known, new = (t[~gap, None], y[~gap]), (t[gap, None], truth[gap])
        name = f"gaps of {length}, noise {noise}"
        yield Problem(name, MLSRegressor(), known, new, partial(np.ptp, known[1]), noise)


def _smoothing_spline(known: Table, new: Table) -> float:
    x, site, count = np.unique(known[0][:, 0], return_inverse=True, return_counts=True)
    unit = np.ptp(x) / len(x)
    spline = make_smoothing_spline(x / unit, np.bincount(site, known[1]) / count, count)
    return rmse(new[1], spline(new[0][:, 0] / unit))


def _split(X: np.ndarray, y: np.ndarray, seed: int) -> tuple[Table, Table]:
    new = np.random.default_rng(seed).permutation(len(y)) % 3 == 0
    return (X[~new], y[~new]), (X[new], y[new])


def curves(seed: int) -> Iterator[Problem]:
    """Yield simulated and real curves, beside SciPy's smoothing spline."""
    rng, cases = np.random.default_rng([seed, 6]), {}
    for at, n_rows in enumerate((30, 40, 50, 60, 100, 200, 500, 2000) * 2):
        function, noise = smooth_function(rng, 1, at, 12.0), 0.05 if at < 8 else 0.25
        X = rng.uniform(size=(n_rows, 1))
        between, y = np.linspace(X.min(), X.max(), 200)[:, None], function(X)
        known = X, y + rng.normal(0, noise * y.std(), n_rows)
        cases[f"{n_rows} points, noise {noise}"] = (
            known,
            (between, function(between)),
            noise * y.std(),
        )
    real = ("chicago_deaths", "dutch_boys_bmi", "ecg", "xray_indium_oxide")
    for name in (
        ("mcycle", "lidar", "cars", "co2_weekly", *(f"curves/{n}" for n in real)) if DATA else ()
    ):
        cases[name.split("/")[-1]] = *_split(*read(name), seed), 0.0
    for name, (known, new, noise) in cases.items():
        spline = partial(_smoothing_spline, known, new)
        yield Problem(name, MLSRegressor(), known, new, spline, noise)


def _flight_lines(middle: float, parity: int) -> tuple[Table, Table]:
    """Return every other line of a strip of the survey, in km, and the lines between them."""
    X, y = read("maps/rio_magnetic")
    line, km = np.rint(X[:, 3] / 20), X[:, :2] * [102.9, 110.7]
    strip = (np.abs(X[:, 1] - middle) < 0.07) & (line <= 177)
    known, new = strip & (line % 2 == parity), strip & (line % 2 != parity)
    return (km[known], y[known]), (km[new], y[new])


def maps(seed: int) -> Iterator[Problem]:
    """Yield real maps, beside the best thin-plate spline."""
    if not DATA:
        return
    X, y = read("maps/walker_truth")
    cases = {
        "flight lines": _flight_lines(-22.25, 1),
        "other flight lines": _flight_lines(-22.1, 0),
        "galaxy": _split(*read("galaxy"), seed),
        "meuse": _split(*read("maps/meuse"), seed),
        "Swiss rainfall": (read("sic97_train"), read("sic97_test")),
        "radioactivity": (read("maps/sic2004_train"), read("maps/sic2004_test")),
        "Walker Lake": (read("maps/walker"), (X[::7], y[::7])),
    }
    for name, (known, new) in cases.items():
        for kind in (MLSRegressor, InterpolatingMLS):
            plate = partial(best_thin_plate, known, new)
            yield Problem(f"{name}, {kind.__name__}", kind(), known, new, plate)


_TABLES = ("yacht", "auto_mpg", "energy", "concrete", "airfoil", "qsar_fish", "power_plant")
_RAW_TABLES = ("abalone", "auto_price", "bike_day", "bodyfat", "california", "ozone_la")
_MORE_RAW_TABLES = ("protein", "qsar_aquatic", "real_estate", "student_grades", "wine_red")


def _boosting(known: Table, new: Table) -> float:
    return rmse(new[1], HistGradientBoostingRegressor().fit(*known).predict(new[0]))


def numeric_tables(seed: int) -> Iterator[Problem]:
    """Yield the numeric columns of at most 1,500 rows of real tables, beside boosting."""
    raw = (f"tables/{name}" for name in _RAW_TABLES + _MORE_RAW_TABLES)
    for name in (*_TABLES, *raw) if DATA else ():
        X, y = read(name)
        rows = np.random.default_rng(seed).permutation(len(y))[:1500]
        known, new = _split(X[rows], y[rows], seed)
        yield Problem(name, MLSRegressor(), known, new, partial(_boosting, known, new))


# Each kind's problems, and its yardstick.
KINDS: dict[str, tuple[Callable[[int], Iterator[Problem]], str]] = {
    "exact_tables": (exact_tables, "linear interpolation"),
    "full_tables": (partial(exact_tables, method="cubic"), "cubic interpolation"),
    "surveys": (lines_and_clusters, "the best thin plate"),
    "interpolated_surveys": (partial(lines_and_clusters, interpolate=True), "the noise"),
    "wild_values": (wild_values, "the fit to clean data"),
    "shared_errors": (shared_errors, "the best window"),
    "long_gaps": (long_gaps, "the data's range"),
    "curves": (curves, "SciPy's smoothing spline"),
    "maps": (maps, "the best thin plate"),
    "numeric_tables": (numeric_tables, "boosting"),
}
