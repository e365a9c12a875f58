"""The shortcuts of the members for tables, against dense formulas and real refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

from skmls.engines.runner import Runner
from skmls.ensemble import likelihood, patches
from skmls.ensemble.levels import fit_levels, rare_levels
from skmls.ensemble.penalised import fit_penalised, moments
from skmls.ensemble.radial import Covariance, Kernel, distances, fit_radial
from skmls.ensemble.rows import Rows
from skmls.ensemble.views import Linear

COUNT, SHARED = 24, 0.7
ONES = np.ones(3)
PLAIN = Linear(np.arange(3), -9 * ONES, 9 * ONES, ONES, 0 * ONES, ONES)
each_holdout = pytest.mark.parametrize("holdout", ["rows", "repeats", "groups"])
each_distance = pytest.mark.parametrize("distance", ["euclidean", "cityblock"])


def draw(rng, holdout="rows", count=COUNT):
    repeats = rng.integers(1, 4, count) if holdout == "repeats" else np.ones(count)
    groups = np.minimum(np.arange(count) // 3, 4) if holdout == "groups" else None
    points, y = rng.normal(size=(count, 3)), rng.normal(size=(count, 2))
    return Rows(points, y, repeats * rng.uniform(0.5, 2, count), repeats, groups)


def refitted(signal, rows):
    """Return each row's posterior mean without it, its one repeat, or its group."""
    groups = np.arange(COUNT) if rows.groups is None else rows.groups
    shared = 0 if rows.groups is None else SHARED * (groups[:, None] == groups)
    result = []
    for i in range(COUNT):
        weight = rows.weight * (1 - (groups == groups[i]) / rows.repeats)
        matrix = (signal + shared)[weight > 0][:, weight > 0] + np.diag(1 / weight[weight > 0])
        result.append(signal[i, weight > 0] @ np.linalg.solve(matrix, rows.y[weight > 0]))
    return np.array(result)


def kernel(distance):
    envelope = PLAIN.mapped(np.array([[0.2], [0], [0]]))
    return Kernel(PLAIN, distance, np.array([1.0, distance == "euclidean"]), envelope, PLAIN, ONES)


def dense(distance, a, b):
    r, sizes = cdist(a, b, distance), np.exp(0.2 * (a[:, [0]] + b[:, 0]))
    return sizes * (1 + r * (distance == "euclidean")) * np.exp(-r) + 1 + (a - 1) @ (b - 1).T


@each_holdout
def test_a_global_fit_leaves_rows_out_as_a_refit_does(rng, holdout):
    rows = draw(rng, holdout)
    left_out = fit_penalised(PLAIN, rows, moments(PLAIN, rows), SHARED)[1]
    assert_allclose(left_out, refitted(1e6 + rows.points @ rows.points.T, rows), atol=1e-5)


@each_holdout
@each_distance
def test_a_radial_fit_leaves_rows_out_as_a_refit_does(rng, holdout, distance):
    rows = draw(rng, holdout)
    left_out = fit_radial(Covariance(kernel(distance), 1 / rows.weight, SHARED), rows, Runner())[1]
    assert_allclose(left_out, refitted(dense(distance, rows.points, rows.points), rows), atol=1e-7)


@each_distance
def test_a_radial_fit_has_the_dense_value_and_variance(rng, distance):
    rows, queries = draw(rng), rng.normal(size=(5, 3))
    fit = fit_radial(Covariance(kernel(distance), 1 / rows.weight, 0.0), rows, Runner())[0]
    matrix = dense(distance, rows.points, rows.points) + np.diag(1 / rows.weight)
    shapes = dense(distance, queries, rows.points) @ np.linalg.inv(matrix)
    value, variance = fit.predict(queries, Runner(), variance=True)
    assert_allclose(value, shapes @ rows.y, atol=1e-7)
    assert_allclose(variance, shapes**2 @ (1 / rows.weight), rtol=1e-6)


