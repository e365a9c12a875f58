"""The weight functions W of the paper, as functions of u = distance / window radius.

A kernel with compact support is 1 at u = 0 and ends at u = 1. For the others, the radius is the
bandwidth. Each has a *bounded* form, which the ridge penalty is measured against: the kernel
itself, unless that is infinite at zero.

`weigh` takes u as a (windows, factors, rows) array and multiplies along the middle axis, which has
one entry for a radial weight, and one for each feature for a product weight.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, lru_cache
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import expit

from skmls._typing import Array

# A site this close to the window's edge counts as on it. Otherwise rounding would decide between
# sites that tie there, and a change of units would change the fit.
EDGE = 1e-12
# Represents an infinite weight: it outweighs every other, and its products stay finite.
HUGE = 1e150


class Weights(NamedTuple):
    """Each row's own weight times the kernel, and times its bounded form."""

    weight: Array
    bounded: Array


@dataclass(frozen=True, eq=False)
class Compact:
    """A sum of truncated powers, ``sum(c * max(knot - u**inner, 0)**outer)``, with peak 1."""

    knots: tuple[Fraction, ...]  # descending from 1; several only if `inner` is 1
    coefficients: tuple[int, ...]
    inner: int
    outer: int
    support: float = 1.0  # the radius, in bandwidths
    singular: bool = False  # the interpolating weight without its floor: W / (1 - W)
    half_open: bool = False  # flat, with the site at u = 1 inside and the one at u = -1 outside
    compact: ClassVar[bool] = True

    def profile(self, u: Array) -> Array:
        """Return W at each u, which is signed only if the kernel is `half_open`."""
        if self.half_open:
            return ((u > EDGE - 1) & (u <= EDGE + 1)).astype(float)
        return self._truncated_sum(u, self.outer)

    def slope(self, u: Array) -> Array:
        """Return the derivative of W at each u >= 0."""
        if self.outer == 0:
            return np.zeros(u.shape)
        slope = self._truncated_sum(u, self.outer - 1) * (-self.outer * self.inner)
        return slope if self.inner == 1 else slope * _power(np.minimum(u, 1.0), self.inner - 1)

    def _truncated_sum(self, u: Array, outer: int) -> Array:
        inner = u if self.inner == 1 else _power(np.minimum(u, 1.0), self.inner)
        total = None
        for knot, coefficient in truncated_powers(self).tolist():
            rest = knot - inner
            term = _power(np.maximum(rest, 0.0, out=rest), outer) if outer else (rest > 0) * 1.0
            if coefficient != 1:
                term *= coefficient
            total = term if total is None else np.add(total, term, out=total)
        assert total is not None
        total *= u < 1 - EDGE
        return total

    def _is_near(self, u: Array) -> Array:
        return u < 0.1 * float(self.knots[-1])

    def weigh(self, u: Array, own: Array) -> Weights:
        """Return the weights of rows whose own weights are `own`."""
        factors = self.profile(u)
        bounded = own * _product(factors)
        if not self.singular:
            return Weights(bounded, bounded)
        # Near a site, 1 - W would lose all its digits, so it is evaluated as its own polynomial.
        deficits, near = 1 - factors, self._is_near(u)
        deficits[near] = polynomial.polyval(u[near], _deficit(self))
        deficit = deficits[:, 0]
        for other in deficits.swapaxes(0, 1)[1:]:
            deficit = deficit + (1 - deficit) * other
        return Weights(bounded / np.maximum(deficit, 1 / HUGE), bounded)

    def log_slopes(self, u: Array, weights: Weights) -> tuple[Array, Array]:
        """Return the derivatives of the logarithms of both `weights`, at each factor's u > 0."""
        slope = self.slope(u)
        if self.singular:  # near a site, the derivative's rounding error would be magnified
            near = self._is_near(u)
            slope[near] = -polynomial.polyval(u[near], polynomial.polyder(_deficit(self)))
        bounded = slope / np.maximum(self.profile(u), 1e-300)
        if not self.singular:
            return bounded, bounded
        boost = weights.weight / np.maximum(weights.bounded, 1e-300)  # 1 / (1 - W)
        return boost[:, np.newaxis] * bounded, bounded


