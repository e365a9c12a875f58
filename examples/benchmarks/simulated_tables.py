"""A seeded generator of tables as people collect them, each with new rows from the same source.

A table has one of several layouts, and varies in its rows, columns, levels, noise, missing values,
weights, groups and order. The sizes include both sides of each budget of the ensemble.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmls.ensemble import budgets

N_NEW = 600
Rng = np.random.Generator


class Rows(NamedTuple):
    """A layout's training rows, followed by `N_NEW` new ones."""

    X: pd.DataFrame
    signal: np.ndarray
    unit: np.ndarray  # rows with one number are one observation, and have one noise
    groups: np.ndarray | None = None
    shared: np.ndarray | float = 0.0  # an error that a group has in common, in units of the noise


class Table(NamedTuple):
    """Rows to fit, with the other arguments of `fit`, and new rows."""

    layout: str
    X: pd.DataFrame
    y: np.ndarray
    arguments: dict[str, Any]
    new_X: pd.DataFrame
    new_y: np.ndarray

    def as_classes(self, n_classes: int) -> "Table":
        """Return the table with its target cut into classes, the last of them the rarest."""
        edges = np.quantile(self.y, {2: [0.6], 3: [0.4, 0.75]}[n_classes])
        return self._replace(y=np.digitize(self.y, edges), new_y=np.digitize(self.new_y, edges))


def _size(rng: Rng, low: int, high: int, budgets: tuple[int, ...] = ()) -> int:
    """Return a size that is uniform in its logarithm, or one time in five is beside a budget."""
    near = [budget + side for budget in budgets for side in (0, 1) if low <= budget < high]
    if near and rng.random() < 0.2:
        return int(rng.choice(near))
    return round(np.exp(rng.uniform(np.log(low), np.log(high))))


def _numbers(rng: Rng, count: int, width: int) -> np.ndarray:
    """Return correlated normal columns."""
    shared = rng.choice([0.0, 0.3, 0.7])
    return np.sqrt(shared) * rng.normal(size=(count, 1)) + np.sqrt(1 - shared) * rng.normal(
        size=(count, width)
    )


def _function(rng: Rng, Z: np.ndarray) -> np.ndarray:
    """Return a random sum of lines, bends, steps and a product of the first few columns."""
    shapes = [
        lambda z: z,
        lambda z: z,
        np.tanh,
        np.abs,
        lambda z: np.sin(2 * z),
        lambda z: 1.0 * (z > 0.3),
    ]
    active = Z[:, : rng.integers(1, 7)].T
    signal = sum(
        rng.choice([-1, 1]) * rng.uniform(0.4, 1) * shapes[rng.integers(6)](z) for z in active
    )
    return signal + (rng.random() < 0.4) * np.tanh(active[0]) * active[-1]


def _frame(rng: Rng, Z: np.ndarray) -> pd.DataFrame:
    """Return the columns in their own units, some skewed and some rounded."""
    forms = [lambda z: z, lambda z: 50 + 10 * z, lambda z: np.exp(z / 2), lambda z: np.round(4 * z)]
    return pd.DataFrame({f"x{j}": forms[rng.integers(4)](z) for j, z in enumerate(Z.T)})


def _width(rng: Rng, most: int = 100) -> int:
    limits = budgets.LOCAL_COLUMNS, budgets.QUADRATIC_COLUMNS, budgets.SEARCHED_COLUMNS
    limits += budgets.UNSCREENED_COLUMNS, budgets.MOST_CURVES
    return _size(rng, 1, most if rng.random() < 0.25 else 10, limits)


def _labels(level: np.ndarray) -> np.ndarray:
    return np.char.add("level ", level.astype(str))


def scatter(rng: Rng, count: int) -> Rows:
    """Independent rows of numbers."""
    Z = _numbers(rng, count + N_NEW, _width(rng))
    return Rows(_frame(rng, Z), _function(rng, Z), np.arange(len(Z)))


def categories(rng: Rng, count: int) -> Rows:
    """Numbers beside categories of 2 to 5,000 levels, which may have their own slopes."""
    Z = _numbers(rng, count + N_NEW, _width(rng, 10))
    X, signal = _frame(rng, Z), _function(rng, Z)
    for j in range(rng.integers(1, 4)):
        n_levels = _size(rng, 2, count, (budgets.ALWAYS_INDICATORS, budgets.INDICATOR_LEVELS))
        shares = np.arange(1, n_levels + 1.0) ** -rng.choice([0.0, 1.0])
        level = rng.choice(n_levels, len(Z), p=shares / shares.sum())
        effect, slope = rng.normal(size=(2, n_levels)) * rng.choice([0, 0.7], (2, 1))
        X[f"c{j}"], signal = _labels(level), signal + effect[level] + slope[level] * Z[:, 0]
    return Rows(X, signal, np.arange(len(Z)))


