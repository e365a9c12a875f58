"""Read what there is to draw from a fitted estimator: its rows, their range and their names."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted, validate_data

from skmls._typing import Array
from skmls.estimators.base import BaseMLS
from skmls.inputs import parameters as check
from skmls.inputs import tables
from skmls.inputs.columns import DURATION, NUMBER, Unit, read_column, to_times
from skmls.inputs.scales import standard_deviations

_DISPLAYS = {1: "CurveDisplay", 2: "SurfaceDisplay"}
# Durations up to this many seconds keep their nanoseconds in float64.
_SHORT = 1e6


class Rows(NamedTuple):
    """The data to draw."""

    points: Array  # (rows, features), with times in seconds
    targets: Array  # (rows, targets)
    target_names: list[str]


def check_estimator(estimator: Any) -> None:
    """Raise unless `estimator` is one of this package's, and is fitted."""
    if not isinstance(estimator, BaseMLS):
        raise TypeError(
            f"estimator={estimator!r} is not a fitted skmls estimator. Pass search.best_estimator_ "
            "for a search, or pipeline[-1] for a pipeline; scikit-learn's "
            "PartialDependenceDisplay draws a whole pipeline."
        )
    check_is_fitted(estimator)


def check_features(estimator: Any, count: int) -> None:
    """Raise unless `estimator` was fitted to as many features as the display has room for."""
    check_estimator(estimator)
    found = estimator.n_features_in_
    if found != count:
        raise ValueError(
            f"{_DISPLAYS[count]} draws a fit to {count} feature{'s' * (count > 1)}, and this "
            f"estimator has {found}. Use "
            f"{_DISPLAYS.get(found, 'sklearn.inspection.PartialDependenceDisplay')} instead."
        )


def feature_names(estimator: Any) -> list[str]:
    """Return the columns' names, or scikit-learn's stand-ins for them."""
    unnamed = [f"x{j}" for j in range(estimator.n_features_in_)]
    return list(getattr(estimator, "feature_names_in_", unnamed))


def relevance(estimator: Any) -> Array:
    """Return each feature's deviation over its scale, as a share of the largest such ratio."""
    model = estimator._model
    data = model.training.data
    low, high = data.bounds
    ratio = (high > low) * standard_deviations(data, model.recipe.period) / model.recipe.scale
    return ratio / ratio.max() if ratio.any() else ratio


def read_rows(estimator: Any, X: Any, y: Any) -> Rows:
    """Return the given rows, checked, or else the training rows that have weight."""
    training = estimator._model.training
    count = training.y.shape[1]
    if X is None and y is None:
        kept = np.flatnonzero(training.row_weights())
        return Rows(training.points(kept), training.y[kept], _target_names(None, count))
    if X is None or y is None:
        raise ValueError(
            f"{'X' if X is None else 'y'} is None. Pass both X and y, or neither to draw the "
            "training rows."
        )
    points = tables.read_features(X, training.units)[0]
    validate_data(estimator, X, reset=False, skip_check_array=True)
    targets = tables.read_targets(y, len(points)).reshape(len(points), -1)
    if targets.shape[1] != count:
        raise ValueError(
            f"y has {targets.shape[1]} targets, and the estimator was fitted to {count}. Pass all "
            "of them, and choose one with `target`."
        )
    return Rows(points, targets, _target_names(y, count))


def _target_names(y: Any, count: int) -> list[str]:
    if hasattr(y, "columns"):
        return [str(name) for name in getattr(y, "column_names", y.columns)]
    if getattr(y, "name", None) not in (None, ""):
        return [str(y.name)]
    return ["y"] if count == 1 else [f"y{k}" for k in range(count)]


def find_target(target: Any, names: list[str]) -> int:
    """Return the position of a target that is given by its position or its name."""
    if check.is_word(target, *names):
        return names.index(target)
    return check.whole("target", target, 0, len(names) - 1, also=f", or a name from {names}")


def columns(estimator: Any, points: Array) -> list[Array]:
    """Return each feature of `points` as the numbers, dates or durations that it stands for."""
    units = estimator._model.training.units
    return [_restore(column, unit) for column, unit in zip(points.T, units, strict=True)]


def _restore(values: Array, unit: Unit) -> Array:
    if unit.kind == DURATION and np.abs(values).max() < _SHORT:
        return np.rint(values * 1e9).astype("m8[ns]")
    return to_times(values, unit)


def even_axes(estimator: Any, points: Array, resolution: int) -> list[Array]:
    """Return even steps over the range of each feature of `points`, and over a whole period."""
    model, axes = estimator._model, []
    for column, unit, period, name in zip(
        points.T, model.training.units, model.recipe.period, feature_names(estimator), strict=True
    ):
        low, high = column.min(), column.max()
        if np.isfinite(period):
            high = max(high, low + period)
        if low == high:
            raise ValueError(
                f"Feature {name!r} is {to_times(column[:1], unit)[0]} in every row, so there is no "
                "range to draw. Pass X and y with at least two values of it."
            )
        axis = _restore(np.linspace(low, high, resolution), unit)
        if unit.kind != NUMBER:  # rounding must not carry an end outside the data's range
            seconds = read_column(axis, name, unit)[0]
            tick = np.timedelta64(1, np.datetime_data(axis.dtype)[0])  # type: ignore[call-overload]
            axis[seconds < low] += tick
            axis[seconds > high] -= tick
        axes.append(axis)
    return axes


def as_table(estimator: Any, column: Array) -> Any:
    """Return one feature's values as an `X`, with the name that it had in `fit`."""
    if hasattr(estimator, "feature_names_in_"):
        return pd.DataFrame({estimator.feature_names_in_[0]: column})
    return column[:, np.newaxis]
