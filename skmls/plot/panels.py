"""Choose the columns whose effects to draw, and compute them in the columns' own values."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from skmls._typing import Array
from skmls.engines.task import Task
from skmls.estimators.ensemble_base import BaseEnsemble
from skmls.inputs import frames
from skmls.inputs import parameters as check
from skmls.inputs.columns import DATE, NUMBER
from skmls.inputs.containers import Table
from skmls.inputs.encoding import DATE_PARTS
from skmls.plot import accumulated, fitted
from skmls.predictors.importance import total_effects

MISSING = "(missing)"
# The rug, and each summary of the rows, uses at most this many of them.
_SAMPLE = 1000
# A spectrum has at least this many columns, whose neighbours typically correlate this well.
_LEAST_WAVELENGTHS, _CORRELATION = 20, 0.9
_NUMBERED = re.compile(r"(\D*)(\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)(.*)")
_DAY = 86_400
# Each cycle of a date: its name in a label, and its length in seconds.
_CYCLES = {
    "season": ("month", 365.2425 * _DAY),
    "weekday": ("weekday", 7 * _DAY),
    "hour": ("hour of the day", _DAY),
}
# A date's curve has this many steps, which can follow this many turns of a cycle.
_DATE_STEPS, _MOST_TURNS = 48, 6
# A faster cycle gets a panel if its effect spans this share of the date's largest.
_NOTABLE = 0.1
_WEEKDAYS = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], dtype=object)
_FIRST_WEEKDAY = 3  # the days are counted from 1 January 1970, a Thursday


class Panel(NamedTuple):
    """One column's effect, or that of one cycle of a date."""

    name: str
    values: Array  # a category's are objects
    effect: Array  # (values, outputs)
    data: Array  # a sample of the column, or the number of rows at each level
    importance: float  # NaN for a cycle


class Spectrum(NamedTuple):
    """The columns of a table that are a spectrum."""

    columns: Array
    wavelengths: Array
    label: str


