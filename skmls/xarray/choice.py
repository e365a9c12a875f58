"""Choose the "auto" parameters once for a whole array.

The search can treat several series as targets only if the same cells are missing in each. So a
sample of the series is grouped by its pattern of missing cells, and each group gives one candidate.
The candidate with the least leave-one-out error on the whole sample wins.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from skmls._typing import Array
from skmls.engines.thinning import GOLDEN
from skmls.engines.threads import single_threaded_blas
from skmls.estimators.base import BaseMLS
from skmls.xarray.series import Layout, SeriesFits, with_same_holes

_MIN_SERIES, _MAX_SERIES, _MAX_CELLS = 3, 128, 2**15  # of the sample
_MAX_ALONE = 16  # the number of series to validate on, if each needs a fit of its own
# The choice for a long series varies little, so fewer candidates are needed then.
_MAX_CANDIDATES, _SEARCH_CELLS = 10, 2**12
_ENOUGH_SITES = 10


class Sample(NamedTuple):
    """A sample of series, sorted by a priority `rank` in which lower is better.

    The rank's integer part is minus the number of observed values, capped at `_ENOUGH_SITES`, and a
    constant series counts as one value. Only the series with the best integer part are used. The
    fractional part comes from a low-discrepancy sequence, so the sample covers the whole array.
    """

    rows: Array
    rank: Array


def free_parameters(estimator: Any, layout: Layout) -> list[str]:
    """Return the names of the parameters left on "auto", and validate the others."""
    if isinstance(estimator, type) or not hasattr(estimator, "predict"):
        raise TypeError(f"estimator={estimator!r} must be a regressor, such as LOESSRegressor().")
    return sorted(layout.plan(estimator).free) if isinstance(estimator, BaseMLS) else []


def sample(block: Array, layout: Layout, positions: Array | None = None) -> Sample:
    """Return series from all over a block. Their `positions` count through the whole array.

    A rank depends on nothing else in the block, so the chunks of an array do not change its sample.
    """
    rows = block.reshape(-1, math.prod(layout.shape))
    positions = np.arange(len(rows)) if positions is None else positions.ravel()
    count = np.count_nonzero(~np.isnan(rows), axis=1)
    varies = np.fmin.reduce(rows, axis=1) < np.fmax.reduce(rows, axis=1)
    tier = -np.minimum(count, np.where(varies, _ENOUGH_SITES, 1))
    return merge(Sample(rows, tier + positions * GOLDEN % 1))


def merge(*samples: Sample) -> Sample:
    """Merge samples, keeping the series of best rank."""
    rows, rank = map(np.concatenate, zip(*samples, strict=True)) if samples[1:] else samples[0]
    first = np.argsort(rank)[: min(max(_MAX_CELLS // rows.shape[1], _MIN_SERIES), _MAX_SERIES)]
    return Sample(rows[first].astype(float), rank[first])


@single_threaded_blas()
def choose(estimator: Any, free: list[str], layout: Layout, found: Sample) -> Any:
    """Return `estimator` with its `free` parameters fixed."""
    if not (found.rank < 0).any():  # there is no data
        return estimator
    rows = found.rows[found.rank < math.floor(found.rank[0]) + 1]
    quiet = clone(estimator).set_params(verbose=False)
    count = min(max(_SEARCH_CELLS // rows.shape[1], _MIN_SERIES), _MAX_CANDIDATES)
    fits = [layout.fit(quiet, rows[group]) for group in with_same_holes(rows)[:count]]
    choices = [{name: getattr(fit, name + "_") for name in free} for fit in fits]
    best = 0
    if len(choices) > 1 and min(len(fit._model.training.data.sites.mass) for fit in fits) > 1:
        candidates = [SeriesFits(clone(quiet).set_params(**values), layout) for values in choices]
        if not all(candidate.stacks(rows, rows.shape[1]) for candidate in candidates):
            rows = rows[:_MAX_ALONE]
        best = int(np.argmin([_loss(candidate, rows) for candidate in candidates]))
    return clone(estimator).set_params(**choices[best])


def _loss(fits: SeriesFits, rows: Array) -> float:
    """Return the mean log of the series' leave-one-out errors, so that each counts equally."""
    size = np.nanmax(np.abs(rows), axis=1, keepdims=True) + 1e-300
    errors = np.abs(fits.predict(rows, leave_out=True)[0] - rows) / size
    if fits.plan.robust_iter:  # no candidate can predict an outlier
        errors = np.minimum(errors, 6 * np.nanmedian(errors, axis=1, keepdims=True))
    return float(np.log(np.nanmean(errors**2, axis=1) + 1e-30).mean())
