"""What to leave out, so that the search validates as the model will predict."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.runner import slices
from skmls.inputs.training import Training
from skmls.local.recipe import Recipe
from skmls.tuning import buffers, limits
from skmls.tuning.buffers import Buffered
from skmls.tuning.refits import Refits
from skmls.tuning.sample import Table, spread_out
from skmls.tuning.score import Stratum
from skmls.tuning.windows import Windows

# In up to this many features queries fall anywhere among the sites; in more, near the rows.
_MAX_MAP_FEATURES = 3
# The buffered sites stand for at most this share of the queries.
_MOST_BUFFERED = 0.8
_POOLS = 512


def site_groups(training: Training, groups: Array | None) -> Array | None:
    """Return the group that holds most of each site's weight, named after its first site."""
    if groups is None:
        return None
    kept, total = training.site_of_row >= 0, training.data.sites.weight
    count = groups.max() + 1
    pairs, pair = np.unique(training.site_of_row[kept] * count + groups[kept], return_inverse=True)
    site, group = np.divmod(pairs, count)
    most = np.bincount(pair, training.row_weights()[kept]) > 0.500001 * total[site]
    labels = count + np.arange(len(total))
    labels[site[most]] = group[most]
    _, first, labels = np.unique(labels, return_index=True, return_inverse=True)
    return first[labels] if 1 < len(first) < len(total) else None


@dataclass(frozen=True)
class Holdout:
    """Makes the strata for a validator. The first of them always leaves out single sites."""

    table: Table
    start: Recipe
    groups: Array | None

    @cached_property
    def buffered(self) -> list[Buffered]:
        """The tests of the ground between the sites."""
        table, start, found = self.table, self.start, []
        metric = table.metric(start.scale)
        if start.basis is not None or start.kernel == "shepard" or not metric.any():
            return []
        if np.count_nonzero(metric) <= _MAX_MAP_FEATURES:
            found = buffers.between_sites(table, metric)
        if start.by_neighbors:
            found += buffers.between_nodes(table, 3 if start.interpolates else 5)
        excess = max(sum(part.share for part in found) / _MOST_BUFFERED, 1.0)
        return [part._replace(share=part.share / excess) for part in found]

    @property
    def is_plain(self) -> bool:
        """Whether only single sites are left out."""
        return self.groups is None and not self.buffered

    def left_out(self, limit: int) -> Array:
        """Return which of `limit` sites to leave out singly. Any first few are evenly spread."""
        sites = spread_out(min(self.table.n_sites, limit), limits.MAX_LEFT_OUT)
        return sites[np.argsort(np.arange(len(sites)) * 0.6180339887498949 % 1.0)]

    def by_windows(self, limit: int, recipe: Recipe | None = None) -> list[Stratum]:
        """Return strata on `limit` of the sites; or on those nearest under `recipe`, out of all."""
        n_sites = self.table.n_sites
        ground = spread_out(n_sites, limit)
        sites = ground[self.left_out(limit)]
        near = [(Buffered(sites, [], share), groups) for share, groups in self._near(self.buffered)]
        parts = near + [(part, self.groups) for part in self.buffered]
        if recipe is not None and n_sites > limit:
            return self._pooled(parts, ground, self.table.metric(recipe.scale))
        return [self._windows(part, groups, ground, 1.0) for part, groups in parts]

    def by_refits(self, limit: int, n_left_out: int, buffered: bool = True) -> list[Stratum]:
        """Return strata on `limit` of the sites, for any recipe."""
        ground = spread_out(self.table.n_sites, limit)
        few = ground[spread_out(len(ground), limits.BIG)]
        density, parts = len(few) / len(ground), self.buffered if buffered else []
        near = [Refits(self.table, ground, n_left_out, *part) for part in self._near(parts)]
        return [*near, *(self._windows(part, self.groups, few, density) for part in parts)]

    def _near(self, buffered: list[Buffered]) -> list[tuple[float, Array | None]]:
        """Return the share and the groups of each stratum that has no buffers."""
        share = 1 - sum(part.share for part in buffered)
        return [(share, None)] if self.groups is None else [(0.0, None), (share, self.groups)]

    def _pooled(
        self, parts: list[tuple[Buffered, Array | None]], sample: Array, metric: Array
    ) -> list[Stratum]:
        """Give each left-out site a pool of its own, unless too much of that would be hidden."""
        table, used = self.table, metric > 0
        # A tree is no help in many dimensions, so there the pools are drawn from fewer sites.
        ground = spread_out(table.n_sites, 2**20 if used.sum() <= 6 else 2**17)
        points = (table.points(ground) * metric)[:, used]
        tree = KDTree(points, leafsize=64, balanced_tree=False, compact_nodes=False)
        strata: list[Stratum] = []
        for whole, groups in parts:
            part = whole._replace(sites=whole.sites[:_POOLS], buffers=whole.buffers[:_POOLS])
            centres = (table.points(part.sites) * metric)[:, used]
            size = limits.MAX_COUNT * 5 // 4
            near = [tree.query(centres[some], size)[1] for some in slices(len(centres), 64)]
            found = self._windows(
                part, groups, ground[np.vstack(near)], len(ground) / table.n_sites
            )
            if found.hidden.mean() > 0.5:
                found = self._windows(whole, groups, sample, len(sample) / table.n_sites)
            strata.append(found)
        return strata

    def _windows(
        self, part: Buffered, groups: Array | None, pools: Array, density: float
    ) -> Windows:
        """Return the stratum. `pools` has a row of sites for each query, or is one for all."""
        table, own = self.table, part.sites[:, np.newaxis]
        hidden = pools == own if groups is None else groups[pools] == groups[own]
        used, places = np.unique(pools, return_inverse=True)
        sites, queries = table.standard(used), table.standard(part.sites)
        rows = places.reshape(pools.shape) if pools.ndim == 2 else None
        for at, buffer in enumerate(part.buffers):
            points = sites.points if rows is None else sites.points[rows[at]]
            hidden[at] |= buffer(points - queries.points[at])
        return Windows(table, sites, queries, hidden, rows, density, part.share, bool(part.buffers))
