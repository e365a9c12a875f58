"""What the search minimises: a negative log-likelihood of the errors at left-out sites.

A difference of 1 is about what one parameter gains by fitting noise, so priors and tolerances can
be stated without regard to the data.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.local.recipe import Recipe

# An error counts as sqrt(r² + _KNEE * mean r²): a few hard sites must not steer the search alone.
_KNEE = 2.0
# Errors below this share of the targets' spread are rounding, and all equally good.
_FLOOR = 1e-9


class Errors(NamedTuple):
    """A candidate's errors at some left-out sites, in standard units."""

    residual: Array  # (sites, targets)
    slopes: Array  # (sites, parameters): of `size`, in the logarithms of the parameters, if wanted

    @property
    def size(self) -> Array:
        """Each residual's norm."""
        return np.sqrt(np.einsum("qt,qt->q", self.residual, self.residual))


class Stratum(Protocol):
    """Sites that are left out in one way. Each stratum has its own variance in the likelihood."""

    @property
    def weight(self) -> Array:
        """The weights of the sites to leave out."""

    @property
    def share(self) -> float:
        """The share of the queries that the stratum stands for."""

    @property
    def buffered(self) -> bool:
        """Whether it tests the ground between the sites."""

    def errors(self, recipes: Sequence[Recipe], which: slice, runner: Runner) -> list[Errors]:
        """Return each recipe's errors at some sites. The recipes differ in the count only."""


def effective_count(weight: Array) -> float:
    """Return Kish's number of equally weighted sites that would tell as much."""
    share = weight / weight.sum()
    return float(1.0 / (share @ share))


def log_error(size: Array, weight: Array) -> float:
    """Return the score for each site: the logarithm of a softened mean of the errors' `size`."""
    share = weight / weight.sum()
    return math.log(share @ _softened(size, share))


def square_weights(size: Array, weight: Array) -> Array:
    """Return the weights that give half a sum of squares the gradient of `log_error`."""
    share = weight / weight.sum()
    soft = _softened(size, share)
    return share * (1 / soft + _KNEE * (share @ (1 / soft))) / (share @ soft)


def _softened(size: Array, share: Array) -> Array:
    squares = size * size
    return np.sqrt(squares + (_KNEE * (share @ squares) + _FLOOR**2))
