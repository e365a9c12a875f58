"""What the search minimises: a negative log-likelihood of the errors at left-out sites.

A difference of 1 is about what one parameter gains by fitting noise, so priors and tolerances can
be stated without regard to the data.
"""

import math
from typing import NamedTuple

import numpy as np

from skmls._typing import Array

# An error counts as the root of this share of its own square, and the rest of the mean square: a
# few hard sites must not steer the search alone.
_OWN = 0.15
# Errors below this share of the targets' spread are rounding, and all equally good.
FLOOR = 1e-9


class Errors(NamedTuple):
    """A candidate's errors at some left-out sites, in standard units."""

    residual: Array  # (sites, targets)
    slopes: Array  # (sites, parameters): of `size`, in the logarithms of the parameters, if wanted

    @property
    def size(self) -> Array:
        """Each residual's norm."""
        return np.sqrt(np.einsum("qt,qt->q", self.residual, self.residual))


def joined(parts: list[Errors]) -> Errors:
    """Return the errors at several sets of sites as one."""
    return parts[0] if len(parts) == 1 else Errors(*map(np.vstack, zip(*parts, strict=True)))


def effective_count(weight: Array) -> float:
    """Return Kish's number of equally weighted sites that would tell as much."""
    share = weight / weight.sum()
    return float(1.0 / (share @ share))


def log_error(size: Array, weight: Array, floor: float = FLOOR) -> float:
    """Return the score for each site: the logarithm of a softened RMS of the errors' `size`."""
    share = weight / weight.sum()
    return math.log(share @ _softened(size, share, floor))


def square_weights(size: Array, weight: Array, floor: float) -> Array:
    """Return the weights that give half a sum of squares the gradient of `log_error`."""
    share = weight / weight.sum()
    soft = _softened(size, share, floor)
    return share * (_OWN / soft + (1 - _OWN) * (share @ (1 / soft))) / (share @ soft)


def _softened(size: Array, share: Array, floor: float) -> Array:
    squares = size * size
    return np.sqrt(_OWN * squares + ((1 - _OWN) * (share @ squares) + floor**2))
