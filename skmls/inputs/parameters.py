"""Check the estimators' parameters. Every error names the parameter, its value and the remedy."""

import datetime
import math
import sys
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from skmls._typing import Array
from skmls.inputs.arrays import MIN_LENGTH
from skmls.inputs.columns import NUMBER, Unit, read_column
from skmls.local.terms import MAX_DEGREE, MAX_TERMS, count_terms

MAX_ORDER = 20
POLICIES = ("local", "clip", "nan", "raise")


def refuse(name: str, value: Any, remedy: str) -> NoReturn:
    """Raise the error for a parameter's bad value."""
    raise ValueError(f"{name}={value!r} is not valid. Use {remedy}.")


def is_word(value: Any, *words: str) -> bool:
    """Return whether `value`, which may be an array, is one of these words."""
    return isinstance(value, str) and value in words


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def _is_positive(value: Any) -> bool:
    if isinstance(value, np.floating):
        value = float(value)
    return _is_number(value) and 0 < value <= sys.float_info.max


def whole(name: str, value: Any, low: int, high: int | None = None, also: str = "") -> int:
    """Return a whole number from `low` to `high`. `also` names the other values allowed."""
    top = math.inf if high is None else high
    if not (_is_number(value) and isinstance(value, Integral) and low <= int(value) <= top):
        bounds = f"of at least {low}" if high is None else f"from {low} to {high}"
        refuse(name, value, f"a whole number {bounds}{also}")
    return min(int(value), 2**62)


def number(name: str, value: Any, *, zero: bool = False, also: str = "") -> float:
    """Return a finite number above zero, or from zero on."""
    if not (_is_positive(value) or (zero and _is_number(value) and value == 0)):
        refuse(name, value, f"a finite number {'of at least' if zero else 'above'} 0{also}")
    return float(value)


def confidence(value: Any) -> float:
    """Return a band's coverage."""
    if not (_is_number(value) and 0 < value < 1):
        refuse("confidence", value, "a number between 0 and 1, such as 0.95")
    return float(value)


def quantiles(value: Any) -> Array:
    """Return one or more levels of quantiles."""
    levels = np.atleast_1d(np.asarray(value, dtype=object))
    if levels.ndim > 1 or not len(levels) or not all(_is_number(q) and 0 < q < 1 for q in levels):
        refuse("quantiles", value, "numbers between 0 and 1, such as [0.05, 0.5, 0.95]")
    return levels.astype(float)


def flag(name: str, value: Any) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        refuse(name, value, "True or False")
    return bool(value)


def n_jobs(value: Any) -> int | None:
    """Return joblib's number of workers."""
    if value is not None and not (isinstance(value, Integral) and value != 0):
        refuse("n_jobs", value, "a number of threads, -1 for all cores, or None")
    return None if value is None else int(value)


def verbose(value: Any) -> bool:
    """Return whether to show progress. As in scikit-learn, a whole number will do."""
    return bool(value) if isinstance(value, Integral) else flag("verbose", value)


def one_of(name: str, value: Any, words: Sequence[str], also: str = "") -> str:
    """Return one of `words`."""
    if not is_word(value, *words):
        refuse(name, value, "one of " + ", ".join(map(repr, words)) + also)
    return str(value)


def degree(value: Any, n_features: int, also: str = "") -> int:
    """Return a degree, after checking that its polynomial does not have too many terms."""
    value = whole("degree", value, 0, MAX_DEGREE, also)
    if count_terms(n_features, value) > MAX_TERMS:
        most = max(k for k in range(value) if count_terms(n_features, k) <= MAX_TERMS)
        raise ValueError(
            f"degree={value} in {n_features} features has {count_terms(n_features, value):,} "
            f"terms, and the limit is {MAX_TERMS:,}. Use degree={most}, or fewer features."
        )
    return value