@dataclass(frozen=True)
class Unbounded:
    """A kernel with unbounded support, given by logarithms so that it never underflows."""

    logs: Callable[[Array], tuple[Array, Array]]  # of the kernel and of its bounded form, at u > 0
    derivatives: Callable[[Array], tuple[Array, Array]]  # of those logarithms
    singular: bool
    heavy_tailed: bool = False  # else it falls as fast as a Gaussian
    compact: ClassVar[bool] = False
    half_open: ClassVar[bool] = False
    support: ClassVar[float] = 1.0

    def weigh(self, u: Array, own: Array) -> Weights:
        """Return the weights, times a constant for each window that keeps its largest in range."""
        # A zero distance gets a finite logarithm, so that a product with more zeros weighs more.
        on_site = u == 0 if self.singular else None
        logs = self.logs(np.where(u > 0, u, math.exp(-100)) if np.any(on_site) else u)
        log_bounded, excluded = _sum(logs[1]), own == 0
        log_bounded[excluded] = -1e300
        level = log_bounded.max(axis=1, keepdims=True)
        if on_site is None:
            weight = own * np.exp(log_bounded - level)
            return Weights(weight, weight)
        logs[0][on_site] += 100.0
        log_weight = _sum(logs[0])
        log_weight[excluded] = -1e300
        level = np.maximum(level, log_weight.max(axis=1, keepdims=True) - math.log(HUGE))
        return Weights(own * np.exp(log_weight - level), own * np.exp(log_bounded - level))

    def log_slopes(self, u: Array, weights: Weights) -> tuple[Array, Array]:
        """Return the derivatives of the logarithms of both `weights`, at each factor's u > 0."""
        return self.derivatives(u)


@dataclass(frozen=True)
class Custom:
    """The user's own function."""

    function: Callable[[Array], Array]
    compact: ClassVar[bool] = False
    heavy_tailed: ClassVar[bool] = True
    half_open: ClassVar[bool] = False
    support: ClassVar[float] = 1.0

    @property
    def singular(self) -> bool:
        """Whether the function is infinite at zero."""
        with np.errstate(all="ignore"):
            return bool(np.isinf(self.function(np.zeros(1))).any())

    def profile(self, u: Array) -> Array:
        """Return the function's values, checked."""
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            values = np.asarray(self.function(u.flatten()), dtype=float)
        if values.shape != (u.size,):
            raise ValueError(
                f"kernel={self.function!r} returned shape {values.shape} for {u.size} distances. "
                "Return one weight for each distance."
            )
        if not (values >= 0).all():
            bad = int(np.argmin(values >= 0))
            raise ValueError(
                f"kernel={self.function!r} returned the weight {values[bad]} at s={u.flat[bad]}. "
                "Weights must not be negative or NaN: clip them with np.maximum(w, 0)."
            )
        return values.reshape(u.shape)

    def weigh(self, u: Array, own: Array) -> Weights:
        """Return the weights of rows whose own weights are `own`."""
        factors = self.profile(u)
        with np.errstate(over="ignore", invalid="ignore"):
            kernel = np.minimum(np.nan_to_num(_product(factors), nan=0.0), HUGE)
        return Weights(own * kernel, own * (kernel / (1 + kernel) if self.singular else kernel))


Kernel = Compact | Unbounded | Custom


