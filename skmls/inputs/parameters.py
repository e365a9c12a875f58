"""Check the estimators' parameters. Every error names the parameter, its value and the remedy."""

import datetime
import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from skmls.inputs.columns import NUMBER, Unit, read_column
from skmls.local.compiling import Array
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


def whole(name: str, value: Any, low: int, high: int | None = None, also: str = "") -> int:
    """Return a whole number from `low` to `high`. `also` names the other values allowed."""
    top = 2**62 if high is None else high
    if not (_is_number(value) and isinstance(value, Integral) and low <= int(value) <= top):
        bounds = f"of at least {low}" if high is None else f"from {low} to {high}"
        refuse(name, value, f"a whole number {bounds}{also}")
    return int(value)


def number(name: str, value: Any, *, zero: bool = False, also: str = "") -> float:
    """Return a finite number above zero, or from zero on."""
    if not (_is_number(value) and math.isfinite(value) and (value > 0 or (zero and value == 0))):
        refuse(name, value, f"a finite number {'of at least' if zero else 'above'} 0{also}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        refuse(name, value, "True or False")
    return bool(value)


def one_of(name: str, value: Any, words: Sequence[str], also: str = "") -> str:
    """Return one of `words`."""
    if not is_word(value, *words):
        refuse(name, value, "one of " + ", ".join(map(repr, words)) + also)
    return str(value)


def degree(value: Any, n_features: int, also: str = "") -> int:
    """Return a degree whose terms are few enough."""
    value = whole("degree", value, 0, MAX_DEGREE, also)
    if count_terms(n_features, value) > MAX_TERMS:
        most = max(k for k in range(value) if count_terms(n_features, k) <= MAX_TERMS)
        raise ValueError(
            f"degree={value} in {n_features} features has {count_terms(n_features, value):,} "
            f"terms, and the limit is {MAX_TERMS:,}. Use degree={most}, or fewer features."
        )
    return value


def per_feature(name: str, value: Any, n_features: int) -> list[Any]:
    """Return one entry for each feature, from one for all or a sequence."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if not isinstance(value, list | tuple | np.ndarray | pd.Series | pd.Index):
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
    """Return a positive length along each feature; in seconds where that is a time.

    A `bandwidth` may be infinite, and None stands for an infinite `period`.
    """
    result = []
    for j, (entry, unit) in enumerate(
        zip(per_feature(name, value, len(units)), units, strict=True)
    ):
        length = _seconds(name, entry, j, unit)
        endless = (name == "period" and entry is None) or (
            name == "bandwidth" and _is_number(entry) and entry == math.inf
        )
        if not endless and not (_is_number(length) and 0 < length < math.inf):
            span = " or time span" if unit.kind != NUMBER else ""
            refuse(name, value, f"a positive number{span}, or one for each feature{also}")
        result.append(math.inf if endless else float(length))
    return np.array(result)


def _seconds(name: str, entry: Any, j: int, unit: Unit) -> Any:
    """Return a time span in seconds, and anything else as it is."""
    if isinstance(entry, str):
        try:
            entry = pd.Timedelta(entry) if any(c.isalpha() or c == ":" for c in entry) else entry
        except ValueError:
            return entry
    if not isinstance(entry, datetime.timedelta | np.timedelta64):
        return entry
    if unit.kind == NUMBER:
        raise ValueError(
            f"{name}={entry!r} is a time span, but feature {j} holds numbers. Give {name} as a "
            "number in that feature's units, or convert the feature with pd.to_datetime."
        )
    return float(read_column(np.array([entry]), name)[0][0])


def derivative_orders(nu: Any, n_features: int, degree: int) -> tuple[int, ...]:
    """Return the order of a derivative along each feature."""
    orders = np.atleast_1d(nu)
    if orders.shape != (n_features,) or orders.dtype.kind not in "iu" or orders.min() < 0:
        example = (1,) + (0,) * min(n_features - 1, 9)
        refuse(
            "nu", nu, f"{n_features} whole numbers from 0, one for each feature, as in {example}"
        )
    if orders.sum() > degree:
        raise ValueError(
            f"nu={nu!r} is a derivative of order {orders.sum()}, but the local polynomial has "
            f"degree {degree}. Fit with degree={orders.sum()} or more, or use gradient(X)."
        )
    return tuple(int(order) for order in orders)
