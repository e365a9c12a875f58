"""The compiled loop over a batch of queries."""

import math

from skmls.engines.scattered import readout
from skmls.engines.scattered.search import Probe
from skmls.engines.scattered.state import Batch, Fit, Model, Results, Room
from skmls.engines.scattered.window import (
    Window,
    fill_growth,
    load_rows,
    open_window,
    weigh_rows,
    widen,
)
from skmls.engines.task import UNSOLVED, WIDENED
from skmls.local import solve
from skmls.local.compiling import entry, inlined
from skmls.local.floor import append_floor, move_floor
from skmls.local.rows import append_penalty, factor_rows, fill_shape, refine
from skmls.local.slopes import Slopes, fill_penalty_slopes, fill_site_slopes
from skmls.local.terms import fill_terms
from skmls.local.vectors import fill, total
from skmls.local.weights import TRICUBE


@entry
def fit_batch(
    model: Model, batch: Batch, room: Room, out: Results, slopes: Slopes | None, first: int
) -> int:
    """Answer the queries from `first` on, and return where it stopped.

    It stops early at a window too large for `room`, whose size is then in `out.size`. The code for
    gradients is compiled only if `slopes` is given.
    """
    capacity = len(room.rows.weight) - 2 * len(room.solution)
    edge = -1.0
    for query in range(first, len(batch.points)):
        left_out = batch.own[query] if batch.leave_out else -1
        probe = Probe(batch.points[query], left_out, _guess(model, batch, query, edge))
        amount = batch.amount[min(query, len(batch.amount) - 1)]
        window = open_window(model.cloud, model.rule, model.weight, probe, amount, room.found)
        while window.size <= capacity and not _load(model, batch, query, window, room):
            if model.weight.kind > TRICUBE or window.radius > 1e150:
                out.status[query] = UNSOLVED
                break
            window = widen(model.cloud, model.rule, probe, window, room.found)
            out.status[query] = WIDENED
        edge, out.radius[query], out.size[query] = window.edge, window.radius, window.size
        if window.size > capacity:
            return query
        if batch.measure_only or out.status[query] == UNSOLVED:
            continue
        if slopes is not None:
            _fill_slopes(model, probe, window, room, slopes)
        fit = _solve(model, batch, query, window.size, room)
        if slopes is not None:
            readout.store_gradient(model, room, fit, slopes, out.gradient[query])
        readout.store(model, batch, query, room, fit, out)
    return len(batch.points)


@inlined
def _guess(model: Model, batch: Batch, query: int, edge: float) -> float:
    """Guess a window's edge from the last one's, which it cannot pass by more than the move."""
    if edge <= 0.0:
        return -1.0
    move = 0.0
    for j in range(batch.points.shape[1]):
        step = (batch.points[query, j] - batch.points[query - 1, j]) * model.cloud.metric[j]
        move += step * step
    if move > 16.0 * edge:
        return -1.0
    return min((math.sqrt(edge) + math.sqrt(move)) ** 2, 1.5 * edge)


@inlined
def _load(model: Model, batch: Batch, query: int, window: Window, room: Room) -> bool:
    """Load and weigh the window's sites, and return whether there is any weight to fit with."""
    rows, sites, metric = room.rows, room.found.site[: window.size], model.cloud.metric
    for j in range(len(metric)):
        room.per_unit[j] = metric[j] / window.radius + model.free_unit[j]
    load_rows(model.cloud, batch.points[query], room.per_unit, window, room.found, rows)
    if model.samples.evenly_weighted:
        fill(rows.weight[: window.size], model.samples.weight[0])
    else:
        for i in range(window.size):
            rows.weight[i] = model.samples.weight[sites[i]]
    weigh_rows(model.weight, batch.given[min(query, len(batch.given) - 1)], metric, sites, rows)
    return model.floor.height > 0.0 or total(rows.weight[: window.size]) > 1e-250


@inlined
def _fill_slopes(model: Model, probe: Probe, window: Window, room: Room, slopes: Slopes) -> None:
    """Set the slopes of the rows' weights, while the rows still hold the offsets."""
    fill_growth(model.cloud, model.rule, probe.point, window, room.found, slopes.growth)
    fill_site_slopes(model.weight, room.rows, window.size, model.cloud.metric, slopes)
    if len(model.strengths):
        start = window.size + model.floor.triangle.shape[1]
        fill_penalty_slopes(model.terms, room.rows, window.size, start, slopes)


@inlined
def _solve(model: Model, batch: Batch, query: int, sites: int, room: Room) -> Fit:
    """Complete the rows, and find Levin's coefficients for what the batch asks."""
    rows, solution = room.rows, room.solution
    for term in range(len(solution)):
        solution[term] = batch.basis[query, term] if len(batch.basis) else term == batch.wanted
    for term in range(len(model.samples.basis)):
        for i in range(sites):
            rows.basis[term, i] = model.samples.basis[term, room.found.site[i]]
    if not len(model.samples.basis):
        fill_terms(model.terms, rows.basis, sites)
    floor = append_floor(model.floor, rows, sites, batch.own[query] if batch.leave_out else -1)
    if model.floor.moves:
        block = rows.basis[:, sites:floor]
        move_floor(model.floor, model.terms, block, batch.points[query], room.per_unit)
    count = floor
    if len(model.strengths):
        count = append_penalty(model.terms, model.strengths, rows, sites, floor)
    orthogonal = factor_rows(rows, sites, count, model.quick, room.system)
    solve.forward(room.system, solution)
    if not orthogonal:
        solve.backward(room.system, solution)
    fill_shape(rows, count, solution)
    if not orthogonal and solve.needs_refining(room.system):
        refine(rows, count, batch.wanted, room.system, solution)
        fill_shape(rows, count, solution)
    return Fit(sites, floor, count, orthogonal)
