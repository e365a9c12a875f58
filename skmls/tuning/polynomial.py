"""Global fits that need no search: data on one polynomial, and the plane with the best ridge."""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from skmls._typing import Array
from skmls.engines.thinning import spread_out
from skmls.local.recipe import Recipe
from skmls.local.terms import count_terms, make_terms, monomials
from skmls.tuning.limits import GLOBAL, MAX_MODEL_TERMS, SAMPLE, count_features, degree_within
from skmls.tuning.score import FLOOR, effective_count
from skmls.tuning.table import Table, find_units

_MAX_DEGREE = 5  # a higher one would match any smooth function to rounding


def exact_degree(table: Table, start: Recipe, degree_is_free: bool) -> int | None:
    """Return the least degree at which the data is a polynomial that `start` can match."""
    if not table.y_units.varies.any():
        return 0
    if start.basis is not None or start.periodic or start.ridge.any():
        return None
    sites, which = table.data.sites, spread_out(table.n_sites, SAMPLE)
    points = table.x_units.standardise(sites.points[which])[:, table.metric(start.scale) > 0]
    points /= np.abs(points).max(axis=0, initial=1.0)
    values = table.y_units.standardise(sites.values[which])
    highest = (
        degree_within(count_features(start), MAX_MODEL_TERMS) if degree_is_free else start.degree
    )
    for degree in range(1, min(highest, _MAX_DEGREE) + 1):
        n_terms = count_terms(points.shape[1], degree)
        if n_terms > MAX_MODEL_TERMS or (degree > 1 and n_terms >= len(points)):
            break
        terms = make_terms(points.shape[1], degree)
        few = spread_out(len(points), n_terms + 20)  # these are enough to rule out most data
        if _fit(monomials(terms, points[few]), values[few])[0]:
            fits, leverage = _fit(monomials(terms, points), values)
            # With hardly more sites than terms, a fit proves nothing unless the rest predict each.
            if fits and (leverage.mean() <= 0.5 or leverage.max() < 1 - 1e-6):
                return degree
    return None


def _fit(design: Array, values: Array) -> tuple[bool, Array]:
    """Return whether least squares leaves no residual, and each site's leverage."""
    # LAPACK's SVD can fail to converge on the highly singular designs that tied features give.
    vectors, triangle, _ = qr(design, mode="economic", pivoting=True, check_finite=False)
    sizes = np.abs(triangle.diagonal())
    vectors = vectors[:, sizes > 1e-11 * sizes[0]]
    residual = values - vectors @ (vectors.T @ values)
    return bool(np.abs(residual).max() <= FLOOR), (vectors**2).sum(axis=1)


def best_plane(table: Table, like: Recipe, scale: Array, rescale: bool) -> tuple[Recipe, Array]:
    """Return the global plane with its best ridge, and its residual at each site of the sample.

    Leaving a site out takes a matrix of rank one from the scatter matrix, and that site's penalty
    is a multiple of the identity. So one decomposition serves every site and every ridge.
    """
    points, values, weight, _ = table.sample
    if rescale:  # far rows are what determines a plane, so here they count
        scale = table.x_units.spread * find_units(points, weight).spread
        scale[~table.x_units.varies] = np.inf
    points, share = points * table.metric(scale), weight / weight.sum()
    offsets, targets = points - share @ points, values - share @ values
    _, sizes, axes = np.linalg.svd(np.sqrt(share)[:, np.newaxis] * offsets, full_matrices=False)
    offsets = offsets @ axes.T
    squares, cross = offsets**2, (offsets.T * share) @ targets
    rest, count, least = np.maximum(1 - share, 1e-12), effective_count(weight), math.inf
    moment = (sizes @ sizes + squares.sum(axis=1))[:, np.newaxis]  # mass times spread
    for ridge in 10.0 ** np.arange(4, -11.1, -0.25):
        inverse = 1 / (sizes**2 + ridge * moment)
        remainder = rest - share * np.einsum("ij,ij->i", squares, inverse)
        misses = (targets - (offsets * inverse) @ cross) / np.maximum(remainder, 1e-14)[:, None]
        score = count * math.log(share @ (misses**2).sum(axis=1) + FLOOR**2) / 2
        if score < least - 1e-3:
            least, best = score, (np.full(len(scale), ridge), misses)
    return replace(like, degree=1, n_neighbors=GLOBAL, scale=scale, ridge=best[0]), best[1]
