"""The learners' shortcuts, against dense formulas and real refits."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import cdist

from skmls.engines.runner import Runner
from skmls.ensemble import budgets
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.learners.gp import likelihood
from skmls.ensemble.learners.gp.experts import fit_posterior
from skmls.ensemble.learners.gp.hyperparameters import Covariance
from skmls.ensemble.learners.intercepts import fit_intercepts
from skmls.ensemble.learners.penalised import fit_penalised
from skmls.ensemble.learners.windows import fit_windows
from skmls.predictors.base import Queries
from skmls.predictors.local import MovingLeastSquares
from tests.predictors.kernels import PLAIN, dense, each_metric, kernel, points

COUNT, GROUP_VARIANCE = 24, 0.7
each_holdout = pytest.mark.parametrize("holdout", ["rows", "repeats", "groups"])


def draw(rng, holdout="rows", count=COUNT):
    repeats = rng.integers(1, 4, count) if holdout == "repeats" else np.ones(count)
    groups = np.minimum(np.arange(count) // 3, 4) if holdout == "groups" else None
    weight = repeats * rng.uniform(0.5, 2, count)
    return Dataset(points(rng, count), rng.normal(size=(count, 2)), weight, repeats, groups)


def refitted(signal, data):
    """Return each row's posterior mean without it, its one repeat, or its group."""
    groups = np.arange(COUNT) if data.groups is None else data.groups
    shared = 0 if data.groups is None else GROUP_VARIANCE * (groups[:, None] == groups)
    result = []
    for i in range(COUNT):
        weight = data.weight * (1 - (groups == groups[i]) / data.repeats)
        matrix = (signal + shared)[weight > 0][:, weight > 0] + np.diag(1 / weight[weight > 0])
        result.append(signal[i, weight > 0] @ np.linalg.solve(matrix, data.y[weight > 0]))
    return np.array(result)


@each_holdout
def test_penalised_least_squares_leaves_rows_out_as_a_refit_does(rng, holdout):
    data = draw(rng, holdout)
    fit = fit_penalised(PLAIN, data, GROUP_VARIANCE * (holdout == "groups"))[0]
    numbers = data.points[:, :3]
    assert_allclose(fit.left_out.value, refitted(1e6 + numbers @ numbers.T, data), atol=1e-5)


@each_holdout
@each_metric
def test_a_gaussian_process_leaves_rows_out_as_a_refit_does(rng, holdout, metric):
    data = draw(rng, holdout)
    fit = fit_posterior(Covariance(kernel(metric), 1 / data.weight, GROUP_VARIANCE), data, Runner())
    expected = refitted(dense(metric, data.points, data.points), data)
    assert_allclose(fit.left_out.value, expected, atol=1e-7)


@each_metric
def test_a_gaussian_process_has_the_dense_mean_and_posterior_variance(rng, metric):
    data, queries = draw(rng), points(rng, 5)
    fit = fit_posterior(Covariance(kernel(metric), 1 / data.weight, 0.0), data, Runner())
    matrix = dense(metric, data.points, data.points) + np.diag(1 / data.weight)
    between = dense(metric, queries, data.points)
    posterior = dense(metric, queries, queries) - between @ np.linalg.solve(matrix, between.T)
    found = fit.predictor.predict(Queries(queries), variance=True)
    assert_allclose(found.value, between @ np.linalg.solve(matrix, data.y), atol=1e-7)
    assert_allclose(found.variance * fit.predictor.noise_level, np.diag(posterior), rtol=1e-6)


def test_local_experts_join_without_a_step_and_match_one_exact_process(rng, monkeypatch):
    data = draw(rng, count=2000)
    data = data._replace(y=np.sin(2 * data.points[:, :1]) + 0.1 * data.y[:, :1])
    covariance = Covariance(kernel("euclidean", levels=False), 0.01 / data.weight, 0.0)
    line = Queries(np.linspace([-1, -1, -1, 0], [1, 1, 1, 0], 1500))
    exact = fit_posterior(covariance, data, Runner())
    monkeypatch.setattr(budgets, "EXACT_ROWS", 1000)
    fit = fit_posterior(covariance, data, Runner(2))
    assert len(fit.predictor.experts) == 4
    difference = (fit.predictor.predict(line).value - exact.predictor.predict(line).value)[:, 0]
    assert np.abs(difference).max() < 0.01
    assert np.abs(np.diff(difference)).max() < 3e-4
    assert np.std(data.y - fit.left_out.value) < 1.03 * np.std(data.y - exact.left_out.value)


