"""The gradient of the prediction on a line, from the sums under the weight and under its slope.

The prediction is the first element of the solution c of ``A c = b``. Its rate of change is that of
the solution of ``A x = b' - A' c``, which the same solver finds.
"""

import numpy as np

from skmls._typing import Array
from skmls.engines.problem import TIE
from skmls.local.ridge import log_penalty_change, penalty
from skmls.local.sums import Layout, Sums, solve_sums


def edge_growth(x: Array, queries: Array, reach: Array) -> Array:
    """Return the slope of the distance `reach` to a window's last site; zero if two sites tie."""
    growth = np.zeros(len(queries))
    for side in (-1, 1):
        near = np.searchsorted(x, queries + side * reach)
        distance = side * (x.take([near - 1, near], mode="clip") - queries)
        growth -= side * (np.abs(distance - reach) <= TIE * reach).any(axis=0)
    return growth


def _rates(sums: Array, sloped: Array, growth: Array) -> Array:
    """Return the change of ``sum(W * u**k)`` as u changes by ``-(1 + growth * u)``."""
    k = np.arange(sums.shape[-2])[:, np.newaxis]
    lower = np.roll(sums, 1, axis=-2)
    return -(sloped[..., :-1, :] + k * lower + growth * (sloped[..., 1:, :] + k * sums))


def prediction_slopes(layout: Layout, sums: Sums, sloped: Sums, growth: Array) -> Array:
    """Return each (query, target)'s slope per window radius. `sloped` has one more power."""
    moments = sums.moments
    moment_rates = _rates(moments, sloped.moments, growth)
    rest = _rates(sums.targets, sloped.targets, growth)
    for k in range(len(layout.degree)):
        coefficient = solve_sums(layout._replace(wanted=k), sums).value.T
        rest -= moment_rates[k : k + len(layout.degree)] * coefficient[:, np.newaxis]
        if layout.strengths[k]:
            of_mass = moment_rates[0] / moments[0]
            change = log_penalty_change(k, of_mass, moment_rates[2] / moments[2] - of_mass)
            size = penalty(layout.strengths[k], k, moments[0], moments[2] / moments[0])
            rest[:, k] -= np.where(size > 0, size * change, 0.0) * coefficient
    return solve_sums(layout, sums._replace(targets=rest)).value
