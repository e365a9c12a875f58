"""Find the few columns of a wide table that clearly matter, by forward selection.

Left-out errors cannot see that columns were chosen with the same targets: the best of a thousand
useless ones would look useful. So a column must pass a test that allows for all the others tried.
"""

import numpy as np
from scipy import special, stats

from skmls._typing import Array
from skmls.engines.thinning import spread_out
from skmls.ensemble.features import category_feature
from skmls.ensemble.rows import Rows

_MAX_CHOSEN = 32
_MAX_ROWS, _MAX_VALUES = 4000, 5_000_000
_MAX_PAIRED = 1000
# How often any useless column is to pass.
_FALSE_ALARMS = 0.1


def screen(rows: Rows, columns: Array, categorical: Array) -> Array:
    """Return those of `columns` that have an effect, alone or in a product with another."""
    rows = rows.take(spread_out(len(rows.y), min(_MAX_ROWS, max(_MAX_VALUES // len(columns), 500))))
    bases = [_basis(rows, j, categorical[j]) for j in columns]
    sizes = np.array([basis.shape[1] for basis in bases])
    every, starts = np.hstack(bases), np.cumsum(sizes) - sizes
    lines = every[:, starts]
    known = np.ones((len(rows.y), 1)) / np.sqrt(len(rows.y))
    chosen: list[int] = []
    while len(chosen) < _MAX_CHOSEN and known.shape[1] < len(rows.y) / 2:
        residual = rows.y - known @ (known.T @ rows.y)
        if rows.mean_square(residual) < 1e-16:
            break
        freedom = (len(residual) - known.shape[1]) * residual.shape[1]
        shares = np.sum((every.T @ residual) ** 2, axis=1) / np.sum(residual**2)
        chances = np.minimum(
            _chance(shares[starts], residual.shape[1], freedom),
            _chance(np.add.reduceat(shares, starts), sizes * residual.shape[1], freedom),
        )
        chances[chosen] = 1.0
        best = int(chances.argmin())
        if 2 * len(columns) * chances[best] < _FALSE_ALARMS:
            found, new = [best], bases[best]
        elif pair := _best_pair(lines, residual, freedom):
            found, new = pair, lines[:, pair].prod(axis=1, keepdims=True)
        else:
            break
        chosen += [k for k in found if k not in chosen]
        known = np.linalg.qr(np.hstack([known, new]))[0]
    return np.sort(columns[chosen])


def _basis(rows: Rows, column: int, categorical: bool) -> Array:
    """Return orthonormal contrasts of the levels, or a cubic in the ranks with its line first."""
    if not categorical:
        ranks = stats.rankdata(rows.points[:, column]) / len(rows.y) - 0.5
        values = np.vander(ranks, min(4, len(np.unique(ranks))), increasing=True)[:, 1:]
    elif feature := category_feature(rows, column):
        values = feature.view(rows.points)[:, : max(len(feature.by_value) - 1, 1)]
    else:
        values = np.empty((len(rows.y), 0))
    return np.linalg.qr(values - values.mean(axis=0))[0] if values.size else 0 * rows.y[:, :1]


def _chance(share: Array, count: Array | int, freedom: int) -> Array:
    """Return the chance that `count` useless terms explain this share of the squared residuals."""
    return special.betainc(
        np.maximum(freedom - count, 1e-3) / 2, count / 2, np.clip(1 - share, 0, 1)
    )


def _best_pair(lines: Array, residual: Array, freedom: int) -> list[int]:
    """Return two columns whose product has a clear effect, if there are such."""
    count = lines.shape[1]
    if count > _MAX_PAIRED or residual.shape[1] > 1:
        return []
    squares = lines**2
    # Each product's own variance, since a few large residuals would pass any common one.
    shares = (lines.T @ (lines * residual)) ** 2 / (squares.T @ (squares * residual**2) + 1e-100)
    first, second = divmod(int(np.triu(shares, 1).argmax()), count)
    chance = _chance(shares[first, second] / freedom, 1, freedom)
    return [first, second] if first < second and chance * count**2 / 2 < _FALSE_ALARMS else []
