"""Turn least-squares fits of the classes' indicators into calibrated probabilities.

A class's logit is a non-negative sum of the members' shares and of their logarithms, with the
weights that give the least log loss on left-out rows.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from skmls._typing import Array
from skmls.engines.thinning import spread_out
from skmls.ensemble import budgets
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.stacking import Stacked
from skmls.predictors.models import ClassShares

# See `ClassShares`. A floor is at most half its class's share, and the slope is the logit's at 1/2.
_LIMITS, _FLOOR, _SLOPE = np.array([-1.0, 2.0]), 0.05, 4.0
# The penalty on the weights' distance from those of the least-squares stack, and on the offsets.
_PENALTY = 3.0
_MOST_VALUES = 4_000_000


class Calibration(NamedTuple):
    """The multinomial logistic regression on the members' shares."""

    shares: ClassShares
    weights: Array  # (members, 2)
    offsets: Array
    log_probabilities: Array  # of each row, from its left-out values
    optimism: float  # by which fitting the weights lowered their mean log loss


def calibrate(
    stacked: Stacked, data: Dataset, classes: Array, matrix: Array, priors: Array
) -> Calibration:
    """Return the calibration. A member's shares are the `priors` plus its values times `matrix`."""
    shares = ClassShares(matrix, priors, _LIMITS, np.minimum(priors / 2, _FLOOR), _SLOPE)
    values = [member.left_out.value for member in stacked.members]
    some = spread_out(
        len(classes), max(_MOST_VALUES // (len(priors) * len(values)), budgets.SAMPLE_ROWS)
    )
    features = np.concatenate([shares(value[some]) for value in values], axis=-1)
    weights, offsets = _fit_logits(features, classes[some], data.weight[some], stacked.mean_weights)
    logits = offsets + sum(shares(v) @ w for v, w in zip(values, weights, strict=True) if w.any())
    # As in Akaike's criterion, each fitted value lowers the summed loss by up to one.
    optimism = (np.count_nonzero(weights) / 2 + len(priors) - 1) / data.weight[some].sum()
    logs = special.log_softmax(logits + np.zeros((len(classes), 1)), axis=1)
    return Calibration(shares, weights, offsets, logs, float(optimism))


def _fit_logits(
    features: Array, classes: Array, weight: Array, first: Array
) -> tuple[Array, Array]:
    """Return the weights of the (rows, classes, features) array, and each class's offset."""
    n_classes, count = features.shape[1:]
    start = np.append(np.column_stack([first, 0 * first]), np.zeros(n_classes))
    hits, flat = classes[:, np.newaxis] == np.arange(n_classes), features.reshape(-1, count)

    def loss(values: Array) -> tuple[float, Array]:
        logits = (flat @ values[:count]).reshape(hits.shape) + values[count:]
        logs, away = special.log_softmax(logits, axis=1), values - start
        excess = (np.exp(logs) - hits) * weight[:, np.newaxis]
        gradient = np.append(excess.ravel() @ flat, excess.sum(axis=0)) + _PENALTY * away
        return _PENALTY * away @ away / 2 - weight @ logs[hits], gradient

    bounds = [(0, None)] * count + [(None, None)] * n_classes
    options = {"ftol": 1e-13, "maxiter": 300}
    best = optimize.minimize(loss, start, jac=True, bounds=bounds, options=options).x
    return best[:count].reshape(-1, 2), best[count:]
