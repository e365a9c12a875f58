"""The classifier, on classes whose probabilities are known."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, softmax
from sklearn.metrics import log_loss

from skmls import MLSEnsembleClassifier


def test_probabilities_are_close_to_the_true_ones_and_the_loss_is_fair(rng):
    X = rng.normal(size=(2000, 4))
    truth = softmax(np.column_stack([2 * X[:, 0], X[:, 1] * X[:, 2], X[:, 3] ** 2 - 1]), axis=1)
    y = (rng.random((2000, 1)) > truth.cumsum(axis=1)).sum(axis=1)
    model = MLSEnsembleClassifier().fit(X[:700], y[:700])
    found = model.predict_proba(X[700:])
    assert np.abs(found - truth[700:]).mean() < 0.07
    assert model.validation_loss_ == pytest.approx(log_loss(y[700:], found), rel=0.1)
    assert_allclose(pd.DataFrame(model.members_)["weight"].sum(), 1)


def test_a_rare_class_keeps_its_rate(rng):
    X = rng.normal(size=(3000, 2))
    truth = expit(1.5 * X[:, 0] - 4.5)
    y = rng.random(3000) < truth
    found = MLSEnsembleClassifier().fit(X[:1000], y[:1000]).predict_proba(X[1000:])[:, 1]
    assert found.mean() == pytest.approx(y[:1000].mean(), rel=0.25)
    assert np.corrcoef(found, truth[1000:])[0, 1] > 0.85


def test_a_table_of_counts_gives_each_cell_its_rate():
    X = [[a, b] for a in "xy" for b in "uv" for _ in range(2)]
    counts = [90, 10, 20, 80, 30, 70, 60, 40]
    model = MLSEnsembleClassifier().fit(X, [0, 1] * 4, counts)
    assert_allclose(model.predict_proba(X[::2])[:, 1], [0.1, 0.8, 0.7, 0.4], atol=0.05)


@pytest.mark.parametrize(
    "labels",
    [
        pd.Categorical(["b", "a", "c"]),
        pd.array([7, -1, 30], dtype="Int64"),
        pd.to_datetime(["2020-02-02", "2020-01-01", "2020-03-03"]),
        np.array([b"b", b"a", b"c"]),
    ],
    ids=lambda labels: str(labels.dtype),
)
def test_labels_of_any_type_come_back_and_one_row_makes_a_class(labels, hasty):
    y = labels[[0] * 10 + [1] * 10 + [2]]
    model = MLSEnsembleClassifier().fit(np.arange(21.0)[:, np.newaxis], y)
    assert_array_equal(model.classes_, np.asarray(labels)[[1, 0, 2]])
    assert_array_equal(model.predict([[2], [14]]), np.asarray(labels)[:2])


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (["a", None, "b"], "missing value"),
        (np.array(["a", 1, "b"], dtype=object), "cannot be sorted"),
        (["a"] * 3, "only one class"),
        ([0.5, 1.2, 3.0], "continuous"),
        (np.arange(501), "501 classes, and the limit is 500"),
    ],
)
def test_bad_labels_are_refused(y, cause):
    with pytest.raises(ValueError, match=cause):
        MLSEnsembleClassifier().fit(np.arange(len(y))[:, np.newaxis], y)