@each_distance
def test_the_distances_of_wide_rows_are_scipy_s(rng, distance):
    second = np.column_stack([rng.normal(size=(9, 4)), 3.0 * rng.integers(2, size=(9, 12)) - 1])
    first = np.vstack([second[:2], rng.normal(0, 3, (3, 16))])
    assert_allclose(distances(first, second, distance), cdist(first, second, distance))


def test_patches_join_without_a_step_and_match_the_whole_fit(rng, monkeypatch):
    rows = draw(rng, count=2000)
    rows = rows._replace(y=np.sin(2 * rows.points[:, :1]) + 0.1 * rows.y[:, :1])
    covariance = Covariance(kernel("euclidean"), 0.01 / rows.weight, 0.0)
    line = np.linspace([-1, -1, -1], [1, 1, 1], 1500)
    whole, whole_left_out = fit_radial(covariance, rows, Runner())
    monkeypatch.setattr(patches, "WHOLE", 1000)
    fit, left_out = fit_radial(covariance, rows, Runner(2))
    assert len(fit.patches) == 4
    difference = (fit.predict(line, Runner()).value - whole.predict(line, Runner()).value)[:, 0]
    assert np.abs(difference).max() < 0.01
    assert np.abs(np.diff(difference)).max() < 3e-4
    assert np.std(rows.y - left_out) < 1.03 * np.std(rows.y - whole_left_out)


@each_distance
@pytest.mark.parametrize("name", likelihood.Parts._fields)
def test_the_gradient_is_that_of_the_normal_density(rng, monkeypatch, distance, name):
    monkeypatch.setattr(likelihood, "_SINGLE_PRECISION", np.inf)
    rows = draw(rng, "groups")
    positive, polynomial = (
        rng.uniform(0.5, 2, (2, COUNT)),
        np.array([1, 0.5 * (distance == "euclidean")]),
    )
    parts = likelihood.Parts(
        rows.points, polynomial, positive[0], rng.normal(size=(COUNT, 2)), positive[1], SHARED
    )

    def density(parts):
        r = cdist(parts.coordinates, parts.coordinates, distance)
        local = np.outer(parts.envelope, parts.envelope) * np.polyval(parts.polynomial[::-1], r)
        errors = np.diag(parts.noise) + parts.shared * (rows.groups[:, None] == rows.groups)
        matrix = local * np.exp(-r) + parts.trend @ parts.trend.T + 1 + errors
        return stats.multivariate_normal(cov=matrix).logpdf(rows.y.T).sum()

    slope, value = getattr(likelihood.gradient(parts, distance, rows), name), getattr(parts, name)
    step = 1e-7 * rng.normal(size=np.shape(slope))
    moved = value + step if name in ("coordinates", "polynomial") else value * np.exp(step)
    change = density(parts._replace(**{name: moved})) - density(parts)
    assert change == pytest.approx(np.sum(slope * step), rel=1e-3)


def test_a_rare_level_s_left_out_effect_does_not_follow_the_row_s_own_target(rng):
    rows = draw(rng, count=2000)
    rows = rows._replace(points=rng.integers(700, size=(2000, 3)).astype(float), y=rows.y[:, :1])
    y = rows.y + rng.normal(size=(700, 1))[rows.points[:, 0].astype(int)]
    left_out = fit_levels(rare_levels(rows, np.arange(3)), rows, y)[1]
    assert np.corrcoef(left_out[:, 0], (y - rows.y)[:, 0])[0, 1] > 0.6
    assert abs(np.corrcoef(left_out[:, 0], rows.y[:, 0])[0, 1]) < 0.06


def test_near_rows_keep_their_distances_in_many_coordinates(rng):
    points = np.repeat(rng.normal(0, 300, (20, 16)), 10, axis=0) + rng.normal(0, 1e-5, (200, 16))
    assert_allclose(distances(points, points, "euclidean"), cdist(points, points), rtol=1e-9)
