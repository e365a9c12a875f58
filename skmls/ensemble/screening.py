"""Find the few columns of a table that clearly matter, by forward selection.

Left-out errors cannot see that columns were selected with the same targets: the best of a thousand
useless ones would look useful. So a column must pass an F-test with Bonferroni's correction.
"""

import numpy as np
from scipy import special, stats
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.thinning import spread_out
from skmls.ensemble import budgets
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.encoding import Encoder
from skmls.predictors.numerics import scramble

_MOST_ROWS, _MOST_VALUES = 4000, 5_000_000
# Products of pairs are tried among up to this many columns.
_MOST_PAIRED = 1000
# The probability that any useless column passes one step.
_SIGNIFICANCE = 0.1
_MORAN_SCORE = 1.5


def select_columns(data: Dataset, encoder: Encoder) -> Array:
    """Return the columns that have an effect, alone or in a product with another."""
    columns, data = encoder.columns, data.for_tuning()
    n_rows = min(_MOST_ROWS, max(_MOST_VALUES // len(columns), 500))
    data = data.take(spread_out(len(data.y), n_rows))
    bases = [_contrasts(data.points[:, j], encoder.categorical[j]) for j in columns]
    sizes = np.array([basis.shape[1] for basis in bases])
    every, starts = np.hstack(bases), np.cumsum(sizes) - sizes
    lines = every[:, starts]
    known = np.ones((len(data.y), 1)) / np.sqrt(len(data.y))
    selected: list[int] = []
    while len(selected) < budgets.SELECTED_COLUMNS and known.shape[1] < len(data.y) / 2:
        residual = data.y - known @ (known.T @ data.y)
        if data.mean_square(residual) < 1e-16:
            break
        freedom = (len(residual) - known.shape[1]) * residual.shape[1]
        shares = np.sum((every.T @ residual) ** 2, axis=1) / np.sum(residual**2)
        p_values = np.minimum(
            _p_value(shares[starts], residual.shape[1], freedom),
            _p_value(np.add.reduceat(shares, starts), sizes * residual.shape[1], freedom),
        )
        p_values[selected] = 1.0
        best = int(p_values.argmin())
        if 2 * len(columns) * p_values[best] < _SIGNIFICANCE:
            found, new = [best], bases[best]
        elif pair := _best_pair(lines, residual, freedom):
            found, new = pair, lines[:, pair].prod(axis=1, keepdims=True)
        else:
            break
        selected += [k for k in found if k not in selected]
        for _ in range(2):  # once more, for what rounding leaves of a column that adds little
            new = np.linalg.qr(new - known @ (known.T @ new))[0]
        known = np.hstack([known, new])
    return np.sort(columns[selected])


def _contrasts(x: Array, categorical: bool) -> Array:
    """Return orthonormal contrasts of the levels, or a cubic in the ranks with its line first."""
    distinct, level = np.unique(x, return_inverse=True)
    if len(distinct) == 1:
        return np.zeros((len(x), 1))
    if categorical:
        values = np.eye(len(distinct))[level, :-1]
    else:
        ranks = stats.rankdata(x) / len(x) - 0.5
        values = np.vander(ranks, min(4, len(distinct)), increasing=True)[:, 1:]
    return np.linalg.qr(values - values.mean(axis=0))[0]


def _p_value(share: Array, count: Array | int, freedom: int) -> Array:
    """Return the chance that `count` useless terms explain this share of the squared residuals."""
    rest = np.maximum(freedom - count, 1e-3)
    return special.betainc(rest / 2, count / 2, np.clip(1 - share, 0, 1))


def _best_pair(lines: Array, residual: Array, freedom: int) -> list[int]:
    """Return two columns whose product has a clear effect, if there are such."""
    count = lines.shape[1]
    if count > _MOST_PAIRED or residual.shape[1] > 1:
        return []
    squares = lines**2
    # Each product is divided by its own variance, or a few large residuals would make it pass.
    shares = (lines.T @ (lines * residual)) ** 2 / (squares.T @ (squares * residual**2) + 1e-100)
    first, second = divmod(int(np.triu(shares, 1).argmax()), count)
    p_value = _p_value(shares[first, second] / freedom, 1, freedom)
    return [first, second] if first < second and p_value * count**2 / 2 < _SIGNIFICANCE else []


def is_autocorrelated(locations: Array, residual: Array) -> bool:
    """Return whether rows have residuals like their nearest neighbours', by Moran's I."""
    ranks = stats.rankdata(locations, axis=0) + scramble(locations.size).reshape(locations.shape)
    nearest = KDTree(ranks).query(ranks, min(4, len(ranks)))[1][:, 1:]
    products = residual * residual[nearest].mean(axis=1)
    return bool(products.sum() > _MORAN_SCORE * np.linalg.norm(products))
