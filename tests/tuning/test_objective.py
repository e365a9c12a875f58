"""The compiled leave-one-out error and its slopes."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmls import InterpolatingMLS, MLSRegressor
from skmls.local.recipe import Recipe
from skmls.local.weights import make_weight
from skmls.tuning.descent import Freedom, assess, descend
from skmls.tuning.kernel import Pools
from skmls.tuning.limits import GLOBAL
from skmls.tuning.objective import Objective, Point
from skmls.tuning.plane import plane_residuals
from skmls.tuning.progress import Progress
from tests import reference
from tests.tuning.tables import wave

WEIGHTS = [{}, {"order": 2}, {"order": 7}, {"kernel": "tricube"}, {"delta": 0.0}]
every_weight = pytest.mark.parametrize("options", WEIGHTS, ids=str)
FREE = Freedom(scale=True, ridge=True, window=False, max_count=1000)


def table(n_targets=1):
    X, y = wave(60)
    Y = np.column_stack([y, X[:, 1] ** 3 - y][:n_targets])
    return X, Y, np.random.default_rng(1).uniform(0.3, 2, len(X))


def objective(X, Y, w, **options):
    ones = np.ones(X.shape[1])
    weight = make_weight(Recipe(ones, ones, np.inf * ones, n_neighbors=1, **options))
    pools = Pools(X.T[None].copy(), Y.T[None].copy(), w[None])
    queries = np.column_stack([np.zeros(len(X), dtype=int), np.arange(len(X))])
    return Objective(pools, queries, weight, Progress())


def point(degree, count, ridge=(1e-3, 1e-2, 1e-4)):
    return Point(degree, np.arange(3), np.log([0.5, 2.0, 1.2]), np.log(ridge), math.log(count))


@every_weight
@pytest.mark.parametrize(("degree", "count"), [(0, 6), (1, 20), (2, 45), (2, 200)])
def test_residuals_are_those_of_levins_formula_without_the_site(options, degree, count):
    X, Y, w = table(2)
    at = point(degree, count, [1e-300] * 3)
    expected = reference.leave_one_out(
        X, Y, degree, sample_weight=w, n_neighbors=count, scale=np.exp(at.log_scale), **options
    )
    assert_allclose(objective(X, Y, w, **options)(at).residual, Y - expected, atol=1e-7)


@pytest.mark.parametrize("interpolating", [False, True])
@pytest.mark.parametrize(("degree", "count"), [(1, 3), (2, 12), (3, 40)])
def test_penalised_residuals_are_those_of_refitting(interpolating, degree, count):
    X, Y, w = table()
    X, at = X.round(1) + 1e-3 * X * [1, 0, 0], point(degree, count)
    options = {"delta": 0.0} if interpolating else {}
    model = (InterpolatingMLS if interpolating else MLSRegressor)(
        degree=degree,
        n_neighbors=count,
        scale=np.exp(at.log_scale),
        ridge=np.exp(at.log_ridge),
        **options,
    )
    expected = [model.fit(X, Y, w * (np.arange(60) != i)).predict(X[[i]])[0] for i in range(60)]
    assert_allclose(objective(X, Y, w, **options)(at).residual, Y - expected, atol=1e-8)


def differences(function, at, step=1e-6):
    """Central differences in each log scale and log ridge."""
    moves = step * np.eye(len(at.vector))[:-1]
    rises = [function(at.moved(at.vector + m)) - function(at.moved(at.vector - m)) for m in moves]
    return np.array(rises).T / (2 * step)


@every_weight
@pytest.mark.parametrize("n_targets", [1, 2])
@pytest.mark.parametrize(("degree", "count"), [(0, 8), (1, 15), (3, 30), (2, 200)])
def test_slopes_equal_finite_differences(options, n_targets, degree, count):
    errors, at = objective(*table(n_targets), **options), point(degree, count)
    expected = differences(lambda other: errors(other).size, at)
    assert_allclose(errors(at).slopes[:, :-1], expected, atol=1e-6, rtol=1e-5)


def test_the_slope_in_the_count_is_exact_once_the_window_holds_every_site():
    errors = objective(*table())
    rise = errors(point(2, 201)).size - errors(point(2, 199)).size
    assert_allclose(errors(point(2, 200)).slopes[:, -1], rise / math.log(201 / 199), atol=1e-5)


def test_the_gradient_of_score_and_prior_equals_finite_differences():
    errors, at = objective(*table(2)), point(2, 25)
    expected = differences(lambda other: assess(errors, other, FREE).value, at)
    assert_allclose(assess(errors, at, FREE).gradient, expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("steps", [1, 2, 5])
def test_a_descent_that_is_cut_short_keeps_the_best_point_it_saw(monkeypatch, steps):
    errors, seen = objective(*table()), []

    def watched(*arguments):
        seen.append(assess(*arguments))
        return seen[-1]

    monkeypatch.setattr("skmls.tuning.descent.assess", watched)
    found = descend(errors, point(1, 10, [1.0] * 3), FREE, steps)[-1]
    assert 1 < len(seen) <= steps + 1
    assert found.value == min(state.value for state in seen) < seen[0].value


def test_the_planes_closed_form_equals_refitting():
    X, Y, w = table(2)
    for ridge, residual in list(plane_residuals(X, Y, w))[::12]:
        model = MLSRegressor(1, n_neighbors=GLOBAL, scale=None, ridge=ridge).fit(X, Y, w)
        assert_allclose(residual, Y - model.loo_predict(), atol=1e-5)
