"""Fit the gate: stacking weights that vary with the location, for curves and maps.

The stack starts as one set of weights. Then, on ever finer lattices, each node may switch from the
stack so far to any one member, with the posterior probability that its rows' left-out errors give.
Where no member is clearly better nothing changes, so a plain curve keeps one set of weights.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import softmax

from skmls._typing import Array
from skmls.ensemble.dataset import Dataset, design_effect
from skmls.ensemble.folds import fold_masks
from skmls.ensemble.lattices import fit_ranks, nested_lattices
from skmls.ensemble.members import Member
from skmls.ensemble.stacking import LEAST_WEIGHT, cross_fit
from skmls.predictors.gated_stack import Gate
from skmls.predictors.lattice import bases
from skmls.predictors.local import MovingLeastSquares
from skmls.tuning.limits import GLOBAL

# The log likelihood is minus this times the squared error: at a node, and for the starting weights.
# Normal noise would make it a half, but no member is the true model, so the likelihood is tempered.
_TEMPERING, _START_TEMPERING = 0.4, 0.22
# A switch pays this much squared error for a degree of freedom, beyond what leaving out charges.
_COMPLEXITY_PENALTY = 2.0
# The prior odds of a switch are this, times the node's share of the rows.
_ODDS = 0.5
# A node's noise is drawn towards the overall noise as if by the first number of rows. A lattice's
# odds of switching are drawn towards the prior as if by the second number of switches.
_PRIOR_ROWS, _PRIOR_SWITCHES = 30.0, 2.0
# Against all the windows together: the prior odds of each global polynomial, of each other member,
# and of the least-squares stack, which wins where members make up for each other.
_POLYNOMIAL, _OTHER, _STACK = 0.25, 0.5, 0.5
_LEAST_ROWS = 6
# With heavy tails, squared errors beyond this many variances count only by their logarithm.
_LEAST_CAP = 3.0
# If the noise is normal, the fourth moment of a row's least error over the members is below this.
_NORMAL_TAIL = 0.7


class _Errors(NamedTuple):
    """A stack's standardised left-out errors, and each row's part of its degrees of freedom."""

    error: Array
    freedom: Array


class _Evidence:
    """The members' left-out errors, and the weights that some of the rows support."""

    def __init__(self, members: list[Member], data: Dataset, noise: Array) -> None:
        self.root, self.count = np.sqrt(data.weight / noise), data.repeats
        error = np.column_stack([data.y - member.left_out.value for member in members])
        self.stack, stacked = cross_fit(error[:, np.newaxis], data._replace(weight=self.root**2))
        self.error = np.multiply(error, self.root[:, np.newaxis], out=error)
        squares, self.stack_squares = self.error**2, (stacked[:, 0] * self.root) ** 2
        totals = squares.sum(axis=0)
        self.noise = max(min(totals.min(), self.stack_squares.sum()), 1e-200) / self.count.sum()
        self.design_effect = design_effect(data, stacked[:, 0] / np.sqrt(noise))
        self.cap = _cap(squares.min(axis=1) / self.count, self.noise) * self.count
        self.losses = _capped(squares, self.cap[:, np.newaxis])
        self.freedom = _freedom(members, data)
        self.prior = _prior_odds(members)

    def start(self, kept: Array) -> Array:
        """Return the posterior mean over each member alone and their stack by least squares."""
        squares = np.append(
            np.einsum("i,ij,ij->j", kept, self.error, self.error), kept @ self.stack_squares
        )
        freedom = kept @ self.freedom
        loss = squares / (self.noise * self.design_effect) + np.append(
            freedom, freedom @ self.stack
        )
        chance = softmax(np.log(np.append(self.prior, _STACK)) - _START_TEMPERING * loss)
        weights = chance[:-1] + chance[-1] * self.stack
        weights[weights < LEAST_WEIGHT] = 0.0
        return weights / weights.sum()

    def switches(self, near: sparse.sparray, stack: _Errors) -> Array:
        """Return each node's chance of switching to each member. `near` weighs its rows."""
        count, losses = near @ self.count, near @ self.losses
        so_far = near @ _capped(stack.error**2, self.cap)
        least = np.minimum(losses.min(axis=1), so_far)
        noise = (least + _PRIOR_ROWS * self.noise) / (count + _PRIOR_ROWS) * self.design_effect
        gain = (so_far[:, np.newaxis] - losses) / noise[:, np.newaxis]
        gain += _COMPLEXITY_PENALTY * ((near @ stack.freedom)[:, np.newaxis] - near @ self.freedom)
        with np.errstate(divide="ignore"):
            support = _TEMPERING * gain + np.log(count / count.sum())[:, np.newaxis]
        prior = _ODDS * self.prior / self.prior.sum()
        chance = _against_staying(support + np.log(prior))
        for _ in range(2):  # where other nodes switch to a member, this one needs less proof
            others = np.maximum(chance.sum(axis=0) - chance, 0.0)
            odds = (others + _PRIOR_SWITCHES * prior) / (1 + _PRIOR_SWITCHES)
            chance = _against_staying(support + np.log(odds))
        return np.where(chance < LEAST_WEIGHT, 0.0, chance)

    def switched(self, stack: _Errors, basis: sparse.sparray, switches: Array) -> _Errors:
        """Return the stack's errors after the nodes have switched."""
        stay = np.maximum(1 - basis @ switches.sum(axis=1), 0.0)
        error, freedom = stay * stack.error, stay * stack.freedom
        moved = np.flatnonzero(basis @ switches.any(axis=1))
        given = basis[moved] @ switches
        error[moved] += np.einsum("ij,ij->i", given, self.error[moved])
        freedom[moved] += np.einsum("ij,ij->i", given, self.freedom[moved])
        return _Errors(error, freedom)


