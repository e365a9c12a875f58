"""Learn a radial member's distance: each feature's scale, a monotone transform, and a rotation.

The values maximise the marginal likelihood under normal priors. Each step of the ascent reads one
neighbourhood of a few hundred rows, so its cost does not grow with the table.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from skmls._typing import Array
from skmls.ensemble.additive import Additive
from skmls.ensemble.features import Feature
from skmls.ensemble.radial import Errors, Kernel, distances, evaluate, inverse_root
from skmls.ensemble.rows import Rows, evenly
from skmls.ensemble.views import Joined

_BLOCK = 400
_POOL = 16_384
_RATE = 0.25
# The Matérn functions of order 1/2, 3/2 and 7/2: the polynomial that multiplies exp(-r).
_MATERN = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [1, 1, 2 / 5, 1 / 15]])
_FIRST_POWER = 0.6
_MAX_ROTATED = 24
Values = dict[str, Array]


class Family(NamedTuple):
    """A kind of radial member. The numbers are the deviations of its priors."""

    description: str
    distance: str
    amplitudes: tuple[float, ...]  # at the start, of the first few rows of _MATERN
    scale: float  # of the logarithm of a feature's scale
    warp: float  # of the logarithm of its transform's slope
    rotation: float  # of the share of one coordinate in another
    steps: int = 40


class Learned(NamedTuple):
    """A kernel, the rows' errors, and about how many values the data decided."""

    kernel: Kernel
    errors: Errors
    freedom: float


def _snapped(values: Array) -> Array:
    """Return values without their last digits, which depend on the units of the table.

    The ascent chooses neighbours and rounds to single precision, and would magnify those.
    """
    return np.rint(values * 2.0**20) / 2.0**20