class Explained:
    """A fitted estimator and some rows, as one array of floats that it can predict from."""

    def __init__(self, estimator: Any, X: Any) -> None:
        self._estimator = estimator
        X = frames.as_table(X)
        if isinstance(estimator, BaseEnsemble):
            self.points, self._columns = estimator._queries(X), estimator._columns
        else:
            points, outside = estimator._queries(X)
            self.points = points[~outside.any(axis=1)] if estimator.extrapolate == "nan" else points
            self._columns = [
                frames.Column(unit.kind, unit.origin, zone=unit.zone)
                for unit in estimator._model.training.units
            ]
        self._table = Table(X)
        self.names = fitted.feature_names(estimator)
        if isinstance(X, pd.DataFrame) and not isinstance(X.columns, pd.RangeIndex):
            self.names = [str(label) for label in X.columns]  # such as wavelengths as numbers
        layout, width = frames.lay_out(self._columns), self.points.shape[1]
        self._categorical, self._source = layout.categorical[:width], layout.source[:width]
        self._sample = self.points[accumulated.spread_sample(np.arange(len(self.points)), _SAMPLE)]
        if not any(map(self._varies, range(len(self.names)))):
            raise ValueError(
                f"No column takes two values in the {len(self.points)} usable row(s) of X, so "
                "there is no effect to draw. Pass more rows, such as the training rows."
            )
        self.importances = self._importances()

    def predict(self, points: Array) -> Array:
        """Return a column for each target or class. Of two classes, only the second has one."""
        estimator = self._estimator
        runner = estimator._runner()
        if is_classifier(estimator):
            found = np.exp(estimator._models[0].log_probabilities(points, runner))
            return found[:, 1:] if found.shape[1] == 2 else found
        if isinstance(estimator, BaseEnsemble):
            return np.column_stack([model.mean(points, runner) for model in estimator._models])
        return estimator._model.evaluate(points, Task(), runner).value.reshape(len(points), -1)

    @cached_property
    def scales(self) -> Array:
        """The standard deviation of each target in `fit`. Probabilities need no scale."""
        if is_classifier(self._estimator):
            return np.ones(1)
        if isinstance(self._estimator, BaseEnsemble):
            return np.array([model.scale for model in self._estimator._models])
        targets = fitted.training_rows(self._estimator)[1]
        return np.where(np.ptp(targets, axis=0) > 0, targets.std(axis=0), 1.0)

    def _importances(self) -> Array:
        """Return the estimator's own, or else the same measure from these rows."""
        # A single fit has none, and nor has an ensemble that version 1.1 saved.
        if (found := getattr(self._estimator, "feature_importances_", None)) is not None:
            return found
        effects = total_effects(
            lambda points: self.predict(points) / self.scales, self._sample, self._source, 2000, 8
        )
        return effects / effects.sum() if effects.sum() > 1e-20 else np.zeros(len(effects))

    def _varies(self, j: int) -> bool:
        values = self.points[:, j]
        if self._categorical[j]:
            return len(np.unique(values[values != frames.UNSEEN])) > 1
        values = values[~np.isnan(values)]
        return len(values) > 0 and values.min() < values.max()

    def ranked(self) -> Iterator[int]:
        """Yield the columns that vary, the most important first."""
        return filter(self._varies, np.argsort(-self.importances, kind="stable").tolist())

    def find(self, features: Any) -> list[int]:
        """Return the positions of the columns that are given by name or by position."""
        entries = np.array(features, dtype=object, ndmin=1).tolist()
        if not entries:
            check.refuse("features", features, "at least one column's name or position, or None")
        return [self._find(entry) for entry in entries]

    def _find(self, entry: Any) -> int:
        names = self.names
        is_whole = isinstance(entry, int | np.integer) and not isinstance(entry, bool)
        if is_whole and 0 <= entry < len(names):
            j = int(entry)
        elif str(entry) in names:
            j = names.index(str(entry))
        else:
            shown = ", ".join(map(repr, names[:8])) + ", ..." * (len(names) > 8)
            raise ValueError(
                f"features holds {entry!r}, which is not a column of X. Use positions from 0 to "
                f"{len(names) - 1}, or names: {shown}."
            )
        if not self._varies(j):
            raise ValueError(
                f"Column {names[j]!r} does not take two known values in X, so it has no effect to "
                "draw. Leave it out of features, or pass rows in which it varies."
            )
        return j

    def panels(self, j: int) -> list[Panel]:
        """Return a column's panel, and then those of any cycles that a date's curve leaves out."""
        if self._categorical[j]:
            return [self._category(j)]
        derived = np.flatnonzero(self._source == j)[1:].tolist()
        if self._columns[j].kind != DATE:
            return [self._curve(j, accumulated.along_numbers(self.predict, self.points, [j]))]
        extent = np.nanmax(self.points[:, j]) - np.nanmin(self.points[:, j])
        parts = dict(zip(DATE_PARTS, derived, strict=False))  # a single fit has none
        fast = [part for part in parts if extent > _MOST_TURNS * _CYCLES[part][1]]
        moved = [j, *(place for part, place in parts.items() if part not in fast)]
        found = accumulated.along_numbers(self.predict, self.points, moved, _DATE_STEPS)
        curve = self._curve(j, found)
        cycles = [self._cycle(j, part, parts[part]) for part in fast if self._varies(parts[part])]
        sizes = np.array([np.ptp(p.effect / self.scales, axis=0).max() for p in [curve, *cycles]])
        notable = sizes[1:] > _NOTABLE * sizes.max()
        return [curve, *(cycle for cycle, shown in zip(cycles, notable, strict=True) if shown)]

    def _curve(self, j: int, found: tuple[Array, Array]) -> Panel:
        edges, effect = found
        rug = self._sample[:, j]
        rug = rug[(rug >= edges[0]) & (rug <= edges[-1])]
        values, data = self._decoded(edges, j), self._decoded(rug, j)
        return Panel(self.names[j], values, effect, data, self.importances[j])

    def _decoded(self, values: Array, j: int) -> Array:
        """Return a column's own values. Dates are by the clock of the column's time zone."""
        index = frames.decode(values, self._columns[j])
        return (index.tz_localize(None) if getattr(index, "tz", None) else index).to_numpy()

    def _category(self, j: int) -> Panel:
        levels, effect, counts = accumulated.among_levels(
            self.predict, self.points, j, self._categorical
        )
        labels = [_as_text(label) for label in self._decoded(levels, j)]
        dtype = self._table.column(j).dtype
        if getattr(dtype, "ordered", False):
            ranks = {_as_text(label): k for k, label in enumerate(dtype.categories)}
            order = np.argsort([ranks.get(label, len(ranks)) for label in labels], kind="stable")
        elif self._columns[j].kind == NUMBER:
            order = np.arange(len(levels))
        else:
            order = np.lexsort([effect[:, np.ptp(effect, axis=0).argmax()], np.isnan(levels)])
        name, column = self.names[j], self.points[:, j]
        if (count := len(np.unique(column[column != frames.UNSEEN]))) > len(levels):
            name += f" ({len(levels)} commonest of {count})"
        values = np.array(labels, dtype=object)[order]
        return Panel(name, values, effect[order], counts[order], self.importances[j])

    def _cycle(self, j: int, part: str, place: int) -> Panel:
        name, points = f"{self.names[j]}: {_CYCLES[part][0]}", self.points
        points = points[~np.isnan(points[:, j])]
        if part == "weekday":
            days, effect, counts = accumulated.among_levels(
                self.predict, points, place, self._categorical
            )
            days = (days.astype(int) + _FIRST_WEEKDAY) % 7
            order = np.argsort(days)
            return Panel(name, _WEEKDAYS[days[order]], effect[order], counts[order], np.nan)
        values, effect = accumulated.along_numbers(self.predict, points, [place], 24)
        rug = self._sample[~np.isnan(self._sample[:, j]), place]
        if part == "season":  # from the share of the year, so that 1 is the start of January
            values, rug = 1 + 12 * values, 1 + 12 * rug
        return Panel(name, values, effect, rug, np.nan)

    def spectrum(self) -> Spectrum | None:
        """Return the most columns that are numbered alike, if each resembles its neighbours."""
        families = defaultdict(list)
        for j, (name, column) in enumerate(zip(self.names, self._columns, strict=True)):
            found = _NUMBERED.fullmatch(name)
            if found and column.kind == NUMBER and column.levels is None:
                families[found[1], found[3]].append((float(found[2].replace(",", ".")), j))
        (_, unit), members = max(families.items(), key=lambda f: len(f[1]), default=(("", ""), []))
        if len(members) < _LEAST_WAVELENGTHS:
            return None
        wavelengths, columns = (np.array(each) for each in zip(*sorted(members), strict=True))
        table = pd.DataFrame(self._sample[:, columns])
        scores = (table - table.mean()) / table.std(ddof=0)
        if not (scores * scores.shift(axis=1)).mean().median() >= _CORRELATION:
            return None
        if wavelengths[0] <= 1 and np.all(np.diff(wavelengths) == 1):
            return Spectrum(columns, wavelengths, "column")
        unit = unit.strip(" _()[]")
        label = "wavenumber" if "cm" in unit else "wavelength"
        return Spectrum(columns, wavelengths, f"{label} ({unit})" if unit else label)

    def means(self, columns: Array) -> Array:
        """Return the mean of some columns, without their missing values."""
        return pd.DataFrame(self._sample[:, columns]).mean().to_numpy()


def _as_text(label: Any) -> str:
    if label is None or label != label:
        return MISSING
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)
