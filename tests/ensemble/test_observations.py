"""Replicates, copies and weights neither give the target away nor are lost."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import make_blobs
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.metrics import root_mean_squared_error as rmse

from skmls import MLSEnsembleClassifier, MLSEnsembleRegressor
from skmls.ensemble.observations import prepare


def coverage(model, X, y):
    lower, upper = model.predict_interval(X, 0.9, "prediction")
    return np.mean((lower <= y) & (y <= upper))


def n_kept(X, y):
    data, _ = prepare(X, y[:, None], np.ones(len(y)), None, np.zeros(X.shape[1], dtype=bool))
    return len(data.y)


@pytest.mark.parametrize("named", [False, True])
def test_several_scans_of_each_sample_are_as_good_and_as_honest_as_one(rng, named):
    X = rng.normal(size=(1100, 5))
    y = X[:, 0] + X[:, 1] + rng.normal(size=1100)
    sample = np.arange(300) // 3
    scans = X[sample] + rng.normal(0, 0.01, (300, 5))
    model = MLSEnsembleRegressor().fit(scans, y[sample], groups=sample if named else None)
    error = rmse(y[100:], model.predict(X[100:]))
    one_scan = MLSEnsembleRegressor().fit(X[:100], y[:100])
    assert error < 1.05 * rmse(y[100:], one_scan.predict(X[100:]))
    assert 0.75 < model.validation_rmse_ / error < 1.3
    assert coverage(model, X[100:], y[100:]) > 0.8
    assert rmse(y[sample], model.loo_predict()) > 0.75


@pytest.mark.parametrize("width", [1, 2, 8, 200])
@pytest.mark.parametrize("n_samples", [15, 400])
def test_replicates_are_found_among_few_or_many_samples(rng, n_samples, width):
    X = rng.normal(size=(n_samples, width))
    y, sample = X[:, 0] + rng.normal(0, 0.3, n_samples), np.arange(3 * n_samples) // 3
    scans = X[sample] + rng.normal(0, 1e-4, (len(sample), width))
    assert n_kept(scans, y[sample]) == n_samples


@pytest.mark.parametrize("width", [1, 2, 5])
@pytest.mark.parametrize("step", [0.02, 0.1, 1.0])
@pytest.mark.parametrize("scale", [np.asarray, np.exp])
def test_a_rounded_target_is_not_taken_for_replicates(rng, width, step, scale):
    X = rng.random((400, width))
    assert n_kept(X, scale(step * np.rint(np.sin(4 * X).sum(axis=1) / step))) > 390


def test_jittered_copies_of_a_rare_class_do_little_harm(rng):
    X = rng.normal(size=(3400, 5))
    y = X[:, 0] + X[:, 1] + rng.logistic(size=3400) > 3
    copies = np.repeat(X[:400][y[:400]], 6, axis=0)
    more = np.vstack([X[:400], copies + rng.normal(0, 0.03, copies.shape)])
    scores = [
        roc_auc_score(y[400:], MLSEnsembleClassifier().fit(*rows).predict_proba(X[400:])[:, 1])
        for rows in [(X[:400], y[:400]), (more, np.append(y[:400], np.ones(len(copies), bool)))]
    ]
    assert scores[1] > scores[0] - 0.03


@pytest.mark.parametrize("shape", [(200, 6), (60, 3)], ids=["sparse", "most of a grid"])
def test_the_size_of_equal_weights_changes_nothing(rng, shape):
    X = np.unique(rng.integers(1, 5, shape), axis=0)
    y = X[:, 0] + rng.normal(0, 2, len(X))
    plain = MLSEnsembleRegressor().fit(X, y)
    for weight in (10.001, 100):
        model = MLSEnsembleRegressor().fit(X, y, np.full(len(y), weight))
        assert_allclose(model.predict(X), plain.predict(X), rtol=1e-4)
        assert model.validation_rmse_ == pytest.approx(2, rel=0.25)


@pytest.mark.parametrize("shape", [(150, 6), (60, 2)], ids=["sparse", "a grid"])
def test_whole_weights_are_copies_and_leak_no_coin_flips(rng, shape, hasty):
    X, y = rng.integers(1, 6, shape), rng.integers(2, size=shape[0])
    weight = rng.integers(1, 4, len(y))
    model = MLSEnsembleClassifier().fit(X, y, weight)
    copied = MLSEnsembleClassifier().fit(np.repeat(X, weight, axis=0), np.repeat(y, weight))
    assert_allclose(model.predict_proba(X), copied.predict_proba(X), atol=1e-6)
    assert model.validation_loss_ > 0.55


@pytest.mark.parametrize("balanced", [False, True])
def test_a_long_table_of_few_discrete_columns_learns_each_cell(rng, balanced):
    cells = np.indices((3, 3, 2)).reshape(3, -1).T
    rows = np.arange(900) % 18 if balanced else rng.integers(18, size=900)
    value = rng.normal(size=18)
    model = MLSEnsembleRegressor().fit(cells[rows], value[rows])
    assert_allclose(model.predict(cells), value, atol=0.1)
    classifier = MLSEnsembleClassifier().fit(cells[rows], value[rows] > 0)
    assert log_loss(value > 0, classifier.predict_proba(cells)) < 0.1


def test_a_cell_whose_rows_disagree_keeps_its_rate_beside_cells_that_never_do():
    X = pd.DataFrame({"line": list("aabb"), "shift": [0, 1, 0, 1]})
    rows, y = np.arange(400) % 4, np.tile([0, 1, 2, 2, 0, 1, 1, 2], 50)
    found = MLSEnsembleClassifier().fit(X.iloc[rows], y).predict_proba(X)
    assert_allclose(found, [[1, 0, 0], [0, 1, 0], [0, 0.5, 0.5], [0, 0, 1]], atol=0.08)


@pytest.mark.parametrize("kind", [MLSEnsembleClassifier, MLSEnsembleRegressor])
def test_clusters_that_look_like_replicates_are_still_learned(kind):
    X, blob = make_blobs(600, 5, centers=10, random_state=3)
    y = blob % 2 if kind is MLSEnsembleClassifier else np.sin(5 * blob)
    assert kind().fit(X[:100], y[:100]).score(X[100:], y[100:]) > 0.95


def test_a_series_of_steps_is_still_learned(rng):
    t, y, known = (
        np.arange(300.0)[:, None],
        np.repeat(rng.normal(size=30), 10),
        rng.random(300) < 0.7,
    )
    found = MLSEnsembleRegressor().fit(t[known], y[known]).predict(t[~known])
    assert np.median(np.abs(found - y[~known])) < 0.05


def test_large_counts_that_are_nearly_in_small_ratios_are_still_counts():
    X = np.array([[0, 0], [0, 1], [1, 0], [1, 1], [1, 1]], dtype=float)
    y, counts = np.c_[[0.0, 1, 1, 0, 1]], np.array([1100.0, 1100, 1101, 1000, 100])
    data, _ = prepare(X, y, counts, None, np.zeros(2, dtype=bool))
    assert_allclose(data.copies, counts)
