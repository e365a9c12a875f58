"""Rows that share their errors are left out together."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import lfilter
from scipy.stats import gmean
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from tests.tuning.tables import chosen, frozen, rmse, wave

every_kind = pytest.mark.parametrize("kind", [MLSRegressor, InterpolatingMLS, BSplineSmoother])
X, Y = wave(60, 2)
GROUPS = (8 * X[:, 0]).astype(int)


def assert_same_choice(first, second):
    for name, value in chosen(first).items():
        np.testing.assert_allclose(chosen(second)[name], value, rtol=1e-7, err_msg=name)


@pytest.mark.parametrize("kind", [MLSRegressor, BSplineSmoother])
def test_correlated_noise_gets_nearly_the_best_window(kind, rng):
    t, ratios = np.arange(1000.0), []
    x, truth = t[:, np.newaxis], np.sin(2 * np.pi * t / 400) + t / 1000
    windows = [BSplineSmoother(spacing=spacing) for spacing in (10, 20, 30, 45)]
    if kind is MLSRegressor:
        windows = [MLSRegressor(2, n_neighbors=k, ridge=0) for k in (100, 200, 300, 450)]
    for rho in (0.3, 0.55, 0.8):
        y = truth + lfilter([0.3 * np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=1000))
        model = kind().fit(x, y, groups=t // 25)
        error = rmse(model.predict(x), truth)
        ratios.append(error / min(rmse(fit.fit(x, y).predict(x), truth) for fit in windows))
        assert 1 / 1.5 < model.validation_rmse_ / np.hypot(error, 0.3) < 1.5
    assert gmean(ratios) < 1.3
    assert rmse(kind().fit(x, y).predict(x), truth) > 1.5 * error


@every_kind
def test_the_errors_are_those_of_refitting_without_a_group_and_without_a_site(kind):
    model = kind().fit(X, Y, groups=GROUPS)
    refits = np.empty(60)
    for group in range(8):
        out = group == GROUPS
        refits[out] = frozen(model).fit(X[~out], Y[~out]).predict(X[out])
    assert model.validation_rmse_ == pytest.approx(rmse(refits, Y), rel=1e-5)
    assert model.loo_rmse_ == pytest.approx(rmse(model.loo_predict(), Y), rel=1e-5)
    assert_array_equal(frozen(model).fit(X, Y).predict(X + 0.01), model.predict(X + 0.01))


@every_kind
def test_labels_names_and_the_rows_order_do_not_matter_and_weights_are_repeats(kind, rng):
    weight = rng.integers(0, 3, 60)
    model, rows = kind().fit(X, Y, weight, GROUPS), rng.permutation(np.arange(60).repeat(weight))
    names = pd.Series(list("hgfedcba"), dtype="category")[GROUPS[rows]]
    assert_same_choice(model, kind().fit(X[rows], Y[rows], groups=names))


def test_a_few_large_groups_do_not_hide_a_curve(rng):
    X = rng.uniform(-1, 1, (600, 2))
    truth = X[:, 0] + 0.6 * X[:, 1] ** 2  # the best plane is off by 0.18
    model = MLSRegressor().fit(X, rng.normal(truth, 0.2), groups=np.arange(600) % 5)
    assert rmse(model.predict(X), truth) < 0.08


@pytest.mark.parametrize("kind", [MLSRegressor, BSplineSmoother])
def test_groups_that_share_nothing_cost_little(kind, rng):
    x = rng.uniform(-1, 1, (3000, 1))
    truth = np.sin(5 * x[:, 0])
    y = rng.normal(truth, 0.15)
    alone, grouped = (kind().fit(x, y, groups=groups) for groups in (None, np.arange(3000) % 3))
    assert rmse(grouped.predict(x), truth) < 1.5 * rmse(alone.predict(x), truth)


def test_groups_that_all_visit_the_same_sites_change_nothing(rng):
    x, y = np.tile(X[:, :1], (3, 1)), np.tile(Y, 3) + rng.normal(0, 0.3, 180)
    assert_same_choice(
        MLSRegressor().fit(x, y), MLSRegressor().fit(x, y, groups=np.arange(180) // 60)
    )


def test_a_fit_that_searches_nothing_takes_groups_and_is_unchanged():
    with_groups = LOESSRegressor().fit(X, Y, groups=GROUPS)
    assert_array_equal(with_groups.predict(X), LOESSRegressor().fit(X, Y).predict(X))


@every_kind
def test_groups_are_routed_to_the_search(kind):
    folds = GroupKFold(2)
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(kind().set_fit_request(groups=True))
        options = {"cv": folds, "params": {"groups": GROUPS}, "return_estimator": True}
        fitted = cross_validate(pipeline, X, Y, **options)["estimator"]
    for piped, (rows, _) in zip(fitted, folds.split(X, Y, GROUPS), strict=True):
        by_hand = kind().fit(X[rows], Y[rows], groups=GROUPS[rows])
        assert piped[-1].validation_rmse_ == by_hand.validation_rmse_ != by_hand.loo_rmse_


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (GROUPS[1:], "X has 60 rows and groups has 59"),
        (np.c_[GROUPS, GROUPS], r"groups has shape \(60, 2\)"),
        (3, r"groups has shape \(\)"),
        ([None, *GROUPS[1:]], "no label in row 0"),
        (np.where(np.arange(60) == 7, np.nan, GROUPS), "no label in row 7"),
        (["a"] * 60, "only the label 'a'.*at least two"),
    ],
)
def test_bad_groups_are_refused_and_change_nothing(groups, message):
    model = BSplineSmoother().fit(X, Y)
    with pytest.raises(ValueError, match=message):
        model.fit(X, -Y, groups=groups)
    assert_array_equal(model.predict(X), clone(model).fit(X, Y).predict(X))


def test_the_offsets_of_survey_lines_are_not_taken_for_signal(rng):
    line, ratios = np.arange(800) // 80, []
    X = rng.normal(np.column_stack([line / 9, np.arange(800) % 80 / 79]), 0.002)
    new = rng.random((300, 2))
    terms, new_terms = (np.c_[np.ones(len(x)), x[:, 0], np.sin(3 * x[:, 1])] for x in (X, new))
    for _ in range(4):
        y = rng.normal(terms @ [0, 1, 1], 0.05) + rng.normal(0, 0.2, 10)[line]
        ours = MLSRegressor().fit(X, y, groups=line).predict(new)
        ideal = new_terms @ np.linalg.lstsq(terms, y, rcond=None)[0]  # knows the function's form
        ratios.append(rmse(ours, new_terms @ [0, 1, 1]) / rmse(ideal, new_terms @ [0, 1, 1]))
    assert gmean(ratios) < 1.35
