"""What the search minimises: a negative log-likelihood of the errors at left-out sites.

A difference of 1 is about what one parameter gains by fitting noise, so priors and tolerances can
be stated without regard to the data.
"""

import math
from typing import NamedTuple

import numpy as np

from skmls._typing import Array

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


def mean_square(size: Array, weight: Array, floor: float = FLOOR) -> float:
    """Return the weighted mean square of the errors' `size`, and of a `floor` under them."""
    return float(weight @ size**2 / weight.sum() + floor**2)


def log_error(size: Array, weight: Array, floor: float = FLOOR) -> float:
    """Return the score for each site: the logarithm of the errors' root mean square."""
    return math.log(mean_square(size, weight, floor)) / 2
