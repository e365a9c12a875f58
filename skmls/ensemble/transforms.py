"""Box–Cox transforms of a skewed target, and the way back to its mean."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.ensemble.dataset import Dataset

_N_RESIDUALS, _N_VALUES = 64, 257
# A target with fewer distinct values than this has no tail to shorten.
_LEAST_VALUES = 10


class Transform(NamedTuple):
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
        raised = distance**self.power if self.power else np.log(distance)
        return (self.sign * raised - self.centre) / self.scale

    def backward(self, z: Array) -> Array:
        """Return the targets whose transforms are `z`."""
        raised = self.sign * (self.centre + self.scale * z)
        if self.power:
            return self.origin + self.sign * np.maximum(raised, 0) ** (1 / self.power)
        return self.origin + self.sign * np.exp(np.minimum(raised, 200))

    def log_derivative(self, y: Array) -> Array:
        """Return the logarithm of the transform's derivative."""
        log_distance = np.log(self.sign * (y - self.origin))
        return np.log((self.power or 1) / self.scale) + (self.power - 1) * log_distance

    def smearing_table(self, z: Array, left_out: Array) -> tuple[Array, Array]:
        """Return values of a fit to `z`, and Duan's smearing estimate of the mean at each."""
        residuals = np.quantile(z - left_out, (np.arange(_N_RESIDUALS) + 0.5) / _N_RESIDUALS)
        values = np.linspace(z.min() - 1, z.max() + 1, _N_VALUES)
        within = np.clip(values[:, np.newaxis] + residuals, z.min() - 0.5, z.max() + 0.5)
        return values, self.backward(within).mean(axis=1)


def candidate_transforms(data: Dataset) -> list[Transform]:
    """Return the transforms that would shorten the longer tail of one standardised target."""
    y = data.y[:, 0]
    if data.y.shape[1] > 1 or len(np.unique(y)) < _LEAST_VALUES:
        return []
    sign = 1.0 if np.average(y**3, weights=data.weight) > 0 else -1.0
    lowest, tenth, middle = np.quantile(sign * y, [0, 0.1, 0.5])
    # An origin close to many equal targets would win by the size of its derivative there alone.
    origin = sign * (lowest - max(tenth - lowest, (middle - lowest) / 10 or 0.1))
    found = []
    for power in (0.5, 0.0):
        z = Transform(power, origin, sign).forward(data.y)
        centre = float(np.average(z[:, 0], weights=data.weight))
        found.append(Transform(power, origin, sign, centre, np.sqrt(data.mean_square(z - centre))))
    return found
