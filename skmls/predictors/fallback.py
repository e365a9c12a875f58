"""Away from the data, move the weight of a local member to those that are still reliable.

A member's *extrapolation score* at a query is the squared error to expect of it there, beyond its
left-out error and in units of that error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.predictors.base import Predictor
from skmls.predictors.features import soft_clip
from skmls.predictors.local import MovingLeastSquares


@dataclass(frozen=True, eq=False)
class Fallback:
    """When a member gives up its weight, and to whom.

    Attributes
    ----------
    errors : ndarray of shape (n_members,)
        The mean squared left-out errors.
    usual_variance : ndarray of shape (n_members,)
        The variance at which a local member's score is one. It is infinite for a global member,
        which reads all the columns and keeps its weight.
    is_successor : ndarray of shape (n_members,)
        Whether each member may take over the weight that others give up.
    trusted, lost : float
        Between these scores, a member gives up its weight.
    gap_share, gap_spacings : float
        A window's depth is the distance from its nearest site to its farthest. It copes with a gap
        of this share of its depth, plus this many spacings of its sites.
    easy_gap : float
        Up to this share of such a gap, the score does not rise at all.
    bounds : ndarray of shape (2,)
        The range of the targets.
    bend, limit : float
        In ranges beyond that range, predictions start to bend at the first, and never reach the
        second.
    """

    errors: Array
    usual_variance: Array
    is_successor: Array
    trusted: float
    lost: float
    gap_share: float
    gap_spacings: float
    easy_gap: float
    bounds: Array
    bend: float
    limit: float

    @cached_property
    def is_local(self) -> Array:
        """Whether each member is a local one."""
        return np.isfinite(self.usual_variance)

    @cached_property
    def best_local(self) -> int:
        """The position of the local member with the least left-out error."""
        return int(np.argmin(np.where(self.is_local, self.errors, np.inf)))

    @cached_property
    def _trees(self) -> dict[tuple[int, bytes], KDTree]:
        return {}

    def score(self, k: int, member: Predictor, points: Array, variance: Array | float) -> Array:
        """Return the extrapolation score of the local member at position `k`.

        A window's bias grows with the distance by one power more than its polynomial does. Across
        a line of sites, its variance alone would show nothing, since undetermined directions are
        dropped from the fit.
        """
        score = variance / self.usual_variance[k] + np.zeros(len(points))
        if isinstance(member, MovingLeastSquares):
            power = 2 * member.recipe.degree + 2
            score += np.maximum(self._gap(member, points) ** power - self.easy_gap**power, 0.0)
        return score

    def _gap(self, member: MovingLeastSquares, points: Array) -> Array:
        """Return the distance to the nearest site, divided by the most that the window can bear."""
        recipe, sites, gap = member.recipe, member.training.data.sites.points, np.zeros(len(points))
        size = recipe.n_neighbors
        if size is None or size >= len(sites):
            return gap
        key = id(member.points), recipe.scale.tobytes()
        if key not in self._trees:
            self._trees[key] = KDTree(_euclidean(member, sites))
        tree, points = self._trees[key], _euclidean(member, points)
        spacing = size ** (-1 / max((~recipe.ignored).sum(), 1))
        bearable = self.gap_share + self.gap_spacings * spacing
        near, site = tree.query(points)
        # The nearest site's window bounds the query's own, and most often shows that it is easy.
        nearest, which = np.unique(site, return_inverse=True)
        least_depth = tree.query(tree.data[nearest], [size])[0][which, 0] - 2 * near
        unsure = np.flatnonzero(near > np.maximum(self.easy_gap * bearable * least_depth, 0.0))
        near, far = near[unsure], tree.query(points[unsure], [size])[0][:, 0]
        gap[unsure] = near / np.maximum(far - near, 1e-6 * far) / bearable
        return gap

    def given_up(self, scores: Array) -> Array:
        """Return the share of its weight that a member gives up, rising smoothly from 0 to 1."""
        ratio = np.clip(scores, self.trusted, self.lost) / self.trusted
        t = np.log(ratio) / np.log(self.lost / self.trusted)
        return t * t * (3 - 2 * t)

    def successors(self, scores: Array) -> tuple[Array, Array]:
        """Return each successor's share of the weight given up, and the error that they add.

        Shares fall as the square of the expected error, so that many poor members cannot outweigh
        one good member.
        """
        errors = self.errors[self.is_successor]
        expected = errors * (1 + scores)
        shares = (expected.min(axis=1, keepdims=True) / expected) ** 2
        shares /= shares.sum(axis=1, keepdims=True)
        return shares, (shares * (expected - errors.min())).sum(axis=1)

    def confine(self, values: Array) -> Array:
        """Return `values`, bent smoothly so that none is far outside the range of the targets."""
        return confine(values, self.bounds, self.bend, self.limit)


def confine(values: Array, bounds: Array, bend: float, limit: float) -> Array:
    """Return `values`, bent from `bend` ranges beyond the `bounds` so as to stay within `limit`."""
    size = bounds[1] - bounds[0]
    low, high = bounds[0] - bend * size, bounds[1] + bend * size
    return soft_clip(values, low, high, (limit - bend) * size + 1e-100)


def _euclidean(member: MovingLeastSquares, points: Array) -> Array:
    """Return coordinates in which distances are about the member's. A period becomes a circle."""
    scale, period = member.recipe.scale, member.recipe.period
    periodic = np.isfinite(period)
    angle = 2 * np.pi * (points[:, periodic] % period[periodic]) / period[periodic]
    radius = period[periodic] / scale[periodic] / (2 * np.pi)
    straight = (points - member.points[0])[:, ~periodic] / scale[~periodic]
    return np.hstack([straight, radius * np.cos(angle), radius * np.sin(angle)])
