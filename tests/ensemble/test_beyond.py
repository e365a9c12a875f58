"""Away from the training rows, intervals widen, and `applicability` says so."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_less
from sklearn.metrics import root_mean_squared_error as rmse

from skmls import MLSEnsembleClassifier, MLSEnsembleRegressor
from tests.ensemble.test_observations import coverage


def width(model, X, kind):
    lower, upper = model.predict_interval(X, 0.9, kind)
    return upper - lower


@pytest.fixture(scope="module")
def table():
    """Return a model of a table in which `b` follows `a`, with new rows and their targets."""
    rng = np.random.default_rng(0)
    a, c, d = rng.normal(size=(3, 1300))
    level, effect = rng.integers(8, size=1300), np.linspace(-1.5, 1.5, 8)
    X = pd.DataFrame({"a": a, "b": a + rng.normal(0, 0.1, 1300), "c": 10 + c, "d": d})
    X["level"] = np.array(list("stuvwxyz"))[level]
    y = a + 2 * c + effect[level] + rng.normal(0, 0.3, 1300)
    return MLSEnsembleRegressor().fit(X[:300], y[:300]), X[300:], y[300:]


@pytest.fixture(scope="module")
def spectra():
    """Return a calibration on mixtures of five bands, with new spectra and their targets."""
    rng = np.random.default_rng(0)
    bands = np.exp(-(((np.arange(150) - np.c_[[20, 50, 75, 100, 130]]) / 9) ** 2))
    amounts = rng.uniform(1, 2, (500, 5))
    X, y = amounts @ bands + rng.normal(0, 0.003, (500, 150)), rng.normal(amounts[:, 1], 0.02)
    return MLSEnsembleRegressor().fit(X[:100], y[:100]), X[100:], y[100:]


@pytest.mark.parametrize("n_columns", [1, 2, 4])
def test_both_intervals_grow_as_a_query_leaves_the_data(rng, n_columns):
    X = rng.random((200, n_columns))
    model = MLSEnsembleRegressor().fit(X, X.sum(axis=1) + rng.normal(0, 0.1, 200))
    path = np.outer([0.5, 1.3, 3, 10, 1000], np.ones(n_columns))
    mean, new = (width(model, path, kind) for kind in ("confidence", "prediction"))
    assert (np.diff(mean) > 0).all() and (np.diff(new) > 0).all()
    assert_array_less(mean, new * (1 + 1e-9))
    assert new[2] > 5 * new[0]
    assert (np.diff(model.predict_quantiles(path, np.linspace(0.01, 0.99, 25))) >= 0).all()


@pytest.mark.parametrize("change", [{"c": np.nan}, {"a": np.nan}, {"level": "new"}], ids=str)
def test_an_interval_allows_for_what_fit_never_saw_missing_or_never_saw(table, change):
    model, X, y = table
    assert 0.8 < coverage(model, X.assign(**change), y) < 0.97


def test_a_lost_wavelength_is_filled_from_its_neighbours(spectra):
    model, X, y = spectra
    lost = np.where(np.arange(150) == 50, np.nan, X)
    assert rmse(y, model.predict(lost)) < 1.1 * rmse(y, model.predict(X))


def test_exact_data_on_contours_is_covered_between_them(rng):
    radius = np.append(np.repeat(np.linspace(0.2, 1, 5), 80), rng.uniform(0.2, 1, 500))
    angle = rng.uniform(0, 2 * np.pi, 900)
    X, y = (radius * [np.cos(angle), np.sin(angle)]).T, np.exp(-2 * radius**2)
    assert coverage(MLSEnsembleRegressor().fit(X[:400], y[:400]), X[400:], y[400:]) > 0.8


def test_fifteen_rows_give_an_interval_that_covers(rng):
    covered = []
    for X in rng.normal(size=(25, 215, 2)):
        y = X @ [1, 0.5] + rng.normal(0, 0.5, 215)
        covered.append(coverage(MLSEnsembleRegressor().fit(X[:15], y[:15]), X[15:], y[15:]))
    assert 0.85 < np.mean(covered) < 0.96


def test_probabilities_move_to_the_classes_shares_far_from_the_data(rng):
    X = rng.normal(size=(200, 2))
    y = X[:, 0] + rng.normal(0, 0.3, 200) > 0.5
    near, far = MLSEnsembleClassifier().fit(X, y).predict_proba([[2, 0], [100, 0]])[:, 1]
    assert near > 0.95
    assert far == pytest.approx(y.mean(), abs=0.02)


@pytest.mark.parametrize("case", ["table", "spectra"])
def test_the_applicability_of_ordinary_rows_is_a_p_value(case, request):
    model, X, _ = request.getfixturevalue(case)
    found = model.applicability(X)
    assert ((found > 0) & (found <= 1)).all()
    assert np.mean(found < 0.05) < 0.1
    assert 0.25 < np.mean(found < 0.5) < 0.65
    assert_allclose(model.applicability(X[:1]), found[:1])


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda X: X.assign(c=1000 * X["c"]), id="wrong units"),
        pytest.param(lambda X: X.assign(a=1.0, b=-1.0), id="values that never occur together"),
        pytest.param(lambda X: X.assign(a=np.nan, b=np.nan, c=np.nan), id="mostly missing"),
        pytest.param(lambda X: X.assign(level="new"), id="a new level"),
    ],
)
def test_a_spoiled_row_is_flagged(table, spoil):
    model, X, _ = table
    assert np.mean(model.applicability(spoil(X)) < 0.05) > 0.9


@pytest.mark.parametrize(
    "spoil",
    [
        pytest.param(lambda X: 0 * X, id="blank"),
        pytest.param(lambda X: np.nan * X, id="missing"),
        pytest.param(lambda X: X + 0.1 * (np.arange(150) == 140), id="spiked"),
        pytest.param(lambda X: np.roll(X, 1, axis=1), id="shifted"),
    ],
)
def test_a_spoiled_spectrum_is_flagged(spectra, spoil):
    model, X, _ = spectra
    assert np.mean(model.applicability(spoil(X)) < 0.05) > 0.9


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_blank_spectrum_has_a_wide_interval(spectra, value):
    model, X, _ = spectra
    blank = width(model, np.full((1, 150), value), "prediction")
    assert blank > 5 * width(model, X, "prediction").mean()


def test_repeated_runs_with_targets_of_their_own_do_not_make_new_rows_unusual(rng, hasty):
    X = np.repeat(rng.random((60, 5)), 3, axis=0) + rng.normal(0, 0.003, (180, 5))
    model = MLSEnsembleRegressor().fit(X, rng.normal(X[:, 1], 0.1))
    assert np.mean(model.applicability(rng.random((500, 5))) < 0.05) < 0.1


@pytest.mark.parametrize("column", ["x", "level"])
def test_a_classifier_without_its_one_informative_value_gives_about_the_shares(rng, column):
    X = pd.DataFrame({"x": rng.normal(size=300), "level": rng.choice(list("abcd"), 300)})
    y = X["x"] > 0.6 if column == "x" else X["level"] == "a"
    unknown = X.assign(**{column: np.nan if column == "x" else "new"})
    found = MLSEnsembleClassifier().fit(X, y).predict_proba(unknown)[:, 1]
    assert_allclose(found, y.mean(), atol=0.1)


def test_a_gap_inside_a_columns_range_is_flagged_and_covered(rng):
    X = rng.random((460, 4))
    X[:, 0] = np.concatenate([X[:80, 0], 9 + X[80:160, 0], 2 + 6 * X[160:, 0]])
    y = np.sin(3 * X[:, 0]) + X[:, 1] + rng.normal(0, 0.05, 460)
    model = MLSEnsembleRegressor().fit(X[:160], y[:160])
    assert np.mean(model.applicability(X[160:]) < 0.05) > 0.9
    assert coverage(model, X[160:], y[160:]) > 0.6


def test_one_mistyped_training_value_does_not_hide_a_columns_range(rng, hasty):
    X = rng.random((100, 3))
    mistyped = np.vstack([[9999, 0.5, 0.5], X[1:]])
    model = MLSEnsembleRegressor().fit(mistyped, rng.normal(3 * X[:, 0], 0.1))
    assert np.mean(model.applicability(X * [10, 1, 1] + [2, 0, 0]) < 0.05) > 0.9


def test_a_missing_value_is_covered_although_its_median_has_an_extreme_effect(rng):
    X = rng.uniform(-1, 1, (700, 2))
    y = 3 * X[:, 0] ** 2 + rng.normal(0, 0.1, 700)
    model = MLSEnsembleRegressor().fit(X[:200], y[:200])
    assert coverage(model, X[200:] * [np.nan, 1], y[200:]) > 0.8
