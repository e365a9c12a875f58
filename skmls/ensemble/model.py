"""From a raw table to a blend of members, and from there to predictions."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble.blend import Blend, Blended, Mixed, fit_blend
from skmls.ensemble.gaps import Filler, fit_filler
from skmls.ensemble.local import fit_by_place
from skmls.ensemble.members import Member, Sample
from skmls.ensemble.noise import Noise, fit_noise
from skmls.ensemble.rows import Rows, as_rows, merge
from skmls.ensemble.tables import fit_table
from skmls.ensemble.views import taper
from skmls.ensemble.wild import clipped
from skmls.inference.robust import row_factors

_MAX_PLACES = 3


class Layout(NamedTuple):
    """What the columns are, with the parts of the dates after the table's own."""

    categorical: Array
    period: Array
    n_own: int


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The members that have weight, and their blend. They predict standardised targets."""

    filler: Filler
    blend: Blend
    centre: Array
    scale: float
    low: Array  # of the standardised targets
    high: Array
    noise: Noise

    def predict(self, points: Array, runner: Runner) -> Array:
        """Return the mean of the targets at each row of raw `points`."""
        return self.restored(self.blend.mix(self.filler(points), runner).value)

    def _mix(self, points: Array, runner: Runner, variance: bool) -> tuple[Noise, Array, Mixed]:
        """Return what a band is made of: the noise, the filled points and the blend's answer."""
        points = self.filler(points)
        mixed = self.blend.mix(points, runner, variance)
        return self.noise, points, mixed._replace(value=self._tamed(mixed.value))

    def with_std(self, points: Array, runner: Runner) -> Array:
        """Return the mean and its standard error, as two columns."""
        noise, points, mixed = self._mix(points, runner, variance=True)
        mean = self.centre + self.scale * mixed.value
        return np.column_stack([mean, self.scale * noise.std(points, mixed)])

    def with_deviation(self, points: Array, runner: Runner) -> tuple[Array, Array]:
        """Return the mean, and the standardised deviation of a new observation from it."""
        noise, points, mixed = self._mix(points, runner, variance=False)
        return self.centre + self.scale * mixed.value[:, 0], noise.deviation(points, mixed)

    def confidence_band(self, points: Array, confidence: float, runner: Runner) -> Array:
        """Return the ends of the band for the mean, as two columns."""
        noise, points, mixed = self._mix(points, runner, variance=True)
        return self.centre + self.scale * noise.confidence_band(points, mixed, confidence)

    def quantiles(self, points: Array, levels: Array, runner: Runner) -> Array:
        """Return the quantiles of a new observation, a column for each level."""
        noise, points, mixed = self._mix(points, runner, variance=False)
        return self.centre + self.scale * noise.quantiles(points, mixed, levels)

    def restored(self, values: Array) -> Array:
        """Return blended values in the targets' units, and within a range of their range."""
        return self.centre + self.scale * self._tamed(values)

    def _tamed(self, values: Array) -> Array:
        free = (self.high - self.low) / 2
        low, high = self.low - free, self.high + free
        return values.clip(low, high) + taper(values, low, high, free + 1e-100)


class Fitted(NamedTuple):
    """An ensemble, and what fitting it showed."""

    ensemble: Ensemble
    left_out: Array  # the blend's, standardised
    rmse: float  # of that, in the target's units
    members: dict[str, Any]


class Standardised(NamedTuple):
    """Rows with their gaps filled, and with targets of mean 0 and variance 1."""

    rows: Rows
    layout: Layout  # with the flags of the gaps
    filler: Filler
    centre: Array
    scale: float


