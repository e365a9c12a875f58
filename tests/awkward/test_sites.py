"""Ties, gaps, too few rows and degenerate features."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from skmls.inputs.tables import read_table
from tests import reference
from tests.models import (
    DEFAULTS,
    LAYOUTS,
    column,
    each,
    each_on_two_layouts,
    every,
    fit,
    linear_fits,
    pairwise,
    sample,
)

INTERPOLANTS = [
    InterpolatingMLS(),
    InterpolatingMLS(0, degree=2, n_neighbors=10, ridge=0),
    InterpolatingMLS(0.1, degree=1, bandwidth=1, separable=True),
    *(MLSRegressor(1, kernel=kernel) for kernel in ("shepard", "mclain", "levin")),
]


def spans(span):
    return [LOESSRegressor(span), MLSRegressor(2, span=span, ridge=0), MLSRegressor(span=span)]


@each(spans(0.25))
@pytest.mark.parametrize("n_features", [1, 2])
def test_few_distinct_values_give_their_means(model, n_features):
    x = np.repeat([1, 2, 4], 12)
    model = fit(model, np.tile(column(x), n_features), x**2 + np.tile([-1, 1], 18))
    assert_allclose(model.predict(np.tile(column([1, 2, 4]), n_features)), [1, 4, 16])
    between = model.predict(np.tile(column(np.linspace(1, 4, 31)), n_features))
    assert ((between > 1 - 1e-9) & (between < 16 + 1e-9)).all()


@each(INTERPOLANTS)
def test_an_interpolant_averages_replicates(model):
    X = [[0, 0], [1, 0], [0, 1], [1, 1], [1, 1]]
    assert_allclose(fit(model, X, [0, 1, 1, 1, 3]).predict(X), [0, 1, 1, 2, 2], atol=1e-12)


@each_on_two_layouts(INTERPOLANTS)
def test_near_replicates_are_each_exact_and_blow_nothing_up(model, layout):
    X, y, queries = sample(layout)
    X, y = np.vstack([X, X[14] + 1e-12]), np.append(y, y[14] + 1)
    model = fit(model, X, y)
    assert_allclose(model.predict(X), y, atol=1e-9)
    assert np.abs(model.predict(queries)).max() < 2 * np.abs(y).max()


@pairwise(
    model=[InterpolatingMLS(0), InterpolatingMLS(0.1), *INTERPOLANTS[3:]],
    layout=LAYOUTS,
    degree=[0, 2, 4],
)
def test_an_interpolant_with_no_window_weighs_by_inverse_squares(model, layout, degree):
    X, y, queries = sample(layout)
    expected = reference.predict(X, y, queries, degree, kernel="shepard", scale=np.ptp(X, axis=0))
    for bandwidth in (np.inf, 1e30):
        found = fit(model, X, y, degree=degree, ridge=0, bandwidth=bandwidth)
        assert_allclose(found.predict(X), y, atol=1e-10)
        assert_allclose(found.predict(queries), expected, atol=1e-9)


@each_on_two_layouts(every(1.0))
def test_the_order_of_rows_does_not_matter(model, layout, rng):
    X, y, _ = sample(layout)
    ascending = np.argsort(X[:, 0])
    X, y = X[ascending], y[ascending]
    expected = fit(model, X, y).predict(X)
    for order in (rng.permutation(len(y)), np.arange(len(y))[::-1]):
        shuffled = X[order]
        assert_allclose(fit(model, shuffled, y[order]).predict(shuffled), expected[order], 1e-9)
        assert_array_equal(shuffled, X[order])


@each_on_two_layouts(every(1.0))
def test_whole_weights_are_repeats_and_zero_drops_a_row(model, layout, rng):
    X, y, queries = sample(layout)
    weight = rng.integers(0, 4, len(y))
    repeated = fit(model, X.repeat(weight, axis=0), y.repeat(weight))
    weighted = fit(model, X, np.where(weight > 0, y, 1e30), weight)
    assert_allclose(weighted.predict(queries), repeated.predict(queries), 1e-7)


@each(spans(0.1))
@pytest.mark.parametrize("x", [np.arange(8), np.arange(8) ** 1.5])
def test_a_window_too_small_for_its_degree_returns_the_data(model, x):
    assert_allclose(fit(model, column(x), 10 + x).predict(column(x)), 10 + x)


@each(every(1.0))
def test_no_rows_are_an_error(model):
    with pytest.raises(ValueError, match=r"0 sample\(s\).*at least one row"):
        fit(model, np.empty((0, 1)), [])


@pytest.mark.filterwarnings("ignore:.*were widened")
@each(every(1.0))
@pytest.mark.parametrize("n_features", [1, 2])
@pytest.mark.parametrize("y", [[5.0], [4.0, 5.0, 6.0]])
def test_one_site_gives_its_mean_everywhere(model, n_features, y):
    model = fit(model, np.full((len(y), n_features), 2.0), y)
    queries = np.tile(column([2, 2.5, -40]), n_features)
    assert_allclose(model.predict(queries), 5)
    assert_allclose(model.gradient(queries), 0, atol=1e-12)


@each([MLSRegressor(2, ridge=0), InterpolatingMLS(degree=2, ridge=0)])
def test_one_row_gives_the_constant_and_two_the_line(model):
    queries = column([-1, 0.25, 3])
    assert_allclose(fit(model, [[0]], [1]).predict(queries), 1)
    assert_allclose(fit(model, [[0], [1]], [1, 3]).predict(queries), [-1, 1.5, 7])


@each(
    [
        MLSRegressor(1, bandwidth=1, ridge=0),
        MLSRegressor(1, bandwidth=1, ridge=0, separable=True),
        InterpolatingMLS(0, degree=1, bandwidth=1, ridge=0),
        BSplineSmoother(spacing=1),
    ]
)
@pytest.mark.parametrize("n_features", [1, 2])
def test_a_gap_is_bridged_with_one_warning(model, n_features):
    x = np.r_[0:5, 50:55]
    model = fit(model, np.tile(column(x), n_features), x)
    with pytest.warns(UserWarning, match="2 of 4 windows.*(bandwidth|spacing)=1.*larger") as caught:
        values = model.predict(np.tile(column([2, 25, 30, 52]), n_features))
    assert [warning.filename for warning in caught] == [__file__]
    assert_allclose(values[[0, 3]], [2, 52])
    assert 0 <= values[1] <= values[2] <= 54


@pytest.mark.filterwarnings("error")
@each(DEFAULTS)
def test_a_gap_gives_no_warning_where_the_window_was_not_fixed(model):
    x = np.r_[0:5, 50:55]
    assert 0 < fit(model, column(x), x).predict([[25]])[0] < 54


@each([LOESSRegressor(), MLSRegressor(), InterpolatingMLS(), *linear_fits(3.0)])
def test_a_line_goes_on_beyond_the_ends(model):
    x = np.linspace(2, 6, 12)
    assert_allclose(fit(model, column(x), 1 - x).predict([[0], [4], [9]]), [1, -3, -8])


@pytest.mark.filterwarnings("ignore:.*were widened")
@each([LOESSRegressor(), MLSRegressor(), InterpolatingMLS(), *linear_fits(3.0)])
@pytest.mark.parametrize("second", [lambda t: 0 * t + 7, lambda t: 2 * t], ids=["fixed", "twice"])
def test_a_constant_or_repeated_feature_is_harmless(model, second):
    t, between = np.arange(20.0), np.linspace(0, 19, 12)
    model = fit(model, np.c_[t, second(t)], 3 * t)
    assert_allclose(model.predict(np.c_[between, second(between)]), 3 * between, atol=1e-7)
    assert np.abs(model.predict(np.c_[between, second(between) + 1])).max() < 100


@pytest.mark.filterwarnings("ignore:.*were widened")
@each(every(1.0))
@pytest.mark.parametrize("one_hot", [True, False])
def test_more_features_than_rows_give_a_finite_fit(model, one_hot, rng):
    X = np.eye(16)[rng.permutation(16)] if one_hot else rng.normal(size=(16, 16))
    values = fit(model, X[:8], rng.normal(size=8)).predict(X)
    assert np.isfinite(values).all()


def test_a_sites_rows_are_counted_once_each():
    X, y = (
        [[1], [0], [1], [1], [2], [1], [0]],
        [[5, 0], [5, 0], [5, 0], [5, 1], [3, 3], [9, 9], [6, 0]],
    )
    assert_array_equal(read_table(X, y, [1, 1, 1, 4, 1, 0, 1]).distinct_rows(), [2, 2, 1])
    assert read_table(X, y, [1, 1, 0, 0, 1, 0, 0]).distinct_rows() is None


@each(DEFAULTS)
@pytest.mark.parametrize(
    ("n_rows", "n_features", "far"), [(300, 1, 1e30), (300, 2, 1e30), (4200, 2, 1e12)]
)
def test_one_far_row_gives_a_finite_fit(model, n_features, n_rows, far, rng):
    X, y = rng.uniform(size=(n_rows, n_features)), rng.normal(size=n_rows)
    X[0] = far
    assert np.abs(fit(model, X, y).predict(X[:300])).max() < 2 * np.abs(y).max()
