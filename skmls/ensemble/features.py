"""Each kind of column as a small basis, with the effects that it may have.

To add a kind of column, write its constructor here and call it from `encoding.py`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from skmls._typing import Array
from skmls.predictors.features import (
    Concatenation,
    FeatureMap,
    Lookup,
    Products,
    Projection,
    Spline,
)
from skmls.predictors.numerics import principal_axes

# The kinds of effect. The additive model expects those of one kind to be of like size.
LINEAR, SMOOTH, ROUGH, LEVELS, COMPONENTS, WHITENED, RANKS = range(7)
# No stretch of a column counts as longer than this many typical ones that hold as many rows.
_LONGEST = 30
# In a distance, two levels start this far apart, which is about as far as two random numbers.
LEVEL_DISTANCE = 1.5
# Higher harmonics are part of a periodic column's effect, but not of its distance.
_HARMONICS_IN_DISTANCE = 2
_MOST_WHITENED = 24
# A smooth curve through values whose spacings differ by this factor or more could overshoot.
_UNEVEN = 2.5


class Feature(NamedTuple):
    """A basis, and how its functions make up distances and effects.

    Attributes
    ----------
    basis
        For a number it is ramps that each rise from 0 to 1, so that any positive sum of them is a
        monotone transform.
    ordered
        Whether the functions add up to one coordinate of a distance, or are each a coordinate.
    by_value, by_rank
        Two choices of factors on the leading functions in a distance, between which a Gaussian
        process finds its own.
    effects
        For each kind of effect, the matrix that maps independent coefficients onto the functions.
    """

    basis: FeatureMap
    ordered: bool
    by_value: Array
    by_rank: Array
    effects: dict[int, Array]

    @property
    def width(self) -> int:
        """The number of functions in the basis."""
        return len(next(iter(self.effects.values())))


class FeatureSet:
    """Features whose bases are evaluated once, for all the members that use them."""

    def __init__(self, features: Sequence[Feature]) -> None:
        self.features = features
        self.basis = Concatenation([feature.basis for feature in features])

    def times(self, blocks: Sequence[Array]) -> Projection:
        """Return the map that multiplies each feature's basis by a matrix of its own."""
        return Projection(self.basis, blocks)