def panel(rng: Rng, count: int) -> Rows:
    """Every store on every day. The new rows are further sales of those stores on those days."""
    n_days = _size(rng, 3, max(count // 4, 4))
    n_stores = max(count // n_days, 2)
    day, store = np.divmod(np.arange(n_days * n_stores), n_stores)
    day, store = (
        np.append(day, rng.integers(n_days, size=N_NEW)),
        np.append(store, rng.integers(n_stores, size=N_NEW)),
    )
    size, other = rng.normal(size=n_stores)[store], rng.normal(size=len(day))
    signal = rng.normal(size=n_stores)[store] + _function(rng, np.c_[other, size, 3 * day / n_days])
    X = pd.DataFrame({"day": day, "store": _labels(store), "size": size, "other": other})
    return Rows(X, signal, np.arange(len(day)))


def factorial(rng: Rng, count: int) -> Rows:
    """Random runs of a full factorial design, some of whose factors are labels."""
    levels = rng.integers(2, 6, rng.integers(2, 7))
    cells = np.array(list(product(*map(range, levels))))
    runs = np.append(
        np.resize(rng.permutation(len(cells)), count), rng.integers(len(cells), size=N_NEW)
    )
    Z = 3 * cells[runs] / (levels - 1) - 1.5
    X = pd.DataFrame(
        {f"f{j}": _labels(c) if rng.random() < 0.3 else c for j, c in enumerate(cells[runs].T)}
    )
    return Rows(
        X,
        _function(rng, Z) + rng.choice([0, 0.4]) * rng.normal(size=len(cells))[runs],
        np.arange(len(Z)),
    )


def replicates(rng: Rng, count: int) -> Rows:
    """Several noisy scans of each sample, which share its target. They may be named as groups."""
    scans = rng.integers(2, 7)
    n_samples = max(count // scans, 15)
    sizes = rng.integers(1 if rng.random() < 0.5 else scans, scans + 1, n_samples)
    unit = np.append(np.repeat(np.arange(n_samples), sizes), n_samples + np.arange(N_NEW))
    Z = _numbers(rng, n_samples + N_NEW, _width(rng))
    scanned = Z[unit] + rng.choice([1e-3, 0.01, 0.05]) * rng.normal(size=(len(unit), Z.shape[1]))
    X = pd.DataFrame(scanned).add_prefix("x")
    return Rows(X, _function(rng, Z)[unit], unit, unit if rng.random() < 0.4 else None)


def batches(rng: Rng, count: int) -> Rows:
    """Named batches whose rows lie together and share an error. The new rows are of new batches."""
    n_batches = _size(rng, 8, max(count // 3, 9))
    batch = np.append(np.sort(np.arange(count) % n_batches), n_batches + np.arange(N_NEW))
    width, within = _width(rng, 10), rng.choice([0.2, 1.0])
    Z = _numbers(rng, batch.max() + 1, width)[batch] + within * rng.normal(size=(len(batch), width))
    shared = rng.normal(size=batch.max() + 1)[batch]
    return Rows(_frame(rng, Z), _function(rng, Z), np.arange(len(Z)), batch, shared)


def series(rng: Rng, count: int) -> Rows:
    """Days with a trend, a season and a weekly pattern. The new rows are other days among them."""
    day = rng.permutation(count + N_NEW)
    day[:count].sort()
    Z = _numbers(rng, len(day), _width(rng, 10))
    drift = np.cumsum(rng.normal(size=len(day)))[day] * 2 / np.sqrt(len(day))
    signal = _function(rng, Z) + drift + np.sin(2 * np.pi * day / 365.25) + 0.5 * (day % 7 > 4)
    dates = pd.Timestamp("2015-01-05") + pd.to_timedelta(day, "D")
    return Rows(_frame(rng, Z).assign(date=dates), signal, np.arange(len(day)))


LAYOUTS: list[Callable[[Rng, int], Rows]] = [
    scatter,
    categories,
    panel,
    factorial,
    replicates,
    batches,
    series,
]


def draw(seed: int, number: int, most_rows: int = 5000, least_rows: int = 15) -> Table:
    """Return one table of a seed. The layouts take turns."""
    rng, layout = np.random.default_rng([seed, number]), LAYOUTS[number % len(LAYOUTS)]
    sizes = (50, budgets.EXACT_ROWS) if rng.random() < 0.4 else ()
    X, signal, unit, groups, shared = layout(rng, _size(rng, least_rows, most_rows, sizes))
    noises = (
        rng.normal(size=len(unit)),
        rng.standard_t(5, len(unit)),
        rng.exponential(size=len(unit)) - 1,
    )
    noise = noises[rng.choice(3, p=[0.6, 0.2, 0.2])][unit] + shared
    y = signal / (signal.std().round(9) or 1.0) + rng.choice([0.1, 0.3, 1.0]) * noise
    if rng.random() < 0.3:  # a sample lacks a value in all its scans
        X = X.mask(rng.random(X.shape)[unit] < rng.choice([0.01, 0.1]))
    count = len(y) - N_NEW
    order = [np.arange(count), rng.permutation(count), np.argsort(y[:count])][rng.integers(3)]
    weights = [None, np.full(count, 100), rng.integers(1, 5, count), rng.uniform(0.5, 2, count)]
    arguments = {
        "sample_weight": weights[rng.choice(4, p=[0.55, 0.15, 0.15, 0.15])],
        "groups": None if groups is None else groups[order],
    }
    return Table(layout.__name__, X.iloc[order], y[order], arguments, X.iloc[count:], y[count:])
