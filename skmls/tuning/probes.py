"""Decide where candidates are tested: at left-out sites, and at probes between the sites.

A probe is a point where a query may fall, and the pilot supplies the value to predict there. Near
probes steady the choice on small data. Far probes lie between survey lines, in gaps or in the cells
of a look-up table, where no left-out site can stand for a query.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from skmls._typing import Array
from skmls.engines.thinning import shuffled, spread_out
from skmls.local.recipe import Recipe
from skmls.tuning.limits import BIG
from skmls.tuning.pilot import Pilot
from skmls.tuning.score import FAR, GROUPS, NEAR, SITES, Cases
from skmls.tuning.table import Table

# The near probes count for this many left-out sites. That overrules the chance gains of
# cross-validation, which do not grow with the data, and yields to its real gains, which do.
_NEAR_COUNT = 40.0
# They are used up to this many sites, divided by the square of the number of features.
_SMALL = 2048
# In several features a pilot doubles the search's time, so on more sites it is fitted only if the
# far probes need it.
_CHEAP = 150
# In up to this many features queries fall anywhere among the sites; in more, near the rows.
_MAX_FEATURES = 3
# A probe is far if its empty ball has this many times the volume of those of the nearby sites.
# Random sites leave less than the given share of the probes so far out.
_FAR_VOLUME, _CHANCE_SHARE = 6.0, 0.1
# Where the far probes' distance times the pilot's variance there exceeds this, they lie between
# separate populations, such as a factor's levels, and queries are unlikely to fall on them.
_SEPARATE = 0.07
# The far probes' largest share of the score: within a grid, and elsewhere.
_GRID_SHARE, _MAX_SHARE = 0.9, 0.99
# A feature with fewer values may be a factor, so queries are as likely on its levels as between.
_FEW_LEVELS, _FACTOR_SHARE = 8, 0.5
_N_NEAR, _N_IN_CELLS, _N_FAR, _PILOT_SITES = 32, 64, 256, 1024
# A table of fewer sites gets twice the near probes, which then decide most of its score.
_FEW_SITES = 80
# Sites this many standard units out would swamp the pilot's polynomial kernels.
_OUTSIDE = 30.0


class Validation:
    """The cases of one search, and what each term of the score counts for.

    Attributes
    ----------
    shares, counts : ndarray of shape (4,)
        A term counts for its share of the left-out sites, and for its own count on top.
    floors : ndarray of shape (4,)
        The pilot's variance, which adds to each term's mean squared error.
    lengths : ndarray of shape (n_features,)
        The pilot's length scales in standard units, or ones if there is no pilot.
    """

    def __init__(self, table: Table, start: Recipe, groups: Array | None) -> None:
        self.table, self.groups, self._metric = table, groups, table.metric(start.scale)
        (self.shares, self.counts, self.floors), self._probes = np.zeros((3, 4)), list[Cases]()
        self.lengths, self._n_features = np.ones(len(start.scale)), int(np.sum(self._metric > 0))
        if start.basis is None and self._n_features:
            self._add_probes(start)
        self.shares[SITES if groups is None else GROUPS] = 1 - self.shares[FAR]
        self.is_plain = groups is None and not self._probes

    def cases(self, ground: Array, count: int) -> Cases:
        """Return the probes, and at most `count` sites to leave out from those in `ground`."""
        sites, sets = shuffled(ground[spread_out(len(ground), count)]), list(self._probes)
        for term in (SITES,) if self.groups is None else (SITES, GROUPS):
            rank = np.arange(len(sites)) / max(self.shares[term], 0.25)
            sets.append(
                Cases(*self.table.standard(sites)[:3], np.full(len(sites), term), sites, rank)
            )
        columns = [np.concatenate(column) for column in zip(*sets, strict=True)]
        order = np.argsort(columns[-1], kind="stable")
        return Cases(*(column[order] for column in columns))

    def _add_probes(self, start: Recipe) -> None:
        table, n_features = self.table, self._n_features
        on_grid = start.by_neighbors and table.data.placement is not None and n_features > 1
        steadies = table.n_sites * n_features**2 <= _SMALL or table.is_replicated
        steadies &= not (on_grid and start.interpolates)
        is_cheap = n_features == 1 or table.n_sites <= _CHEAP or table.is_replicated
        needs_pilot = on_grid or (steadies and is_cheap)
        if not needs_pilot and n_features > _MAX_FEATURES:
            return
        points = table.points()
        points = points[inside := np.flatnonzero(np.abs(points).max(axis=1) < _OUTSIDE)]
        if len(points) < 3:
            return
        tree = KDTree(points * self._metric, balanced_tree=False, compact_nodes=False)
        distance, far = self._locate(tree, chords := _on_chords(points))
        has_far = n_features <= _MAX_FEATURES and far.mean() > _CHANCE_SHARE + 4 / len(points)
        if not (needs_pilot or has_far):
            return
        share, width = far.mean(), np.median(distance[far] if has_far else distance)
        if len(known := self._patch(tree.data, width)) < len(points):
            far = self._locate(tree, chords := _on_chords(points[known]))[1]
        pilot, points = (
            Pilot(table, inside[known], self._metric > 0, bool(has_far), self.groups),
            points[known],
        )
        self.lengths[self._metric > 0] = pilot.lengths
        if has_far and far.any() and not (on_grid and start.interpolates):
            self._add(FAR, chords[far][:_N_FAR], pilot)
            sizes = [len(np.unique(column)) for column in points.T[self._metric > 0]]
            # Sites on a few levels always lie on some grid, but fill at most half of it.
            is_table = on_grid and 2 * len(points) > math.prod(sizes)
            has_factor = not is_table and min(sizes) < _FEW_LEVELS
            # Many probes that are not quite far lie in the gaps or off the survey lines too.
            share *= max(n_features**2, 1.5)
            share = min(share, _FACTOR_SHARE if has_factor else _MAX_SHARE)
            variance = self.floors[FAR] / (np.var(pilot.sites.values, axis=0).sum() + 1e-300)
            # Even where no query is expected, a count of 1 keeps a fit from absurd values.
            self.shares[FAR] = share / (1 + min(width * variance / _SEPARATE, 10) ** 8)
            self.counts[FAR] = 1.0
        elif on_grid:
            self._add(FAR, _in_cells(points, _N_IN_CELLS * (1 + start.interpolates)), pilot)
            # The more of the error is noise, the better a left-out node stands for a query.
            noise = pilot.noise * table.data.n_targets * (not start.interpolates)
            self.counts[FAR] = _NEAR_COUNT * start.interpolates
            self.shares[FAR] = _GRID_SHARE * (1 - noise / self.floors[FAR])
        if steadies:
            count = _N_NEAR * (2 if n_features > 1 and len(points) < _FEW_SITES else 1)
            near = _in_cells(points, count) if on_grid or n_features == 1 else chords
            if table.is_replicated:
                # New rows mostly fall on the known sites, but a fit must not swing between them.
                sites = points[shuffled(np.arange(len(points)))][: 3 * count // 4]
                near = np.vstack([sites, near[: max(len(sites) // 3, 4)]])
            elif has_far:
                near = near[~self._locate(tree, near)[1]][: count // 2]
                near = np.vstack([near, points[spread_out(len(points), count // 2)]])
            self._add(NEAR, near[:count], pilot)
            self.counts[NEAR] = _NEAR_COUNT

    def _add(self, term: int, probes: Array, pilot: Pilot) -> None:
        values, variance = pilot.predict(probes)
        # Near probes count less where the pilot is unsure. Far ones stand for new observations.
        weight = 1 / (variance + pilot.noise) if term == NEAR else np.ones(len(probes))
        variance += (pilot.noise + pilot.shared) * (term == FAR)
        self.floors[term] = np.average(variance, weights=weight) * values.shape[1]
        terms, sites = np.full((len(probes), 2), [term, -1]).T
        self._probes.append(Cases(probes, values, weight, terms, sites, np.arange(len(probes))))

    def _locate(self, tree: KDTree, probes: Array) -> tuple[Array, Array]:
        """Return each probe's distance from the sites, and whether that makes it a far one."""
        distance, near = tree.query(probes * self._metric, range(1, min(8, tree.n) + 1))
        sites = np.unique(near)
        spacing = np.median(tree.query(tree.data[sites], [2])[0][sites.searchsorted(near), 0], 1)
        return distance[:, 0], distance[:, 0] > _FAR_VOLUME ** (1 / self._n_features) * spacing

    def _patch(self, points: Array, width: float) -> Array:
        """Return the pilot's sites: the middle of a sample whose spacing is at most `width`."""
        if self._n_features == 1:  # the pilot bins a curve, so it can take all of it
            return spread_out(len(points), BIG)
        count = _PILOT_SITES
        while len(some := spread_out(len(points), count)) < len(points):
            if np.median(KDTree(points[some]).query(points[some[::64]], [2])[0]) <= 2 * width:
                break
            count *= 2
        offsets = np.linalg.norm(points[some] - np.median(points[some], axis=0), axis=1)
        return np.sort(some[np.argsort(offsets, kind="stable")[:_PILOT_SITES]])


def _on_chords(points: Array) -> Array:
    """Return probes on the lines between pairs of `points`."""
    fractions = _quasi_random(min(8 * len(points), 4 * _N_FAR), 3)
    first, second = points[(fractions[:, :2].T * len(points)).astype(np.intp)]
    return first + fractions[:, 2:] * (second - first)


def _in_cells(nodes: Array, count: int) -> Array:
    """Return probes within a grid: half spread evenly over its cells, and half over its volume."""
    probes = _quasi_random(count, nodes.shape[1])
    for column, axis in zip(probes.T, map(np.unique, nodes.T), strict=True):
        column[::2] = np.interp(column[::2], np.linspace(0, 1, len(axis)), axis)
        column[1::2] = axis[0] + column[1::2] * np.ptp(axis)
    return probes


def _quasi_random(count: int, n_features: int) -> Array:
    """Return points that fill the unit cube evenly (Roberts' sequence)."""
    root = 2.0
    for _ in range(64):  # towards the root of x^(n_features + 1) = x + 1
        root = (1 + root) ** (1 / (n_features + 1))
    return np.outer(np.arange(1, count + 1), root ** -np.arange(1.0, n_features + 1)) % 1
