"""Turn one solved window into the results that were asked for."""

import math

from skmls._typing import Array
from skmls.engines.scattered.state import Batch, Fit, Model, Results, Room
from skmls.local import solve
from skmls.local.compiling import inlined
from skmls.local.floor import restore_left_out
from skmls.local.slopes import Slopes, fit_polynomial, following_rows_slope
from skmls.local.vectors import add_scaled, dot, fill, set_scaled, total, weighted_dot


@inlined
def _load_target(model: Model, room: Room, fit: Fit, target: int) -> float:
    """Put the rows' targets, less their local mean, in `room.rows.spare`; return that mean.

    Rounding then scales with how much the target varies in the window, and not with its size.
    """
    y, weight, values = room.rows.spare, room.rows.weight[: fit.sites], model.samples.values[target]
    for i in range(fit.sites):
        y[i] = values[room.found.site[i]]
    level = dot(weight, y) / max(total(weight), 1e-300)
    for i in range(fit.sites):
        y[i] -= level
    if fit.floor > fit.sites:
        set_scaled(y[fit.sites : fit.floor], 1.0, model.floor.targets[target])
        add_scaled(y[fit.sites : fit.floor], -level, model.floor.triangle[0])
    fill(y[fit.floor : fit.rows], 0.0)
    return level


@inlined
def store(model: Model, batch: Batch, query: int, room: Room, fit: Fit, out: Results) -> None:
    """Store the value, and whichever of variance, leverage and coefficients `out` has room for."""
    shape, sites = room.rows.shape, room.found.site[: fit.sites]
    floor_shape = shape[fit.sites : fit.floor]
    own = batch.own[query] if len(batch.own) else -1
    excess = 0.0  # the coefficient that the whole floor gives the site that is left out
    if batch.leave_out and len(floor_shape):
        excess = restore_left_out(model.floor, floor_shape, own)
    for target in range(out.value.shape[1]):
        level = _load_target(model, room, fit, target)
        value = dot(shape[: fit.floor], room.rows.spare)
        if excess != 0.0:
            value -= excess * model.floor.root[own] * (model.floor.values[own, target] - level)
        out.value[query, target] = value + level if batch.wanted == 0 else value
    if len(out.variance):
        out.variance[query] = max(_variance(model, room, fit) - excess * excess, 0.0)
    if len(out.leverage):
        for i in range(fit.sites):
            out.leverage[query] += shape[i] if model.cloud.origin[sites[i]] == own else 0.0
    if len(out.shape_start):
        start = out.shape_start[query]
        for i in range(fit.sites):
            out.shape_site[start + i], out.shape[start + i] = model.cloud.origin[sites[i]], shape[i]
        set_scaled(out.floor_shape[query], 1.0, floor_shape)


@inlined
def _variance(model: Model, room: Room, fit: Fit) -> float:
    """Return the sum of each site's squared coefficient over its weight."""
    shape, sites, origin = room.rows.shape, room.found.site, model.cloud.origin
    floor_shape = shape[fit.sites : fit.floor]
    if model.samples.repeated:
        for i in range(fit.sites):
            room.merged[origin[sites[i]]] += shape[i]
    variance = dot(floor_shape, floor_shape)
    for i in range(fit.sites):
        weight, whole = model.samples.weight[sites[i]], shape[i]
        if model.samples.repeated:
            whole, room.merged[origin[sites[i]]] = room.merged[origin[sites[i]]], 0.0
        if weight > 0.0:
            variance += whole * whole / weight
            if len(floor_shape):
                from_floor = dot(floor_shape, model.floor.orthonormal[origin[sites[i]]])
                variance += 2.0 * whole * from_floor / math.sqrt(weight)
    return variance


@inlined
def store_gradient(model: Model, room: Room, fit: Fit, slopes: Slopes, out: Array) -> None:
    """Store the gradient of each target's prediction in `out`, of shape (features, targets)."""
    rows, polynomial = room.rows, slopes.coefficients
    if fit.orthogonal:
        solve.backward(room.system, room.solution)
    pins_constant = fit.floor > fit.sites and not model.floor.moves
    # A periodic floor's one row is the root of the total weight, where a penalty's row is 1.
    floor_size = model.floor.triangle[0, 0] if pins_constant else 0.0
    for j in range(len(out)):
        fill(slopes.weight[j, fit.sites : fit.floor], 0.0)
    for target in range(out.shape[1]):
        _load_target(model, room, fit, target)
        fit_polynomial(rows, rows.spare[: fit.rows], room.system, fit.orthogonal, polynomial)
        for j in range(len(out)):
            slope = weighted_dot(rows.shape[: fit.rows], slopes.weight[j], rows.spare)
            if len(polynomial) > 1:
                slope += polynomial[1 + j]
                solutions = (room.solution, polynomial)
                sizes = (floor_size, 1.0 if fit.rows > fit.floor else 0.0)
                slope += following_rows_slope(model.terms, rows, fit.floor, sizes, solutions, j)
            out[j, target] = slope * room.per_unit[j]