@each_metric
@pytest.mark.parametrize("name", likelihood.Terms._fields)
def test_the_gradient_is_that_of_the_normal_density(rng, monkeypatch, metric, name):
    monkeypatch.setattr(likelihood, "SINGLE_PRECISION", np.inf)
    data, (envelope, noise) = draw(rng, "groups"), rng.uniform(0.5, 2, (2, COUNT))
    levels, power = data.points[:, 3:].astype(int), 2 if metric == "euclidean" else 1
    terms = likelihood.Terms(
        coordinates=data.points[:, :3],
        polynomial=np.array([1, 0.5 * (metric == "euclidean")]),
        envelope=envelope,
        trend=rng.normal(size=(COUNT, 2)),
        level_distances=np.array([0.8]),
        level_variances=np.array([0.4]),
        noise=noise,
        group_variance=GROUP_VARIANCE,
    )

    def density(terms):
        r = cdist(terms.coordinates, terms.coordinates, metric) ** power
        r = (r + terms.level_distances**power * (levels != levels.T)) ** (1 / power)
        sizes = np.outer(terms.envelope, terms.envelope) * np.polyval(terms.polynomial[::-1], r)
        matrix = sizes * np.exp(-r) + terms.trend @ terms.trend.T + 1 + np.diag(terms.noise)
        matrix += terms.level_variances * (levels == levels.T)
        matrix += terms.group_variance * (data.groups[:, None] == data.groups)
        return stats.multivariate_normal(cov=matrix).logpdf(data.y.T).sum()

    gradient = getattr(likelihood.Likelihood(metric, COUNT).gradient(terms, data, levels), name)
    step, value = 1e-7 * rng.normal(size=np.shape(gradient)), getattr(terms, name)
    moved = value + step if name in ("coordinates", "polynomial") else value * np.exp(step)
    change = density(terms._replace(**{name: moved})) - density(terms)
    assert change == pytest.approx(np.sum(gradient * step), rel=1e-3)


def test_a_rare_level_s_left_out_effect_does_not_follow_the_row_s_own_target(rng):
    data = draw(rng, count=2000)
    data = data._replace(points=rng.integers(700, size=(2000, 3)).astype(float), y=data.y[:, :1])
    y = data.y + rng.normal(size=(700, 1))[data.points[:, 0].astype(int)]
    left_out = fit_intercepts(np.arange(3), data, y).fit.left_out.value[:, 0]
    assert np.corrcoef(left_out, (y - data.y)[:, 0])[0, 1] > 0.6
    assert abs(np.corrcoef(left_out, data.y[:, 0])[0, 1]) < 0.06


@pytest.mark.parametrize("grouped", [False, True])
def test_moving_least_squares_leaves_rows_out_as_a_refit_does(rng, grouped):
    x = np.sort(np.append(rng.random(300), np.full(4, 0.5)))[:, None]
    y, weight = np.sin(6 * x) + rng.normal(0, 0.2, x.shape), rng.uniform(0.5, 1.5, 304)
    groups = np.arange(304) // 38 if grouped else None
    members = fit_windows(Dataset(x, y, weight, np.ones(304), groups), np.full(1, np.inf), Runner())
    for row in 60, np.searchsorted(x[:, 0], 0.5):  # alone at its site, and tied
        kept = groups != groups[row] if grouped else np.arange(304) != row
        for member in members[1:]:  # the first was searched, and is charged for that
            recipe, cells = member.predictor.recipe, member.predictor.points
            if cells is not x and (grouped or recipe.n_neighbors > 64):
                continue
            if cells is not x:  # about the window of as many sites as its cells hold
                recipe = replace(recipe, n_neighbors=recipe.n_neighbors * 301 // len(cells))
            refit = MovingLeastSquares(recipe, x[kept], y[kept], weight[kept])
            expected = refit.predict(Queries(x[[row]])).value[0]
            assert_allclose(member.left_out.value[row], expected, atol=1e-6 if cells is x else 0.06)
