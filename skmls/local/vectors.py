"""Loops over short vectors. The first array sets the length."""

from skmls._typing import Array
from skmls.local.compiling import inlined, summing


@inlined
def fill(out: Array, value: float) -> None:
    """Set every element to `value`."""
    for i in range(len(out)):
        out[i] = value


@inlined
def multiply(out: Array, a: Array, b: Array) -> None:
    """Set ``out = a * b``."""
    for i in range(len(out)):
        out[i] = a[i] * b[i]


@inlined
def multiply_by(out: Array, a: Array) -> None:
    """Multiply `out` by `a`."""
    for i in range(len(out)):
        out[i] *= a[i]


@inlined
def set_scaled(out: Array, factor: float, a: Array) -> None:
    """Set ``out = factor * a``."""
    for i in range(len(out)):
        out[i] = factor * a[i]


@inlined
def add_scaled(out: Array, factor: float, a: Array) -> None:
    """Add ``factor * a`` to `out`."""
    for i in range(len(out)):
        out[i] += factor * a[i]


@summing
def total(a: Array) -> float:
    """Return the sum of `a`."""
    result = 0.0
    for i in range(len(a)):
        result += a[i]
    return result


@summing
def dot(a: Array, b: Array) -> float:
    """Return the sum of ``a * b``."""
    result = 0.0
    for i in range(len(a)):
        result += a[i] * b[i]
    return result


@summing
def weighted_dot(weight: Array, a: Array, b: Array) -> float:
    """Return the sum of ``weight * a * b``."""
    result = 0.0
    for i in range(len(weight)):
        result += weight[i] * a[i] * b[i]
    return result
