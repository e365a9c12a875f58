"""Settle one query's window, and load its sites as weighted rows."""

import math
from typing import NamedTuple

from skmls._typing import Array
from skmls.engines.problem import TIE, TINY
from skmls.engines.scattered.search import (
    Cloud,
    Found,
    Probe,
    Tally,
    gather,
    keep_within,
    reach_of,
)
from skmls.local.compiling import inlined, inner
from skmls.local.rows import Rows, weigh_compact, weigh_endless
from skmls.local.vectors import fill
from skmls.local.weights import CALLABLE, GAUSSIAN, HUGE, SHEPARD, TRICUBE, Weight

# An empty window grows to the nearest site's distance plus its own radius, or plus this share of
# that distance if that is more.
LEAST_MARGIN = 1e-3


class Rule(NamedTuple):
    """How windows are sized."""

    by_neighbors: bool
    radius: float  # of a fixed window
    stretch: float
    counted: Tally  # what a moving window counts
    live: Tally  # one for each site that has weight
    cutoff: float  # minus the logarithm of the share of a weight that rounding would lose


class Window(NamedTuple):
    """One query's window. The distances are squared, but for the radius."""

    radius: float
    size: int  # the number of sites that are listed in `Found`
    edge: float  # the distance that sets a moving window; negative for a fixed one
    gap: float  # the distance to the nearest site if the window was widened; else negative


@inner
def open_window(
    cloud: Cloud, rule: Rule, weight: Weight, probe: Probe, amount: float, found: Found
) -> Window:
    """Size the window, and list the sites that it gives weight to."""
    radius, edge, count = rule.radius, -1.0, 0
    if rule.by_neighbors:
        edge, count = reach_of(cloud, rule.counted, probe, amount, found)
        radius = max(math.sqrt(edge) * rule.stretch, TINY)
        if weight.kind <= TRICUBE and rule.stretch == 1.0:
            return Window(radius, keep_within(found, count, edge), edge, -1.0)
    reach = radius * radius
    if weight.kind == SHEPARD or weight.kind == CALLABLE:
        reach = math.inf
    elif weight.kind > TRICUBE:
        # The nearest site sets the level and the second the slope, so the cut is made beyond both.
        second = reach_of(cloud, rule.live, Probe(probe.point, probe.left_out, -1.0), 2.0, found)[0]
        reach = second * (len(probe.point) if cloud.chebyshev else 1) + rule.cutoff * reach
        if weight.separable and weight.kind != GAUSSIAN:
            reach = math.inf  # a far site that shares one coordinate has an infinite weight
    return Window(radius, gather(cloud, probe.point, reach, probe.left_out, found), edge, -1.0)


@inner
def widen(cloud: Cloud, rule: Rule, probe: Probe, window: Window, found: Found) -> Window:
    """Widen a window that has no weight in it."""
    radius, gap = 2.0 * window.radius, window.gap
    if gap < 0.0:  # else it was widened before, and a product of weights underflowed
        gap = reach_of(cloud, rule.live, Probe(probe.point, probe.left_out, -1.0), 1.0, found)[0]
        radius = math.sqrt(gap) + max(window.radius, LEAST_MARGIN * math.sqrt(gap))
    count = gather(cloud, probe.point, radius * radius, probe.left_out, found)
    return Window(radius, count, window.edge, gap)


@inlined
def load_rows(
    cloud: Cloud, query: Array, per_unit: Array, window: Window, found: Found, rows: Rows
) -> None:
    """Set the offsets and distances of the window's sites."""
    for j in range(len(query)):
        column, offsets, centre, factor = cloud.points[j], rows.basis[1 + j], query[j], per_unit[j]
        for i in range(window.size):
            offsets[i] = (column[found.site[i]] - centre) * factor
    inverse = 1.0 / window.radius
    for i in range(window.size):
        rows.distance[i] = math.sqrt(found.distance[i]) * inverse


@inlined
def weigh_rows(weight: Weight, given: Array, metric: Array, sites: Array, rows: Rows) -> None:
    """Apply the kernel to the rows. `given` holds a callable's weight for every site."""
    if weight.kind <= TRICUBE:
        weigh_compact(weight, rows, len(sites), metric)
    elif weight.kind != CALLABLE:
        weigh_endless(weight, rows, len(sites), metric)
    else:
        for i in range(len(sites)):
            kernel = min(given[sites[i]], HUGE)
            rows.bounded[i] = rows.weight[i] * (
                kernel / (1 + kernel) if weight.singular else kernel
            )
            rows.weight[i] *= kernel


@inner
def fill_growth(
    cloud: Cloud, rule: Rule, query: Array, window: Window, found: Found, out: Array
) -> None:
    """Set the slope of the window's radius along each feature."""
    fill(out, 0.0)
    edge_share, gap_share = rule.stretch, 0.0
    if window.gap >= 0.0:
        own_margin = window.radius > math.sqrt(window.gap) * (1.0 + 1.000001 * LEAST_MARGIN)
        edge_share, gap_share = (edge_share, 1.0) if own_margin else (0.0, 1.0 + LEAST_MARGIN)
    for rim in ((window.edge, edge_share), (window.gap, gap_share)):
        if rim[0] > 0.0:
            _add_direction(cloud, query, rim, found, window.size, out)


@inlined
def _add_direction(
    cloud: Cloud, query: Array, rim: tuple[float, float], found: Found, count: int, out: Array
) -> None:
    """Add a share of the slope of a distance. Sites that tie make a kink: take their mean."""
    distance, share = rim
    ties = 0
    for i in range(count):
        ties += _tied(found.distance[i], distance)
    for i in range(count):
        if _tied(found.distance[i], distance):
            sides = 0
            for j in range(len(query)):
                offset = (cloud.points[j, found.site[i]] - query[j]) * cloud.metric[j]
                sides += _tied(offset * offset, found.distance[i])
            for j in range(len(query)):
                offset = (cloud.points[j, found.site[i]] - query[j]) * cloud.metric[j]
                if cloud.chebyshev:
                    offset = offset / sides if _tied(offset * offset, found.distance[i]) else 0.0
                out[j] -= share * offset / (math.sqrt(distance) * ties)


@inlined
def _tied(distance: float, other: float) -> bool:
    return abs(distance - other) <= 2.0 * TIE * other  # as the distances are squared
