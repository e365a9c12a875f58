"""The regressor on tables whose truth is known."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn import config_context
from sklearn.cross_decomposition import PLSRegression
from sklearn.datasets import load_wine
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import skmls.dask
from skmls import MLSEnsembleClassifier, MLSEnsembleRegressor

BOTH = [MLSEnsembleRegressor(), MLSEnsembleClassifier()]


def rmse(a, b):
    return np.sqrt(np.mean((np.asarray(a) - b) ** 2))


def surface(X):
    return np.sin(3 * X[:, 0] * X[:, 1]) + X[:, 2] ** 2


def error(X, y, truth, count, **options):
    """Return the error at the later rows, and the model of the first `count`."""
    model = MLSEnsembleRegressor(**options).fit(X[:count], y[:count])
    return rmse(model.predict(X[count:]), truth[count:]), model


@parametrize_with_checks(BOTH)
def test_scikit_learns_checks_pass(estimator, check, hasty):
    check(estimator)


@pytest.mark.parametrize("model", BOTH, ids=str)
def test_column_names_are_kept_as_scikit_learn_asks(model, hasty):
    check_dataframe_column_names_consistency(type(model).__name__, model)


def test_groups_are_routed_through_a_search_and_a_pipeline(rng, hasty):
    X, groups = rng.random((60, 4)), np.arange(60) // 5
    y = surface(X) + rng.normal(size=12)[groups]
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(MLSEnsembleRegressor().set_fit_request(groups=True))
        grid = {"mlsensembleregressor__robust_iter": [0]}
        search = GridSearchCV(pipeline, grid, cv=GroupKFold(2)).fit(X, y, groups=groups)
    assert_array_equal(
        search.predict(X), MLSEnsembleRegressor().fit(X, y, groups=groups).predict(X)
    )


def test_order_units_threads_and_batches_change_nothing(rng):
    X, order = rng.random((230, 4)), rng.permutation(220)
    y = surface(X) + rng.normal(0, 0.05, 230)
    model = MLSEnsembleRegressor().fit(X[:220], y[:220])
    expected = model.predict(X[220:])
    shuffled = MLSEnsembleRegressor(n_jobs=2).fit(X[order], y[order])
    assert_array_equal(shuffled.predict(X[220:]), expected)
    assert_allclose([model.predict([row])[0] for row in X[220:]], expected, atol=1e-9)
    moved = X * [1e-12, 3, 1e12, 1] + [0, 100, 0, -5]
    scaled = MLSEnsembleRegressor().fit(moved[:220], 1e-12 * (y[:220] + 7))
    assert_allclose(1e12 * scaled.predict(moved[220:]) - 7, expected, atol=1e-6)


def test_each_target_has_its_own_members(rng, hasty):
    X = rng.random((40, 4))
    Y = np.column_stack([surface(X), 1000 * X[:, 3] + rng.normal(size=40)])
    both, alone = MLSEnsembleRegressor().fit(X, Y), [MLSEnsembleRegressor().fit(X, y) for y in Y.T]
    assert_array_equal(both.predict(X).T, [model.predict(X) for model in alone])
    members = pd.DataFrame(both.members_)
    assert_allclose(members.groupby("target")["weight"].sum(), [1, 1])
    means = members[members["description"] == "mean"]["left_out_rmse"]
    assert_allclose(means, Y.std(axis=0) * 40 / 39)
    assert both.validation_rmse_ == pytest.approx(rmse([m.validation_rmse_ for m in alone], 0))


def test_progress_is_shown_only_when_asked(rng, capsys, hasty):
    X = rng.random((30, 4))
    MLSEnsembleRegressor().fit(X, surface(X))
    assert capsys.readouterr() == ("", "")
    MLSEnsembleRegressor(verbose=True).fit(X, surface(X))
    assert "Members" in capsys.readouterr().err


def test_dask_predicts_numbers_and_labels(rng, hasty):
    X = pd.DataFrame({"x": rng.random(40), "kind": rng.choice(["a", "b"], 40)})
    for model, y in zip(BOTH, [X["x"] ** 2, np.where(X["x"] > 0.5, "high", "low")], strict=True):
        model = type(model)().fit(X, y)
        lazy = skmls.dask.predict(model, dd.from_pandas(X, npartitions=3))
        found, expected = lazy.compute().to_numpy(), model.predict(X)
        (assert_allclose if expected.dtype == float else assert_array_equal)(found, expected)
    array = rng.random((30, 4))
    model = MLSEnsembleRegressor().fit(array, array[:, :2])
    assert_allclose(skmls.dask.predict(model, da.from_array(array, 7)), model.predict(array))


def test_hundreds_of_useless_columns_do_little_harm(rng):
    X = rng.random((500, 300))
    assert error(X, surface(X) + rng.normal(0, 0.05, 500), surface(X), 150)[0] < 0.06


@pytest.mark.parametrize("width", [12, 500])
def test_pure_noise_is_not_mistaken_for_signal(rng, width):
    X, y = rng.normal(size=(300, width)), rng.normal(size=300)
    found, model = error(X, y, 0 * y, 80)
    assert found < 0.3
    assert model.validation_rmse_ > 0.95 * y[:80].std()


def test_a_plane_is_found_as_well_as_ridge_regression_finds_it(rng):
    X = rng.normal(size=(1000, 8))
    y = X @ rng.normal(size=8) + rng.normal(size=1000)
    ridge = rmse(RidgeCV().fit(X[:120], y[:120]).predict(X[120:]), y[120:])
    assert error(X, y, y, 120)[0] < 1.03 * ridge


def test_a_product_is_found_among_many_columns_that_each_add_a_little(rng, hasty):
    X = rng.normal(size=(900, 90))
    y = X.sum(axis=1) / 3 + X[:, 0] * X[:, 1]
    assert error(X, y, y, 700)[0] < 0.8  # the product's own deviation is 1


def test_an_exact_polynomial_is_found_exactly(rng):
    X = rng.random((350, 4))
    y = (X @ [1, -2, 3, 1]) ** 2
    assert error(X, y, y, 300)[0] < 1e-8


def test_spectra_are_calibrated_better_than_by_partial_least_squares(rng):
    amounts, place = rng.random((200, 3)), np.linspace(0, 1, 150)
    peaks = np.exp(-(((place - [[0.3], [0.45], [0.7]]) / 0.1) ** 2))
    X = (
        np.log1p(2 * amounts @ peaks)
        + rng.normal(0, 0.3, (200, 1))
        + rng.normal(0, 0.002, (200, 150))
    )
    y = amounts[:, 0] * (1 + amounts[:, 1])
    fits = [PLSRegression(k).fit(X[:70], y[:70]) for k in range(2, 12)]
    assert error(X, y, y, 70)[0] < min(rmse(fit.predict(X[70:]), y[70:]) for fit in fits)


def test_one_narrow_band_is_found_among_many_that_interfere(rng):
    place = np.linspace(0, 1, 200)
    others = np.exp(-(((place - rng.uniform(0.4, 1, (100, 1))) / 0.015) ** 2))
    y = rng.normal(size=300)
    band = np.exp(-(((place - 0.2) / 0.015) ** 2))
    X = np.outer(y, band) + rng.normal(size=(300, 100)) @ others + rng.normal(0, 3, (300, 1))
    fits = [PLSRegression(k).fit(X[:40], y[:40]) for k in range(2, 25)]
    assert error(X, y, y, 40)[0] < min(rmse(fit.predict(X[40:]), y[40:]) for fit in fits) / 4


def test_many_rare_levels_are_learned_and_row_labels_are_not(rng):
    level, x = rng.integers(150, size=1200), rng.random(1200)
    X = pd.DataFrame(
        {"level": map("L{}".format, level), "x": x, "row": map("R{}".format, range(1200))}
    )
    y = rng.normal(size=150)[level] + x + rng.normal(0, 0.3, 1200)
    found, model = error(X, y, y, 700)
    assert found < 0.42  # the level means' own error makes it 0.36
    assert model.validation_rmse_ == pytest.approx(found, rel=0.15)


def test_a_price_list_whose_rows_repeat_is_learned():
    X = pd.DataFrame({"item": np.repeat([f"item {k}" for k in range(50)], 20)})
    y = np.repeat(np.sin(np.arange(50.0)), 20)
    assert_allclose(MLSEnsembleRegressor().fit(X, y).predict(X), y, atol=0.02)


def test_a_skewed_target_is_predicted_by_its_mean(rng):
    X = rng.normal(size=(1500, 4))
    mean = np.exp(X[:, 0] / 2 + X[:, 1] / 2)
    y = mean * rng.lognormal(-0.32, 0.8, 1500)
    predicted = MLSEnsembleRegressor().fit(X[:600], y[:600]).predict(X[600:])
    assert np.median(predicted / mean[600:]) == pytest.approx(1, abs=0.12)  # the median's is 0.73


def test_robust_rounds_reject_wild_values(rng):
    X = rng.random((400, 4))
    y = surface(X) + rng.normal(0, 0.05, 400)
    y[:150:25] = [1e6, -50, 8, 3, -3, 100]
    assert error(X, y, surface(X), 150, robust_iter=2)[0] < 0.05


def test_a_period_joins_the_ends(rng):
    X = rng.random((300, 4)) * [360, 1, 1, 1]
    y = np.sin(np.radians(X[:, 0])) * X[:, 1] + X[:, 2]
    found, model = error(X, y, y, 120, period=[360, None, None, None])
    assert found < 0.02
    assert_allclose(model.predict(X + np.array([-720, 0, 0, 0])), model.predict(X), atol=1e-8)


def test_groups_give_the_error_in_a_new_group(rng):
    groups = np.arange(400) // 8
    X = rng.random((50, 4))[groups] + rng.normal(0, 0.003, (400, 4))
    y = 2 * X[:, 0] + rng.normal(0, 0.5, 50)[groups] + rng.normal(0, 0.1, 400)
    model, new = MLSEnsembleRegressor().fit(X, y, groups=groups), rng.random((200, 4))
    assert model.validation_rmse_ == pytest.approx(0.5, rel=0.2)
    assert rmse(model.predict(new), 2 * new[:, 0]) < 0.22


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_neither_the_jobs_nor_the_backend_change_a_classifier(backend, hasty):
    X, y = load_wine(return_X_y=True)
    serial = MLSEnsembleClassifier().fit(X, y)
    with parallel_config(backend=backend):
        model = MLSEnsembleClassifier(n_jobs=2).fit(X, y)
    assert_equal(model.members_, serial.members_)
    assert_equal(model.predict_proba(X), serial.predict_proba(X))


def test_a_three_level_factorial_is_as_good_as_a_quadratic_between_its_levels(rng):
    X = np.vstack([np.indices((3,) * 4).reshape(4, -1).T - 1, rng.uniform(-1, 1, (300, 4))])
    terms = PolynomialFeatures(2).fit_transform(X)
    truth = terms @ rng.normal(size=15)
    y = rng.normal(truth[:81], 0.05)
    quadratic = terms[81:] @ np.linalg.lstsq(terms[:81], y, rcond=None)[0]
    found = MLSEnsembleRegressor().fit(X[:81], y).predict(X[81:])
    assert np.linalg.norm(found - truth[81:]) < 1.3 * np.linalg.norm(quadratic - truth[81:])
