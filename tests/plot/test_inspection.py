"""scikit-learn's own tools for looking into a model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.inspection import PartialDependenceDisplay, permutation_importance

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor

every_estimator = pytest.mark.parametrize(
    "estimator",
    [
        MLSRegressor(1, n_neighbors=20, scale="std", ridge=0),
        InterpolatingMLS(0, degree=1, n_neighbors=20, scale="std", ridge=0),
        LOESSRegressor(degree=1),
        BSplineSmoother(spacing=[0.1, 0.15, 10]),
    ],
    ids=lambda estimator: type(estimator).__name__,
)


@pytest.fixture
def table(rng):
    X = pd.DataFrame(rng.random((200, 3)), columns=["strong", "weak", "idle"])
    return X, 3 * X["strong"] + X["weak"]


@every_estimator
def test_partial_dependence_shows_the_true_effects(table, estimator):
    X, y = table
    display = PartialDependenceDisplay.from_estimator(
        estimator.fit(X, y), X, ["strong", ("strong", "weak")], grid_resolution=5
    )
    tolerance = 0.15 if isinstance(estimator, BSplineSmoother) else 1e-9  # a mean is biased
    x, curve = display.lines_[0, 0].get_data()
    assert_allclose(curve, 3 * x + X["weak"].mean(), atol=tolerance)
    strong, weak = display.pd_results[1]["grid_values"]
    surface = display.pd_results[1]["average"][0]
    assert_allclose(surface, np.add.outer(3 * strong, weak), atol=2 * tolerance)
    assert display.axes_[0, 0].get_xlabel() == "strong"


def test_partial_dependence_takes_one_of_many_targets(table):
    X, y = table
    model = LOESSRegressor(degree=1).fit(X, np.column_stack([y, -X["idle"]]))
    display = PartialDependenceDisplay.from_estimator(model, X, [2], target=1, grid_resolution=4)
    x, curve = display.lines_[0, 0].get_data()
    assert_allclose(curve, -x)


@every_estimator
def test_permutation_importance_is_twice_each_share_of_the_variance(table, estimator):
    result = permutation_importance(estimator.fit(*table), *table, random_state=0)
    assert_allclose(result.importances_mean, [1.8, 0.2, 0], rtol=0.2, atol=0.02)
