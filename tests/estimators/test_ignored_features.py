"""A feature whose scale is infinite takes no part in the fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmls import InterpolatingMLS, MLSRegressor


def test_the_fit_is_that_to_the_other_features(rng):
    X, Q, y = rng.normal(size=(80, 40)), rng.normal(size=(9, 40)), rng.normal(size=80)
    kept, scale = [3, 17], np.full(40, np.inf)
    scale[kept] = 1.0, 2.0
    wide = MLSRegressor(3, n_neighbors=30, ridge=0.01, scale=scale).fit(X, y)
    narrow = MLSRegressor(3, n_neighbors=30, ridge=0.01, scale=[1, 2]).fit(X[:, kept], y)
    assert_allclose(wide.predict(Q, True), narrow.predict(Q[:, kept], True))
    assert_allclose(wide.loo_predict(), narrow.loo_predict())
    assert_allclose(wide.gradient(Q), narrow.gradient(Q[:, kept]) @ np.eye(40)[kept])
    along = np.eye(40, dtype=int)
    assert_allclose(
        wide.local_derivative(Q, along[17]), narrow.local_derivative(Q[:, kept], (0, 1))
    )
    assert not wide.local_derivative(Q, along[0]).any()
    assert not wide.shape_functions(Q, along[0]).toarray().any()


def test_sites_that_then_coincide_are_averaged(rng):
    X, y = np.c_[np.repeat([0.0, 1.0], 50), rng.normal(size=100)], rng.normal(size=100)
    model = MLSRegressor(1, n_neighbors=5, ridge=0, scale=[1, np.inf]).fit(X, y)
    assert_allclose(model.predict([[0, 9], [1, 9], [0.1, 0]]), y.reshape(2, 50).mean(1)[[0, 1, 0]])


@pytest.mark.parametrize(
    "model",
    [
        MLSRegressor(scale=np.inf),
        MLSRegressor(scale=[1, np.inf], period=[None, 1]),
        MLSRegressor(scale=[1, np.inf], basis=lambda X: np.ones((len(X), 1))),
        InterpolatingMLS(scale=[1, np.inf]),
    ],
)
def test_a_fit_that_needs_the_feature_refuses(model, rng):
    with pytest.raises(ValueError, match=r"scale=.*inf.* leaves .*out.*finite"):
        model.fit(rng.normal(size=(9, 2)), rng.normal(size=9))
