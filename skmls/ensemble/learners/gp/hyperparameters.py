"""A kernel's hyperparameters: their priors, and the chain rule from them to the covariance.

Each feature has a length scale and a monotone input warping, and the coordinates may be rotated.
The linear trend is the additive model's prior, with a factor on each feature.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from skmls._typing import Array
from skmls.ensemble import budgets
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.features import LEVEL_DISTANCE, LEVELS, Feature, FeatureSet
from skmls.ensemble.learners.gp.kernels import MATERN_POLYNOMIALS, KernelSpec
from skmls.ensemble.learners.gp.likelihood import NUGGET, Likelihood, Terms
from skmls.ensemble.stages import Stage
from skmls.predictors.features import Projection
from skmls.predictors.kernel import Kernel, level_codes

# A warping starts this far along the way from a feature's ranks to its values.
_FIRST_POWER = 0.6
Values = dict[str, Array]


class Prior(NamedTuple):
    """A normal prior on some values, and the relative length of their steps in the ascent."""

    mean: Array
    deviation: float
    pace: float = 1.0


class Covariance(NamedTuple):
    """The covariance of the rows' targets: the kernel's, and that of their errors."""

    kernel: Kernel
    noise: Array  # of each row
    group_variance: float


def _rounded(values: Array) -> Array:
    """Return values without their last digits, which depend on the units of the table.

    The ascent chooses neighbours and works in single precision, and would magnify those digits.
    """
    return np.rint(values * 2.0**20) / 2.0**20


class _Centred:
    """Each feature's basis times a matrix, and the values of that at some rows less their means."""

    def __init__(self, features: FeatureSet, blocks: list[Array], points: Array) -> None:
        self.map, self.blocks = features.times(blocks), blocks
        self.owner = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        values = self.map(points)
        self.centre = values.mean(axis=0)
        self.values = _rounded(values - self.centre)

    def sum_by_feature(self, values: Array) -> Array:
        return np.bincount(self.owner, values, len(self.blocks))


