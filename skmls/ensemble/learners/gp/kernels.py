"""The kernels that the ensemble tries. To add one, specify it here and list it in `policy.py`."""

from typing import NamedTuple

import numpy as np

# The Matérn kernels of order 1/2, 3/2 and 7/2: the polynomial in r that multiplies exp(-r).
MATERN_POLYNOMIALS = np.array([[1, 0, 0, 0], [1, 1, 0, 0], [1, 1, 2 / 5, 1 / 15]])


class KernelSpec(NamedTuple):
    """A kernel's form, and the standard deviations of its normal priors; zero fixes a value.

    Attributes
    ----------
    metric : {"euclidean", "cityblock"}
    amplitudes : tuple of float
        The starting variances of the first few `MATERN_POLYNOMIALS`.
    scale : float
        The prior on the logarithm of each feature's inverse length scale.
    warp : float
        The prior on the logarithm of the slope of each feature's monotone input warping.
    rotation : float
        The prior on the share of one coordinate in another.
    noise_slope : float
        The prior on how the logarithm of the noise's variance changes from row to row.
    envelope : float
        The same for the logarithm of the stationary part's standard deviation.
    """

    description: str
    metric: str
    amplitudes: tuple[float, ...]
    scale: float
    warp: float
    rotation: float = 0.0
    noise_slope: float = 0.0
    envelope: float = 0.0


# For smooth interactions. It is fitted on the scale of the target where the additive model is best.
# Its varying noise matters mainly for classes, whose noise is all near their boundaries.
MATERN = KernelSpec(
    "Gaussian process, Matérn kernel",
    "euclidean",
    (0.02, 0.25, 0.25),
    scale=0.5,
    warp=0.3,
    rotation=0.15,
    noise_slope=0.45,
)
# For thresholds and corners: it is a product of exponential kernels, one along each feature.
LAPLACE = KernelSpec(
    "Gaussian process, Laplace kernel",
    "cityblock",
    (0.5,),
    scale=0.7,
    warp=0.7,
    noise_slope=0.45,
    envelope=0.22,
)