def numeric_feature(points: Array, column: int, n_pieces: int) -> Feature:
    """Return the feature of a numeric column that varies."""
    values, counts = np.unique(points[:, column], return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2) / len(points)
    degree = 1 if len(values) <= 1.5 * n_pieces + 1 else 2
    at = np.arange(len(values)) if degree == 1 else _knot_positions(ranks, n_pieces)
    knots = np.pad(values[at], degree, mode="edge")
    ramps = np.tri(len(knots) - degree - 1, k=-1)[:, :-1]
    spline = Spline(column, knots, degree, ramps, (values[-1] - values[0]) / 2)
    if len(values) == 2:
        step = np.full(1, LEVEL_DISTANCE)
        return Feature(spline, True, step, step, {LEVELS: np.ones((1, 1))})
    widths, shares = np.diff(values[at]) / (values[-1] - values[0]), np.diff(ranks[at])
    widths = np.clip(widths, 1e-100, _LONGEST * shares * np.median(widths / shares) + 1e-100)
    if degree == 2:  # each ramp then rises over two pieces
        widths, shares = np.convolve(widths, [1, 1]), np.convolve(shares, [1, 1])
    elif np.diff(values).max() < _UNEVEN * np.diff(values).min():
        # Between the levels of a designed experiment, a parabola is likelier than two lines.
        curve = make_interp_spline(values, ramps, 2)
        spline = Spline(column, curve.t, 2, curve.c, spline.reach)
    basis = spline(points[:: 1 + len(points) // 4000])
    basis -= basis.mean(axis=0)
    by_value, by_rank = (_unit_variance(basis, steps / steps.max()) for steps in (widths, shares))
    return Feature(spline, True, by_value, by_rank, _effects(basis, by_value, by_rank))


def _knot_positions(ranks: Array, n_pieces: int) -> Array:
    """Return which distinct values are knots: about quantiles, and not all on one common value."""
    position = 0.7 * ranks + 0.3 * np.linspace(0, 1, len(ranks))
    wanted = np.append(np.linspace(0, 1, n_pieces + 1), [0.01, 0.99])
    return np.unique(np.searchsorted(position, wanted).clip(max=len(ranks) - 1))


def _unit_variance(basis: Array, matrix: Array) -> Array:
    """Return `matrix`, scaled so that the centred basis times it has a total variance of one."""
    return matrix / (np.sqrt(np.sum((basis @ matrix) ** 2) / len(basis)) or 1.0)


def _effects(basis: Array, by_value: Array, by_rank: Array) -> dict[int, Array]:
    """Return a line, a bend towards the ranks, and random walks of the slope and of the value."""
    line, steps = by_value[:, np.newaxis], np.sqrt(by_value * by_rank)
    bends = np.tri(len(steps), k=-1)[:, :-1] * np.outer(steps, np.sqrt(steps[1:] + steps[:-1]))
    along = (basis @ line).T @ basis / len(basis)
    curves = {SMOOTH: bends, ROUGH: np.diag(np.sqrt(steps))}
    return {LINEAR: line, RANKS: by_rank[:, np.newaxis] - line} | {
        kind: _unit_variance(basis, matrix - line @ (along @ matrix))
        for kind, matrix in curves.items()
    }


def periodic_feature(column: int, period: float, n_harmonics: int) -> Feature:
    """Return the feature of a periodic column: a Fourier basis, stored as cubic splines."""
    count, harmonic = 4 * max(n_harmonics, 6), np.repeat(np.arange(1.0, n_harmonics + 1), 2)
    centres = np.arange(-1, count + 2) % count / count
    phases = np.arange(len(harmonic)) % 2 * np.pi / 2
    waves = np.cos(2 * np.pi * np.outer(centres, harmonic) - phases)
    spline = Spline(column, period / count * np.arange(-3, count + 4), 3, waves, 0.0)
    first, others = np.eye(len(harmonic))[:, :2], np.eye(len(harmonic))[:, 2:] * 2 / harmonic[2:]
    effects = {LINEAR: first, SMOOTH: others * 2 / harmonic[2:], ROUGH: others / 1.5}
    low = harmonic[: 2 * _HARMONICS_IN_DISTANCE]
    return Feature(spline, False, low**-4, low**-3, effects)


def category_feature(points: Array, column: int) -> Feature:
    """Return the feature of a category: an indicator of each level. A new level is their mean."""
    levels, counts = np.unique(points[:, column], return_counts=True)
    values = np.vstack([np.eye(len(levels)), counts / len(points)])
    values = values[:, :1] if len(levels) == 2 else values / np.sqrt(2)
    steps = np.full(values.shape[1], LEVEL_DISTANCE)
    return Feature(
        Lookup(column, levels, values), False, steps, steps, {LEVELS: np.eye(len(steps))}
    )


def quadratic_feature(numbers: FeatureMap, count: int) -> Feature:
    """Return the feature of a second-order response surface in `count` standardised columns."""
    pairs = np.array(np.triu_indices(count))
    linear, second = np.hsplit(np.eye(count + pairs.shape[1]), [count])
    effects = {LINEAR: linear / count**0.5, SMOOTH: second / pairs.shape[1] ** 0.5}
    return Feature(Products(numbers, pairs), False, np.empty(0), np.empty(0), effects)


def components_feature(columns: FeatureMap, points: Array, count: int) -> Feature:
    """Return the leading principal components of many columns, with a total variance of one."""
    values = columns(points)
    axes, sizes = principal_axes(values - values.mean(axis=0), count)
    total, n_whitened = np.linalg.norm(sizes), min(len(sizes), _MOST_WHITENED)
    spread = sizes / total
    effects = {
        COMPONENTS: np.eye(len(sizes)),
        WHITENED: np.diag(1 / spread)[:, :n_whitened] / n_whitened**0.5,
    }
    basis = columns.times(axes * np.sqrt(len(values)) / total)
    return Feature(basis, False, np.ones(len(sizes)), (spread * spread.sum()) ** -0.5, effects)
