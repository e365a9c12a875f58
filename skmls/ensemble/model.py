"""From a raw table to a blend of members, and from there to predictions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble.blend import Blend, fit_blend
from skmls.ensemble.gaps import Filler, fit_filler
from skmls.ensemble.members import Fit, Member, Prediction, Sample
from skmls.ensemble.rows import as_rows, merge
from skmls.ensemble.tables import fit_table
from skmls.ensemble.views import taper
from skmls.inference.robust import row_factors
from skmls.inputs.columns import DATE
from skmls.inputs.frames import DATE_PARTS, Column

_MAX_PLACES = 3


class Layout(NamedTuple):
    """What the columns are, with the parts of the dates after the table's own."""

    categorical: Array
    period: Array
    n_own: int


def lay_out(columns: Sequence[Column], period: Array) -> Layout:
    """Return the layout of the values that `inputs.frames` reads."""
    parts = np.tile(list(DATE_PARTS.values()), sum(column.kind == DATE for column in columns))
    categorical = np.append([column.levels is not None for column in columns], np.isinf(parts))
    return Layout(categorical, np.append(period, parts), len(columns))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The members that have weight, and their blend. They predict standardised targets."""

    filler: Filler
    fits: list[Fit]
    widths: list[int]  # how many of the filled columns each fit reads, from the first
    blend: Blend
    n_places: int  # how many of them the blend's weights vary along
    centre: Array
    scale: float
    low: Array  # of the standardised targets
    high: Array

    def members(self, points: Array, runner: Runner, variance: bool) -> list[Prediction]:
        """Return each member's prediction at filled points."""
        fits = runner.progress(zip(self.fits, self.widths, strict=True), "Members", len(self.fits))
        quiet = Runner(runner.n_jobs)
        return [fit.predict(points[:, :width], quiet, variance) for fit, width in fits]

    def predict(self, points: Array, runner: Runner) -> Array:
        """Return the mean of the targets at each row of raw `points`."""
        points = self.filler(points)
        predictions = self.members(points, runner, self.blend.needs_variance)
        return self.restored(self.blend.predict(points[:, : self.n_places], predictions, runner))

    def restored(self, values: Array) -> Array:
        """Return blended values in the targets' units, and within a range of their range."""
        free = (self.high - self.low) / 2
        low, high = self.low - free, self.high + free
        tame = values.clip(low, high) + taper(values, low, high, free + 1e-100)
        return self.centre + self.scale * tame


class Fitted(NamedTuple):
    """An ensemble, and what fitting it showed."""

    ensemble: Ensemble
    sample: Sample  # merged, filled and standardised
    left_out: Array  # the blend's, standardised
    members: dict[str, Any]

    @property
    def rmse(self) -> float:
        """The blend's left-out error, in the targets' units."""
        return self.ensemble.scale * _rmse(self.sample, self.left_out)


def _rmse(sample: Sample, values: Array) -> float:
    return float(
        np.sqrt(np.average(np.sum((sample.y - values) ** 2, axis=1), weights=sample.weight))
    )


def _standardised(sample: Sample) -> tuple[Sample, Array, float]:
    """Return the sample with targets of mean 0 and variance 1, and their centre and scale."""
    centre = sample.y[0] + np.average(sample.y - sample.y[0], axis=0, weights=sample.weight)
    size = np.abs(sample.y - centre).max() or 1.0  # taken out first, lest the squares underflow
    y = (sample.y - centre) / size
    spread = np.sqrt(np.average(np.mean(y**2, axis=1), weights=sample.weight)) or 1.0
    return sample._replace(y=y / spread), centre, float(size * spread)


def fit_ensemble(sample: Sample, layout: Layout, runner: Runner) -> Fitted:
    """Return the ensemble of a merged sample."""
    sample, centre, scale = _standardised(sample)
    filler = fit_filler(sample.points, np.flatnonzero(~layout.categorical))
    flags = len(filler.flagged)
    categorical = np.append(layout.categorical, np.zeros(flags, dtype=bool))
    period = np.append(layout.period, np.full(flags, np.inf))
    sample = sample._replace(points=filler(sample.points), period=period)
    members: list[Member] = fit_table(as_rows(sample, categorical), categorical, period, runner)
    widths = [len(period)] * len(members)
    blend, used, weights, left_out = fit_blend(members, sample, False, runner)
    ensemble = Ensemble(
        filler=filler,
        fits=[members[k].fit for k in used],
        widths=[widths[k] for k in used],
        blend=blend,
        n_places=0,
        centre=centre,
        scale=scale,
        low=sample.y.min(axis=0),
        high=sample.y.max(axis=0),
    )
    summary = {
        "description": np.array([member.description for member in members]),
        "left_out_rmse": scale * np.array([_rmse(sample, m.left_out.value) for m in members]),
        "weight": weights,
    }
    return Fitted(ensemble, sample, left_out, summary)


def fit_robustly(sample: Sample, layout: Layout, rounds: int, runner: Runner) -> Fitted:
    """Return the ensemble of one target, after `rounds` of bisquare reweighting.

    The residuals are left-out ones, since a member may pass through a wild value. The first fit is
    to a clipped target: one wild enough would leave every member flat.
    """
    sample = merge(sample)
    if not rounds:
        return fit_ensemble(sample, layout, runner)
    y, factor = sample.y[:, 0], np.ones(len(sample.y))
    low, high = np.quantile(y, [0.05, 0.95])
    clipped = sample.y.clip(1.5 * low - 0.5 * high, 1.5 * high - 0.5 * low)
    fitted = fit_ensemble(sample._replace(y=clipped), layout, runner)
    for _ in range(rounds):
        kept, expected = factor > 0, np.empty(len(y))
        expected[kept] = fitted.ensemble.restored(fitted.left_out)[:, 0]
        if not kept.all():
            expected[~kept] = fitted.ensemble.predict(sample.points[~kept], runner)[:, 0]
        factor = row_factors(y, expected, sample.weight)
        fitted = fit_ensemble(merge(sample._replace(weight=sample.weight * factor)), layout, runner)
    return fitted
