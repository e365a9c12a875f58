"""The lengths that features are measured against, where they follow from the data."""

import math
from collections.abc import Sequence

import numpy as np

from skmls.engines.data import Data
from skmls.engines.lattice import find_steps
from skmls.local.compiling import Array


def standard_deviations(data: Data, period: Array) -> Array:
    """Return each feature's deviation; for a periodic one, that of an even spread over a period."""
    return np.where(np.isfinite(period), period / math.sqrt(12), data.spread())


def trimmed_deviations(data: Data, period: Array) -> Array:
    """Return each feature's deviation without 10 % of the weight at each end, as R's loess does.

    Where that leaves one value, R would divide by zero; the whole deviation is used instead.
    """
    scale, mass = standard_deviations(data, period), data.sites.mass
    total, whole = mass.sum(), bool((mass % 1 == 0).all())
    cut = math.ceil(0.1 * total) if whole else 0.1 * total
    for j in np.flatnonzero(np.isinf(period)):
        column = data.sites.points[:, j]
        order = slice(None) if j == 0 else np.argsort(column)  # sites are sorted by the first
        kept = np.clip(np.cumsum(mass[order]), cut, max(total - cut, cut))
        kept = np.diff(kept, prepend=cut)
        used = kept > 1e-12 * kept.max()
        values, kept = column[order][used], kept[used]
        if len(values) and values[0] < values[-1]:
            values = (values - values[0]) / scale[j]
            squares = kept @ (values - kept @ values / kept.sum()) ** 2
            scale[j] *= math.sqrt(squares / (kept.sum() - whole))
    return scale


def grid_steps(coordinates: Sequence[Array]) -> Array:
    """Return the step of each feature's coordinates, for ``spacing="grid"``."""
    steps = []
    for j, values in enumerate(coordinates):
        axis = np.unique(values)
        found = find_steps(axis)
        if found is None:
            raise ValueError(
                f'spacing="grid" needs evenly spaced values, but those of feature {j} are '
                f"scattered or uneven: their gaps run from {np.diff(axis).min():.4g} to "
                f'{np.diff(axis).max():.4g}. Give spacing as a number, or use "auto".'
            )
        steps.append(found.step)
    return np.array(steps)
