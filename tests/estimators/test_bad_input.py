"""Bad input is refused with a ValueError that names the parameter, its value and the remedy."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from tests.models import (
    CLASSES,
    DEFAULTS,
    READINGS,
    cells,
    column,
    each,
    each_on_two_layouts,
    each_reading,
    every,
    fit,
    sample,
)

NAN, INF = np.nan, np.inf
AXES, VALUES = [np.arange(4.0), np.arange(3.0)], np.arange(12.0).reshape(4, 3)

# For each parameter: values that no estimator accepts, and a part of the remedy.
BAD_VALUES = {
    "degree": ([-1, 11, 1.5, True, None, "two"], "whole number from 0 to 10"),
    "kernel": (["box", "BSpline", None, 3], "'bspline', 'tricube'.*or a function"),
    "order": ([0, 21, 2.5, "auto", None], "whole number from [12] to 20"),
    "power": ([0, -2, NAN, INF, "2"], "finite number above 0"),
    "separable": (["yes", 1, None], "True or False"),
    "bandwidth": ([0, -1, NAN, -INF, "auto", True, [1, 2, 3]], "one for each"),
    "n_neighbors": ([0, -3, 2.5, "auto", True], "whole number of at least 1, or None"),
    "span": ([0, -0.5, NAN, INF, "auto"], "finite number above 0"),
    "scale": ([0, -1, NAN, "minmax", [1]], "one for each"),
    "ridge": ([-1e-3, NAN, INF, None, "none", [0, 0, 0]], "one for each"),
    "delta": ([-0.1, NAN, INF, None], 'at least 0, or "auto"'),
    "spacing": ([0, -1, NAN, INF, None, "step", [1, 2, 3]], "one for each"),
    "basis": (["fourier", 3], "a function from"),
    "robust_iter": ([-1, 1.5, True, None], "whole number of at least 0"),
    "tol": ([-0.1, NAN, INF, None, "auto"], "finite number of at least 0"),
    "period": ([0, -360, NAN, INF, "auto", [1, 2, 3]], "one for each"),
    "extrapolate": (["linear", True, None], "'local', 'clip', 'nan', 'raise'"),
    "n_jobs": ([0, 1.5, "all"], "-1 for all cores"),
    "verbose": (["yes", None], "True or False"),
}


@pytest.mark.parametrize(
    ("cls", "name"), [(cls, name) for cls in CLASSES for name in cls().get_params()]
)
def test_a_bad_parameter_is_named_with_its_value_and_the_remedy(cls, name):
    X, y, _ = sample("plane")
    values, remedy = BAD_VALUES[name]
    for value in values:
        with pytest.raises(ValueError, match=f"Use .*{remedy}") as error:
            cls(**{name: value}).fit(X, y)
        assert str(error.value).startswith(f"{name}={value!r} ")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (MLSRegressor(bandwidth=1, n_neighbors=5), "bandwidth=1 and n_neighbors=5 .*Keep one"),
        (MLSRegressor(bandwidth=1, span=0.5), "bandwidth=1 and span=0.5 .*Keep one"),
        (MLSRegressor(n_neighbors=5, span=0.5), "n_neighbors=5 and span=0.5 .*Keep one"),
        (InterpolatingMLS(bandwidth=1, n_neighbors=5), "bandwidth=1 and n_neighbors=5 .*Keep one"),
        (InterpolatingMLS(order=1), "order=1 .*from 2 to 20"),
        (LOESSRegressor(degree="auto"), "degree='auto' .*whole number"),
        (MLSRegressor(bandwidth=[1, -2]), "bandwidth=-2 .*positive"),
        (MLSRegressor(period=[None, 0]), "period=0 .*positive"),
        (MLSRegressor(kernel="gaussian", period=5), "period .*kernel='gaussian'.*Use kernel="),
        (MLSRegressor(bandwidth=INF, period=5), "period .*bandwidth=inf.*finite bandwidth"),
        (BSplineSmoother(spacing="grid"), 'spacing="grid" .*feature 0 .*scattered.*as a number'),
    ],
)
def test_parameters_that_do_not_go_together_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        fit(model, *sample("plane")[:2])


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("basis", lambda p: p, "does not span the constants.*Add a column of ones"),
        ("basis", lambda p: np.ones(len(p)), r"returned shape \(36,\).*one column for each"),
        ("basis", lambda p: np.where(p > 4, NAN, 1.0), "returned NaN or infinity.*finite"),
        ("basis", lambda p: np.ones((len(p), 5001)), "from 1 to 5,000"),
        ("kernel", lambda s: 1 - s, r"the weight -\d.* at s=.*must not be negative"),
        ("kernel", lambda s: np.where(s > 1, NAN, 1.0), "the weight nan at s="),
        ("kernel", lambda s: 1.0, r"returned shape \(\).*one weight for each distance"),
    ],
)
def test_a_bad_function_is_refused_in_fit(name, function, message):
    with pytest.raises(ValueError, match=f"{name}=<function .*{message}"):
        MLSRegressor(1, bandwidth=1, ridge=0, **{name: function}).fit(*sample("plane")[:2])


@each(DEFAULTS)
@pytest.mark.parametrize(
    ("value", "message"),
    [
        (NAN, "a missing value .*at position 7. Drop"),
        (INF, "infinity at position 7. Drop"),
        (-INF, "infinity at position 7. Drop"),
        (-1e300, r"-1e\+300 at position 7. The limit is ±1e\+100: use larger units"),
    ],
)
def test_a_value_that_is_not_finite_is_located(model, value, message):
    X, y, _ = sample("plane")
    bad = X.copy()
    bad[7, 1] = value
    with pytest.raises(ValueError, match=f"Column 1 of X contains {message}"):
        fit(model, bad, y)
    with pytest.raises(ValueError, match=f"y contains {message}"):
        fit(model, X, bad[:, 1])


@each_reading
@pytest.mark.parametrize(
    ("queries", "message"),
    [
        ([[0, 1], [2, NAN]], "Column 1 of X contains a missing value .*position 1"),
        ([[INF, 1]], "Column 0 of X contains infinity"),
        ([[1, 2, 3]], "X has 3 features, but LOESSRegressor is expecting 2"),
        ([1, 2], r"X has shape \(2,\). Reshape"),
        ([[1, 2], [3]], "X is ragged"),
        (np.empty((0, 2)), "0 sample"),
    ],
)
def test_every_method_checks_its_queries(reading, queries, message):
    with pytest.raises(ValueError, match=message):
        reading(LOESSRegressor().fit(*sample("plane")[:2]), queries)


@each(DEFAULTS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [1, 2]}, "X has 3 rows and y has 2. Give y one entry for each row"),
        ({"y": np.ones((3, 2, 2))}, r"y has shape \(3, 2, 2\).*use fit_grid"),
        ({"y": [1, 2j, 3]}, "Complex data not supported: y holds.*two columns"),
        ({"y": pd.date_range("2020", periods=3)}, "y holds dates. Convert it to numbers"),
        ({"X": [0, 1, 2]}, r"X has shape \(3,\).*x.reshape\(-1, 1\)"),
        ({"sample_weight": [1, 1]}, "X has 3 rows and sample_weight has 2. Give"),
        ({"sample_weight": np.ones((3, 2))}, r"sample_weight has shape \(3, 2\). Give"),
        ({"sample_weight": [1, -2, 1]}, "sample_weight holds -2 at position 1.*not negative"),
        ({"sample_weight": [1, 1, NAN]}, "sample_weight holds nan at position 2.*finite"),
        ({"sample_weight": [INF, 1, 1]}, "sample_weight holds inf at position 0.*finite"),
        ({"sample_weight": [0, 0, 0]}, "sample_weight is zero for every row. Give"),
    ],
)
def test_a_bad_table_is_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(model, **{"X": [[0], [1], [2]], "y": [1, 2, 3]} | arguments)


def test_a_sparse_table_is_refused():
    with pytest.raises(TypeError, match=r"X is sparse.*X.toarray\(\)"):
        MLSRegressor().fit(sparse.eye_array(3), [1, 2, 3])


@each(DEFAULTS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": VALUES.T}, r"values has shape \(3, 4\).*\(4, 3\).*transpose"),
        ({"values": VALUES.ravel()}, r"values has shape \(12,\).*\(4, 3\)"),
        ({"values": np.ones((4, 3, 2, 2))}, r"values has shape \(4, 3, 2, 2\).*targets last"),
        ({"values": VALUES * NAN}, "values is all holes.*Give at least one"),
        ({"values": np.ma.masked_all((4, 3))}, "values is all holes.*Give at least one"),
        ({"values": np.where(VALUES == 5, INF, 0)}, r"values contains inf at \(1, 2\).*Use NaN"),
        ({"axes": [[0, 1, 2, 1], AXES[1]]}, r"axes\[0\] repeats the value 1.0. Drop or average"),
        ({"axes": [AXES[0], [0, NAN, 2]]}, r"axes\[1\] contains a missing .*position 1. Drop"),
        ({"axes": [AXES[0], [0, 1, INF]]}, r"axes\[1\] contains infinity at position 2. Drop"),
        ({"axes": AXES[0]}, r"axes\[0\] is .*0.0.*not an axis.*\[x\] for one"),
        ({"axes": []}, r"axes=\[\] holds no axis. Pass a list"),
        ({"axes": np.meshgrid(*AXES, indexing="ij")}, r"axes\[0\] has shape \(4, 3\).*Pass a list"),
        ({"sample_weight": np.ones(12)}, r"sample_weight has shape \(12,\).*\(4, 3\). Give"),
        ({"sample_weight": -VALUES}, "sample_weight holds -1 .*not negative"),
        ({"sample_weight": 0 * VALUES}, "sample_weight is zero for every row. Give"),
    ],
)
def test_a_bad_grid_is_refused(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        clone(model).fit_grid(**{"axes": AXES, "values": VALUES} | arguments)


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ([[0, 1]], "axes holds 1 arrays, but the model has 2 features. Pass"),
        ([[0, 1], []], r"axes\[1\] is \[\], and not an axis"),
        ([[0, 1], [NAN]], r"axes\[1\] contains a missing value"),
        (np.meshgrid(*AXES), r"axes\[0\] has shape \(3, 4\)"),
    ],
)
def test_bad_axes_to_predict_on_are_refused(axes, message):
    with pytest.raises(ValueError, match=message):
        BSplineSmoother(spacing=1).fit_grid(AXES, VALUES).predict_grid(axes)


LINE, RAMP = np.arange(12.0), np.arange(12.0) ** 2


@pytest.mark.parametrize(
    ("parameters", "data", "message"),
    [
        ({}, sample("plane")[:2], "the data is scattered.*Fit on a full, even grid"),
        ({}, (cells(LINE, LINE)[1:], np.ones(143)), "the grid has holes. Fill them"),
        ({}, (column(LINE), RAMP, 1 + LINE), "weights differ. Fit without sample_weight"),
        ({}, (column(LINE**1.1), RAMP), "feature 0 is not evenly spaced. Fit on"),
        ({}, (column(np.delete(LINE, 5)), RAMP[1:]), "feature 0 is not evenly spaced.*no gaps"),
        ({"robust_iter": 1}, (column(LINE), RAMP), "robust.*Fit with robust_iter=0"),
        ({"spacing": 1.5}, (column(LINE), RAMP), 'spacing 1.5 is not a whole.*spacing="grid"'),
        ({"spacing": 0.25}, (column(LINE), RAMP), 'spacing 0.25 is not a whole.*spacing="grid"'),
        ({"spacing": 4}, (column(LINE), RAMP), "fewer than .*cells. Use a smaller spacing"),
        ({"period": 13}, (column(LINE), RAMP), "does not fill its period. Set period"),
    ],
)
def test_to_scipy_says_why_no_spline_equals_the_fit(parameters, data, message):
    with pytest.raises(ValueError, match=f"No polynomial spline equals this fit.*{message}"):
        fit(BSplineSmoother(spacing=1), *data, **parameters).to_scipy()


@pytest.mark.parametrize("method", ["local_derivative", "shape_functions"])
@pytest.mark.parametrize(
    ("model", "nu", "message"),
    [
        (LOESSRegressor(), (2, 1), r"nu=\(2, 1\) .*order 3.*degree 2. Fit with degree=3"),
        (LOESSRegressor(), (11, 0), r"nu=\(11, 0\) .*order 11.*degree 2. Use a lower order"),
        (BSplineSmoother(spacing=1), (1, 0), r"nu=\(1, 0\) .*degree 0.*gradient\(X\)"),
        (LOESSRegressor(), 1, "nu=1 .*for each of the 2 features"),
        (LOESSRegressor(), (1, 0, 0), r"nu=\(1, 0, 0\) .*for each of the 2 features"),
        (LOESSRegressor(), (-1, 1), r"nu=\(-1, 1\) .*at least 0"),
        (LOESSRegressor(), (0.5, 0), r"nu=\(0.5, 0\) .*whole number"),
        (MLSRegressor(basis=np.ones_like, bandwidth=2), (1, 0), "nu=.*basis.*Use gradient"),
    ],
)
def test_a_bad_order_of_derivative_is_refused(method, model, nu, message):
    X, y, queries = sample("plane")
    with pytest.raises(ValueError, match=message):
        getattr(fit(model, X, y), method)(queries, nu)


def test_a_bad_confidence_or_kind_is_refused():
    X, y, queries = sample("line")
    model = LOESSRegressor().fit(X, y)
    for confidence in (0, 1, 95, -0.5, NAN, "0.95", None):
        with pytest.raises(ValueError, match=f"confidence={confidence!r} .*between 0 and 1"):
            model.predict_interval(queries, confidence)
    with pytest.raises(ValueError, match=r"kind='mean' .*'confidence', 'prediction'"):
        model.predict_interval(queries, kind="mean")


@pytest.mark.parametrize("reading", ["std", "interval"])
@pytest.mark.parametrize(
    ("model", "n_rows"),
    [
        *((model, 1) for model in DEFAULTS),
        (LOESSRegressor(2.0), 3),
        (LOESSRegressor(0.1), 10),
        (BSplineSmoother(spacing=0.1), 10),
    ],
)
def test_too_few_rows_for_the_noise_are_refused(model, n_rows, reading):
    model = fit(model, column(LINE[:n_rows]), np.sin(LINE[:n_rows]))
    with pytest.raises(ValueError, match=r"Too few rows to estimate the noise.*Fit on more rows"):
        READINGS[reading](model, [[0]])


@each(DEFAULTS)
def test_a_fit_that_fails_leaves_the_last_one(model):
    X, y, queries = sample("plane")
    model = fit(model, X, y)
    before = model.predict(queries)
    with pytest.raises(ValueError, match="period=-1"):
        model.set_params(period=-1).fit(X[:, :1], y)
    assert_array_equal(model.predict(queries), before)


@pytest.mark.filterwarnings("ignore:.*were widened")
@each_on_two_layouts([*every(1.0), LOESSRegressor(robust_iter=2, period=4.5, extrapolate="clip")])
def test_the_users_arrays_are_neither_changed_nor_kept(model, layout):
    X, y, queries = sample(layout)
    axis, values = np.arange(6.0)[::-1].copy(), np.where(y > 2, NAN, y).reshape(6, 6)
    arrays = [X, y, 1 + y**2, queries - 2, axis, values, np.ones((6, 6))]
    before = copy.deepcopy(arrays)
    table, grid = fit(model, *arrays[:3]), clone(model).fit_grid([axis, axis], *arrays[5:])
    for reading in READINGS.values():
        reading(table, arrays[3])
    results = [table.loo_predict(), grid.predict_grid([axis, axis])]
    for array, original in zip(arrays, before, strict=True):
        assert_array_equal(array, original)
        array[...] = 0
    assert_array_equal(table.loo_predict(), results[0])
    assert_array_equal(grid.predict_grid([before[4]] * 2), results[1])
