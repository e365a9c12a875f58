"""Read the data to draw from a fitted estimator: its rows, their range and their names."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted, validate_data

from skmls._typing import Array
from skmls.estimators.base import BaseMLS
from skmls.estimators.ensemble_base import BaseEnsemble
from skmls.estimators.ensemble_regressor import BaseEnsembleRegressor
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
    """Raise unless `estimator` is one of this package's single fits, and is fitted."""
    if isinstance(estimator, BaseEnsemble):
        raise TypeError(
            f"This display cannot draw {estimator!r}. Its members_ show what it relies on, and "
            "EffectDisplay draws the effect of each column."
        )
    if not isinstance(estimator, BaseMLS):
        raise TypeError(
            f"estimator={estimator!r} is not a fitted skmls estimator. Pass search.best_estimator_ "
            "for a search, or pipeline[-1] for a pipeline; scikit-learn's "
            "PartialDependenceDisplay draws a whole pipeline."
        )
    check_is_fitted(estimator)


def check_features(estimator: Any, count: int) -> None:
    """Raise unless `estimator` was fitted to as many features as the display can draw."""
    (check_is_fitted if _is_ensemble(estimator) else check_estimator)(estimator)
    found = estimator.n_features_in_
    if found != count:
        raise ValueError(
            f"{_DISPLAYS[count]} draws a fit to {count} feature{'s' * (count > 1)}, and this "
            f"estimator has {found}. Use "
            f"{_DISPLAYS.get(found, 'EffectDisplay')} instead."
        )
    if _is_ensemble(estimator) and estimator._drawn is None:
        raise ValueError(
            f"{_DISPLAYS[count]} draws along numbers, dates or durations, and this estimator has a "
            "category. Use EffectDisplay instead."
        )


def _is_ensemble(estimator: Any) -> bool:
    return isinstance(estimator, BaseEnsembleRegressor)


def _units(estimator: Any) -> list[Unit]:
    if _is_ensemble(estimator):
        return [column.unit for column in estimator._columns]
    return estimator._model.training.units


def training_rows(estimator: Any) -> tuple[Array, Array]:
    """Return the features and targets of the training rows that have weight."""
    if _is_ensemble(estimator):
        return estimator._drawn[:2]
    training = estimator._model.training
    kept = np.flatnonzero(training.row_weights())
    return training.points(kept), training.y[kept]


def feature_names(estimator: Any) -> list[str]:
    """Return the columns' names, or scikit-learn's default names."""
    unnamed = [f"x{j}" for j in range(estimator.n_features_in_)]
    return list(getattr(estimator, "feature_names_in_", unnamed))


def relevance(estimator: Any) -> Array:
    """Return the ratio of each feature's standard deviation to its scale, with a maximum of 1."""
    model = estimator._model
    data = model.training.data
    low, high = data.bounds
    ratio = (high > low) * standard_deviations(data, model.recipe.period) / model.recipe.scale
    return ratio / ratio.max() if ratio.any() else ratio


def read_rows(estimator: Any, X: Any, y: Any) -> Rows:
    """Return the given rows, or else the training rows, without those that have missing values."""
    points, targets = training_rows(estimator)
    if X is not None or y is not None:
        points, targets = _given_rows(estimator, X, y, targets.shape[1])
    complete = ~np.isnan(points).any(axis=1)
    if not complete.any():
        raise ValueError("Every row of X has a missing value. Pass X and y with complete rows.")
    return Rows(points[complete], targets[complete], _target_names(y, targets.shape[1]))


def _given_rows(estimator: Any, X: Any, y: Any, count: int) -> tuple[Array, Array]:
    if X is None or y is None:
        raise ValueError(
            f"{'X' if X is None else 'y'} is None. Pass both X and y, or neither to draw the "
            "training rows."
        )
    if _is_ensemble(estimator):
        points = estimator._queries(X)[:, : estimator.n_features_in_]
    else:
        points = tables.read_features(X, _units(estimator))[0]
        validate_data(estimator, X, reset=False, skip_check_array=True)
    targets = tables.read_targets(y, len(points)).reshape(len(points), -1)
    if targets.shape[1] != count:
        raise ValueError(
            f"y has {targets.shape[1]} targets, and the estimator was fitted to {count}. Pass all "
            "of them, and choose one with `target`."
        )
    return points, targets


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
    units = _units(estimator)
    return [_restore(column, unit) for column, unit in zip(points.T, units, strict=True)]


def _restore(values: Array, unit: Unit) -> Array:
    if unit.kind == DURATION and np.abs(values).max() < _SHORT:
        return np.rint(values * 1e9).astype("m8[ns]")
    return to_times(values, unit)


def even_axes(estimator: Any, points: Array, resolution: int) -> list[Array]:
    """Return even steps over the range of each feature of `points`, and over a whole period."""
    periods = estimator._drawn[2] if _is_ensemble(estimator) else estimator._model.recipe.period
    axes = []
    for column, unit, period, name in zip(
        points.T, _units(estimator), periods, feature_names(estimator), strict=True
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
            seconds = read_column(axis, name, unit._replace(zone=None))[0]
            tick = np.timedelta64(1, np.datetime_data(axis.dtype)[0])  # type: ignore[call-overload]
            axis[seconds < low] += tick
            axis[seconds > high] -= tick
        axes.append(axis)
    return axes


def as_table(estimator: Any, axes: list[Array]) -> Any:
    """Return the cells of a grid, in C order, as an `X` with the names that it had in `fit`."""
    cells = [column.ravel() for column in np.meshgrid(*axes, indexing="ij")]
    names = getattr(estimator, "feature_names_in_", range(len(axes)))
    return pd.DataFrame(dict(zip(names, _in_utc(estimator, cells), strict=True)))


def _in_utc(estimator: Any, features: list[Array]) -> list[Any]:
    """Mark dates as UTC where the estimator would otherwise read them in its own time zone."""
    pairs = zip(features, _units(estimator), strict=True)
    return [pd.DatetimeIndex(values, tz="UTC") if unit.zone else values for values, unit in pairs]


def on_grid(estimator: Any, axes: list[Array]) -> Array:
    """Return the predictions on a grid, with a last axis for the targets."""
    if _is_ensemble(estimator):
        return estimator.predict(as_table(estimator, axes)).reshape(*map(len, axes), -1)
    return estimator.predict_grid(_in_utc(estimator, axes)).reshape(*map(len, axes), -1)


def band_on_grid(estimator: Any, axes: list[Array], confidence: float, kind: str) -> Array:
    """Return a band's lower and upper edge on a grid, each as `on_grid` lays it out."""
    check.one_of("band", kind, ("confidence", "prediction"), ", or None")
    try:
        edges = estimator.predict_interval(as_table(estimator, axes), confidence, kind)
    except ValueError as error:
        raise ValueError(f"{error} Or pass band=None to draw the fit alone.") from error
    return np.reshape(edges, (2, *map(len, axes), -1))
