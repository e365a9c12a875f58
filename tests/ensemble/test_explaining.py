"""What a fitted ensemble says about its columns and its rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_friedman1
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.metrics import recall_score
from sklearn.metrics import root_mean_squared_error as rmse

from skmls import MLSEnsembleClassifier, MLSEnsembleRegressor


def test_importances_are_sobols_total_indices_of_ishigamis_function(rng):
    a, b, c = (X := rng.uniform(-np.pi, np.pi, (400, 3))).T
    model = MLSEnsembleRegressor().fit(X, np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2)
    total = np.array([0.5576, 0.4424, 0.2437])  # the third column acts only with the first
    assert_allclose(model.feature_importances_, total / total.sum(), atol=0.04)


def test_importances_are_sobols_total_indices_of_friedmans_function(rng):
    def truth(X):
        return 10 * np.sin(np.pi * X[0] * X[1]) + 20 * (X[2] - 0.5) ** 2 + 10 * X[3] + 5 * X[4]

    first, second = rng.random((2, 8, 50_000))
    swapped = (np.where(np.c_[np.arange(8) == j], second, first) for j in range(8))
    total = np.array([np.mean((truth(first) - truth(X)) ** 2) for X in swapped])
    model = MLSEnsembleRegressor().fit(*make_friedman1(400, 8, noise=1, random_state=0))
    assert_allclose(model.feature_importances_, total / total.sum(), atol=0.03)


@pytest.mark.parametrize("kind", [MLSEnsembleRegressor, MLSEnsembleClassifier])
def test_noise_has_no_importance_and_a_date_is_one_column(rng, kind):
    day, x = rng.integers(700, size=400), rng.normal(size=400)
    X = pd.DataFrame({"x": x, "when": pd.Timestamp("2020") + pd.to_timedelta(day, "D")})
    X = X.assign(noise=rng.normal(size=400), code=pd.Categorical(rng.integers(100, size=400)))
    y = x + 2 * np.sin(day / 58) + rng.normal(0, 0.3, 400)
    found = kind().fit(X, y if kind is MLSEnsembleRegressor else y > 0).feature_importances_
    assert found.sum() == pytest.approx(1)
    assert found[:2].min() > 0.2 and found[2:].max() < 0.03


def test_a_constant_model_has_no_importances(rng):
    model = MLSEnsembleRegressor().fit(rng.random((20, 3)), np.ones(20))
    assert_array_equal(model.feature_importances_, 0)


@pytest.mark.parametrize("kind", [SelectFromModel, RFE])
def test_scikit_learn_selects_columns_by_the_importances(rng, kind, hasty):
    X = rng.normal(size=(100, 4))
    selector = kind(MLSEnsembleRegressor()).fit(X, X[:, 1] - X[:, 3] + rng.normal(0, 0.1, 100))
    assert_array_equal(selector.get_support(indices=True), [1, 3])


def test_left_out_predictions_show_a_wrong_value_and_give_the_claimed_error(rng):
    X = rng.normal(size=(150, 4))
    y = np.sin(X[:, 0]) + X[:, 1:].sum(axis=1) + rng.normal(0, 0.1, 150) + 2 * (np.arange(150) == 9)
    model = MLSEnsembleRegressor().fit(X, y)
    assert y[9] - model.loo_predict()[9] == pytest.approx(2, abs=0.4)
    assert rmse(y, model.loo_predict()) == pytest.approx(model.validation_rmse_)


@pytest.mark.parametrize("n_columns", [1, 4])
def test_a_mean_stays_within_bounds_at_which_the_targets_pile_up(rng, n_columns):
    X = rng.normal(size=(1200, n_columns))
    y = np.clip(50 + 60 * X[:, 0] + rng.normal(0, 5, 1200), 0, 100)
    found = MLSEnsembleRegressor().fit(X[:200], y[:200]).predict(X[200:])
    assert found.min() >= 0 and found.max() <= 100


def test_a_few_tied_extremes_are_no_bound():
    x = np.append(np.linspace(0, 1, 60), [1, 1])
    model = MLSEnsembleRegressor().fit(x[:, None], x)
    assert model.predict([[1.1]]) == pytest.approx(1.1, abs=0.02)


def test_class_weights_multiply_the_odds(rng):
    X = rng.normal(size=(2300, 2))
    y = np.where(X[:, 0] + rng.logistic(size=2300) > 2.5, "rare", "usual")
    plain, weighted, balanced = (
        MLSEnsembleClassifier(class_weight=weight).fit(X[:300], y[:300])
        for weight in (None, {"rare": 4}, "balanced")
    )
    odds = [np.divide(*model.predict_proba(X).T) for model in (plain, weighted)]
    assert_allclose(odds[1], 4 * odds[0])
    recalls = recall_score(y[300:], balanced.predict(X[300:]), average=None)
    assert recalls.min() > 0.5 > recall_score(y[300:], plain.predict(X[300:]), pos_label="rare")


@pytest.mark.parametrize("weight", ["balance", {"c": 2}, {"a": -1}, 3])
def test_a_bad_class_weight_is_named(weight):
    with pytest.raises((ValueError, TypeError), match="class_weight"):
        MLSEnsembleClassifier(class_weight=weight).fit([[0], [1], [2], [3]], list("aabb"))


def test_the_top_of_a_rounded_target_is_no_bound():
    month = np.arange(60)
    model = MLSEnsembleRegressor().fit(month[:, None], 100 + 5 * (month // 6))
    assert model.predict_interval([[72]], kind="prediction")[1] > 150


@pytest.mark.parametrize("seed", range(4))
def test_an_interval_of_counts_starts_at_exactly_zero(seed, hasty):
    rng = np.random.default_rng(seed)
    X = rng.random((200, 4))
    model = MLSEnsembleRegressor().fit(X, rng.poisson(np.exp(3 * X[:, 0] - 2.5)))
    assert model.predict_interval(X, 0.9, "prediction")[0].min() == 0
