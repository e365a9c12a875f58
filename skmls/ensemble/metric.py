"""Learn a radial member's distance: each feature's scale, a monotone transform, and a rotation.

The values maximise the marginal likelihood under normal priors. Each step of the ascent reads one
neighbourhood of a few hundred rows, so its cost does not grow with the table.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from skmls._typing import Array
from skmls.engines.runner import checkpoint
from skmls.engines.thinning import GOLDEN, spread_out
from skmls.ensemble import likelihood
from skmls.ensemble.additive import Additive
from skmls.ensemble.evidence import folds_of
from skmls.ensemble.features import LEVELS, Feature
from skmls.ensemble.patches import WHOLE
from skmls.ensemble.radial import Covariance, Kernel, distances
from skmls.ensemble.rows import Rows
from skmls.ensemble.views import Joined, View

# A block holds a row for each value to learn, or a quarter of the rows, within these bounds.
_LEAST_BLOCK, _MAX_BLOCK, _POOL = 180, 320, 16_384
_STEPS, _MAX_STEPS, _ROWS_PER_STEP = 40, 80, 100
_RATE = 0.25
# The rate falls to nothing over the last steps. They wait while the noise's logarithm still falls.
_SETTLING, _LOOK_BACK, _FALL = 20, 10, 0.1
_FOLDS, _ROWS_PER_VALUE = 3, 1.25
# The Matérn functions of order 1/2, 3/2 and 7/2: the polynomial that multiplies exp(-r).
_MATERN = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [1, 1, 2 / 5, 1 / 15]])
# A transform starts this far from a feature's ranks towards its values.
_FIRST_POWER = 0.6
_MAX_ROTATED = 24
Values = dict[str, Array]


class Family(NamedTuple):
    """A kind of radial member. The numbers are the deviations of its priors; 0 fixes a value."""

    description: str
    distance: str
    amplitudes: tuple[float, ...]  # at the start, of the first few rows of _MATERN
    scale: float  # of the logarithm of a feature's scale
    warp: float  # of the logarithm of its transform's slope
    rotation: float = 0.0  # of the share of one coordinate in another
    noise: float = 0.0  # of the logarithm of the noise's variance from row to row
    envelope: float = 0.0  # of the logarithm of the local part's size from row to row


class Prior(NamedTuple):
    """Where some values start, how far they may stray, and how fast they move."""

    mean: Array
    deviation: float
    pace: float = 1.0


class Learned(NamedTuple):
    """A covariance, and what is needed to judge it fairly."""

    covariance: Covariance
    blind: list[tuple[Array, Covariance]]  # a mask of rows, and the one learned without them
    freedom: float  # if there are none: about how many values the data decided


def _snapped(values: Array) -> Array:
    """Return values without their last digits, which depend on the units of the table.

    The ascent chooses neighbours and rounds to single precision, and would magnify those.
    """
    return np.rint(values * 2.0**20) / 2.0**20


class Centred:
    """Views side by side, and their values at some rows less their means."""

    def __init__(self, views: list[View], points: Array) -> None:
        parts = [view(points) for view in views]
        self.views, self.centre = views, np.hstack([part.mean(axis=0) for part in parts])
        self.owner = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        self.values = _snapped(np.hstack(parts) - self.centre)


class Metric:
    """How one family's values make up a kernel."""

    def __init__(
        self, family: Family, features: list[Feature], additive: Additive, rows: Rows
    ) -> None:
        self.family, self.features, self.found = family, features, additive.variances
        self.rows = rows._replace(y=_snapped(rows.y), weight=_snapped(rows.weight) + 1e-12)
        self.basis = Centred([feature.view for feature in features], rows.points)
        self.trend = Centred(additive.effects, rows.points)
        self.lines = Centred([_line(feature) for feature in features], rows.points)
        owner = self.basis.owner
        ordered = np.array([feature.ordered for feature in features])[owner]
        begins = np.append(True, np.diff(owner) > 0) | ~ordered
        self.starts, self.coordinate = np.flatnonzero(begins), np.cumsum(begins) - 1
        by_value = np.log(np.concatenate([feature.by_value for feature in features]))
        by_rank = np.log(np.concatenate([feature.by_rank for feature in features]))
        scales = _snapped(np.log(_first_scales(additive.relevance, family.distance)))[owner]
        self.stretch = _snapped(by_value - by_rank)
        self.first = _snapped(scales + by_rank + _FIRST_POWER * self.stretch)
        self.warps = linalg.block_diag(*(_warp_root(f, family.warp) for f in features))
        numeric = np.flatnonzero(ordered[self.starts] & (family.rotation > 0))
        self.rotated = numeric[np.argsort(-scales[self.starts[numeric]], kind="stable")][
            :_MAX_ROTATED
        ]

    def priors(self) -> dict[str, Prior]:
        """Return the prior of each group of values."""
        family, each = self.family, np.zeros(len(self.features))
        slopes, noise = np.zeros(len(self.lines.owner)), self.found.noise
        per_feature = len(each) ** -0.5
        return {
            "amplitudes": Prior(np.log(family.amplitudes), 3.0),
            "noise": Prior(_snapped(np.log([noise / 2])), 30.0, 1.5),
            "shared": Prior(_snapped(np.log([noise * self.found.shared + 1e-12])), 3.0),
            "size": Prior(np.zeros(1), 3.0),
            "scales": Prior(each, family.scale),
            "powers": Prior(each, 0.4, 0.4),
            "warps": Prior(np.zeros(len(self.basis.owner)), 1.0),
            "rotation": Prior(np.zeros((len(self.rotated),) * 2), family.rotation, 0.15),
            "trend": Prior(np.log([0.5]), 2.5, 0.5),
            "trends": Prior(each, 0.5, 0.5),
            "noise slopes": Prior(slopes, family.noise * per_feature, family.noise * per_feature),
            "envelope": Prior(slopes, family.envelope * per_feature, family.envelope * per_feature),
        }

    def _factors(self, values: Values) -> Array:
        """Return the factor of each basis function in its coordinate."""
        owner = self.basis.owner
        logs = (values["size"] + values["scales"])[owner] + self.warps @ values["warps"]
        return np.exp(self.first + logs + values["powers"][owner] * self.stretch)

    def coordinates(self, values: Values, which: Array) -> Array:
        """Return some rows' coordinates, before any rotation."""
        return np.add.reduceat(
            self.basis.values[which] * self._factors(values), self.starts, axis=1
        )

    def _polynomials(self, values: Values) -> Array:
        count = len(values["amplitudes"])
        return np.exp(values["amplitudes"])[:, np.newaxis] * _MATERN[:count, : 2 ** (count - 1)]

    def _trend_sizes(self, values: Values) -> Array:
        return np.exp(values["trend"] + values["trends"])

    def gradient(self, values: Values, which: Array) -> Values:
        """Return the gradient of the log likelihood of the rows `which`."""
        rows, lines, rotated = self.rows.take(which), self.lines.values[which], self.rotated
        plain, polynomials = self.coordinates(values, which), self._polynomials(values)
        z = plain.copy()
        z[:, rotated] += plain[:, rotated] @ values["rotation"]
        parts = likelihood.Parts(
            coordinates=z,
            polynomial=polynomials.sum(axis=0),
            envelope=np.exp(lines @ values["envelope"]),
            trend=self.trend.values[which] * self._trend_sizes(values)[self.trend.owner],
            noise=np.exp(values["noise"] + lines @ values["noise slopes"]) / rows.weight,
            shared=float(np.exp(values["shared"][0])),
        )
        by = likelihood.gradient(parts, self.family.distance, rows)
        by_plain = by.coordinates.copy()
        by_plain[:, rotated] += by_plain[:, rotated] @ values["rotation"].T
        by_factor = np.einsum("ij,ij->j", self.basis.values[which], by_plain[:, self.coordinate])
        by_log = by_factor * self._factors(values)
        return {
            "amplitudes": polynomials @ by.polynomial,
            "noise": by.noise.sum(keepdims=True),
            "shared": np.array([by.shared]),
            "size": by_log.sum(keepdims=True),
            "scales": np.bincount(self.basis.owner, by_log),
            "powers": np.bincount(self.basis.owner, by_log * self.stretch),
            "warps": by_log @ self.warps,
            "rotation": plain[:, rotated].T @ by.coordinates[:, rotated],
            "trend": by.trend.sum(keepdims=True),
            "trends": np.bincount(self.trend.owner, by.trend),
            "noise slopes": by.noise @ lines,
            "envelope": by.envelope @ lines,
        }

    def _kernel(self, values: Values) -> Kernel:
        """Return the kernel that `values` describe."""
        factors, sizes = self._factors(values), self._trend_sizes(values)
        coordinates, trends, rotation = [], [], None
        for j, (feature, trend) in enumerate(zip(self.features, self.trend.views, strict=True)):
            own = factors[self.basis.owner == j]
            coordinates.append(
                feature.view.mapped(own[:, None] if feature.ordered else np.diag(own))
            )
            trends.append(trend.mapped(sizes[j] * np.eye(np.sum(self.trend.owner == j))))
        if len(self.rotated):
            rotation = np.eye(len(self.starts))
            rotation[np.ix_(self.rotated, self.rotated)] += values["rotation"]
        envelope = values["envelope"]
        return Kernel(
            coordinates=Joined(coordinates, rotation),
            distance=self.family.distance,
            polynomial=self._polynomials(values).sum(axis=0)
            / np.exp(2 * self.lines.centre @ envelope),
            envelope=Joined(self.lines.views, envelope[:, np.newaxis]) if envelope.any() else None,
            trend=Joined(trends),
            trend_centre=self.trend.centre * sizes[self.trend.owner],
        )

    def settle(self, values: Values, rows: Rows) -> Covariance:
        """Return the covariance that `values` give to any rows."""
        lines = Joined(self.lines.views)(rows.points) - self.lines.centre
        noise = np.exp(values["noise"] + lines @ values["noise slopes"]) / rows.weight
        return Covariance(self._kernel(values), noise, float(np.exp(values["shared"][0])))


