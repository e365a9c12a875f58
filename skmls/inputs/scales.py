"""Feature scales that are computed from the data: standard deviations and grid steps."""

import math
from collections.abc import Sequence

import numpy as np

from skmls._typing import Array
from skmls.engines.data import Data
from skmls.engines.lattice import find_steps
from skmls.inputs.arrays import MIN_LENGTH


def require_measurable(data: Data) -> None:
    """Raise if a feature varies, but by so little that distances along it would overflow."""
    low, high = data.bounds
    for j in np.flatnonzero((low < high) & (high - low < MIN_LENGTH)):
        raise ValueError(
            f"Feature {j} varies by only {high[j] - low[j]:g}, and the least range is "
            f"{MIN_LENGTH:g}. Use smaller units for it, or drop it."
        )


def standard_deviations(data: Data, period: Array) -> Array:
    """Return each feature's standard deviation; if it is periodic, a uniform distribution's."""
    return np.where(np.isfinite(period), period / math.sqrt(12), data.spread())


def trimmed_deviations(data: Data, period: Array) -> Array:
    """Return each feature's standard deviation with 10 % trimmed from each end, as R's loess.

    Where that leaves one value, R would divide by zero; the untrimmed one is used instead.
    """
    points, mass = data.sites.points, data.sites.mass
    scale, unweighted = period / math.sqrt(12), (mass == 1).all()
    for j in np.flatnonzero(np.isinf(period)):
        order = slice(None) if j == 0 else np.argsort(points[:, j])  # sites are sorted by the first
        scale[j] = _trimmed_deviation(points[order, j], None if unweighted else mass[order])
    return scale if scale.all() else np.where(scale > 0, scale, data.spread())


def _trimmed_deviation(ascending: Array, mass: Array | None) -> float:
    if mass is None:
        cut = math.ceil(0.1 * len(ascending))
        values = ascending[cut:-cut]
    else:
        total, whole = mass.sum(), bool((mass % 1 == 0).all())
        cut = math.ceil(0.1 * total) if whole else 0.1 * total
        kept = np.diff(np.clip(np.cumsum(mass), cut, max(total - cut, cut)), prepend=cut)
        used = kept > 1e-12 * kept.max()
        values, kept = ascending[used], kept[used]
    if not len(values) or values[0] == values[-1]:
        return 0.0
    width = values[-1] - values[0]
    values = (values - values[0]) / width  # so that the squares cannot underflow
    if mass is None:
        return width * values.std(ddof=1)
    return width * math.sqrt(
        kept @ (values - kept @ values / kept.sum()) ** 2 / (kept.sum() - whole)
    )


def grid_steps(coordinates: Sequence[Array]) -> Array:
    """Return the step of each feature's coordinates, for ``spacing="grid"``."""
    steps = []
    for j, values in enumerate(coordinates):
        axis = np.unique(values)
        found = find_steps(axis)
        if found is None:
            raise ValueError(
                f'spacing="grid" needs evenly spaced values, but those of feature {j} are '
                f"scattered or uneven: their steps run from {np.diff(axis).min():.4g} to "
                f'{np.diff(axis).max():.4g}. Give spacing as a number, or use "auto".'
            )
        steps.append(found.step)
    return np.array(steps)
