"""Levin's formula, dense and obvious: the oracle for every engine. It shares no code with skmls."""

from itertools import product
from math import factorial, prod

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import qr, solve_triangular


def bspline(s, order):
    """The centred B-spline."""
    if order == 1:
        return ((s >= -0.5) & (s < 0.5)).astype(float)
    spline = BSpline.basis_element(np.arange(order + 1) - order / 2, extrapolate=False)
    return np.nan_to_num(spline(-np.abs(s)))


def kernel_weight(kernel, s, order=4, power=2.0):
    if kernel == "bspline":
        return bspline(s, order)
    s = np.abs(s)
    if callable(kernel):
        return kernel(s)
    with np.errstate(over="ignore"):
        return {
            "tricube": lambda: np.maximum(1 - s**3, 0) ** 3,
            "gaussian": lambda: np.exp(-(s**2)),
            "shepard": lambda: s**-power,
            "mclain": lambda: np.exp(-(s**2)) / s**2,
            "levin": lambda: 1 / np.expm1(s**2),
        }[kernel]()


def exponents(n_features, degree):
    every = product(range(degree + 1), repeat=n_features)
    return sorted((e for e in every if sum(e) <= degree), key=sum)


def moving_radius(X, w, distance, n_neighbors, span):
    if span is None:
        sites = np.sort(distance[np.unique(X, axis=0, return_index=True)[1]])
        return sites[min(n_neighbors, len(sites)) - 1] * max(n_neighbors / len(sites), 1) ** 0.5
    amount = min(span, 1) * w.sum()
    amount = np.floor(amount + 1e-5) if (w % 1 == 0).all() else amount * (1 - 1e-12)
    order = np.argsort(distance)
    return distance[order][np.searchsorted(np.cumsum(w[order]), amount)] * max(span, 1) ** 0.5


def row_weights(
    X,
    w,
    query,
    *,
    kernel="bspline",
    order=4,
    power=2.0,
    separable=False,
    bandwidth=None,
    n_neighbors=None,
    span=None,
    scale=None,
    delta=None,
):
    """Return each row's weight, its bounded weight, and its offset from the query in bandwidths."""
    offsets = (query - X) / (bandwidth if bandwidth is not None else 1 if scale is None else scale)
    distance = np.abs(offsets).max(axis=1) if separable else np.linalg.norm(offsets, axis=1)
    if n_neighbors or span:
        radius = moving_radius(X, w, distance, n_neighbors, span)
        support = order / 2 if kernel == "bspline" else 1
        offsets, distance = offsets / radius * support, distance / radius * support
    if separable:
        W = kernel_weight(kernel, offsets, order, power).prod(axis=1)
    else:
        W = kernel_weight(kernel, distance, order, power)
    bounded = W
    if kernel in ("mclain", "levin", "shepard"):
        s = offsets if separable else distance[:, None]
        bounded = (1 / (1 + abs(s) ** power) if kernel == "shepard" else np.exp(-(s**2))).prod(1)
    if delta is not None:
        peak = bspline(np.zeros(1), order)[0] ** (X.shape[1] if separable else 1)
        W = (W + delta) * (peak + delta) / (peak - W)  # 1 / (1 / (W + δ) - 1 / (W(0) + δ))
        # In units in which the part of that above the floor is W / (W(0) - W), and W(0) is one:
        W, bounded = W * peak / (peak + delta) ** 2, bounded / peak
    return w * W, w * bounded, -offsets


def penalties(terms, ridge, bounded, offsets):
    """Return what multiplies each squared coefficient, as docs/mathematics.md gives it."""
    mass = bounded.sum()
    spread = bounded @ (offsets**2).sum(axis=1) / mass
    strengths = [np.prod(np.power(ridge, e)) ** (1 / sum(e)) if any(e) else 0 for e in terms]
    return np.array(strengths) * mass * spread ** np.sum(terms, axis=1)


def coefficients(weights, E, c):
    """Levin's a = D⁻¹E (EᵀD⁻¹E)⁻¹ c, by a QR of the weighted rows, heaviest first."""
    order = np.argsort(-weights)
    root = np.sqrt(weights[order])
    Q, R, columns = qr(root[:, None] * E[order], mode="economic", pivoting=True)
    a = np.empty(len(weights))
    a[order] = root * (Q @ solve_triangular(R, c[columns], trans="T"))
    return a


def shape_functions(
    X, queries, degree=0, *, sample_weight=None, nu=None, basis=None, ridge=0, **weight
):
    """One row of coefficients for each query. Every window must determine the fit."""
    w = np.ones(len(X)) if sample_weight is None else np.asarray(sample_weight, dtype=float)
    terms, kept = exponents(X.shape[1], degree), w > 0
    nu = (0,) * X.shape[1] if nu is None else tuple(nu)
    A = np.zeros((len(queries), len(X)))
    for row, query in zip(A, queries, strict=True):
        weights, bounded, scaled = row_weights(X[kept], w[kept], query, **weight)
        if basis is None:
            offsets = scaled if np.any(ridge) else X[kept] - query
            unit = np.sqrt(weights @ offsets**2 / weights.sum()) + 1e-300
            E = np.column_stack([np.prod((offsets / unit) ** e, axis=1) for e in terms])
            c = np.array([e == nu for e in terms]) * prod(map(factorial, nu)) / np.prod(unit**nu)
            # The same functions, less their values at the heaviest row, for stiff weights.
            anchor = E[weights.argmax()] * (np.arange(len(terms)) > 0)
            E, c = E - anchor, c - c[0] * anchor
            if np.any(ridge):  # a row for each term, which pulls its coefficient to zero
                assert not any(nu)
                pulls = penalties(terms, ridge, bounded, scaled) / np.prod(unit**terms, axis=1) ** 2
                E, weights = np.r_[E, np.eye(len(terms))], np.r_[weights, pulls]
        else:
            E, c = basis(X[kept]), basis(query[None])[0]
        row[kept] = coefficients(weights, E, c)[: kept.sum()]
    return A


def predict(X, y, queries, degree=0, **options):
    return shape_functions(X, queries, degree, **options) @ y


def leave_one_out(X, y, degree=0, *, sample_weight=None, rows=None, **options):
    w = np.ones(len(X)) if sample_weight is None else sample_weight
    return np.concatenate(
        [
            predict(X, y, X[[i]], degree, sample_weight=w * (X[i] != X).any(axis=1), **options)
            for i in (range(len(X)) if rows is None else rows)
        ]
    )
