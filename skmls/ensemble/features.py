"""Each column as a small basis, with the kinds of effect that it may have."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.ensemble.rows import Rows
from skmls.ensemble.views import Joined, Levels, Spline

# The kinds of effect. Those of one kind are expected to be of like size.
LINEAR, SMOOTH, ROUGH, LEVELS, COMPONENTS, WHITENED, RANKS = range(7)
MAX_LEVELS = 32
_HARMONICS = 12
# No stretch of a column counts as longer than this many typical ones that hold as many rows.
_LONGEST = 30


class Feature(NamedTuple):
    """A basis, and how its functions make up distances and effects.

    Attributes
    ----------
    view
        The basis. For a numeric column it is ramps that each rise from 0 to 1, so any positive
        sum of them is a monotone transform.
    ordered
        Whether the functions add up to one coordinate, or are each a coordinate.
    by_value, by_rank
        Two choices of the functions' factors in a distance, between which the fit finds its own.
    effects
        For each kind of effect, the matrix that maps independent coefficients onto the functions.
    """

    view: Spline | Levels | Joined
    ordered: bool
    by_value: Array
    by_rank: Array
    effects: dict[int, Array]


def numeric_feature(points: Array, column: int, n_pieces: int) -> Feature:
    """Return the feature of a numeric column that varies."""
    values, counts = np.unique(points[:, column], return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2) / len(points)
    degree = 1 if len(values) <= 1.5 * n_pieces + 1 else 2
    at = np.arange(len(values)) if degree == 1 else _knot_positions(ranks, n_pieces)
    knots = np.pad(values[at], degree, mode="edge")
    ramps = np.tri(len(knots) - degree - 1, k=-1)[:, :-1]
    view = Spline(column, knots, degree, ramps, (values[-1] - values[0]) / 2)
    widths, shares = np.diff(values[at]) / (values[-1] - values[0]), np.diff(ranks[at])
    widths = np.clip(widths, 1e-100, _LONGEST * shares * np.median(widths / shares) + 1e-100)
    if degree == 2:  # each ramp then rises over two pieces
        widths, shares = np.convolve(widths, [1, 1]), np.convolve(shares, [1, 1])
    basis = view(points[:: 1 + len(points) // 4000])
    basis -= basis.mean(axis=0)
    by_value, by_rank = (_standard(basis, steps / steps.max()) for steps in (widths, shares))
    if len(values) == 2:
        return Feature(view, True, np.full(1, 1.5), np.full(1, 1.5), {LEVELS: np.ones((1, 1))})
    return Feature(view, True, by_value, by_rank, _effects(basis, by_value, by_rank))


def _knot_positions(ranks: Array, n_pieces: int) -> Array:
    """Return which distinct values are knots: about quantiles, and not all on one common value."""
    position = 0.7 * ranks + 0.3 * np.linspace(0, 1, len(ranks))
    wanted = np.append(np.linspace(0, 1, n_pieces + 1), [0.01, 0.99])
    return np.unique(np.searchsorted(position, wanted).clip(max=len(ranks) - 1))


def _standard(basis: Array, matrix: Array) -> Array:
    """Return `matrix`, scaled so that the centred basis times it has a total variance of one."""
    return matrix / (np.sqrt(np.sum((basis @ matrix) ** 2) / len(basis)) or 1.0)


def _effects(basis: Array, by_value: Array, by_rank: Array) -> dict[int, Array]:
    """Return a line, a bend towards the ranks, and random walks of the slope and of the value."""
    line, steps = by_value[:, np.newaxis], np.sqrt(by_value * by_rank)
    bends = np.tri(len(steps), k=-1)[:, :-1] * np.outer(steps, np.sqrt(steps[1:] + steps[:-1]))
    along = (basis @ line).T @ basis / len(basis)
    curves = {SMOOTH: bends, ROUGH: np.diag(np.sqrt(steps))}
    return {LINEAR: line, RANKS: by_rank[:, np.newaxis] - line} | {
        k: _standard(basis, m - line @ (along @ m)) for k, m in curves.items()
    }


def periodic_feature(column: int, period: float) -> Feature:
    """Return the feature of a column that repeats: waves of falling length, as cubic splines."""
    count, harmonic = 4 * _HARMONICS, np.repeat(np.arange(1.0, _HARMONICS + 1), 2)
    centres = np.arange(-1, count + 2) % count / count
    waves = np.cos(
        2 * np.pi * np.outer(centres, harmonic) - np.arange(len(harmonic)) % 2 * np.pi / 2
    )
    view = Spline(column, period / count * np.arange(-3, count + 4), 3, waves, 0.0)
    first, others = np.eye(len(harmonic))[:, :2], np.eye(len(harmonic))[:, 2:] * 2 / harmonic[2:]
    effects = {LINEAR: first, SMOOTH: others * 2 / harmonic[2:], ROUGH: others / 1.5}
    return Feature(view, False, harmonic**-4, harmonic**-3, effects)


def common_levels(rows: Rows, column: int) -> tuple[Array, Array]:
    """Return a category's most frequent levels, and its other levels that recur."""
    levels, inverse = np.unique(rows.points[:, column], return_inverse=True)
    counts = np.bincount(inverse, rows.repeats)
    # Ties at the limit all go, so that the levels' names do not decide among them.
    least = np.sort(counts)[-MAX_LEVELS - 1] if len(levels) > MAX_LEVELS else 1
    return levels[counts > least], levels[(counts <= least) & (counts > 1)]


def category_feature(rows: Rows, column: int) -> Feature | None:
    """Return a category's feature, with the rare levels as one; None if that leaves only one."""
    levels = common_levels(rows, column)[0]
    if not len(levels):
        return None
    found = Levels(column, levels, np.empty(0)).positions(rows.points)
    shares = np.bincount(found % (len(levels) + 1)) / len(found)
    if len(shares) < 2:
        return None
    values = np.eye(len(shares))
    if len(shares) == len(levels):  # a level first seen in `predict` is then an average one
        values = np.vstack([values, shares])
    values = values[:, :1] if len(shares) == 2 else values / np.sqrt(2)
    steps = np.full(values.shape[1], 1.5)
    return Feature(
        Levels(column, levels, values), False, steps, steps, {LEVELS: np.eye(len(steps))}
    )
