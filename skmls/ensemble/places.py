"""Weights that vary by place.

The blend starts as one set of weights. Then, on ever finer lattices, each node may switch from the
blend so far to any one member, with the posterior probability that its rows' left-out errors give.
Where no member is clearly better nothing changes, so a plain curve keeps one set of weights.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import softmax

from skmls._typing import Array
from skmls.ensemble.evidence import design_effect, folds_of
from skmls.ensemble.members import LocalFit, Member
from skmls.ensemble.ranks import Ranks, bases, fit_ranks, lattices
from skmls.ensemble.rows import Rows
from skmls.ensemble.stacking import FOLDS, LEAST_WEIGHT, cross_fit
from skmls.tuning.limits import GLOBAL

# The logarithm of the likelihood is this times the squared error. Normal noise would make it a
# half, but no member is the true model. At the start, members that are near equal do best averaged.
_TEMPER, _START_TEMPER = 0.4, 0.22
# A switch pays this much squared error for a degree of freedom, beyond what leaving out charges.
_TOLL = 2.0
# The prior odds of a switch are this, times the node's share of the rows.
_ODDS = 0.5
# A node's noise is drawn towards the whole's, and a lattice's odds towards the prior, this firmly.
_PRIOR_ROWS, _PRIOR_SWITCHES = 30.0, 2.0
# Against all the windows together: the prior odds of each global polynomial, of each other member,
# and of the blend by least squares, which wins where members make up for each other.
_POLYNOMIAL, _OTHER, _STACK = 0.25, 0.5, 0.5
_LEAST_ROWS = 6
# In variances: with heavy tails, squared errors beyond this count only by their logarithm.
_LEAST_CAP = 3.0
# The fourth moment of a row's least error over the members is below this, if the noise is normal.
_NORMAL_TAIL = 0.7


@dataclass(frozen=True, eq=False)
class PlaceWeights:
    """The members' weights as smooth functions of the place.

    Attributes
    ----------
    start : ndarray of shape (n_members,)
        The weights where no node switches.
    cells : tuple of ndarray of shape (n_features,)
        The lattices on the `ranks`, from coarse to fine.
    switches : tuple of ndarray of shape (n_nodes, n_members)
        On each lattice, the weight that each node takes from the blend so far and gives a member.
    """

    start: Array
    ranks: tuple[Ranks, ...]
    cells: tuple[Array, ...]
    switches: tuple[Array, ...]

    def at(self, points: Array) -> Array:
        """Return the members' weights at each point, whose first columns are its place."""
        weights, places = np.tile(self.start, (len(points), 1)), points[:, : len(self.ranks)]
        for basis, table in zip(bases(self.ranks, self.cells, places), self.switches, strict=True):
            given = basis.matrix() @ table
            weights *= np.maximum(1 - given.sum(axis=1, keepdims=True), 0.0)
            weights += given
        return weights


class _Errors(NamedTuple):
    """A blend's standardised left-out errors, and each row's part of its degrees of freedom."""

    error: Array
    freedom: Array


class _Evidence:
    """The members' left-out errors, and the weights that some of the rows support."""

    def __init__(self, members: list[Member], rows: Rows, noise: Array) -> None:
        self.root, self.count = np.sqrt(rows.weight / noise), rows.repeats
        error = np.column_stack([rows.y - member.left_out.value for member in members])
        self.stack, stacked = cross_fit(error[:, np.newaxis], self.root**2, folds_of(rows, FOLDS))
        self.error = np.multiply(error, self.root[:, np.newaxis], out=error)
        squares, self.stack_squares = self.error**2, (stacked[:, 0] * self.root) ** 2
        totals = squares.sum(axis=0)
        self.noise = max(min(totals.min(), self.stack_squares.sum()), 1e-200) / self.count.sum()
        self.shared = design_effect(rows, stacked[:, 0] / np.sqrt(noise))
        self.cap = _cap(squares.min(axis=1) / self.count, self.noise) * self.count
        self.losses = _capped(squares, self.cap[:, np.newaxis])
        self.freedom = _freedom(members, rows, totals)
        self.prior = _prior_odds(members)

    def start(self, kept: Array) -> Array:
        """Return the posterior mean over each member alone and their blend by least squares."""
        squares = np.append(
            np.einsum("i,ij,ij->j", kept, self.error, self.error), kept @ self.stack_squares
        )
        freedom = kept @ self.freedom
        loss = squares / (self.noise * self.shared) + np.append(freedom, freedom @ self.stack)
        chance = softmax(np.log(np.append(self.prior, _STACK)) - _START_TEMPER * loss)
        weights = chance[:-1] + chance[-1] * self.stack
        weights[weights < LEAST_WEIGHT] = 0.0
        return weights / weights.sum()

    def switches(self, near: sparse.sparray, blend: _Errors) -> Array:
        """Return each node's chance of switching to each member. `near` weighs its rows."""
        count, losses = near @ self.count, near @ self.losses
        so_far = near @ _capped(blend.error**2, self.cap)
        least = np.minimum(losses.min(axis=1), so_far)
        noise = (least + _PRIOR_ROWS * self.noise) / (count + _PRIOR_ROWS) * self.shared
        gain = (so_far[:, np.newaxis] - losses) / noise[:, np.newaxis]
        gain += _TOLL * ((near @ blend.freedom)[:, np.newaxis] - near @ self.freedom)
        with np.errstate(divide="ignore"):
            support = _TEMPER * gain + np.log(count / count.sum())[:, np.newaxis]
        prior = _ODDS * self.prior / self.prior.sum()
        chance = _against_staying(support + np.log(prior))
        for _ in range(2):  # where other nodes switch to a member, this one needs less proof
            others = np.maximum(chance.sum(axis=0) - chance, 0.0)
            odds = (others + _PRIOR_SWITCHES * prior) / (1 + _PRIOR_SWITCHES)
            chance = _against_staying(support + np.log(odds))
        return np.where(chance < LEAST_WEIGHT, 0.0, chance)

    def switched(self, blend: _Errors, basis: sparse.sparray, switches: Array) -> _Errors:
        """Return the blend's errors after the nodes have switched."""
        stay = np.maximum(1 - basis @ switches.sum(axis=1), 0.0)
        error, freedom = stay * blend.error, stay * blend.freedom
        moved = np.flatnonzero(basis @ switches.any(axis=1))
        given = basis[moved] @ switches
        error[moved] += np.einsum("ij,ij->i", given, self.error[moved])
        freedom[moved] += np.einsum("ij,ij->i", given, self.freedom[moved])
        return _Errors(error, freedom)