class Hyperparameters:
    """How the values of one `KernelSpec` make up a covariance, on some training rows."""

    def __init__(self, spec: KernelSpec, stage: Stage, data: Dataset) -> None:
        self.spec, self.features, self.variances = spec, stage.features, stage.additive.variances
        self.data = data._replace(y=_rounded(data.y), weight=_rounded(data.weight) + 1e-12)
        each, points = stage.features.features, data.points
        leading = [np.eye(feature.width)[:, : len(feature.by_value)] for feature in each]
        self.basis = _Centred(stage.features, leading, points)
        self.trend = _Centred(stage.features, stage.additive.roots, points)
        self.lines = _Centred(stage.features, list(map(_line, each)), points)
        largest = np.argsort(-stage.level_variances, kind="stable")[: budgets.COMPARED_CATEGORIES]
        self.categories, self.first_variances = (
            stage.compared[largest],
            stage.level_variances[largest],
        )
        self.levels = level_codes(points, self.categories)
        relevance = np.append(stage.additive.relevance, self.first_variances)
        scales, level_scales = np.split(
            _rounded(np.log(_first_scales(relevance, spec.metric))), [len(each)]
        )
        self.first_distances = level_scales + np.log(LEVEL_DISTANCE)
        self._lay_out_coordinates(scales[self.basis.owner])

    def _lay_out_coordinates(self, scales: Array) -> None:
        """Find which basis functions add up to each coordinate, and their starting factors."""
        each, owner = self.features.features, self.basis.owner
        ordered = np.array([feature.ordered for feature in each], dtype=bool)[owner]
        begins = (np.diff(owner, prepend=-1) > 0) | ~ordered
        self.starts, self.coordinate = np.flatnonzero(begins), np.cumsum(begins) - 1
        by_value = np.log(np.concatenate([[], *(feature.by_value for feature in each)]))
        by_rank = np.log(np.concatenate([[], *(feature.by_rank for feature in each)]))
        self.stretch = _rounded(by_value - by_rank)
        self.first_logs = _rounded(scales + by_rank + _FIRST_POWER * self.stretch)
        self.warps = linalg.block_diag(np.eye(0), *(_warp_root(f, self.spec.warp) for f in each))
        numeric = np.flatnonzero(ordered[self.starts] & (self.spec.rotation > 0))
        order = np.argsort(-scales[self.starts[numeric]], kind="stable")
        self.rotated = numeric[order[: budgets.ROTATED_COLUMNS]]

    def priors(self) -> dict[str, Prior]:
        """Return the prior of each set of values. Variances and scales are logarithms."""
        spec, each, noise = self.spec, np.zeros(len(self.basis.blocks)), self.variances.noise
        slopes, per_feature = np.zeros(len(self.lines.owner)), max(len(each), 1) ** -0.5
        return {
            "amplitudes": Prior(np.log(spec.amplitudes), 3.0),
            "noise": Prior(_rounded(np.log([noise / 2])), 30.0, 1.5),
            "group": Prior(_rounded(np.log([noise * self.variances.group_ratio + 1e-12])), 3.0),
            "overall scale": Prior(np.zeros(1), 3.0),
            "scales": Prior(each, spec.scale),
            "powers": Prior(each, 0.4, 0.4),
            "warps": Prior(np.zeros(self.warps.shape[1]), 1.0),
            "rotation": Prior(np.zeros((len(self.rotated),) * 2), spec.rotation, 0.15),
            "level scales": Prior(np.zeros(len(self.categories)), 2 * spec.scale),
            "level variances": Prior(_rounded(np.log(self.first_variances + 1e-6 * noise)), 2.0),
            "overall trend": Prior(np.log([0.5]), 2.5, 0.5),
            "trends": Prior(each, 0.5, 0.5),
            "noise slopes": Prior(slopes, *[spec.noise_slope * per_feature] * 2),
            "envelope": Prior(slopes, *[spec.envelope * per_feature] * 2),
        }

    def _factors(self, values: Values) -> Array:
        """Return the factor of each basis function in its coordinate."""
        owner = self.basis.owner
        logs = (values["overall scale"] + values["scales"])[owner] + self.warps @ values["warps"]
        return np.exp(self.first_logs + logs + values["powers"][owner] * self.stretch)

    def coordinates(self, values: Values, rows: Array) -> Array:
        """Return some rows' coordinates, before any rotation."""
        terms = self.basis.values[rows] * self._factors(values)
        return np.add.reduceat(terms, self.starts, axis=1) if len(self.starts) else terms

    def level_distances(self, values: Values) -> Array:
        """Return the distance between two levels of each compared category."""
        return np.exp(self.first_distances + values["overall scale"] + values["level scales"])

    def _polynomials(self, values: Values) -> Array:
        count = len(values["amplitudes"])
        return (
            np.exp(values["amplitudes"])[:, None] * MATERN_POLYNOMIALS[:count, : 2 ** (count - 1)]
        )

    def _trend_factors(self, values: Values) -> Array:
        return np.exp(values["overall trend"] + values["trends"])

    def gradient(self, values: Values, rows: Array, likelihood: Likelihood) -> Values:
        """Return the gradient of the log marginal likelihood of some rows."""
        data, lines, rotated = self.data.take(rows), self.lines.values[rows], self.rotated
        plain, polynomials = self.coordinates(values, rows), self._polynomials(values)
        coordinates = plain.copy()
        coordinates[:, rotated] += plain[:, rotated] @ values["rotation"]
        terms = Terms(
            coordinates=coordinates,
            polynomial=polynomials.sum(axis=0),
            envelope=np.exp(lines @ values["envelope"]),
            trend=self.trend.values[rows] * self._trend_factors(values)[self.trend.owner],
            level_distances=self.level_distances(values),
            level_variances=np.exp(values["level variances"]),
            noise=np.exp(values["noise"] + lines @ values["noise slopes"]) / data.weight,
            group_variance=float(np.exp(values["group"][0])),
        )
        by = likelihood.gradient(terms, data, self.levels[rows])
        by_plain = by.coordinates.copy()
        by_plain[:, rotated] += by_plain[:, rotated] @ values["rotation"].T
        by_factor = np.einsum("ij,ij->j", self.basis.values[rows], by_plain[:, self.coordinate])
        by_log = by_factor * self._factors(values)
        return {
            "amplitudes": polynomials @ by.polynomial,
            "noise": by.noise.sum(keepdims=True),
            "group": np.array([by.group_variance]),
            "overall scale": by_log.sum(keepdims=True) + by.level_distances.sum(),
            "scales": self.basis.sum_by_feature(by_log),
            "powers": self.basis.sum_by_feature(by_log * self.stretch),
            "warps": by_log @ self.warps,
            "rotation": plain[:, rotated].T @ by.coordinates[:, rotated],
            "level scales": by.level_distances,
            "level variances": by.level_variances,
            "overall trend": by.trend.sum(keepdims=True),
            "trends": self.trend.sum_by_feature(by.trend),
            "noise slopes": by.noise @ lines,
            "envelope": by.envelope @ lines,
        }

    def covariance(self, values: Values, data: Dataset) -> Covariance:
        """Return the covariance that `values` give to any rows."""
        slopes = values["noise slopes"]
        logs = (
            self.lines.map.times(slopes[:, np.newaxis])(data.points)[:, 0]
            - self.lines.centre @ slopes
        )
        noise = np.exp(values["noise"] + logs) / data.weight
        return Covariance(self._kernel(values), noise, float(np.exp(values["group"][0])))

    def _kernel(self, values: Values) -> Kernel:
        factors, sizes, envelope = (
            self._factors(values),
            self._trend_factors(values),
            values["envelope"],
        )
        blocks = []
        for j, (feature, leading) in enumerate(
            zip(self.features.features, self.basis.blocks, strict=True)
        ):
            own = factors[self.basis.owner == j]
            blocks.append(leading @ own[:, np.newaxis] if feature.ordered else leading * own)
        coordinates = self.features.times(blocks)
        if len(self.rotated):
            rotation = np.eye(len(self.starts))
            rotation[np.ix_(self.rotated, self.rotated)] += values["rotation"]
            coordinates = Projection(coordinates, [rotation])
        return Kernel(
            coordinates=coordinates,
            metric=self.spec.metric,
            polynomial=self._polynomials(values).sum(axis=0)
            / np.exp(2 * self.lines.centre @ envelope),
            envelope=self.lines.map.times(envelope[:, np.newaxis]) if envelope.any() else None,
            trend=self.features.times(
                [s * b for s, b in zip(sizes, self.trend.blocks, strict=True)]
            ),
            trend_centre=self.trend.centre * sizes[self.trend.owner],
            categories=self.categories,
            level_distances=self.level_distances(values),
            level_variances=np.exp(values["level variances"]),
            nugget=NUGGET,
        )


def _first_scales(relevance: Array, metric: str) -> Array:
    """Return inverse length scales that favour the features with an additive effect a little."""
    scales = (relevance + 0.1 * relevance.mean() + 1e-12) ** 0.25
    return scales / np.linalg.norm(scales, 1 if metric == "cityblock" else 2)


def _line(feature: Feature) -> Array:
    """Return the few directions in a basis along which the noise and the envelope may change."""
    if LEVELS in feature.effects:
        return np.eye(feature.width)
    return feature.by_rank[:, np.newaxis] if feature.ordered else np.eye(feature.width)[:, :2]


def _warp_root(feature: Feature, deviation: float) -> Array:
    """Return the root of the prior covariance of the logarithms of a feature's factors."""
    count = len(feature.by_value)
    if not feature.ordered or count == 1:
        return 0.3 * (count > 1) * np.eye(count)
    position = np.linspace(0, 1, count)
    values, vectors = np.linalg.eigh(np.exp(-np.abs(position[:, np.newaxis] - position) / 0.3))
    return deviation * (vectors * np.sqrt(values)) @ vectors.T