class Likelihood:
    """The marginal likelihood of one family's values, on a block of rows."""

    def __init__(
        self, family: Family, features: list[Feature], additive: Additive, rows: Rows
    ) -> None:
        self.family, self.features, self.additive = family, features, additive
        self.rows = rows._replace(y=_snapped(rows.y))
        assert isinstance(additive.fit.view, Joined)
        self.trends = additive.fit.view.views
        self.basis = _snapped(Joined([feature.view for feature in features])(rows.points))
        parts = [view(rows.points) for view in self.trends]
        self.centre = np.hstack([part.mean(axis=0) for part in parts])
        self.trend = _snapped((np.hstack(parts) - self.centre) * np.sqrt(additive.variances.noise))
        self.trend_owner = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        sizes = [len(feature.by_value) for feature in features]
        self.owner = np.repeat(np.arange(len(features)), sizes)
        ordered = np.array([feature.ordered for feature in features])[self.owner]
        first = np.append(True, np.diff(self.owner) > 0)
        self.starts = np.flatnonzero(first | ~ordered)  # of each coordinate's functions
        self.coordinate = np.cumsum(first | ~ordered) - 1
        by_value = np.log(np.concatenate([feature.by_value for feature in features]))
        by_rank = np.log(np.concatenate([feature.by_rank for feature in features]))
        scales = self._first_scales()
        self.stretch = _snapped(by_value - by_rank)
        self.first = _snapped(np.log(scales)[self.owner] + by_rank + _FIRST_POWER * self.stretch)
        self.warps = linalg.block_diag(*(_warp_root(f, family.warp) for f in features))
        numeric = np.flatnonzero(ordered[self.starts]) if family.rotation else np.empty(0, int)
        most = np.argsort(-_snapped(scales)[self.owner[self.starts[numeric]]], kind="stable")
        self.rotated = numeric[most[:_MAX_ROTATED]]

    def _first_scales(self) -> Array:
        """Return scales that lean a little towards the features with an additive effect."""
        relevance = self.additive.relevance
        scales = (relevance + 0.1 * relevance.mean() + 1e-12) ** 0.25
        return scales / (
            scales.sum() if self.family.distance == "cityblock" else np.linalg.norm(scales)
        )

    def start(self) -> tuple[Values, Values]:
        """Return the starting values, and the deviations of the priors about them."""
        count, family, found = len(self.features), self.family, self.additive.variances
        table = {
            "amplitudes": (np.log(family.amplitudes), 3.0),
            "noise": (_snapped(np.log([found.noise / 2])), 30.0),
            "shared": (_snapped(np.log([found.noise * found.shared + 1e-12])), 3.0),
            "size": (np.zeros(1), 3.0),
            "trend": (np.log([0.3]), 5.0),
            "scales": (np.zeros(count), family.scale),
            "powers": (np.zeros(count), 0.4),
            "warps": (np.zeros(len(self.owner)), 1.0),
            "trends": (np.zeros(count), 1.0),
            "rotation": (np.zeros((len(self.rotated),) * 2), family.rotation or 1.0),
        }
        return {k: v for k, (v, _) in table.items()}, {
            k: np.array(s) for k, (_, s) in table.items()
        }

    def factors(self, values: Values) -> Array:
        """Return the factor of each basis function in its coordinate."""
        logs = (values["size"] + values["scales"])[self.owner] + self.warps @ values["warps"]
        return np.exp(self.first + logs + values["powers"][self.owner] * self.stretch)

    def coordinates(self, factors: Array, which: Array | slice) -> Array:
        """Return some rows' coordinates, before any rotation."""
        return np.add.reduceat(self.basis[which] * factors, self.starts, axis=1)

    def _polynomials(self, values: Values) -> Array:
        count = len(values["amplitudes"])
        return np.exp(values["amplitudes"])[:, np.newaxis] * _MATERN[:count, : 2 ** (count - 1)]

    def _trend_sizes(self, values: Values) -> Array:
        return np.exp((values["trend"] + values["trends"]) / 2)

    def gradient(self, values: Values, which: Array) -> Values:
        """Return the gradient of the log likelihood of the rows `which`."""
        rows, factors, rotated = self.rows.take(which), self.factors(values), self.rotated
        polynomials, noise = self._polynomials(values), np.exp(values["noise"]) / rows.weight
        trend = self.trend[which] * self._trend_sizes(values)[self.trend_owner]
        largest = 1 + polynomials[:, 0].sum() + np.sum(trend**2, axis=1).max()
        # Single precision is twice as fast, and will do unless the fit nearly interpolates.
        dtype = np.float32 if noise.min() > 3e-4 * largest else np.float64
        plain = self.coordinates(factors, which)
        plain -= plain.mean(axis=0)
        z = plain.copy()
        z[:, rotated] += plain[:, rotated] @ values["rotation"]
        r, trend = distances(z, z, self.family.distance).astype(dtype), trend.astype(dtype)
        decay, polynomial = np.exp(-np.minimum(r, 50)), polynomials.sum(axis=0)
        matrix = evaluate(polynomial, r) * decay + trend @ trend.T + 1
        np.fill_diagonal(matrix, matrix.diagonal() + noise + 1e-10 * largest)
        if rows.groups is not None:
            together = np.exp(values["shared"]).astype(dtype) * (
                rows.groups[:, None] == rows.groups
            )
            matrix += together
        root = inverse_root(matrix)
        inverse, targets = root.T @ root, rows.y.shape[1]
        alpha = inverse @ rows.y.astype(dtype)
        # Twice the derivative of the log likelihood by each entry of the covariance.
        pull = alpha @ alpha.T - targets * inverse
        by_trend = np.bincount(self.trend_owner, np.sum(pull @ trend * trend, axis=0)) / 2
        gradient = {
            "noise": (noise @ pull.diagonal() - targets * np.sum(rows.repeats - 1)) / 2,
            "shared": 0.0 if rows.groups is None else np.vdot(pull, together) / 2,
            "trend": by_trend.sum(),
            "trends": by_trend,
        }
        pull *= decay
        gradient["amplitudes"] = polynomials @ _power_sums(pull, r, len(polynomial)) / 2
        by_z = self._by_coordinates(pull, polynomial, r, z.astype(dtype))
        gradient["rotation"] = plain[:, rotated].T @ by_z[:, rotated]
        by_z[:, rotated] += by_z[:, rotated] @ values["rotation"].T
        by_log = factors * np.einsum("ij,ij->j", self.basis[which], by_z[:, self.coordinate])
        return gradient | {
            "size": by_log.sum(),
            "scales": np.bincount(self.owner, by_log),
            "powers": np.bincount(self.owner, by_log * self.stretch),
            "warps": by_log @ self.warps,
        }

    def _by_coordinates(self, pull: Array, polynomial: Array, r: Array, z: Array) -> Array:
        """Return the gradient by each row's coordinates. `pull` holds the factor exp(-r)."""
        slope = np.append(polynomial[1:] * np.arange(1, len(polynomial)), 0.0) - polynomial
        pull = pull * evaluate(slope, r)
        if self.family.distance == "cityblock":
            return _signed_sums(pull, z).astype(float)
        pull /= np.where(r > 1e-5, r, np.inf)
        return (pull.sum(axis=1)[:, np.newaxis] * z - pull @ z).astype(float)

    def learned(self, values: Values, freedom: float) -> Learned:
        """Return the kernel that `values` describe."""
        factors, views = self.factors(values), []
        for j, feature in enumerate(self.features):
            own = factors[self.owner == j]
            views.append(
                feature.view.mapped(own[:, np.newaxis] if feature.ordered else np.diag(own))
            )
        rotation = None
        if len(self.rotated):
            rotation = np.eye(len(self.starts))
            rotation[np.ix_(self.rotated, self.rotated)] += values["rotation"]
        sizes = self._trend_sizes(values) * np.sqrt(self.additive.variances.noise)
        trends = [
            v.mapped(s * np.eye(np.sum(self.trend_owner == j)))
            for j, (v, s) in enumerate(zip(self.trends, sizes, strict=True))
        ]
        polynomial = self._polynomials(values).sum(axis=0)
        kernel = Kernel(Joined(views, rotation), self.family.distance, polynomial, Joined(trends))
        errors = Errors(float(np.exp(values["noise"][0])), float(np.exp(values["shared"][0])))
        return Learned(kernel, errors, freedom)


