"""Classes as targets for least squares, and the blend's values as calibrated probabilities."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from skmls._typing import Array

_SHARES = np.linspace(-0.5, 1.5, 201)


def contrasts(n_classes: int) -> Array:
    """Return the corners of a regular simplex. Squared errors there add up to the Brier score."""
    return linalg.helmert(n_classes).T


@dataclass(frozen=True, eq=False)
class Calibration:
    """A rising function from a class's fitted share to its logit."""

    corners: Array  # (classes, targets)
    shares: Array
    logits: Array
    offsets: Array  # of each class's logit; minus infinity for one with no weight

    def log_probabilities(self, values: Array) -> Array:
        """Return the logarithm of each class's probability, given the blend's values."""
        shares = values @ self.corners.T + 1 / len(self.corners)
        logits = np.interp(shares, self.shares, self.logits) + self.offsets
        return special.log_softmax(logits, axis=1)


def _curves(shares: Array, n_classes: int) -> Array:
    """Return the share itself, and its logarithm made linear below a small share."""
    floor = 0.1 / n_classes
    soft = (shares + np.sqrt(shares**2 + 4 * floor**2)) / 2
    return np.stack([np.log(soft), shares], axis=-1)


def calibrate(
    left_out: Array, y: Array, weight: Array, corners: Array
) -> tuple[Calibration, float]:
    """Return the calibration with the least log loss on left-out values, and that loss."""
    count = len(corners)
    truth = np.rint(y @ corners.T + 1 / count)
    curves, weight = _curves(left_out @ corners.T + 1 / count, count), weight / weight.mean()
    start, stiffness = np.r_[1.0, 0.0, np.zeros(count)], np.r_[1.0, 0.1, np.full(count, 10.0)]

    def loss(values: Array) -> tuple[float, Array]:
        logs = special.log_softmax(curves @ values[:2] + values[2:], axis=1)
        excess, pull = (np.exp(logs) - truth) * weight[:, np.newaxis], stiffness * (values - start)
        slope = np.append(np.tensordot(excess, curves), excess.sum(axis=0))
        return pull @ (values - start) / 2 - weight @ np.sum(logs * truth, axis=1), slope + pull

    bounds = [(0, None)] * 2 + [(None, None)] * count
    best = optimize.minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B").x
    calibration = Calibration(corners, _SHARES, _curves(_SHARES, count) @ best[:2], best[2:])
    return calibration, float(
        -weight @ np.sum(calibration.log_probabilities(left_out) * truth, axis=1) / len(y)
    )
