"""The parameters that define a fit, after every "auto" value has been chosen."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.local.kernels import Custom, Kernel, make_kernel


@dataclass(frozen=True, eq=False)
class Recipe:
    """The weight, the window and the local function space.

    Attributes
    ----------
    scale : ndarray of shape (n_features,)
        What the features are divided by. With neither `n_neighbors` nor `span` the window is
        fixed, and this is its bandwidth. Otherwise infinity leaves a feature out.
    ridge : ndarray of shape (n_features,)
        The penalty on each feature's terms.
    period : ndarray of shape (n_features,)
        Infinite for a feature that does not repeat.
    delta : float or None
        The paper's δ for the interpolating weight; None for the plain one.

    The other attributes are the estimators' parameters of the same names.
    """

    scale: Array
    ridge: Array
    period: Array
    degree: int = 0
    kernel: str | Callable[[Array], Array] = "bspline"
    order: int = 4
    power: float = 2.0
    separable: bool = False
    delta: float | None = None
    n_neighbors: int | None = None
    span: float | None = None
    basis: Callable[[Array], Array] | None = None
    tol: float = 0.0

    @property
    def by_neighbors(self) -> bool:
        """Whether the bandwidth is a nearest-neighbour one."""
        return self.n_neighbors is not None or self.span is not None

    @property
    def ignored(self) -> Array:
        """Which features take no part, in the distance or in the polynomial."""
        return np.isinf(self.scale) & self.by_neighbors

    @property
    def may_ignore(self) -> bool:
        """Whether features can be left out. The other fits need every coordinate of a site."""
        return self.by_neighbors and not (
            self.interpolates or self.periodic or self.basis is not None
        )

    @property
    def compact(self) -> bool:
        """Whether the kernel has compact support."""
        return self.weight.compact

    @property
    def periodic(self) -> bool:
        """Whether any feature repeats."""
        return bool(np.isfinite(self.period).any())

    @property
    def interpolates(self) -> bool:
        """Whether the weight is infinite at zero, so that the fit passes through the sites."""
        return self.weight.singular

    @cached_property
    def weight(self) -> Kernel:
        """The weight function."""
        if callable(self.kernel):
            return Custom(self.kernel)
        along_axes = self.separable or (len(self.scale) == 1 and not self.by_neighbors)
        return make_kernel(self.kernel, self.order, self.power, self.delta is not None, along_axes)