def standardise(sample: Sample, layout: Layout) -> Standardised:
    """Return a merged sample as the members read it."""
    centre = sample.y[0] + np.average(sample.y - sample.y[0], axis=0, weights=sample.weight)
    size = np.abs(sample.y - centre).max() or 1.0  # taken out first, lest the squares underflow
    y = (sample.y - centre) / size
    spread = np.sqrt(np.average(np.mean(y**2, axis=1), weights=sample.weight)) or 1.0
    filler = fit_filler(sample.points, np.flatnonzero(~layout.categorical))
    categorical = np.append(layout.categorical, np.zeros(len(filler.flagged), dtype=bool))
    period = np.append(layout.period, np.full(len(filler.flagged), np.inf))
    rows = as_rows(sample._replace(points=filler(sample.points), y=y / spread), categorical)
    layout = Layout(categorical, period, layout.n_own)
    return Standardised(rows, layout, filler, centre, float(size * spread))


def describe(members: list[Member], weights: Array, rows: Rows, scale: float) -> dict[str, Any]:
    """Return the table of the members that the user sees."""
    return {
        "description": np.array([member.description for member in members]),
        "left_out_rmse": scale * np.array([_rmse(rows, m.left_out.value) for m in members]),
        "weight": weights,
    }


def _rmse(rows: Rows, values: Array) -> float:
    return float(np.sqrt(rows.mean_square(rows.y - values) * rows.y.shape[1]))


def _fit_blend(rows: Rows, layout: Layout, n_places: int, runner: Runner) -> Blended:
    """Return the blend; one number alone needs none of the members for tables."""
    categorical, period, members = layout.categorical, layout.period, []
    if n_places != 1 or len(period) > 1:
        members = fit_table(rows, categorical, period, runner)
    if not n_places:
        return fit_blend(members, rows)
    places = rows._replace(points=np.ascontiguousarray(rows.points[:, :n_places]))
    return fit_by_place(places, period[:n_places], members, runner)


def _count_places(sample: Sample, layout: Layout) -> int:
    """Return the number of columns if they are few, numeric and complete, and otherwise 0."""
    own = slice(layout.n_own)
    plain = not layout.categorical[own].any() and not np.isnan(sample.points[:, own]).any()
    return layout.n_own if plain and layout.n_own <= _MAX_PLACES and len(sample.y) > 2 else 0


def fit_ensemble(
    sample: Sample, layout: Layout, runner: Runner, trust: Array | float = 1.0
) -> Fitted:
    """Return the ensemble of a merged sample with one target.

    `trust` holds the robust factors that are in the sample's weights.
    """
    n_places = _count_places(sample, layout)
    rows, layout, filler, centre, scale = standardise(sample, layout)
    blend, members, weights, left_out = _fit_blend(rows, layout, n_places, runner)
    weight = rows.weight / trust
    untrimmed = rows._replace(weight=weight / np.mean(weight / rows.repeats))
    noise = fit_noise(untrimmed, layout.period, n_places, left_out)
    ensemble = Ensemble(filler, blend, centre, scale, rows.y.min(axis=0), rows.y.max(axis=0), noise)
    rmse = scale * _rmse(rows, left_out.value)
    return Fitted(ensemble, left_out.value, rmse, describe(members, weights, rows, scale))


def fit_robustly(sample: Sample, layout: Layout, rounds: int, runner: Runner) -> Fitted:
    """Return the ensemble of one target, after `rounds` of bisquare reweighting.

    The residuals are left-out ones, since a member may pass through a wild value, and are judged
    against the noise at their place. The first fit is to a clipped target: one wild enough would
    leave every member flat.
    """
    sample = merge(sample)
    if not rounds:
        return fit_ensemble(sample, layout, runner)
    y, factor = sample.y[:, 0], np.ones(len(sample.y))
    tame = clipped(sample.y, sample.points[:, : _count_places(sample, layout)])
    fitted = fit_ensemble(sample._replace(y=tame), layout, runner)
    for _ in range(rounds):
        expected, deviation = fitted.ensemble.with_deviation(sample.points, runner)
        expected[factor > 0] = fitted.ensemble.restored(fitted.left_out)[:, 0]
        deviation /= np.median(deviation)
        factor = row_factors(y / deviation, expected / deviation, sample.weight)
        trusted = merge(sample._replace(weight=sample.weight * factor))
        fitted = fit_ensemble(trusted, layout, runner, factor[factor > 0])
    return fitted
