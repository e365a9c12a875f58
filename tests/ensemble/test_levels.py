"""A category has no cliff at any number of levels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import root_mean_squared_error as rmse

from skmls import MLSEnsembleRegressor
from skmls.ensemble.budgets import INDICATOR_LEVELS


@pytest.mark.parametrize("n_stores", [INDICATOR_LEVELS, 40])
def test_a_balanced_panel_is_learned_down_to_its_noise(rng, n_stores):
    day, store = np.divmod(np.arange(24 * n_stores) % (12 * n_stores), n_stores)
    size, effect = rng.normal(size=(2, n_stores))
    other = rng.normal(size=len(day))
    X = pd.DataFrame({"day": day, "store": pd.Categorical(store), "size": size[store], "x": other})
    y, half = effect[store] + size[store] + other + rng.normal(0, 0.3, len(day)), len(day) // 2
    model = MLSEnsembleRegressor().fit(X[:half], y[:half])
    assert rmse(y[half:], model.predict(X[half:])) < 0.35


@pytest.mark.parametrize("n_levels", [INDICATOR_LEVELS, INDICATOR_LEVELS + 1])
def test_each_level_has_its_own_slope(rng, n_levels):
    level, x = np.arange(40 * n_levels) % n_levels, rng.normal(size=40 * n_levels)
    X, half = pd.DataFrame({"level": pd.Categorical(level), "x": x}), 20 * n_levels
    y = rng.normal(size=n_levels)[level] * x + rng.normal(0, 0.1, len(x))
    model = MLSEnsembleRegressor().fit(X[:half], y[:half])
    assert rmse(y[half:], model.predict(X[half:])) < 0.2


def test_the_rarest_levels_keep_their_own_effects(rng):
    level = np.repeat(np.arange(36), [20] * 32 + [18] * 4)
    effect = np.append(np.zeros(32), [-2, -1, 1, 2])
    X = pd.DataFrame({"level": pd.Categorical(level)})
    model = MLSEnsembleRegressor().fit(X, effect[level] + rng.normal(0, 0.3, len(level)))
    assert_allclose(model.predict(X.drop_duplicates()), effect, atol=0.25)


@pytest.mark.parametrize("change", ["a missing value", "a column of labels"])
def test_a_narrow_peak_survives_what_makes_a_curve_a_table(rng, change):
    x = rng.random(2800)
    truth = 3 * x + 2 * np.exp(-(((x - 0.6) / 0.01) ** 2))
    y, X = rng.normal(truth, 0.15)[:800], pd.DataFrame({"x": x})
    plain = rmse(truth[800:], MLSEnsembleRegressor().fit(X[:800], y).predict(X[800:]))
    if change == "a missing value":
        X.loc[0, "x"] = np.nan
    else:
        X["label"] = rng.choice(list("abc"), len(x))
    assert rmse(truth[800:], MLSEnsembleRegressor().fit(X[:800], y).predict(X[800:])) < 1.15 * plain
