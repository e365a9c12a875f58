"""The search on tables that are degenerate or big, and when it is interrupted."""

import _thread

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from skmls import BSplineSmoother, InterpolatingMLS, MLSRegressor
from skmls.engines.thinning import spread_out
from skmls.tuning import limits, windows
from tests.tuning.tables import chosen, rmse, wave, wave_truth

pytestmark = pytest.mark.filterwarnings("error")
every_kind = pytest.mark.parametrize("kind", [MLSRegressor, InterpolatingMLS, BSplineSmoother])
few_and_many = pytest.mark.parametrize("n_features", [1, 3, 12])


@every_kind
@few_and_many
def test_a_constant_target_is_predicted_everywhere(kind, n_features):
    X, _ = wave(40, n_features)
    model = kind().fit(X, np.full(40, 7.1))
    assert_allclose(model.predict(3 * X - 1), 7.1)
    assert model.loo_rmse_ == pytest.approx(0, abs=1e-12)


@every_kind
@few_and_many
def test_one_row_or_equal_rows_give_their_mean(kind, n_features):
    X, _ = wave(5, n_features)
    assert_allclose(kind().fit(X[:1], [3.0]).predict(X), 3.0)
    assert_allclose(kind().fit(X[[0, 0, 0]], [1.0, 2.0, 6.0]).predict(X), 3.0)


@every_kind
@few_and_many
def test_two_rows_give_their_mean_halfway(kind, n_features):
    X, _ = wave(2, n_features)
    model = kind().fit(X, [1.0, 3.0])
    assert_allclose(model.predict([X.mean(axis=0)]), 2.0)
    assert not hasattr(model, "cv_results_")


@every_kind
@pytest.mark.parametrize("n_features", [1, 3, 12, 100])
@pytest.mark.parametrize("n_rows", [3, 4, 7])
def test_a_handful_of_rows_give_moderate_values(kind, n_features, n_rows):
    X, y = wave(n_rows, n_features)
    predicted = kind().fit(X, y).predict((X + X[::-1]) / 2)
    assert np.abs(predicted - y.mean()).max() < 2 * np.ptp(y)


@every_kind
@few_and_many
def test_a_constant_feature_does_no_harm(kind, n_features):
    (X, y), (new, _) = wave(150, n_features), wave(200, n_features, seed=1)
    plain = kind().fit(X, y).predict(new)
    padded = kind().fit(np.insert(X, 1, 7.0, axis=1), y).predict(np.insert(new, 1, 7.0, axis=1))
    assert rmse(padded, wave_truth(new)) < 1.5 * rmse(plain, wave_truth(new))


def test_a_feature_that_was_constant_is_ignored_when_it_changes():
    X, y = wave(100, 3)
    X[:, 1] = 7.0
    model = MLSRegressor().fit(X, y)
    assert_allclose(model.predict(X + np.array([0, 1e3, 0])), model.predict(X), atol=1e-9)


@few_and_many
def test_a_useless_periodic_feature_does_not_fill_the_window_with_repeats(n_features, rng):
    X, y = wave(150, n_features)
    X = np.column_stack([X, rng.uniform(size=150), np.full(150, 0.5)])
    model = MLSRegressor(period=[None] * n_features + [1, 1]).fit(X, y)
    assert model.loo_rmse_ < 0.5 * y.std()


@every_kind
def test_one_weight_may_dwarf_the_rest(kind):
    X, y = wave(60, 3)
    assert np.isfinite(kind().fit(X, y, np.append(1e30, np.ones(59))).predict(X + 0.01)).all()


@pytest.mark.parametrize(
    ("kind", "n_features"), [(MLSRegressor, 1), (MLSRegressor, 3), (BSplineSmoother, 2)]
)
def test_a_big_table_is_searched_on_a_sample_that_ignores_row_order(kind, n_features, rng):
    X, y = wave(40_000, n_features, noise=0.3)
    order = np.argsort(y)
    model, other = kind().fit(X, y), kind().fit(X[order], y[order])
    for name, value in chosen(model).items():
        assert_array_equal(chosen(other)[name], value)
    assert model.cv_results_["n_left_out"].max() <= 16_384
    assert model.loo_rmse_ == pytest.approx(0.3, rel=0.1)
    new = rng.uniform(size=(200, n_features))
    assert rmse(model.predict(new), wave_truth(new)) < 0.04


def test_detail_too_fine_for_the_sample_is_found(rng):
    X = rng.uniform(size=(100_200, 2))
    truth = np.sin(150 * X[:, 0]) * np.sin(150 * X[:, 1])
    model = MLSRegressor().fit(X[200:], truth[200:] + 0.1 * rng.normal(size=100_000))
    assert rmse(model.predict(X[:200]), truth[:200]) < 0.1


def test_the_sample_does_not_fall_in_step_with_a_grid():
    side = 1024
    rows, columns = np.divmod(spread_out(side**2, limits.SAMPLE), side)
    counts = np.histogram2d(rows, columns, 8)[0]
    assert_allclose(counts, limits.SAMPLE / 64, rtol=0.4)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_an_interrupt_ends_the_search_between_short_calls(monkeypatch, interruptible, n_jobs):
    fit, calls = windows.fit.LocalFit, []

    def interrupted(recipe, rows, weights):
        calls.append(len(rows.distance))
        if len(calls) == 1:
            _thread.interrupt_main()
        return fit(recipe, rows, weights)

    monkeypatch.setattr(windows.fit, "LocalFit", interrupted)
    model, (X, y) = MLSRegressor(n_jobs=n_jobs), wave(4000, 60)
    with pytest.raises(KeyboardInterrupt):
        model.fit(X, y)
    assert sum(calls) <= limits.MAX_LEFT_OUT
    with pytest.raises(NotFittedError):
        model.predict(X)
