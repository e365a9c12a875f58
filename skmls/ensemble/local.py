"""The blend for one to three features, whose weights vary by place."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner, slices
from skmls.ensemble.adaptive import SplineFit, fit_splines
from skmls.ensemble.blend import BIAS_FACTOR, Blended, Mixed
from skmls.ensemble.evidence import design_effect
from skmls.ensemble.handover import LOST, Reach, confine, distrust, inheritance
from skmls.ensemble.members import Fit, LocalFit, Member
from skmls.ensemble.places import PlaceWeights, fit_places
from skmls.ensemble.rows import Rows
from skmls.ensemble.spread import fit_spread_by_place
from skmls.ensemble.windows import fit_windows

_FOLDS = 3
# As shares of the mean: the least noise at a place, for the blend and for the splines. Quiet places
# must not outvote the ones that make the error.
_QUIET, _SPLINE_QUIET = 0.1, 1e-3
_BATCH = 65536


@dataclass(frozen=True, eq=False)
class PlaceBlend:
    """Members and their weights by place. Those with no weight are kept for the gaps.

    Attributes
    ----------
    errors : ndarray of shape (n_members,)
        The mean squared left-out errors.
    usual : ndarray of shape (n_members,)
        The variance, in units of an observation's, up to which a member is trusted. It is infinite
        for the members for tables, which read all the columns and keep their weight.
    bounds : ndarray of shape (2,)
        The targets' range.
    """

    fits: list[Fit]
    weights: PlaceWeights
    errors: Array
    usual: Array
    bounds: Array

    @cached_property
    def _reach(self) -> Reach:
        return Reach()

    @cached_property
    def _far(self) -> Array:
        """The lowest and the highest corner of a box a thousand times the size of the data."""
        ends = np.array([rank.knots[[0, -1]] for rank in self.weights.ranks]).T
        repeats = np.isfinite([rank.period for rank in self.weights.ranks])
        return ends + np.outer([-1, 1], np.where(repeats, np.inf, 1e3 * (ends[1] - ends[0])))

    def mix(self, points: Array, runner: Runner, variance: bool = False) -> Mixed:
        """Predict at each row of `points`."""
        batches, quiet = slices(len(points), _BATCH), Runner(runner.n_jobs)
        parts = [
            self._mix(points[batch], quiet, variance)
            for batch in runner.progress(batches, "Queries", len(batches))
        ]
        return Mixed(*map(np.concatenate, zip(*parts, strict=True)))

    def _mix(self, points: Array, runner: Runner, variance: bool) -> Mixed:
        weights, local = self.weights.at(points), np.isfinite(self.usual)
        asked, scout = weights > 0, _scout(self.errors, self.usual)
        asked[:, scout] = True
        answers = self._ask(asked, points, runner, variance)
        # The members for tables keep their weight, but are doubted as much as the scout is.
        doubted = weights * distrust(np.where(local, answers[2], answers[2][:, [scout]]))
        gap = np.flatnonzero(doubted.any(axis=1))
        answers[:, gap] += self._ask(~asked[gap] & local, points[gap], runner, variance)
        values, variances, strain = answers
        deviation = ((weights - doubted) * np.sqrt(variances)).sum(axis=1)
        shares, excess = inheritance(self.errors[local], strain[gap][:, local])
        ignorance = np.zeros(len(points))
        ignorance[gap] = doubted[gap].sum(axis=1) * excess
        weights[np.ix_(gap, local)] += (doubted[gap] @ local)[:, np.newaxis] * shares
        weights -= doubted * local
        value = (weights * values).sum(axis=1, keepdims=True)
        tame = confine(value, *self.bounds)
        return Mixed(
            value=tame,
            variance=deviation**2,
            disagreement=np.maximum(weights * (values - value) ** 2, 0.0).sum(axis=1),
            strain=np.minimum(variances[:, scout], LOST),
            ignorance=ignorance + (tame - value)[:, 0] ** 2,
        )

    def _ask(self, asked: Array, points: Array, runner: Runner, variance: bool) -> Array:
        """Return the members' values, variances and strains where `asked`, and zero elsewhere."""
        answers = values, variances, strain = np.zeros((3, *asked.shape))
        for k in np.flatnonzero(asked.any(axis=0)):
            fit, which = self.fits[k], np.flatnonzero(asked[:, k])
            if np.isinf(self.usual[k]):
                answer = fit.predict(points[which], runner, variance)
                if answer.variance is not None:
                    variances[which, k] = BIAS_FACTOR * answer.variance
            else:
                # Farther than this, nothing more changes but that powers overflow.
                places = points[which, : len(self.weights.ranks)].clip(*self._far)
                answer = fit.predict(places, runner, True)
                variances[which, k] = answer.variance
                strain[which, k] = answer.variance / self.usual[k] + self._reach.bias(fit, places)
            values[which, k] = answer.value[:, 0]
        return answers


def _scout(errors: Array, usual: Array) -> int:
    """Return the best of the members that can tell how far a query is from the data."""
    return int(np.argmin(np.where(np.isfinite(usual), errors, np.inf)))


def fit_by_place(rows: Rows, period: Array, others: list[Member], runner: Runner) -> Blended:
    """Return the blend of local fits to `rows`, and of the members for tables, `others`."""
    bounds = np.array([rows.y.min(), rows.y.max()])
    members = _confined(fit_windows(rows, period, runner), bounds)
    noise, shared = _pilot_noise(members, rows, period)
    if len(period) == 1 and np.isinf(period[0]):
        others = fit_splines(rows, shared * (noise + _SPLINE_QUIET * noise.mean())) + others
    members += _confined(others, bounds)
    weights, error = fit_places(members, rows, period, noise / noise.mean() + _QUIET, _FOLDS)
    errors = np.array([rows.mean_square(rows.y - member.left_out.value) for member in members])
    errors = np.maximum(errors, 1e-200)
    usual = np.array([_usual(m, errors.min() / e) for m, e in zip(members, errors, strict=True)])
    blend = PlaceBlend([member.fit for member in members], weights, errors, usual, bounds)
    at_rows, none = weights.at(rows.points), np.zeros(len(error))
    strain = np.clip(np.asarray(members[_scout(errors, usual)].left_out.variance), 0.0, LOST)
    left_out = Mixed(rows.y - error[:, np.newaxis], none, none, strain, none)
    return Blended(blend, members, np.average(at_rows, axis=0, weights=rows.weight), left_out)


def _confined(members: list[Member], bounds: Array) -> list[Member]:
    """Return the members with left-out values as tame as the predictions will be."""
    return [
        m._replace(left_out=m.left_out._replace(value=confine(m.left_out.value, *bounds)))
        for m in members
    ]


def _pilot_noise(members: list[Member], rows: Rows, period: Array) -> tuple[Array, float]:
    """Return the variance of the noise at each row, and the groups' design effect."""
    error = fit_places(members, rows, period, np.ones(len(rows.y)), 1)[1]
    spread = fit_spread_by_place(rows, error, period)[0].at(rows.points)
    noise = spread**2 * rows.mean_square((error / spread)[:, np.newaxis])
    return np.maximum(noise, 1e-100), design_effect(rows, error / spread)


def _usual(member: Member, merit: float) -> float:
    """Return the variance up to which a member is trusted; `merit` is 1 for the best.

    On exact data the best members amplify noise at most rows, and leaving out has vouched for that.
    """
    if not isinstance(member.fit, LocalFit | SplineFit) or member.left_out.variance is None:
        return np.inf
    return max(1.0, 2 * float(np.quantile(member.left_out.variance, 0.9)) * merit**2)