def _prior_odds(members: list[Member]) -> Array:
    """Return each member's odds. The windows are many and alike, so they share theirs."""
    sizes = [m.fit.recipe.n_neighbors if isinstance(m.fit, LocalFit) else None for m in members]
    share = 1 / (len(sizes) - sizes.count(None))
    return np.array([{None: _OTHER, GLOBAL: _POLYNOMIAL}.get(size, share) for size in sizes])


def _cap(least_squares: Array, noise: float) -> float:
    """Return the squared error beyond which a row may be a wild one, and so proves little.

    A narrow window fits two wild neighbours as it would a peak. Only if large errors that no member
    explains are about as rare as in normal noise can such a pair be believed.
    """
    excess = max(np.mean((least_squares / noise) ** 2) - _NORMAL_TAIL, 1e-6)
    return noise * (_LEAST_CAP + 0.3 / excess**2)


def _capped(squares: Array, cap: Array) -> Array:
    """Return `squares`, changed in place to grow only as their logarithm beyond `cap`."""
    over = squares > cap
    caps = np.broadcast_to(cap, squares.shape)[over]
    squares[over] = caps * (1 + np.log(squares[over] / caps))
    return squares


def _against_staying(log_odds: Array) -> Array:
    return softmax(np.pad(log_odds, ((0, 0), (1, 0))), axis=1)[:, 1:]


def _freedom(members: list[Member], rows: Rows, errors: Array) -> Array:
    """Return about each row's leverage in each member; where that is unknown, the best other's."""
    variances = [member.left_out.variance for member in members]
    known = [v is not None for v in variances]
    stand_in = variances[np.argmin(np.where(known, errors, np.inf))]
    parts = np.column_stack([np.asarray(stand_in if v is None else v) for v in variances])
    parts *= rows.weight[:, np.newaxis]
    return parts / (1 + parts / rows.repeats[:, np.newaxis])


def fit_places(
    members: list[Member], rows: Rows, period: Array, noise: Array, n_folds: int
) -> tuple[PlaceWeights, Array]:
    """Return the weights, and each row's error under weights that were fitted without its fold.

    `noise` is each row's variance, up to a factor. With one fold, the errors are under the weights
    themselves.
    """
    evidence, fold = _Evidence(members, rows, noise), folds_of(rows, n_folds)
    subsets = [np.ones(len(fold))]
    if fold.any():
        subsets += [(fold != k).astype(float) for k in np.unique(fold)]
    starts = [evidence.start(kept) for kept in subsets]
    blends = [_Errors(evidence.error @ start, evidence.freedom @ start) for start in starts]
    ranks = tuple(map(fit_ranks, rows.points.T, period))
    tried, cells, tables = lattices(rows.points, _LEAST_ROWS), [], []
    for counts, splines in zip(tried, bases(ranks, tried, rows.points), strict=True):
        basis = splines.matrix()
        # A node answers for about two cells' rows along the first feature, and 4/3 along others.
        reach = 1.5 / 0.75 ** np.count_nonzero(counts)
        for k, kept in enumerate(subsets):
            switches = evidence.switches((sparse.diags_array(reach * kept) @ basis).T, blends[k])
            blends[k] = evidence.switched(blends[k], basis, switches)
            if k == 0 and switches.any():
                cells.append(counts)
                tables.append(switches)
    error = blends[0].error
    for kept, blend in zip(subsets[1:], blends[1:], strict=True):
        error = np.where(kept, error, blend.error)
    return PlaceWeights(starts[0], ranks, tuple(cells), tuple(tables)), error / evidence.root