def _first_scales(relevance: Array, distance: str) -> Array:
    """Return scales that lean a little towards the features with an additive effect."""
    scales = (relevance + 0.1 * relevance.mean() + 1e-12) ** 0.25
    return scales / np.linalg.norm(scales, 1 if distance == "cityblock" else 2)


def _line(feature: Feature) -> View:
    """Return the few coordinates of a feature along which the noise and the envelope may change."""
    if LEVELS in feature.effects:
        return feature.view
    if feature.ordered:
        return feature.view.mapped(feature.by_rank[:, np.newaxis])
    return feature.view.mapped(np.eye(len(feature.by_rank))[:, :2])


def _warp_root(feature: Feature, deviation: float) -> Array:
    """Return the root of the prior covariance of the logarithms of a feature's factors."""
    count = len(feature.by_value)
    if not feature.ordered or count == 1:
        return 0.3 * (count > 1) * np.eye(count)
    place = np.linspace(0, 1, count)
    values, vectors = np.linalg.eigh(np.exp(-np.abs(place[:, np.newaxis] - place) / 0.3))
    return deviation * (vectors * np.sqrt(values)) @ vectors.T


def _neighbourhood(coordinates: Array, distance: str, size: int, step: int) -> Array:
    """Return the rows nearest to one that is far, in the rows' order, from the earlier steps'.

    Rows drawn from all over would be too far apart to show the finest scale.
    """
    count = len(coordinates)
    if count <= size:
        return np.arange(count)
    centre = coordinates[[int((step + 1) * GOLDEN % 1 * count)]]
    return np.argpartition(distances(centre, coordinates, distance)[0], size)[:size]


