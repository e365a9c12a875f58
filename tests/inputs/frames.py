"""Raw frames of every kind of column, drawn from a seed."""

import numpy as np
import pandas as pd


def _labels(rng, n, count):
    return np.array([f"level {k}" for k in rng.integers(count, size=n)], dtype=object)


def _dates(rng, n):
    seconds = rng.integers(10 ** rng.integers(1, 10), size=n)
    return pd.Timestamp("2001-02-03") + pd.to_timedelta(seconds, unit="s")


COLUMNS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "tiny or huge": lambda rng, n: rng.normal(size=n) * 10.0 ** rng.choice([-150, -12, 12, 90]),
    "offset": lambda rng, n: 1e15 + rng.integers(50, size=n),
    "skewed": lambda rng, n: rng.lognormal(sigma=rng.choice([1, 8]), size=n),
    "heavy tails": lambda rng, n: rng.standard_cauchy(n),
    "mostly zero": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.1),
    "one absurd": lambda rng, n: np.where(np.arange(n) == 1, 1e30, rng.random(n)),
    "few values": lambda rng, n: rng.integers(3, size=n).astype(np.uint8),
    "constant": lambda rng, n: np.full(n, 7.0),
    "empty": lambda rng, n: np.full(n, np.nan),
    "nothing": lambda rng, n: np.full(n, None),
    "boolean": lambda rng, n: rng.random(n) < 0.3,
    "nullable boolean": lambda rng, n: pd.array(rng.random(n) < 0.5, dtype="boolean"),
    "nullable integer": lambda rng, n: pd.array(rng.integers(99, size=n), dtype="Int64"),
    "text": lambda rng, n: pd.array(_labels(rng, n, 4), dtype="string"),
    "objects": lambda rng, n: pd.Series(_labels(rng, n, 2), dtype=object),
    "many levels": lambda rng, n: _labels(rng, n, 1 + n // 2),
    "row labels": lambda rng, n: [f"row {k}" for k in range(n)],
    "category": lambda rng, n: pd.Categorical(_labels(rng, n, 5)),
    "category of numbers": lambda rng, n: pd.Categorical(rng.integers(4, size=n)),
    "intervals": lambda rng, n: pd.cut(rng.random(n), [0, 0.3, 1]),
    "dates": _dates,
    "zoned dates": lambda rng, n: _dates(rng, n).tz_localize("UTC").tz_convert("Europe/Sofia"),
    "written dates": lambda rng, n: _dates(rng, n).strftime("%Y-%m-%d"),
    "codes": lambda rng, n: rng.choice(["007", "012", "300"], n),
    "codes and a label": lambda rng, n: rng.choice(["1", "2", "x"], n),
    "labels with spaces": lambda rng, n: rng.choice(["a", " a", "b ", ""], n),
    "written numbers": lambda rng, n: rng.normal(size=n).round(2).astype(str),
    "detection limit": lambda rng, n: [f"{v:.2f}" if v > 0.1 else "<0.1" for v in rng.random(n)],
    "months": lambda rng, n: _dates(rng, n).to_period("M"),
    "times of day": lambda rng, n: _dates(rng, n).time,
    "durations": lambda rng, n: pd.to_timedelta(rng.integers(999, size=n), unit="h"),
}
TARGETS = [
    "normal",
    "tiny or huge",
    "skewed",
    "heavy tails",
    "mostly zero",
    "few values",
    "constant",
]


def draw(seed):
    """Return a frame, targets for its first rows, and the other arguments of `fit`."""
    rng = np.random.default_rng(seed)
    n, width = rng.choice([1, 2, 3, 5, 12, 40, 70]), rng.choice([1, 1, 2, 3, 4, 6, 9, 30])
    kinds = rng.choice(list(COLUMNS), width)
    X = pd.DataFrame({f"{kind} {j}": COLUMNS[kind](rng, n + 6) for j, kind in enumerate(kinds)})
    for name in X.columns[rng.random(width) < 0.3]:
        X[name] = X[name].mask(rng.random(n + 6) < rng.choice([0.1, 0.9]))
    X = X.iloc[rng.integers(n + 6, size=n + 6)] if rng.random() < 0.2 else X
    weights = [None, None, 1 + rng.integers(3, size=n), 10.0 ** rng.uniform(-15, 15, size=n)]
    groups = [None, None, np.arange(n) % rng.choice([2, 9])]
    more = {"sample_weight": weights[rng.integers(4)], "groups": groups[rng.integers(3)]}
    return X, COLUMNS[rng.choice(TARGETS)](rng, n), more
