"""Classes as targets for least squares, and the members' values as calibrated probabilities.

Each member fits the share of each class. A class's logit is a non-negative blend of the members'
shares and of their logarithms, with the weights that give the least log loss on left-out rows.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.engines.thinning import spread_out
from skmls.ensemble.blend import fit_blend
from skmls.ensemble.gaps import Filler
from skmls.ensemble.members import Fit, Sample
from skmls.ensemble.model import Layout, describe, standardise
from skmls.ensemble.rows import Rows, merge
from skmls.ensemble.tables import fit_table

# Below about this share, or half the class's own if that is less, the logarithm gives way.
_FLOOR = 0.05
# The logit's slope at an even share. It puts shares on the scale of their logarithms.
_SLOPE = 4.0
# The penalty on the weights' distance from those of the least-squares blend, and on the offsets.
_STIFFNESS = 3.0
_LEAST_ROWS, _MAX_VALUES = 2000, 4_000_000


class Shares(NamedTuple):
    """The way from the members' values to the classes' shares."""

    matrix: Array  # (targets, classes)
    priors: Array  # each class's share of the rows
    floors: Array

    def curves(self, values: Array) -> Array:
        """Return (rows, classes, 2): a softened logarithm of each share, and a multiple of it."""
        shares = np.clip(self.priors + values @ self.matrix, -1.0, 2.0)
        soft = (shares + np.sqrt(shares**2 + 4 * self.floors**2)) / 2
        return np.stack([np.log(np.maximum(soft, 1e-100)), _SLOPE * shares], axis=-1)


@dataclass(frozen=True, eq=False)
class ClassEnsemble:
    """The members that have weight, and how their values become logits."""

    filler: Filler
    fits: list[Fit]
    shares: Shares
    weights: Array  # (members, 2)
    offsets: Array

    def log_probabilities(self, points: Array, runner: Runner) -> Array:
        """Return the logarithm of each class's probability at each row of raw `points`."""
        points, logits = self.filler(points), np.tile(self.offsets, (len(points), 1))
        for k in runner.progress(range(len(self.fits)), "Members", len(self.fits)):
            values = self.fits[k].predict(points, Runner(runner.n_jobs)).value
            logits += self.shares.curves(values) @ self.weights[k]
        return special.log_softmax(logits, axis=1)


class FittedClasses(NamedTuple):
    """An ensemble for classes, and what fitting it showed."""

    ensemble: ClassEnsemble
    loss: float
    members: dict[str, Any]


def fit_classes(sample: Sample, codes: Array, layout: Layout, runner: Runner) -> FittedClasses:
    """Return the ensemble for rows without targets, whose classes are numbered from 0."""
    # At the corners of a regular simplex, squared errors add up to the Brier score.
    corners = linalg.helmert(codes.max() + 1).T
    sample = merge(sample._replace(y=corners[codes]))
    rows, layout, filler, centre, scale = standardise(sample, layout)
    members = fit_table(rows, layout.categorical, layout.period, runner)
    priors = np.maximum(centre @ corners.T + 1 / len(corners), 1e-12)
    shares = Shares(scale * corners.T, priors, np.minimum(priors / 2, _FLOOR))
    some = spread_out(len(rows.y), max(_MAX_VALUES // (len(corners) * len(members)), _LEAST_ROWS))
    curves = np.concatenate([shares.curves(m.left_out.value[some]) for m in members], axis=-1)
    truth, first = (sample.y[some] @ corners.T).argmax(axis=1), fit_blend(members, rows).mean_weight
    weights, offsets, loss = _calibrate(curves, truth, rows.take(some), first)
    total = weights.sum(axis=1)
    used = np.flatnonzero(total)
    ensemble = ClassEnsemble(filler, [members[k].fit for k in used], shares, weights[used], offsets)
    mean_weight = total / total.sum() if len(used) else np.eye(len(members))[0]
    return FittedClasses(ensemble, loss, describe(members, mean_weight, rows, scale))


def _calibrate(curves: Array, truth: Array, rows: Rows, first: Array) -> tuple[Array, Array, float]:
    """Return the weights of `curves`, each class's offset, and the log loss to expect."""
    n_classes, count = curves.shape[1:]
    start = np.append(np.column_stack([first, 0 * first]), np.zeros(n_classes))
    hits = truth[:, np.newaxis] == np.arange(n_classes)

    def loss(values: Array, stiffness: float = _STIFFNESS) -> tuple[float, Array]:
        logs = special.log_softmax(curves @ values[:count] + values[count:], axis=1)
        excess, away = (np.exp(logs) - hits) * rows.weight[:, np.newaxis], values - start
        slope = np.append(np.tensordot(excess, curves), excess.sum(axis=0)) + stiffness * away
        return stiffness * away @ away / 2 - rows.weight @ logs[hits], slope

    bounds = [(0, None)] * count + [(None, None)] * n_classes
    options = {"ftol": 1e-13, "maxiter": 300}
    best = optimize.minimize(loss, start, jac=True, bounds=bounds, options=options).x
    # As in Akaike's criterion, each value that was fitted flatters the summed loss by up to 1.
    fitted = np.count_nonzero(best[:count]) / 2 + n_classes - 1
    return (
        best[:count].reshape(-1, 2),
        best[count:],
        float((loss(best, 0.0)[0] + fitted) / rows.weight.sum()),
    )
