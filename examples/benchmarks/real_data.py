"""The real data sets of the ensembles' benchmarks, and the ways in which they are split.

The data is not in this repository. SKMLS_DATA names its folder, and docs/data.md lists its sources.
"""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.model_selection import KFold

FOLDS = KFold(5, shuffle=True, random_state=0)
TABLES = (
    *("abalone", "airfoil", "ames", "auto_mpg", "auto_price", "bike_day", "bike_hour", "bodyfat"),
    *("california", "concrete", "cpu_act", "energy", "forest_fires", "insurance", "kin8nm"),
    *("ozone_la", "power_plant", "protein", "qsar_aquatic", "qsar_fish", "real_estate"),
    *("solubility", "student_grades", "wine_red", "yacht"),
)
CLASSES = (
    *("glass", "house_votes", "ionosphere", "letter", "phoneme", "pima", "satellite", "sonar"),
    *("titanic", "vehicle"),
)
# The tables that are ordered in time, and the column that holds it.
SERIES = {
    "ames": "Year_Sold",
    "auto_mpg": "model_year",
    "bike_day": "dteday",
    "bike_hour": "dteday",
    "chicago_deaths": "day",
    "co2_weekly": "date",
    "real_estate": "transaction_date",
    "swiss_nox": "date",
}


class Split(NamedTuple):
    """Rows to fit, and rows to predict."""

    X: pd.DataFrame
    y: np.ndarray
    new_X: pd.DataFrame
    new_y: np.ndarray


def read(name: str) -> pd.DataFrame:
    """Return a file as it is: an empty cell is missing, and "None" is a category."""
    if not os.environ.get("SKMLS_DATA"):
        sys.exit("Skipped: SKMLS_DATA does not name a folder of real data.")
    path = next(Path(os.environ["SKMLS_DATA"]).rglob(f"{name}.csv"))
    return pd.read_csv(path, keep_default_na=False, na_values=["", "NaN"])


def load(name: str, most: int = 2000) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a table's features and its target, cut to `most` rows at random."""
    table = read(name)
    if len(table) > most:
        table = table.iloc[np.random.default_rng(0).permutation(len(table))[:most]]
    return table.iloc[:, :-1], table.iloc[:, -1].to_numpy()


def calibrations() -> Iterator[tuple[str, pd.DataFrame, np.ndarray]]:
    """Yield each measured property of the three sets of spectra, with its spectra and values."""
    found = {"diesel": (read("diesel_nir"), read("diesel"))}
    for name, count in {"corn": 4, "gasoline": 1}.items():
        table = read(name)
        found[name] = table.iloc[:, :-count], table.iloc[:, -count:]
    for name, (X, targets) in found.items():
        for target, y in targets.items():
            yield f"{name} {target}", X[y.notna()], y.dropna().to_numpy()


def hold_out(X: pd.DataFrame, y: np.ndarray, new: np.ndarray) -> Split:
    """Return the split in which the rows of the mask `new` are to be predicted."""
    return Split(X[~new], y[~new], X[new], y[new])


def folds(X: pd.DataFrame, y: np.ndarray) -> list[Split]:
    """Return five shuffled folds."""
    return [hold_out(X, y, np.isin(np.arange(len(y)), test)) for _, test in FOLDS.split(X)]


def edge_split(name: str) -> Split:
    """Hold out the top fifth of the numeric column that has the largest rank correlation."""
    X, y = load(name, 1000)
    numbers = X.select_dtypes("number")
    numbers = numbers.loc[:, numbers.nunique() > 1]
    column = numbers.corrwith(pd.Series(y, X.index), method="spearman").abs().idxmax()
    ranks = numbers[column].rank(method="first", pct=True)
    return hold_out(X, y, (ranks > 0.8).to_numpy())


def cluster_split(name: str) -> Split:
    """Hold out the middle-sized of five k-means clusters of the standardised numeric columns."""
    X, y = load(name, 1000)
    numbers = X.select_dtypes("number")
    standard = ((numbers - numbers.mean()) / numbers.std()).fillna(0)
    cluster = KMeans(5, n_init=10, random_state=0).fit_predict(standard)
    return hold_out(X, y, cluster == np.argsort(np.bincount(cluster), kind="stable")[2])


def future_split(name: str, dates_as_numbers: bool = False) -> Split:
    """Hold out the rows later than the 80th percentile of time, among the last 1,200."""
    table, column = read(name), SERIES[name]
    table = table[table.iloc[:, -1].notna()].drop(columns="year", errors="ignore")
    time = table[column] if pd.api.types.is_numeric_dtype(table[column]) else _days(table[column])
    if name == "ames":
        time = time + table["Mo_Sold"] / 12
    elif dates_as_numbers:
        table = table.assign(**{column: time})
    last = np.argsort(time.to_numpy(), kind="stable")[-1200:]
    table, time = table.iloc[last], time.to_numpy()[last]
    return hold_out(table.iloc[:, :-1], table.iloc[:, -1].to_numpy(), time > np.quantile(time, 0.8))


def _days(dates: pd.Series) -> pd.Series:
    return (pd.to_datetime(dates) - pd.Timestamp("1970-01-01")) / pd.Timedelta(days=1)
