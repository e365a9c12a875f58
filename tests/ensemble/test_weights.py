"""The parts of the blend, against dense formulas and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.optimize import minimize

from skmls.engines.runner import Runner
from skmls.ensemble.adaptive import SplineFit
from skmls.ensemble.members import LocalFit
from skmls.ensemble.ranks import bases, fit_ranks
from skmls.ensemble.rows import Rows
from skmls.ensemble.stacking import best_weights, cross_fit
from skmls.ensemble.windows import fit_windows


def test_the_weights_solve_the_constrained_problem(rng):
    errors = rng.normal(size=(50, 5)) * [1, 1, 2, 3, 1] + rng.normal(size=(50, 1)) * [1, 2, 1, 4, 0]
    products = errors.T @ errors / 50
    total = {"type": "eq", "fun": lambda w: w.sum() - 1}
    best = minimize(
        lambda w: w @ products @ w,
        np.full(5, 0.2),
        bounds=[(0, 1)] * 5,
        constraints=total,
        tol=1e-12,
    )
    assert_allclose(best_weights(products), best.x, atol=3e-3)


def test_cross_fitting_takes_the_optimism_out(rng):
    errors = rng.normal(size=(40, 1, 60))
    weights, held_out = cross_fit(errors, np.ones(40), np.arange(40) % 10)
    fresh = np.linalg.norm(weights)  # the deviation on new rows
    assert np.std(errors @ weights) < 0.6 * fresh
    assert held_out.std() == pytest.approx(fresh, rel=0.35)


def test_the_basis_on_ranks_sums_to_one_and_repeats(rng):
    points = np.column_stack([rng.lognormal(size=200), rng.random(200)])
    ranks, cells = [fit_ranks(points[:, 0]), fit_ranks(points[:, 1], 1.0)], [np.array([4, 5])]
    here, later = (
        next(bases(ranks, cells, np.add(points, [0, k]))).matrix().toarray() for k in (0, 3)
    )
    assert_allclose(here.sum(axis=1), 1)
    assert_allclose(later, here, atol=1e-9)


def test_a_spline_fit_is_scipys_spline_and_goes_on_straight(rng):
    coefficients, root = rng.normal(size=8), rng.normal(size=(8, 8))
    covariance, knots, x = root @ root.T, 2 + np.arange(-3.0, 9), np.linspace(2, 7, 30)
    diagonals = np.array([np.pad(np.diag(covariance, k), (0, k)) for k in range(4)])
    fit = SplineFit(np.array([2.0, 7]), coefficients, diagonals, np.full(2, 4.0))
    value, variance = fit.predict(np.append(x, 9)[:, None], Runner(), variance=True)
    spline, design = BSpline(knots, coefficients, 3), BSpline.design_matrix(x, knots, 3).toarray()
    assert_allclose(value[:, 0], np.append(spline(x), spline(7) + 2 * spline(7, 1)))
    assert_allclose(variance[:-1], np.diag(design @ covariance @ design.T) / 4)


@pytest.mark.parametrize("grouped", [False, True])
def test_left_out_values_are_those_of_a_fit_without_the_row_or_its_group(rng, grouped):
    x = np.sort(np.append(rng.random(300), np.full(4, 0.5)))[:, None]
    y, weight = np.sin(6 * x) + rng.normal(0, 0.2, x.shape), rng.uniform(0.5, 1.5, 304)
    groups = np.arange(304) // 38 if grouped else None
    members = fit_windows(Rows(x, y, weight, np.ones(304), groups), np.full(1, np.inf), Runner())
    for row in 60, np.searchsorted(x[:, 0], 0.5):  # alone at its site, and tied
        kept = groups != groups[row] if grouped else np.arange(304) != row
        for member in members[1:]:  # the first was searched, and is charged for that
            recipe, pooled = member.fit.recipe, member.fit.points is not x
            if pooled and (grouped or recipe.n_neighbors > 64):
                continue
            if pooled:  # about the window of as many sites as its cells hold
                recipe = replace(
                    recipe, n_neighbors=recipe.n_neighbors * 301 // len(member.fit.points)
                )
            refit = LocalFit(recipe, x[kept], y[kept], weight[kept]).predict(x[[row]], Runner())
            assert_allclose(
                member.left_out.value[row], refit.value[0], atol=0.06 if pooled else 1e-6
            )