def learn(family: Family, features: list[Feature], additive: Additive, rows: Rows) -> Learned:
    """Return the family's most probable kernel.

    With many values for its rows, a kernel fits the very rows that are then left out to judge it.
    So there, each fold is judged by a kernel that was learned without it, and the values are the
    mean of those kernels'.
    """
    count = len(rows.y)
    metric = Metric(family, features, additive, rows.take(spread_out(count, _POOL)))
    priors, fold = metric.priors(), folds_of(rows, _FOLDS)
    if count > min(WHOLE, _ROWS_PER_VALUE * _count_values(priors)) or fold.min() == fold.max():
        values = _ascend(metric, np.arange(len(metric.rows.y)), count)
        # A value that the data decides strays about one deviation; one that it does not stays put.
        strays = [(values[k] - p.mean) / p.deviation for k, p in priors.items() if p.deviation]
        freedom = sum(float(np.minimum(stray**2, 1).sum()) for stray in strays)
        return Learned(metric.settle(values, rows), [], freedom)
    folds = [fold == k for k in np.unique(fold)]
    found = [_ascend(metric, np.flatnonzero(~held), int(np.sum(~held))) for held in folds]
    mean = {name: np.mean([values[name] for values in found], axis=0) for name in priors}
    blind = [(held, metric.settle(values, rows)) for held, values in zip(folds, found, strict=True)]
    return Learned(metric.settle(mean, rows), blind, 0.0)


def _count_values(priors: dict[str, Prior]) -> int:
    return sum(prior.mean.size for prior in priors.values() if prior.deviation)


def _ascend(metric: Metric, seen: Array, count: int) -> Values:
    """Return the most probable values by Adam's rule. The rows `seen` stand for `count` rows."""
    priors, n_steps = metric.priors(), min(max(count // _ROWS_PER_STEP, _STEPS), _MAX_STEPS)
    values = {name: prior.mean for name, prior in priors.items()}
    free = {name: prior for name, prior in priors.items() if prior.deviation}
    mean, square = ({name: 0 * values[name] for name in free} for _ in range(2))
    size = min(max(_LEAST_BLOCK, count // 4, _count_values(priors)), _MAX_BLOCK)
    # Once glibc has freed a block this large, it keeps the steps' temporaries and does not map them
    # afresh each time. That is a third of the time.
    np.empty(30_000_000, dtype=np.uint8)
    noises: list[float] = []
    while (step := len(noises)) < n_steps:
        checkpoint()
        noises.append(values["noise"][0])
        if step == n_steps - _SETTLING and noises[-_LOOK_BACK] - noises[-1] > _FALL:
            n_steps = min(n_steps + _LOOK_BACK, _MAX_STEPS)
        if step % 4 == 0:
            coordinates = metric.coordinates(values, seen)
        which = seen[_neighbourhood(coordinates, metric.family.distance, size, step)]
        slopes, rate = metric.gradient(values, which), _RATE * min(1, (n_steps - step) / _SETTLING)
        for name, prior in free.items():
            slope = (
                slopes[name] * count / len(which) - (values[name] - prior.mean) / prior.deviation**2
            )
            mean[name] = 0.7 * mean[name] + 0.3 * slope
            square[name] = 0.9 * square[name] + 0.1 * slope**2
            spread = np.sqrt(square[name] / (1 - 0.9 ** (step + 1))) + 1e-3
            move = mean[name] / (1 - 0.7 ** (step + 1)) / spread
            values[name] = values[name] + rate * prior.pace * move
    return values
