"""The pilot: a Gaussian process, fitted by marginal likelihood, that stands for the true function.

Its covariance is a sum of components, each with its own variance: a Gaussian kernel, a Laplace
kernel, a linear kernel, a quadratic kernel and the noise. So one optimisation covers smooth
functions, rough ones and low polynomials. With groups, each has a random offset too.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from skmls._typing import Array
from skmls.engines.data import Sites
from skmls.engines.runner import checkpoint, slices
from skmls.engines.thinning import spread_out
from skmls.tuning.table import Table

# The hyperparameters are the logarithms of the five variances, of the ratio of the Laplace kernel's
# length scales to the Gaussian's, of the groups' variance, and of the Gaussian's length scales, in
# standard units. They have normal priors.
_NOISE, _RATIO, _SHARED, _LENGTHS = 4, 5, 6, slice(7, None)
_MEANS = np.log([0.3, 3e-4, 0.1, 0.1, 0.05, 3.0, 0.05, 1.3])
_SDS = np.array([4, 4, 4, 4, 4, 1.2, 4, 2.0])
# The prior is firmer against short length scales, which let a few noisy sites pass for exact ones.
_SHORT_SD = 0.8
# The likelihood is that of at most this many sites: of a curve's bins, and in several features.
# Mapping the space between survey lines or bursts takes the second number of each.
_MAX_BINS, _MAX_SITES = (48, 160), (200, 400)
_MAX_STEPS, _LEAST_GAIN = 30, 0.05
# In several features, the full model must gain this much log-likelihood over a noisy quadratic. A
# design with three levels can hardly tell that from a ripple.
_MARGIN = 5.0
# For each site, this share of its prior variance is added to the noise, against rounding errors.
_JITTER = 1e-15


class Pilot:
    """A Gaussian process on the sites `which`, in the `used` features and in standard units.

    All targets share its hyperparameters. `noise` is the variance of a site of average weight,
    and `shared` that of a group's offset.
    """

    def __init__(
        self, table: Table, which: Array, used: Array, detailed: bool, groups: Array | None = None
    ) -> None:
        (points, values, weight, _), every = table.standard(which), table.data.sites.weight
        weight, self._used = np.maximum(weight / weight.mean(), 1e-12), used
        sites = Sites(points[:, used], values, weight, weight)
        squares, count = table.scatter.mean() * every.sum() / every[which].mean(), table.n_repeats
        if used.sum() == 1 and len(which) > _MAX_BINS[detailed]:
            sites, middle, within, more = _binned(sites, _MAX_BINS[detailed])
            which = which[middle]  # a bin belongs to the group of its middle site
            squares, count = squares + within, count + more
        self.sites, few = sites, spread_out(len(sites.weight), _MAX_SITES[detailed])
        pure = float(f"{squares / max(count, 1):.7e}")  # without the digits that depend on units
        mates = np.zeros((len(which), len(which)), dtype=bool)
        if groups is not None:
            mates = groups[which] == groups[which, np.newaxis]
        likelihood = _Likelihood(Sites(*(a[few] for a in sites)), mates[few][:, few], pure, count)
        self._values = np.exp(likelihood.maximise())
        self.noise, self.lengths = float(self._values[_NOISE]), self._values[_LENGTHS]
        self.shared = 0.0 if groups is None else float(self._values[_SHARED])
        covariance = self._covariance(sites.points, sites.points)
        covariance[mates] += self.shared
        self._factor = _cholesky(covariance, self.noise / sites.weight)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """Return the posterior mean of each target at `points`, and the posterior variance."""
        (known, values, _, _), points = self.sites, points[:, self._used]
        right = np.hstack([values, self._covariance(known, points)])
        values, cross = np.hsplit(lapack.dtrtrs(self._factor, right, 1)[0], [values.shape[1]])
        prior = self._covariance(points, points).diagonal()
        return cross.T @ values, np.maximum(prior - (cross**2).sum(axis=0), _JITTER * prior)

    def _covariance(self, first: Array, second: Array) -> Array:
        blocks = (
            _kernels(first[some], second, self._values)[0] for some in slices(len(first), 128)
        )
        return np.vstack([kernels.sum(axis=0) for kernels in blocks])


def _kernels(first: Array, second: Array, values: Array) -> tuple[Array, Array]:
    """Return the four kernels times their variances, and the scaled distances."""
    distance = cdist(first / values[_LENGTHS], second / values[_LENGTHS])
    linear = 1 + first @ second.T / first.shape[1]
    kernels = np.array([distance * -distance, distance / -values[_RATIO], linear, linear * linear])
    np.exp(np.maximum(kernels[:2], -100.0), out=kernels[:2])  # subnormal numbers would be slow
    kernels *= values[:_NOISE, np.newaxis, np.newaxis]
    return kernels, distance


def _cholesky(covariance: Array, noise: Array) -> Array:
    """Add `noise` to the diagonal of `covariance`, and return the lower triangular factor."""
    checkpoint()
    diagonal = np.einsum("ii->i", covariance)
    diagonal += noise + _JITTER * (len(noise) + 10) * diagonal
    return lapack.dpotrf(covariance, lower=True)[0]


def _binned(sites: Sites, count: int) -> tuple[Sites, Array, float, int]:
    """Average a curve in bins that are neither wide nor full, so that none spans a gap.

    Also return each bin's middle site, the residual sum of squares about a line in each bin, and
    its degrees of freedom.
    """
    order = np.argsort(sites.points[:, 0], kind="stable")
    x, y, weight, _ = (array[order] for array in sites)
    steps = np.minimum(np.diff(x[:, 0], prepend=x[0]) / (np.ptp(x) or 1.0) + 1 / len(x), 2 / count)
    place = np.floor(steps.cumsum() * (count - 0.01) / steps.sum())
    _, starts, size = np.unique(place, return_index=True, return_counts=True)

    def sums(values: Array | float) -> Array:
        return np.add.reduceat(values * weight[:, np.newaxis], starts)

    points, values = sums(x) / (total := sums(1.0)), sums(y) / total
    x, y = x - points.repeat(size, axis=0), y - values.repeat(size, axis=0)
    y -= x * (sums(x * y) / (sums(x * x) + 1e-30)).repeat(size, axis=0)
    squares, freedom = sums(y * y).sum(axis=0).mean(), np.maximum(size - 2, 0).sum()
    bins = Sites(points, values, total[:, 0], total[:, 0])
    return bins, order[starts + size // 2], float(squares), int(freedom)


class _Point(NamedTuple):
    """Some hyperparameters, their loss, and what computes its gradient and curvature."""

    loss: float
    logarithms: Array
    expand: Callable[[], tuple[Array, Array]]


class _Likelihood:
    """The loss to minimise: the negative logarithm of the marginal likelihood times the prior.

    Replicated rows add an estimate of the noise, the pure error, on `count` degrees of freedom.
    `mates` marks the pairs of sites that are in one group.
    """

    def __init__(self, sites: Sites, mates: Array, pure: float, count: int) -> None:
        self.sites, self.mates, self.pure_error = sites, mates, (pure, count)
        counts = [1] * _LENGTHS.start + [sites.points.shape[1]]
        self.mean, self.precision = np.repeat(_MEANS, counts), np.repeat(_SDS, counts) ** -2.0
        self.squares = (sites.points.T[:, np.newaxis] - sites.points.T[..., np.newaxis]) ** 2

    def maximise(self) -> Array:
        """Return the best hyperparameters. The likelihood often has several local maxima."""
        starts = []
        for length, noise in itertools.product((0.5, -0.75, -2.0), (0.3, 0.01)):
            start = self.mean.copy()
            start[_NOISE], start[_LENGTHS] = np.log(noise), length
            starts.append(self._at(start, self.mean))
        full = self._descend(min(starts, key=lambda start: start.loss), self.mean)
        if len(self.squares) == 1:
            return full.logarithms
        without = self.mean.copy()
        without[:2] = -60.0  # the variances of the Gaussian and Laplace kernels vanish
        start, goal = without.copy(), full.loss + _MARGIN
        start[_NOISE] = full.logarithms[_NOISE] / 2 + self.mean[_NOISE] / 2
        polynomial = self._descend(self._at(start, without), without, goal)
        return (polynomial if polynomial.loss < goal else full).logarithms

    def _descend(self, best: _Point, mean: Array, goal: float = np.inf) -> _Point:
        """Take damped Newton steps, until they gain little or `goal` seems out of reach."""
        (gradient, curvature), damping = best.expand(), 0.1
        for _ in range(_MAX_STEPS):
            step = -np.linalg.solve(curvature + damping * np.eye(len(mean)), gradient)
            if -step @ gradient < max(2 * _LEAST_GAIN, (best.loss - goal) / 4):
                break
            step /= max(np.abs(step * self.precision**0.5).max() / 0.6, 1.0)
            if (other := self._at(best.logarithms + step, mean)).loss < best.loss:
                best, damping, (gradient, curvature) = other, damping / 3, other.expand()
            else:
                damping = 8 * damping + 0.5
        return best

    def _at(self, logarithms: Array, mean: Array) -> _Point:
        (points, y, weight, _), (pure, count) = self.sites, self.pure_error
        values, offset, y = np.exp(logarithms), logarithms - mean, y / y.shape[1] ** 0.5
        precision = self.precision.copy()
        precision[_LENGTHS][offset[_LENGTHS] < 0] = _SHORT_SD**-2
        kernels, distance = _kernels(points, points, values)
        noise, shared = values[_NOISE] / weight, values[_SHARED] * self.mates
        factor = _cholesky(kernels.sum(axis=0) + shared, noise)
        white = lapack.dtrtrs(factor, y, lower=True)[0]
        loss = np.vdot(white, white) + 2 * np.log(factor.diagonal()).sum()
        loss += count * (pure / values[_NOISE] + logarithms[_NOISE]) + precision @ offset**2

        def expand() -> tuple[Array, Array]:
            """Return the gradient, and the average information in place of the Hessian."""
            rough = kernels[1] / (values[_RATIO] * distance + 1e-100)
            along = self.squares / values[_LENGTHS, None, None] ** 2 * (2 * kernels[0] + rough)
            others = [np.diag(noise), distance**2 * rough, shared]
            derivatives = np.concatenate([kernels, others, along])
            inverse = lapack.dtrtri(factor, lower=True)[0]
            dual = inverse.T @ white
            excess = inverse.T @ inverse - dual @ dual.T
            gradient = derivatives.reshape(len(values), -1) @ excess.ravel() / 2
            moves = (inverse @ (derivatives @ dual)).reshape(len(values), -1)
            curvature = moves @ moves.T / 2 + np.diag(precision)
            gradient[_NOISE] += count * (1 - pure / values[_NOISE]) / 2
            curvature[_NOISE, _NOISE] += count / 2
            return gradient + precision * offset, curvature

        return _Point(loss / 2, logarithms, expand)
