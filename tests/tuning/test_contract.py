"""What holds for every search, whichever route it takes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from tests.tuning.tables import chosen, frozen, rmse, wave

DEFAULTS = [MLSRegressor(), InterpolatingMLS(), BSplineSmoother()]
OTHERS = [
    MLSRegressor(2),
    MLSRegressor(ridge=0),
    MLSRegressor(n_neighbors=30),
    MLSRegressor(span=0.4),
    MLSRegressor(bandwidth=0.3),
    MLSRegressor(scale="std"),
    MLSRegressor(scale=[0.2, np.inf, 1.0]),
    MLSRegressor(kernel="gaussian"),
    MLSRegressor(kernel="shepard"),
    MLSRegressor(order=1),
    MLSRegressor(separable=True),
    MLSRegressor(period=[None, None, 1.5]),
    MLSRegressor(basis=lambda X: np.column_stack([np.ones(len(X)), np.sin(X)])),
    InterpolatingMLS(1e-4),
]
TABLES = {
    "curve": wave(70, 1),
    "table": wave(90, 3),
    "wide": wave(120, 12),
    "tied": (wave(150, 2)[0].round(1), wave(150, 2)[1]),
    "replicated": ((3 * wave(150, 2)[0]).round() / 3, wave(150, 2)[1]),
}
CASES = [(model, name) for model in DEFAULTS for name in TABLES]
every_default = pytest.mark.parametrize(("model", "name"), CASES, ids=str)
every_search = pytest.mark.parametrize(
    ("model", "name"),
    CASES + [(model, "table") for model in OTHERS],
    ids=lambda item: str(item).split("<")[0],
)


def queries(X):
    return np.random.default_rng(5).uniform(size=(15, X.shape[1]))


def assert_same_choice(first, second):
    for name, value in chosen(first).items():
        assert_allclose(chosen(second)[name], value, rtol=1e-7, err_msg=name)


@every_search
def test_the_chosen_values_give_the_same_model_and_the_reported_error(model, name):
    X, y = TABLES[name]
    weight = np.random.default_rng(2).uniform(0.5, 2, len(y))
    model = clone(model).fit(X, y, weight)
    again = frozen(model).fit(X, y, weight)
    assert not hasattr(again, "cv_results_")
    assert_array_equal(again.predict(queries(X)), model.predict(queries(X)))
    assert model.loo_rmse_ == pytest.approx(rmse(y, model.loo_predict(), weight), rel=1e-5)


@pytest.mark.parametrize("model", DEFAULTS, ids=str)
def test_the_reported_error_is_that_of_refitting_without_each_site(model):
    X, y = wave(50, 2)
    X = X.round(1)
    model = clone(model).fit(X, y)
    others = [(row != X).any(axis=1) for row in X]
    refits = [frozen(model).fit(X[keep], y[keep]).predict(X[~keep])[0] for keep in others]
    assert_allclose(model.loo_predict(), refits, atol=1e-8)
    assert model.loo_rmse_ == pytest.approx(rmse(y, refits), rel=1e-6)


@every_default
def test_two_fits_agree_whatever_the_threads_and_the_order_of_rows(model, name, rng):
    X, y = TABLES[name]
    first, order = clone(model).fit(X, y), rng.permutation(len(y))
    second = clone(model).set_params(n_jobs=2).fit(X, y)
    assert_array_equal(second.predict(queries(X)), first.predict(queries(X)))
    assert_same_choice(first, clone(model).fit(X[order], y[order]))


@every_default
def test_units_do_not_matter(model, name):
    X, y = TABLES[name]
    unit = np.resize([1e12, 1e-12, 3.7], X.shape[1])
    expected = clone(model).fit(X, y).predict(queries(X))
    other = clone(model).fit((X + 40) * unit, 1e-12 * (y - 9), np.full(len(y), 1e-3))
    assert_allclose(1e12 * other.predict((queries(X) + 40) * unit) + 9, expected, atol=1e-6)


@every_default
def test_a_whole_weight_is_that_many_repeats(model, name, rng):
    X, y = TABLES[name]
    weight = rng.integers(0, 4, len(y))
    weighted = clone(model).fit(X, y, weight)
    repeated = clone(model).fit(X.repeat(weight, axis=0), y.repeat(weight))
    assert_same_choice(weighted, repeated)
    assert repeated.loo_rmse_ == pytest.approx(weighted.loo_rmse_)


def test_many_targets_share_one_choice_whatever_their_units():
    X, y = TABLES["table"]
    Y = np.column_stack([y, np.cos(5 * X[:, 1])])
    model = MLSRegressor().fit(X, Y)
    assert_same_choice(model, MLSRegressor().fit(X, Y * [1e6, 1e-3]))
    assert_allclose(frozen(model).fit(X, y).predict(X), model.predict(X)[:, 0])


def test_what_the_user_sets_is_kept():
    X, y = TABLES["wide"]
    given = {"degree": 2, "n_neighbors": 100, "scale": np.arange(1.0, 13), "ridge": 0.01}
    for name, value in given.items():
        model = MLSRegressor(**{name: value}).fit(X, y)
        assert_array_equal(chosen(model)[name], value)
        assert not any(column.startswith(name) for column in model.cv_results_)


ALWAYS = ["score", "loo_rmse", "n_sites", "n_left_out", "chosen"]
PER_FEATURE = ["scale_0", "scale_1", "ridge_0", "ridge_1"]


@pytest.mark.parametrize(
    ("model", "columns"),
    [
        (MLSRegressor(), ["degree", "n_neighbors", *PER_FEATURE]),
        (MLSRegressor(1, scale=None, ridge=0), ["n_neighbors"]),
        (InterpolatingMLS(), ["degree", "n_neighbors", "delta", *PER_FEATURE]),
        (BSplineSmoother(), ["spacing_0", "spacing_1"]),
    ],
    ids=str,
)
def test_results_have_the_same_columns_for_any_data(model, columns):
    X, y = wave(60, 2)
    for table in [(X, y), (X, X @ [1, 2]), (X, 0 * y), TABLES["replicated"]]:
        model = clone(model).fit(*table)
        results = pd.DataFrame(model.cv_results_)
        assert list(results) == columns + ALWAYS
        (best,) = results[results["chosen"]].to_dict("records")
        assert best["loo_rmse"] == model.loo_rmse_
        for column in columns:
            name, _, j = column.rpartition("_") if column[-1].isdigit() else (column, "", "")
            assert best[column] == np.ravel(chosen(model)[name])[int(j or 0)]


def test_every_candidates_error_is_that_of_a_model_with_its_values():
    X, y = TABLES["table"]
    results = pd.DataFrame(MLSRegressor().fit(X, y).cv_results_)
    assert len(results) > 2
    for _, row in results.iterrows():
        scale, ridge = (row.filter(like=name).to_numpy(float) for name in ("scale", "ridge"))
        model = MLSRegressor(row.degree, n_neighbors=row.n_neighbors, scale=scale, ridge=ridge)
        assert row.loo_rmse == pytest.approx(rmse(y, model.fit(X, y).loo_predict()), rel=1e-5)


@pytest.mark.parametrize("model", DEFAULTS, ids=str)
def test_verbose_shows_one_bar_that_fills(model, capsys):
    clone(model).fit(*TABLES["table"])
    assert capsys.readouterr() == ("", "")
    clone(model).set_params(verbose=True).fit(*TABLES["table"])
    shown = capsys.readouterr().err
    assert shown.count("\n") == 1
    assert "Searching" in shown
    assert "100%" in shown.split("\r")[-1]


def test_loess_searches_nothing():
    assert not hasattr(LOESSRegressor().fit(*TABLES["table"]), "cv_results_")