def _prior_odds(members: list[Member]) -> Array:
    """Return each member's odds. The windows are many and alike, so they share theirs."""
    predictors = [member.predictor for member in members]
    sizes = [
        p.recipe.n_neighbors if isinstance(p, MovingLeastSquares) else None for p in predictors
    ]
    share = 1 / (len(sizes) - sizes.count(None))
    return np.array([{None: _OTHER, GLOBAL: _POLYNOMIAL}.get(size, share) for size in sizes])


def _cap(least_squares: Array, noise: float) -> float:
    """Return the squared error beyond which a row may be an outlier, and so proves little.

    A narrow window fits two adjacent outliers as it would a peak. Only if large errors that no
    member explains are about as rare as in normal noise can such a pair be believed.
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
    """Return the probability of each switch, given its log odds against making none."""
    return softmax(np.pad(log_odds, ((0, 0), (1, 0))), axis=1)[:, 1:]


def _freedom(members: list[Member], data: Dataset) -> Array:
    """Return about each row's leverage in each member."""
    parts = np.column_stack([m.left_out.variance + np.zeros(len(data.y)) for m in members])
    parts *= data.weight[:, np.newaxis]
    return parts / (1 + parts / data.repeats[:, np.newaxis])


def fit_gate(
    members: list[Member], data: Dataset, period: Array, noise: Array, n_folds: int
) -> tuple[Gate, Array]:
    """Return the weights, and each row's error under weights that were fitted without its fold.

    `noise` is each row's variance, up to a factor. With one fold, the errors are under the weights
    themselves.
    """
    evidence = _Evidence(members, data, noise)
    subsets = [np.ones(len(noise)), *(1.0 - held for held in fold_masks(data, n_folds))]
    starts = [evidence.start(kept) for kept in subsets]
    stacks = [_Errors(evidence.error @ start, evidence.freedom @ start) for start in starts]
    ranks = tuple(map(fit_ranks, data.points.T, period))
    tried, cells, tables = nested_lattices(data.points, _LEAST_ROWS), [], []
    for counts, splines in zip(tried, bases(ranks, tried, data.points), strict=True):
        basis = splines.matrix()
        # A node answers for about two cells' rows along the first feature, and 4/3 along others.
        reach = 1.5 / 0.75 ** np.count_nonzero(counts)
        for k, kept in enumerate(subsets):
            switches = evidence.switches((sparse.diags_array(reach * kept) @ basis).T, stacks[k])
            stacks[k] = evidence.switched(stacks[k], basis, switches)
            if k == 0 and switches.any():
                cells.append(counts)
                tables.append(switches)
    error = stacks[0].error
    for kept, stack in zip(subsets[1:], stacks[1:], strict=True):
        error = np.where(kept, error, stack.error)
    return Gate(starts[0], ranks, tuple(cells), tuple(tables)), error / evidence.root
