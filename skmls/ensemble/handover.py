"""Away from the data, hand each member's weight over to those that still know something.

A member's *strain* at a query is the squared error to expect of it there, beyond its left-out
error and in units of that. The constants here act in `predict`, so saved models depend on them.
"""

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.ensemble.members import Fit, LocalFit
from skmls.ensemble.views import taper

# Between these strains, a member gives up its weight.
_TRUSTED, LOST = 1.0, 4.0
# A window copes with a gap of this share of its depth, plus this many spacings of its sites.
_GAP_SHARE, _GAP_SPACINGS = 0.15, 2.0
# Up to this share of such a gap, it does not strain at all.
_EASY = 0.6
# In ranges of the targets, beyond their range: predictions bend from one and never reach the other.
_BEND, _LIMIT = 0.15, 0.249


class Reach:
    """Measures how far a window's polynomial is carried from its sites."""

    def __init__(self) -> None:
        self._trees: dict[tuple[int, bytes], KDTree] = {}

    def bias(self, fit: Fit, points: Array) -> Array:
        """Return the strain that bias adds to a window's variance.

        Bias grows as one power of the distance more than the polynomial does. And across a line of
        sites the variance shows nothing, since the directions that they leave open are dropped.
        """
        if not isinstance(fit, LocalFit):
            return np.zeros(len(points))
        power = 2 * fit.recipe.degree + 2
        return np.maximum(self._gap(fit, points) ** power - _EASY**power, 0.0)

    def _gap(self, fit: LocalFit, points: Array) -> Array:
        """Return the distance to the nearest site, over the largest that the window copes with."""
        recipe, sites, gap = fit.recipe, fit.training.data.sites.points, np.zeros(len(points))
        size = recipe.n_neighbors
        if size is None or size >= len(sites):
            return gap
        key = id(fit.points), recipe.scale.tobytes()
        if key not in self._trees:
            self._trees[key] = KDTree(_flatten(fit, sites))
        tree, points = self._trees[key], _flatten(fit, points)
        coped = _GAP_SHARE + _GAP_SPACINGS * size ** (-1 / max((~recipe.ignored).sum(), 1))
        near, site = tree.query(points)
        # The nearest site's window bounds the query's own, and most often settles the matter.
        nearest, which = np.unique(site, return_inverse=True)
        least_depth = tree.query(tree.data[nearest], [size])[0][which, 0] - 2 * near
        unsure = np.flatnonzero(near > np.maximum(_EASY * coped * least_depth, 0.0))
        near, far = near[unsure], tree.query(points[unsure], [size])[0][:, 0]
        gap[unsure] = near / np.maximum(far - near, 1e-6 * far) / coped
        return gap


def _flatten(fit: LocalFit, points: Array) -> Array:
    """Return coordinates in which distances are about the fit's. A period becomes a circle."""
    scale, period = fit.recipe.scale, fit.recipe.period
    repeats = np.isfinite(period)
    angle = 2 * np.pi * (points[:, repeats] % period[repeats]) / period[repeats]
    radius = period[repeats] / scale[repeats] / (2 * np.pi)
    straight = (points - fit.points[0])[:, ~repeats] / scale[~repeats]
    return np.hstack([straight, radius * np.cos(angle), radius * np.sin(angle)])


def distrust(strain: Array) -> Array:
    """Return the share of its weight that a member gives up, rising smoothly from 0 to 1."""
    t = np.log(np.clip(strain, _TRUSTED, LOST) / _TRUSTED) / np.log(LOST / _TRUSTED)
    return t * t * (3 - 2 * t)


def inheritance(errors: Array, strain: Array) -> tuple[Array, Array]:
    """Return each member's share of the weight given up, and the squared error that they add.

    Shares fall as the square of the expected error, lest many poor members outweigh a good one.
    """
    expected = errors * (1 + strain)
    shares = (expected.min(axis=1, keepdims=True) / expected) ** 2
    shares /= shares.sum(axis=1, keepdims=True)
    return shares, (shares * (expected - errors.min())).sum(axis=1)


def confine(values: Array, low: float, high: float) -> Array:
    """Return `values`, bent smoothly so that none is far outside the targets' range."""
    bend, room = _BEND * (high - low), (_LIMIT - _BEND) * (high - low) + 1e-100
    return values.clip(low - bend, high + bend) + taper(values, low - bend, high + bend, room)
