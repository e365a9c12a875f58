"""What the search minimises: a sum of terms, each a count times the logarithm of an RMSE.

That is a negative log-likelihood. A parameter that fits only noise lowers it by about 1, so priors
and tolerances can be stated without regard to the data.
"""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array

# The terms: sites left out singly or with their groups, and probes near the sites or far from them.
SITES, GROUPS, NEAR, FAR = range(4)
# Errors below this share of the targets' standard deviation are rounding, and all equally good.
FLOOR = 1e-9


class Cases(NamedTuple):
    """The points at which candidates are tested, and the values to predict, in standard units."""

    points: Array
    values: Array
    weight: Array
    term: Array
    site: Array  # the site to leave out; -1 at a probe
    rank: Array  # ascending; a candidate that can afford k left-out sites meets the ranks below k


class Errors(NamedTuple):
    """A candidate's errors at some cases, in standard units."""

    residual: Array  # (cases, targets)
    gradients: Array  # (cases, parameters): of `size`, in the logarithms of the parameters

    @property
    def size(self) -> Array:
        """Each residual's norm."""
        return np.sqrt(np.einsum("qt,qt->q", self.residual, self.residual))


def effective_count(weight: Array) -> float:
    """Return Kish's effective sample size."""
    share = weight / weight.sum()
    return float(1.0 / (share @ share))
