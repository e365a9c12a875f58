"""A recipe applied to some data: the distances and the windows that every engine shares."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from skmls._typing import Array
from skmls.engines.data import Data
from skmls.engines.task import Answer, Task
from skmls.engines.thinning import GOLDEN
from skmls.local.kernels import Compact
from skmls.local.recipe import Recipe
from skmls.local.terms import Terms, find_term, make_terms

# The least radius: a window of this size holds its own site and nothing else.
TINY = 1e-140
# In a gradient, two sites tie for a window's edge if their distances agree to this tolerance.
TIE = 5e-12


class Geometry(NamedTuple):
    """How differences in X are scaled to distances. The data spans about one unit of distance."""

    metric: Array  # multiplies each feature; zero where the bandwidth is infinite
    free_unit: Array  # for those features, the factor that scales them in the polynomial
    radius: float  # of a fixed window

    @property
    def per_unit(self) -> Array:
        """The factors from differences in X to the polynomial's offsets, in a fixed window."""
        return self.metric / self.radius + self.free_unit


class Quota(NamedTuple):
    """A nearest-neighbour radius is the distance that holds `amount`, times `stretch`."""

    amount: Array  # one for each query, or one for all
    stretch: float


class Repeats(NamedTuple):
    """The sites in another order, or repeated along their periods."""

    data: Data
    origin: Array  # which site each one repeats
    overlapping: bool  # a window may hold a site more than once


class Problem:
    """A recipe and its data. With a period, `data` holds repeats of the sites of `source`."""

    def __init__(self, recipe: Recipe, source: Data, repeats: Repeats | None = None) -> None:
        self.recipe, self.source = recipe, source
        self.data = source if repeats is None else repeats.data
        self.origin = None if repeats is None else repeats.origin
        self.overlapping = repeats is not None and repeats.overlapping
        self.n_features = len(recipe.scale)
        self.chebyshev = recipe.separable and self.n_features > 1  # the distance's norm
        # An unbounded kernel is truncated where its negative logarithm is this, far below rounding.
        self.cutoff = 60.0 + 5 * (recipe.degree if recipe.basis is None else 10)
        # Shepard's weight is the same at any bandwidth; the second site's distance keeps it finite.
        self.n_neighbors = 2 if recipe.kernel == "shepard" else recipe.n_neighbors
        self.by_neighbors = recipe.by_neighbors or self.n_neighbors is not None

    @cached_property
    def terms(self) -> Terms:
        """The local polynomial's terms."""
        return make_terms(self.n_features, self.recipe.degree)

    @cached_property
    def geometry(self) -> Geometry:
        """The scaling of the distances."""
        low, high = self.source.bounds
        scale = self.recipe.scale
        extent = np.where(np.isfinite(self.recipe.period), self.recipe.period, high - low)
        with np.errstate(over="ignore"):
            widths = np.minimum(extent / scale, 1e300)
        # A bandwidth 1e14 times the data's width is infinite to rounding.
        free = np.isinf(scale) | ((widths > 0) & (widths < 1e-14) & (not self.by_neighbors))
        unit = 2.0 ** math.frexp(widths[~free].max(initial=0.0))[1]
        return Geometry(
            metric=np.where(free, 0.0, 1 / (scale * unit)),
            free_unit=np.where(free, 1 / self.source.spread(), 0.0) if free.any() else 0.0 * low,
            radius=max(self.recipe.weight.support / unit, TINY),
        )

    def counts(self, data: Data) -> Array:
        """Return each site's count in a nearest-neighbour bandwidth: its sample weight, or one."""
        return data.sites.mass if self.n_neighbors is None else np.ones(len(data.sites.mass))

    def counted(self, sites: Array, positive: bool = False) -> Array:
        """Return some training sites' counts; with `positive`, one if they have any weight."""
        if positive:
            return self.source.sites.weight[sites] > 0
        return self.source.sites.mass[sites] if self.n_neighbors is None else np.ones(len(sites))

    @cached_property
    def typical_window(self) -> int:
        """An estimate of the number of sites that a window gives weight to."""
        kernel, n_sites = self.recipe.weight, self.data.size
        if not isinstance(kernel, Compact) and kernel.heavy_tailed:
            return n_sites
        reach = 1.0 if kernel.compact else math.sqrt(self.cutoff)
        if self.by_neighbors:
            share = self.recipe.span or (self.n_neighbors or 1) / n_sites
            share *= reach ** min(self.n_features, 20)
        else:
            low, high = self.data.bounds
            widths = (high - low) * self.geometry.metric / (2 * reach * self.geometry.radius)
            share = float(np.prod(1 / np.maximum(widths, 1.0)))
            if n_sites > 2000:  # clusters, or one far row, put more in a window than the box says
                share = max(share, self._share_within(reach * self.geometry.radius))
        return int(min(share, 1.0) * n_sites) + 1

    def _share_within(self, reach: float) -> float:
        """Return the share of the pairs in a sample of the sites that are within `reach`."""
        points = self.data.sites.points
        sample = points[(np.arange(128) * GOLDEN % 1 * len(points)).astype(np.intp)]
        sample = (sample - sample[1]) * self.geometry.metric
        return float(np.mean(pdist(sample, "chebyshev" if self.chebyshev else "euclidean") < reach))

    def within_range(self, points: Array) -> Array:
        """Clip `points` to where all sites tie in distance, so that squares cannot overflow."""
        low, high = self.data.bounds
        with np.errstate(over="ignore"):
            far = 1e30 / np.maximum(self.geometry.metric + self.geometry.free_unit, 1e-270)
        low, high = low - far, high + far
        inside = low.max() <= points.min() and points.max() <= high.min()
        return points if inside else np.clip(points, low, high)

    @cached_property
    def _total(self) -> tuple[float, bool]:
        """The sum of the sites' counts, and whether all are whole numbers."""
        mass = self.source.sites.mass
        if self.n_neighbors is not None or (mass == 1).all():
            return float(len(mass)), True
        total = float(mass.sum())
        return total, total < 2**52 and bool((np.rint(mass) == mass).all())

    def quota(self, left_out: Array | None) -> Quota:
        """Return what each window must hold, not counting its site in `left_out`."""
        if not self.by_neighbors:
            return Quota(np.zeros(1), 1.0)
        total, whole = self._total
        if self.n_neighbors is not None:
            available = max(total - (left_out is not None), 1.0)
            stretch = math.sqrt(max(self.n_neighbors / available, 1.0))
            return Quota(np.array([min(self.n_neighbors, available)], dtype=float), stretch)
        span = self.recipe.span
        assert span is not None
        rest = np.array([total]) if left_out is None else total - self.source.sites.mass[left_out]
        amount = min(span, 1.0) * rest
        # R's tolerance rounds 0.29 * 100 to 29. The other makes the order of summation irrelevant.
        amount = np.maximum(np.floor(amount + 1e-5), 1.0) if whole else amount * (1 - 1e-10)
        return Quota(amount, math.sqrt(max(span, 1.0)))

    def wanted(self, task: Task) -> int:
        """Return the term whose coefficient `task` asks for."""
        return 0 if task.nu is None else find_term(self.terms, np.array(task.nu))

    def blank(self, task: Task, count: int) -> Answer:
        """Return a zeroed answer for `count` queries."""
        return Answer.blank(task, (count, self.n_features, self.data.n_targets))
