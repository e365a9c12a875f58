"""The four policies outside the training data's bounding box."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmls import BSplineSmoother, LOESSRegressor
from tests.models import READINGS, cells, column, each, each_layout, fit, sample, untuned

MODELS = untuned(2.0)


def around(X, inside):
    """Return queries inside, on two corners and outside; the last three are those outside."""
    low, high, first = X.min(axis=0), X.max(axis=0), np.arange(X.shape[1]) == 0
    outside = [low - 0.5, np.nextafter(high, np.inf), np.where(first, high + 0.5, inside[0])]
    return np.vstack([inside, low, high, *outside])


@each(MODELS)
@each_layout
def test_clip_reads_the_nearest_point_of_the_box(model, layout):
    X, y, inside = sample(layout)
    local, clipping = fit(model, X, y), fit(model, X, y, extrapolate="clip")
    queries = around(X, inside)
    nearest = np.clip(queries, X.min(axis=0), X.max(axis=0))
    for name, reading in READINGS.items():
        expected = reading(local, nearest) * (queries == nearest if name == "gradient" else 1)
        assert_allclose(reading(clipping, queries), expected, atol=1e-12)


@each(MODELS)
@each_layout
def test_nan_marks_the_queries_outside_and_no_others(model, layout):
    X, y, inside = sample(layout)
    local, marking = fit(model, X, np.c_[y, -y]), fit(model, X, np.c_[y, -y], extrapolate="nan")
    queries = around(X, inside)
    for name, reading in READINGS.items():
        found = reading(marking, queries)
        assert_allclose(found[:-3], reading(local, queries[:-3]), atol=1e-12)
        assert np.isnan(found[-3:] @ y if name == "shape_functions" else found[-3:]).all()


@each(MODELS)
def test_raise_names_the_value_and_the_range(model):
    X, y, inside = sample("grid")
    model = fit(model, X, y, extrapolate="raise")
    message = r"Feature 1 is 5.5 at position 1, outside .* \[0.0, 5.0\].*set extrapolate to"
    for reading in READINGS.values():
        assert np.isfinite(reading(model, around(X, inside)[:-3])).all()
        with pytest.raises(ValueError, match=message):
            reading(model, [[1, 1], [1, 5.5]])
    with pytest.raises(ValueError, match=message):
        model.predict_grid([[1], [1, 5.5]])


@each(MODELS)
@pytest.mark.parametrize("policy", ["local", "clip", "nan"])
def test_a_grid_of_queries_follows_the_policy(model, policy):
    X, y, _ = sample("grid")
    model, axes = fit(model, X, np.c_[y, -y], extrapolate=policy), [[6, 2, -1, 5], [0, 2.5, 5.5]]
    assert_allclose(model.predict_grid(axes).reshape(-1, 2), model.predict(cells(*axes)), 1e-9)


def test_holes_and_rows_of_no_weight_are_not_in_the_box():
    model, queries = BSplineSmoother(spacing=1, extrapolate="nan"), column([0.5, 1, 2, 3, 3.5])
    outside = [True, False, False, False, True]
    model.fit_grid([range(5)], [np.nan, 1, np.nan, 3, np.nan])
    assert_array_equal(np.isnan(model.predict(queries)), outside)
    model.fit(column(range(5)), range(5), [0, 1, 0, 1, 0])
    assert_array_equal(np.isnan(model.predict(queries)), outside)


def test_a_periodic_feature_has_no_outside():
    X, y, _ = sample("grid")
    model = LOESSRegressor(period=[6, None], extrapolate="nan").fit(X, y)
    values = model.predict([[-0.5, 2], [5.5, 2], [2, 5.5]])
    assert_allclose(values, [values[1], values[0], np.nan])
    assert np.isfinite(values[0])


def test_the_policy_may_change_without_a_new_fit():
    model = LOESSRegressor().fit(column(range(9)), range(9))
    assert_allclose(model.predict([[10]]), 10)
    assert_allclose(model.set_params(extrapolate="clip").predict([[10]]), 8)
    with pytest.raises(ValueError, match="extrapolate='edge' is not valid"):
        model.set_params(extrapolate="edge").predict([[10]])


def test_a_date_outside_is_reported_as_a_date():
    table = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=9)})
    model = LOESSRegressor(extrapolate="raise").fit(table, range(9))
    with pytest.raises(ValueError, match=r"is 2024-01-10.*\[2024-01-01.*, 2024-01-09"):
        model.predict(table + pd.Timedelta(days=1))