def _bspline(order: int, _: float) -> Compact:
    count = range((order + 1) // 2)
    knots = tuple(1 - Fraction(2 * j, order) for j in count)
    coefficients = tuple((-1) ** j * math.comb(order, j) for j in count)
    return Compact(knots, coefficients, inner=1, outer=order - 1, support=order / 2)


def _shepard(_: int, power: float) -> Unbounded:
    def logs(u: Array) -> tuple[Array, Array]:
        log = -power * np.log(u)
        return log, np.minimum(log, 0.0) - np.log1p(np.exp(-np.abs(log)))

    return Unbounded(
        logs,
        lambda u: (-power / u, -power / u * expit(power * np.log(u))),
        singular=True,
        heavy_tailed=True,
    )


def _levin_ratio(u: Array) -> Array:
    """Return (1 - exp(-u²)) / u², by which Levin's weight differs from McLain's."""
    square = np.maximum(u * u, 1e-18)
    return -np.expm1(-square) / square


# Each entry takes the estimators' `order` and `power`.
KERNELS: dict[str, Callable[[int, float], Kernel]] = {
    "bspline": _bspline,
    "tricube": lambda *_: Compact((Fraction(1),), (1,), inner=3, outer=3),
    "gaussian": lambda *_: Unbounded(lambda u: (-u * u,) * 2, lambda u: (-2 * u,) * 2, False),
    "shepard": _shepard,
    "mclain": lambda *_: Unbounded(
        lambda u: (-u * u - 2 * np.log(u), -u * u), lambda u: (-2 * u - 2 / u, -2 * u), True
    ),
    "levin": lambda *_: Unbounded(
        lambda u: (-u * u - 2 * np.log(u) - np.log(_levin_ratio(u)), -u * u),
        lambda u: (-2 / (u * _levin_ratio(u)), -2 * u),
        True,
    ),
}


@lru_cache(maxsize=64)
def make_kernel(name: str, order: int, power: float, singular: bool, along_axes: bool) -> Kernel:
    """Return the named kernel; one with compact support is made `singular` on request."""
    kernel = KERNELS[name](order, power)
    if not isinstance(kernel, Compact):
        return kernel
    return replace(kernel, singular=singular, half_open=along_axes and kernel.outer == 0)


def _power(base: Array, exponent: int) -> Array:
    """Return a positive integer power by multiplying, which is much faster than `np.power`."""
    if exponent == 1:
        return base
    result = _power(base * base, exponent // 2)
    return np.multiply(result, base, out=result) if exponent % 2 else result


def _product(factors: Array) -> Array:
    return factors[:, 0] if factors.shape[1] == 1 else factors.prod(axis=1)


def _sum(logs: Array) -> Array:
    return logs[:, 0] if logs.shape[1] == 1 else logs.sum(axis=1)


def _exact_peak(kernel: Compact) -> Fraction:
    pairs = zip(kernel.knots, kernel.coefficients, strict=True)
    return sum((c * knot**kernel.outer for knot, c in pairs), Fraction(0))


@cache
def bspline_peak(order: int) -> float:
    """Return W(0), the height of the centred B-spline whose integral is one."""
    unit = Fraction(order, 2) ** (order - 1) / math.factorial(order - 1)
    return float(unit * _exact_peak(_bspline(order, 0.0)))


@lru_cache
def truncated_powers(kernel: Compact) -> Array:
    """Return a row for each truncated power: its knot, and its coefficient divided by the peak."""
    pairs = zip(kernel.knots, kernel.coefficients, strict=True)
    return np.array([(knot, c / _exact_peak(kernel)) for knot, c in pairs], dtype=float)


def _exact_piece(kernel: Compact, piece: int, origin: Fraction, step: Fraction | int) -> Array:
    """Return the kernel just inside knot `piece`, as a polynomial in t at u = origin + step * t."""
    inner = polynomial.polypow(np.array([origin, Fraction(step)]), kernel.inner)
    total = np.zeros(kernel.inner * kernel.outer + 1, dtype=object)
    for knot, c in zip(kernel.knots[: piece + 1], kernel.coefficients, strict=False):
        total += c * polynomial.polypow(polynomial.polysub(np.array([knot]), inner), kernel.outer)
    return total / _exact_peak(kernel)


@lru_cache
def pieces(kernel: Compact) -> Array:
    """Return the kernel from the edge inwards: row i is a polynomial in ``knots[i] - u``."""
    exact = [_exact_piece(kernel, i, knot, -1) for i, knot in enumerate(kernel.knots)]
    return np.array(exact, dtype=float)


@lru_cache
def _deficit(kernel: Compact) -> Array:
    """Return 1 - W as a polynomial in u, inside the last knot."""
    piece = _exact_piece(kernel, len(kernel.knots) - 1, Fraction(0), 1)
    return np.array([0, *-piece[1:]], dtype=float)


@cache
def bspline_pieces(order: int) -> Array:
    """Return the B-spline with peak 1: row i is a polynomial in t - i, for t in [i, i + 1)."""
    kernel, unit = _bspline(order, 0.0), Fraction(2, order)
    last = len(kernel.knots) - 1
    rising = [_exact_piece(kernel, i, 1 - i * unit, -unit) for i in range(last + 1)]
    falling = [_exact_piece(kernel, i, 1 - (i + 1) * unit, unit) for i in range(order // 2)]
    return np.array(rising + falling[::-1], dtype=float)
