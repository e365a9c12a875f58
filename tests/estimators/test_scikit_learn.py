"""The estimators among scikit-learn's own tools."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

from tests.models import DEFAULTS, READINGS, each, each_reading, fit, sample


@parametrize_with_checks(DEFAULTS)
def test_scikit_learns_checks_pass(estimator, check):
    check(estimator)


@each(DEFAULTS)
def test_no_poor_score_is_claimed(model):
    assert not get_tags(model).regressor_tags.poor_score


@each(DEFAULTS)
def test_column_names_are_kept_as_scikit_learn_asks(model):
    check_dataframe_column_names_consistency(type(model).__name__, model)


@each(DEFAULTS)
@each_reading
def test_every_method_checks_column_names(model, reading):
    X, y, _ = sample("plane")
    table = pd.DataFrame(X, columns=["east", "north"])
    model = fit(model, table, y)
    with pytest.raises(ValueError, match="same order"):
        reading(model, table[["north", "east"]])
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        assert_array_equal(reading(model, X), reading(model, table))


@each(DEFAULTS)
def test_every_method_needs_a_fit(model):
    others = [lambda model, X: model.predict_grid(X), lambda model, _: model.loo_predict()]
    for reading in [*READINGS.values(), *others]:
        with pytest.raises(NotFittedError):
            reading(model, [[0.0]])


@each(DEFAULTS)
def test_a_grid_search_tunes_a_pipeline(model):
    X, y, _ = sample("plane")
    X[3, 1] = np.nan
    pipeline, folds = make_pipeline(SimpleImputer(), model), KFold(3)
    name = f"{pipeline.steps[-1][0]}__extrapolate"
    search = GridSearchCV(pipeline, {name: ["local", "clip"]}, cv=folds).fit(X, y)
    by_hand = fit(model, SimpleImputer().fit_transform(X), y, extrapolate=search.best_params_[name])
    assert_array_equal(search.predict(X[:3]), by_hand.predict(X[:3]))
    assert_array_equal(
        search.best_estimator_.predict(X[:3], return_std=True)[0], by_hand.predict(X[:3])
    )
    assert search.best_score_ > 0


@each(DEFAULTS)
def test_sample_weights_are_routed_to_fit_and_score(model, rng):
    X, y, _ = sample("plane")
    weight, folds = rng.uniform(0.1, 3, len(y)), KFold(3)
    with config_context(enable_metadata_routing=True):
        asking = clone(model).set_fit_request(sample_weight=True)
        options = {"cv": folds, "params": {"sample_weight": weight}}
        scorer = make_scorer(r2_score).set_score_request(sample_weight=True)
        piped = cross_validate(make_pipeline(asking), X, y, scoring=scorer, **options)
        bare = cross_validate(asking.set_score_request(sample_weight=True), X, y, **options)
    expected = [
        r2_score(y[b], fit(model, X[a], y[a], weight[a]).predict(X[b]), sample_weight=weight[b])
        for a, b in folds.split(X)
    ]
    assert_allclose([piped["test_score"], bare["test_score"]], [expected] * 2)
