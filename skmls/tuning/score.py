"""What the search minimises: a negative log-likelihood of the leave-one-out residuals.

A difference of 1 is about what one parameter gains by fitting noise, so priors and tolerances can
be stated without regard to the data.
"""

import math

import numpy as np

from skmls._typing import Array

# A residual counts as sqrt(r² + _KNEE * mean r²): a few hard sites must not steer the search alone.
_KNEE = 2.0
# Errors below this share of the targets' spread are rounding, and all equally good.
_FLOOR = 1e-9


def effective_count(weight: Array) -> float:
    """Return Kish's number of equally weighted sites that would tell as much."""
    share = weight / weight.sum()
    return float(1.0 / (share @ share))


def score(size: Array, weight: Array) -> float:
    """Return the score of residuals with the norms `size`."""
    share = weight / weight.sum()
    return effective_count(weight) * math.log(share @ _softened(size, share))


def score_weights(size: Array, weight: Array) -> Array:
    """Return the weights that give a sum of squares the gradient of `score`."""
    share = weight / weight.sum()
    soft = _softened(size, share)
    return (
        effective_count(weight) * share * (1 / soft + _KNEE * (share @ (1 / soft))) / (share @ soft)
    )


def _softened(size: Array, share: Array) -> Array:
    return np.sqrt(size**2 + _KNEE * (share @ size**2) + _FLOOR**2)