def per_feature(name: str, value: Any, n_features: int) -> list[Any]:
    """Return one entry for each feature, given a single value or a sequence."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if not isinstance(value, list | tuple | range | np.ndarray | pd.Series | pd.Index):
        return [value] * n_features
    if len(value) != n_features:
        refuse(name, value, f"one value, or one for each of the {n_features} features")
    return list(value)


def ridge(value: Any, n_features: int) -> Array:
    """Return each feature's penalty."""
    also = ', one for each feature, or "auto"'
    entries = per_feature("ridge", value, n_features)
    return np.array([min(number("ridge", v, zero=True, also=also), 1e100) for v in entries])


def lengths(name: str, value: Any, units: Sequence[Unit], also: str = "") -> Array:
    """Return a finite, positive length along each feature; in seconds where that is a time."""
    entries = enumerate(per_feature(name, value, len(units)))
    return np.array([_length(name, entry, j, units[j], also) for j, entry in entries])


def lengths_or_infinite(name: str, value: Any, units: Sequence[Unit], also: str) -> Array:
    """Return `lengths` that may be infinite."""
    result = np.full(len(units), math.inf)
    for j, entry in enumerate(per_feature(name, value, len(units))):
        if not (_is_number(entry) and entry == math.inf):
            result[j] = _length(name, entry, j, units[j], also)
    return result


def periods(value: Any, units: Sequence[Unit]) -> Array:
    """Return the `lengths` of a period, which is infinite where it was given as None."""
    result = np.full(len(units), math.inf)
    for j, entry in enumerate(per_feature("period", value, len(units))):
        if entry is not None:
            result[j] = _length("period", entry, j, units[j], " (None if it does not repeat)")
    return result


def _length(name: str, entry: Any, j: int, unit: Unit, also: str) -> float:
    length, span = entry, _time_span(entry)
    if span is not None and unit.kind == NUMBER:
        raise ValueError(
            f"{name}={entry!r} is a time span, but feature {j} holds numbers. Give {name} as a "
            "number in that feature's units, or convert the feature with pd.to_datetime."
        )
    if span is not None:
        length = read_column(np.array([span]), f"{name}={entry!r}")[0][0]
    if not _is_positive(length):
        kind = "number" if unit.kind == NUMBER else 'time span such as "30D" or number of seconds'
        refuse(name, entry, f"a positive, finite {kind}, or one for each feature{also}")
    if not MIN_LENGTH <= float(length) <= 1 / MIN_LENGTH:
        refuse(name, entry, f"a length from {MIN_LENGTH:g} to {1 / MIN_LENGTH:g}")
    return float(length)


def _time_span(entry: Any) -> datetime.timedelta | np.timedelta64 | None:
    """Return `entry` as a time span, if it is one or is text that names one with its unit."""
    if isinstance(entry, str) and any(c.isalpha() or c == ":" for c in entry):
        try:
            entry = pd.Timedelta(entry)
        except (ValueError, OverflowError):
            return None
    return entry if isinstance(entry, datetime.timedelta | np.timedelta64) else None


def derivative_orders(nu: Any, n_features: int, degree: int | None) -> tuple[int, ...]:
    """Return the order of a derivative along each feature. A model with a basis has no degree."""
    entries = np.atleast_1d(np.array(nu, dtype=object))
    valid = all(_is_number(k) and isinstance(k, Integral) and int(k) >= 0 for k in entries)
    if len(entries) != n_features or not valid:
        remedy = f"one whole number of at least 0 for each of the {n_features} features"
        refuse("nu", nu, remedy)
    orders = tuple(map(int, entries))
    if degree is None and any(orders):
        raise ValueError(
            f"nu={nu!r} asks for a derivative of the local polynomial, and a model with a basis "
            "has none. Use gradient(X), or fit with a degree instead."
        )
    total = sum(orders)
    if total > (degree or 0):
        refit = f"Fit with degree={total} or more" if total <= MAX_DEGREE else "Use a lower order"
        raise ValueError(
            f"nu={nu!r} asks for a derivative of order {total}, but the local polynomial has "
            f"degree {degree}. {refit}, or use gradient(X) for the first derivatives."
        )
    return orders
