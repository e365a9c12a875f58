"""The folds and the stacking weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from skmls.ensemble.dataset import Dataset
from skmls.ensemble.folds import assign_folds
from skmls.ensemble.stacking import best_weights, cross_fit


def rows(count, groups=None):
    ones = np.ones(count)
    return Dataset(ones[:, None], ones[:, None], ones, ones, groups)


@pytest.mark.parametrize("period", [2, 5, 10, 20, 40])
def test_folds_are_even_and_do_not_fall_in_step_with_a_panel(period):
    fold = assign_folds(rows(1200), 10)
    assert set(np.bincount(fold)) == {120}
    assert min(len(set(fold[start::period])) for start in range(period)) >= 7


def test_a_group_stays_in_one_fold():
    groups = np.arange(300) % 37
    assert len(set(zip(groups, assign_folds(rows(300, groups), 10), strict=True))) == 37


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
    weights, held_out = cross_fit(errors, rows(40))
    fresh = np.linalg.norm(weights)  # the deviation on new rows
    assert np.std(errors @ weights) < 0.6 * fresh
    assert held_out.std() == pytest.approx(fresh, rel=0.35)
