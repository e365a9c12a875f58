"""Power transforms of a skewed target, and the way back to its mean."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.ensemble.rows import Rows

_SMEAR = 64


class Power(NamedTuple):
    """The standardised power of the target's distance from `origin`; power 0 is the logarithm."""

    power: float
    origin: float
    sign: float  # 1 if the targets lie above the origin
    centre: float = 0.0
    scale: float = 1.0

    @property
    def description(self) -> str:
        """The transform in words."""
        return "logarithm" if self.power == 0 else "square root"

    def forward(self, y: Array) -> Array:
        """Return the transformed targets."""
        distance = self.sign * (y - self.origin)
        return (
            self.sign * (distance**self.power if self.power else np.log(distance)) - self.centre
        ) / self.scale

    def backward(self, z: Array) -> Array:
        """Return the targets whose transforms are `z`."""
        z = self.sign * (self.centre + self.scale * z)
        distance = (
            np.maximum(z, 0) ** (1 / self.power) if self.power else np.exp(np.minimum(z, 200))
        )
        return self.origin + self.sign * distance

    def log_slope(self, y: Array) -> Array:
        """Return the logarithm of the transform's derivative."""
        return np.log((self.power or 1) / self.scale) + (self.power - 1) * np.log(
            self.sign * (y - self.origin)
        )


def candidates(rows: Rows) -> list[Power]:
    """Return the transforms that would shorten the longer tail of one standardised target."""
    y = rows.y[:, 0]
    if rows.y.shape[1] > 1 or len(np.unique(y)) < 10:
        return []
    sign = 1.0 if np.average(y**3, weights=rows.weight) > 0 else -1.0
    lowest, tenth, middle = np.quantile(sign * y, [0, 0.1, 0.5])
    # An origin close to a pile of equal targets would win by its slope there alone.
    origin = sign * (lowest - max(tenth - lowest, (middle - lowest) / 10 or 0.1))
    found = []
    for power in (0.5, 0.0):
        z = Power(power, origin, sign).forward(rows.y)
        centre = float(np.average(z[:, 0], weights=rows.weight))
        found.append(Power(power, origin, sign, centre, np.sqrt(rows.mean_square(z - centre))))
    return found


def smeared(power: Power, z: Array, left_out: Array) -> tuple[Array, Array]:
    """Return values of a fit to `z`, and at each the mean target: Duan's smearing estimate."""
    residuals = np.quantile(z - left_out, (np.arange(_SMEAR) + 0.5) / _SMEAR)
    values = np.linspace(z.min() - 1, z.max() + 1, 257)
    within = np.clip(values[:, np.newaxis] + residuals, z.min() - 0.5, z.max() + 0.5)
    return values, power.backward(within).mean(axis=1)
