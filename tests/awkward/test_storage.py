"""The same numbers in other types, units and layouts of memory."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skmls import InterpolatingMLS, LOESSRegressor, MLSRegressor
from tests.models import (
    DEFAULTS,
    LAYOUTS,
    column,
    each,
    each_on_two_layouts,
    every,
    fit,
    pairwise,
    sample,
    untuned,
)


@each(
    [
        LOESSRegressor(),
        MLSRegressor(2, bandwidth=2e8, ridge=0),
        MLSRegressor(2, kernel="gaussian", n_neighbors=6, ridge=0),
        MLSRegressor(),
        InterpolatingMLS(),
    ]
)
def test_timestamps_cost_no_digits(model):
    t, halves = np.arange(30), np.arange(59) / 2
    model = fit(model, column(1.7e12 + 8.64e7 * t), (t - 12) ** 2)
    assert_allclose(model.predict(column(1.7e12 + 8.64e7 * halves)), (halves - 12) ** 2, 0, 1e-9)


@each(every(3.0))
@pytest.mark.parametrize("n_features", [1, 2])
def test_integers_do_not_wrap(model, n_features):
    X = np.tile(column(2_000_000_000 + np.arange(25)), n_features).astype(np.int32)
    y, weight = (250 - 10 * np.arange(25)).astype(np.uint8), np.full(25, 200, dtype=np.uint8)
    expected = fit(model, X.astype(float), y.astype(float), weight.astype(float)).predict(X * 1.0)
    assert_array_equal(fit(model, X, y, weight).predict(X), expected)


@pairwise(model=DEFAULTS, layout=LAYOUTS, factor=[1e-12, 1e12, 1e-90, 1e90])
def test_units_do_not_matter(model, layout, factor):
    X, y, queries = sample(layout)
    expected, units = fit(model, X, y).predict(queries), np.array([factor, 1])[: X.shape[1]]
    assert_allclose(fit(model, X * units, y).predict(queries * units), expected, 1e-6)
    assert_allclose(fit(model, X, y * factor).predict(queries) / factor, expected, 1e-6)


@pairwise(model=untuned(1.0), layout=LAYOUTS, factor=[1e-250, 1e90])
def test_a_band_has_the_units_of_y(model, layout, factor):
    X, y, queries = sample(layout)
    found = fit(model, X, factor * y).predict_interval(queries)
    assert_allclose(np.divide(found, factor), fit(model, X, y).predict_interval(queries), 1e-8)


@each_on_two_layouts(DEFAULTS)
def test_the_origin_does_not_matter(model, layout):
    X, y, queries = sample(layout)
    X, queries = (X + 1e9) - 1e9, (queries + 1e9) - 1e9  # which the shift now leaves exact
    expected = fit(model, X, y).predict(queries)
    assert_allclose(fit(model, X + 1e9, y).predict(queries + 1e9), expected, 1e-6)
    assert_allclose(fit(model, X, y + 1e4).predict(queries) - 1e4, expected, 1e-6)


@each(untuned(2.0)[:2])  # all estimators read their input alike
@pytest.mark.parametrize(
    "dtype",
    [
        *("Float64", "Float32", "Int64", "UInt8", "boolean", "bool", "category", "object"),
        *("double[pyarrow]", "int32[pyarrow]", "bool[pyarrow]", "Sparse[float]"),
    ],
)
def test_the_types_of_pandas_give_the_float_result(model, dtype, rng):
    table = pd.DataFrame(rng.integers(0, 2 if "bool" in dtype else 6, (30, 4)), columns=[*"abyw"])
    results = [
        fit(model, t[["a", "b"]], t["y"], t["w"]).predict(t[["a", "b"]])
        for t in (table.astype(dtype), table.astype(float))
    ]
    assert_array_equal(*results)


@pytest.mark.parametrize("library", ["pyarrow", "polars"])
def test_other_libraries_tables_give_the_same_result(library):
    module = pytest.importorskip(library)
    make = module.table if library == "pyarrow" else module.DataFrame
    X, y, _ = sample("plane")
    table = make({"a": X[:, 0], "b": X[:, 1]})
    values = LOESSRegressor().fit(table, make({"y": y})).predict(table)
    assert_array_equal(values[:, 0], LOESSRegressor().fit(X, y).predict(X))
    with pytest.raises(ValueError, match="Column 'b' of X contains a missing value"):
        LOESSRegressor().fit(make({"a": [1, 2], "b": [1, None]}), [1, 2])


def test_decimals_are_numbers():
    X = [[Decimal(k) / 4] for k in range(9)]
    assert_allclose(LOESSRegressor().fit(X, [4 * x for (x,) in X]).predict([[0.1]]), 0.4)


@each([MLSRegressor(), LOESSRegressor()])
@pytest.mark.parametrize(
    ("values", "dtype", "message"),
    [
        *(([1, None, 0], d, "missing") for d in ("Float64", "Int64", "boolean", "double[pyarrow]")),
        ([1, pd.NA, 3], object, "missing"),
        *((["1", "2", "3"], d, "text '1'") for d in (object, "string", "string[pyarrow]")),
        (["low", "high", "low"], "category", "text 'low'.*OneHotEncoder"),
        ([1.5, "n/a", 3], object, "text 'n/a'"),
    ],
)
def test_a_missing_value_or_text_names_its_column(model, values, dtype, message):
    table = pd.DataFrame({"good": [1, 2, 3], "bad": pd.Series(values, dtype=dtype)})
    with pytest.raises(ValueError, match=f"Column 'bad' of X .*{message}"):
        fit(model, table, [1, 2, 3])
    with pytest.raises(ValueError, match=f"Column 'bad' of y .*{message}"):
        fit(model, table[["good"]], table)
    with pytest.raises(ValueError, match=f"Column 'bad' of X .*{message}"):
        fit(model, table.assign(bad=0), [1, 2, 3]).predict(table)


@pytest.fixture(params=["read-only", "strided", "reversed", "Fortran", "big-endian", "mapped"])
def view(request, tmp_path):
    def read_only(array):
        array = array.copy()
        array.flags.writeable = False
        return array

    def mapped(array):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.npy"
        np.save(path, array)
        return np.load(path, mmap_mode="r")

    return {
        "read-only": read_only,
        "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
        "reversed": lambda array: array[::-1].copy()[::-1],
        "Fortran": np.asfortranarray,
        "big-endian": lambda array: array.astype(">f8"),
        "mapped": mapped,
    }[request.param]


@each(untuned(1.0))
def test_a_view_gives_the_result_for_a_copy(model, view):
    def results(X, y, queries, view):
        Y, weight, axis = np.c_[y, -y], 1 + y**2, np.arange(6.0)
        table = fit(model, view(X), view(Y), view(weight))
        grid = clone(model).fit_grid([view(axis)] * 2, view(y.reshape(6, 6)))
        return np.append(table.predict(view(queries)), grid.predict_grid([view(axis)] * 2))

    for layout in ("line", "plane"):
        assert_array_equal(results(*sample(layout), view), results(*sample(layout), np.array))
