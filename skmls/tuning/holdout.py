"""What to leave out, so that the search validates as the model will predict."""

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.runner import slices
from skmls.engines.thinning import shuffled, spread_out
from skmls.local.recipe import Recipe
from skmls.tuning.buffers import HeldOut, find_buffers
from skmls.tuning.limits import BIG, MAX_COUNT, MAX_LEFT_OUT, MIN_LEFT_OUT, SAMPLE
from skmls.tuning.refits import Refits
from skmls.tuning.sample import Table
from skmls.tuning.windows import Windows

Stratum = Windows | Refits  # sites that are left out in one way


class Holdout:
    """Makes the strata for a validator. The first of them always leaves out single sites."""

    def __init__(self, table: Table, start: Recipe, groups: Array | None) -> None:
        self.table, self.groups = table, groups
        self.buffered = [held._replace(groups=groups) for held in find_buffers(table, start)]
        self.is_plain = groups is None and not self.buffered

    def by_windows(self, slopes: bool) -> list[Stratum]:
        """Return strata on a sample of the sites."""
        ground = spread_out(self.table.n_sites, SAMPLE)
        every = self._near(ground, MAX_LEFT_OUT, self.buffered) + self.buffered
        return [Windows(self.table, held, ground, slopes=slopes) for held in every]

    def by_refits(self, limit: int, width_is_free: bool, buffered: bool = True) -> list[Stratum]:
        """Return strata on `limit` of the sites, for any recipe."""
        table, far = self.table, self.buffered if buffered else []
        ground, few = (spread_out(table.n_sites, n) for n in (limit, min(limit, BIG)))
        near = self._near(ground, BIG // 2 if width_is_free else MAX_LEFT_OUT, far)
        return [
            *(Refits(table, held, ground, width_is_free) for held in near),
            *(Windows(table, held, few, len(few) / len(ground)) for held in far),
        ]

    def by_pools(self, scale: Array) -> list[Stratum]:
        """Return strata in which each left-out site has a pool of its nearest, out of all."""
        table, metric, strata = self.table, self.table.metric(scale), list[Stratum]()
        used, sample = metric > 0, spread_out(table.n_sites, SAMPLE)
        # A tree is no help in many dimensions, so there the pools are drawn from fewer sites.
        ground = spread_out(table.n_sites, 2**20 if used.sum() <= 6 else 2**17)
        tree = KDTree((table.points(ground) * metric)[:, used], 64, False, balanced_tree=False)
        count, size = 3 * MIN_LEFT_OUT, MAX_COUNT * 5 // 4
        for held in self._near(ground, count, self.buffered) + self.buffered:
            centres = (table.points(held.sites) * metric)[:, used]
            near = np.vstack([tree.query(centres[s], size)[1] for s in slices(len(centres), 64)])
            found = Windows(table, held, ground[near], len(ground) / table.n_sites, True)
            if found.hidden.mean() > 0.5:  # the pools do not reach past the buffers
                found = Windows(table, held, sample, SAMPLE / table.n_sites, True)
            strata.append(found)
        return strata

    def _near(self, ground: Array, count: int, far: list[HeldOut]) -> list[HeldOut]:
        """Return the tests that have no buffers."""
        sites = shuffled(ground[spread_out(len(ground), count)])
        near = HeldOut(sites, round(1 - sum(held.share for held in far), 12), groups=self.groups)
        return [near] if self.groups is None else [HeldOut(sites, 0.0), near]
