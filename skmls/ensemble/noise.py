"""Bands and quantiles, from the errors that the blend made on left-out rows.

An error is a size, which may depend on the place, the prediction and the members' disagreement,
times a draw from a distribution whose shape may change too.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from skmls._typing import Array
from skmls.engines.thinning import spread_out
from skmls.ensemble.blend import Mixed
from skmls.ensemble.evidence import design_effect
from skmls.ensemble.ranks import fit_ranks, lattices
from skmls.ensemble.rows import Rows
from skmls.ensemble.shape import Shape, fit_shape
from skmls.ensemble.spread import LEAST_ROWS, Spread, fit_spread

_MOST_COLUMNS, _SAMPLE = 12, 4000
_CELLS = (2, 8)
# If this share of the rows has the least target, as counts and amounts do, no band goes below it.
_PILE = 0.02


@dataclass(frozen=True, eq=False)
class Noise:
    """The distribution of a new observation about the prediction.

    Its coordinates are the table's `columns`, then the prediction and the members' disagreement.

    Attributes
    ----------
    shapes : tuple of Shape
        Their quantiles are averaged. Each varies along one of the coordinates, or the spread.
    along : ndarray
        For each shape, that coordinate's position; the spread is last.
    ratio : float
        The variance of an observation over the square of the spread.
    shared : float
        The factor by which errors shared within groups raise the variance of the fit.
    freedom : float
        The degrees of freedom of the variance.
    bounds : ndarray of shape (2,)
        The least and greatest possible target, which may be infinite.
    """

    columns: Array
    spread: Spread
    shapes: tuple[Shape, ...]
    along: Array
    ratio: float
    shared: float
    freedom: float
    bounds: Array

    def _variance(self, points: Array, mixed: Mixed) -> Array:
        return self.ratio * self.spread.at(_coordinates(points, self.columns, mixed)) ** 2

    def deviation(self, points: Array, mixed: Mixed) -> Array:
        """Return the root mean squared error to expect of a new observation."""
        return np.sqrt(self._variance(points, mixed) * (1 + mixed.strain) + mixed.ignorance)

    def std(self, points: Array, mixed: Mixed) -> Array:
        """Return the standard error of the fitted mean, with an allowance for bias."""
        noise = self._variance(points, mixed)
        return np.sqrt(noise * self.shared * mixed.variance + mixed.disagreement + mixed.ignorance)

    def confidence_band(self, points: Array, mixed: Mixed, confidence: float) -> Array:
        """Return the lower and upper end for the mean, as two columns."""
        quantile = -stdtrit(self.freedom, (1 - confidence) / 2)
        return mixed.value + np.multiply.outer(self.std(points, mixed), [-quantile, quantile])

    def quantiles(self, points: Array, mixed: Mixed, levels: Array) -> Array:
        """Return the quantiles of a new observation, a column for each level."""
        coordinates = _coordinates(points, self.columns, mixed)
        spread = self.spread.at(coordinates)
        along = np.column_stack([coordinates, spread]).T[self.along]
        parts = [shape.quantiles(x, levels) for shape, x in zip(self.shapes, along, strict=True)]
        errors = np.mean(parts, axis=0) * (spread * np.sqrt(1 + mixed.strain))[:, np.newaxis]
        # Away from the data the error is mostly the fit's own, which has none of the noise's skew.
        variance = self.ratio * spread**2 * (1 + mixed.strain)
        share = (variance / (variance + mixed.ignorance))[:, np.newaxis]
        unknown = np.multiply.outer(
            np.sqrt(variance + mixed.ignorance), stdtrit(self.freedom, levels)
        )
        return np.clip(mixed.value + np.sqrt(share) * errors + (1 - share) * unknown, *self.bounds)


def _coordinates(points: Array, columns: Array, mixed: Mixed) -> Array:
    disagreement = np.sqrt(mixed.disagreement)
    return np.column_stack([np.nan_to_num(points[:, columns]), mixed.value, disagreement])


def _dither(error: Array) -> Array:
    """Return offsets too small to hide a real change in the prediction.

    Where the prediction hardly varies, a row's left-out value varies mostly with its own error,
    which its rank would then give away.
    """
    steps = np.arange(len(error))[:, np.newaxis] * np.array([5**0.5 - 1, 2**0.5]) / 2 % 1
    return 8 * (steps - 0.5) * np.abs(error).mean() / np.sqrt(len(error))


def fit_noise(rows: Rows, period: Array, n_places: int, left_out: Mixed) -> Noise:
    """Return the noise about a blend's left-out values.

    The first `n_places` columns are a place, on which the noise may depend in any smooth way.
    """
    error = (rows.y - left_out.value)[:, 0] / np.sqrt(1 + left_out.strain)
    columns = np.append(np.arange(n_places), n_places + _telling(rows.points[:, n_places:], error))
    coordinates = _coordinates(rows.points, columns, left_out)
    coordinates[:, -2:] += _dither(error)
    period = np.append(period[columns], [np.inf] * 3)
    candidates = _candidates(coordinates, n_places)
    spread, held_out = fit_spread(rows._replace(points=coordinates), error, period[:-1], candidates)
    error, coordinates = error / held_out, np.column_stack([coordinates, held_out])
    along = np.array([0] if n_places == 1 else [len(columns), len(columns) + 2])
    shapes = [fit_shape(error, rows.weight, coordinates[:, j], period[j]) for j in along]
    shared = design_effect(rows, error)
    return Noise(
        columns=columns,
        spread=spread,
        shapes=tuple(shapes),
        along=along,
        ratio=max(rows.mean_square(error[:, np.newaxis]), 1e-20),
        shared=shared,
        freedom=max(float(rows.repeats.sum()) / shared - 1, 1.0),
        bounds=_bounds(rows),
    )


def _telling(points: Array, error: Array) -> Array:
    """Return the columns whose ranks, or their squares, go most with the size of the error."""
    if points.shape[1] <= _MOST_COLUMNS:
        return np.arange(points.shape[1])
    some = spread_out(len(error), _SAMPLE)
    size, scores = np.sqrt(np.abs(error[some])), []
    for column in np.nan_to_num(points[some]).T:
        terms = (fit_ranks(column)(column) - 0.5)[:, np.newaxis] ** [1, 2]
        terms -= terms.mean(axis=0)
        scores.append(((size @ terms) ** 2 / ((terms**2).sum(axis=0) + 1e-9)).max())
    return np.sort(np.argsort(scores, kind="stable")[-_MOST_COLUMNS:])


def _candidates(coordinates: Array, n_places: int) -> list[Array]:
    """Return the lattices to try: over the place, and along each other coordinate alone."""
    width = coordinates.shape[1]
    found = lattices(coordinates[:, :n_places], LEAST_ROWS)
    found = [np.pad(cells, (0, width - n_places)) for cells in found]
    for j in np.flatnonzero(np.ptp(coordinates, axis=0)):
        found += [cells * (np.arange(width) == j) for cells in _CELLS if j >= n_places]
    return found


def _bounds(rows: Rows) -> Array:
    """Return the ends of the targets' range at which they pile up, a rounding error outside."""
    y, bounds = rows.y[:, 0], np.array([-np.inf, np.inf])
    for side, end in enumerate([y.min(), y.max()]):
        if rows.repeats[y == end].sum() >= max(_PILE * rows.repeats.sum(), 5):
            bounds[side] = end + (2 * side - 1) * 1e-12 * np.ptp(y)
    return bounds