def _warp_root(feature: Feature, deviation: float) -> Array:
    """Return the root of the prior covariance of the logarithms of a feature's factors."""
    count = len(feature.by_value)
    if not feature.ordered or count == 1:
        return 0.3 * (count > 1) * np.eye(count)
    place = np.linspace(0, 1, count)
    values, vectors = np.linalg.eigh(np.exp(-np.abs(place[:, np.newaxis] - place) / 0.3))
    return deviation * (vectors * np.sqrt(values)) @ vectors.T


def _power_sums(pull: Array, r: Array, count: int) -> Array:
    """Return the sums of `pull` times each power of `r`."""
    sums = [pull.sum()]
    for _ in range(1, count):
        pull = pull * r
        sums.append(pull.sum())
    return np.array(sums)


def _signed_sums(pull: Array, z: Array) -> Array:
    """Return the sum over k of ``pull[i, k] * sign(z[i, j] - z[k, j])``."""
    high, low = z == z.max(axis=0), z == z.min(axis=0)
    signs = high.astype(z.dtype)  # which serves a coordinate of two values, such as a level's
    sums = pull.sum(axis=1)[:, np.newaxis] * signs - pull @ signs
    for j in np.flatnonzero(~(high | low).all(axis=0)):
        rank = np.unique(z[:, j], return_inverse=True)[1].astype(np.int16)
        sums[:, j] = np.einsum(
            "ik,ik->i", pull, np.sign(rank[:, np.newaxis] - rank).astype(z.dtype)
        )
    return sums


def _block(likelihood: Likelihood, values: Values, step: int) -> Array:
    """Return the rows nearest to one that is far, in the rows' order, from the earlier steps'."""
    count = len(likelihood.basis)
    if count <= _BLOCK:
        return np.arange(count)
    z = likelihood.coordinates(likelihood.factors(values), slice(None))
    centre = int((step + 1) * (5**0.5 - 1) / 2 % 1 * count)
    return np.argpartition(distances(z[[centre]], z, likelihood.family.distance)[0], _BLOCK)[
        :_BLOCK
    ]


def learn(family: Family, features: list[Feature], additive: Additive, rows: Rows) -> Learned:
    """Return the family's most probable kernel, by Adam's rule."""
    likelihood = Likelihood(family, features, additive, rows.take(evenly(len(rows.y), _POOL)))
    start, priors = likelihood.start()
    values = dict(start)
    mean, square = dict.fromkeys(start, 0.0), dict.fromkeys(start, 0.0)
    for step in range(family.steps):
        which = _block(likelihood, values, step)
        rate = _RATE * min(1, 2 * (1 - step / family.steps))
        for name, slope in likelihood.gradient(values, which).items():
            slope = (
                slope * len(rows.y) / len(which) - (values[name] - start[name]) / priors[name] ** 2
            )
            mean[name] = 0.7 * mean[name] + 0.3 * slope
            square[name] = 0.9 * square[name] + 0.1 * slope**2
            size = np.sqrt(square[name] / (1 - 0.9 ** (step + 1))) + 1e-3
            values[name] = (
                values[name]
                + rate * _PACE.get(name, 1) * mean[name] / (1 - 0.7 ** (step + 1)) / size
            )
    freedom = sum(
        np.sum(np.minimum((values[k] - start[k]) ** 2 / priors[k] ** 2, 1)) for k in start
    )
    return likelihood.learned(values, float(freedom))


_PACE = {"powers": 0.4, "rotation": 0.15, "noise": 1.5}
