import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import NdBSpline
from scipy.signal import savgol_filter

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from tests import reference

FIXED = {"scale": "std", "ridge": 0.01}
MODELS = [
    MLSRegressor(0, n_neighbors=20, **FIXED),
    MLSRegressor(2, n_neighbors=30, **FIXED),
    MLSRegressor(5, n_neighbors=70, **FIXED),
    MLSRegressor(2, n_neighbors=500, **FIXED),
    MLSRegressor(2, order=3, span=0.4, separable=True, **FIXED),
    MLSRegressor(2, bandwidth=np.inf, **FIXED),
    MLSRegressor(1, order=6, bandwidth=0.8, **FIXED),
    *(MLSRegressor(1, kernel=k, n_neighbors=9, **FIXED) for k in ("gaussian", "shepard", "mclain")),
    MLSRegressor(2, kernel="levin", n_neighbors=9, separable=True, **FIXED),
    MLSRegressor(1, kernel=lambda s: 1 / (1 + s**4), n_neighbors=9, **FIXED),
    MLSRegressor(basis=lambda p: np.c_[np.ones(len(p)), np.exp(p / 9)], span=0.3, scale="std"),
    LOESSRegressor(0.4),
    LOESSRegressor(0.4, robust_iter=2),
    BSplineSmoother(spacing=0.9),
    BSplineSmoother(spacing=0.9, period=4.0),
    InterpolatingMLS(0, degree=2, n_neighbors=25, scale="std", ridge=0),
    InterpolatingMLS(0.05, degree=2, n_neighbors=25, separable=True, **FIXED),
    InterpolatingMLS(0.05, degree=2, n_neighbors=25, period=4.0, **FIXED),
]


def central_differences(model, points, step=1e-6):
    moves = step * np.eye(points.shape[1])
    rises = [model.predict(points + move) - model.predict(points - move) for move in moves]
    return np.stack(rises, axis=-1) / (2 * step)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("n_features", [1, 2])
def test_the_gradient_equals_central_differences(model, n_features, rng):
    X = rng.uniform(size=(160, n_features)) * [4, 3][:n_features]
    y = np.c_[np.sin(X).sum(axis=1), X[:, 0] ** 2] + rng.normal(0, 0.1, (160, 2))
    queries = rng.uniform(0, 3, (15, n_features))
    model.fit(X, y, rng.uniform(0.5, 2, 160))
    assert_allclose(
        model.gradient(queries), central_differences(model, queries), atol=1e-6, rtol=1e-5
    )


@pytest.mark.filterwarnings("ignore:.*widened")
def test_the_gradient_inside_a_widened_window(rng):
    X, y = rng.uniform(size=(300, 2)), rng.normal(size=300)
    model, queries = BSplineSmoother(spacing=0.1).fit(X, y), rng.uniform(1.3, 2, (10, 2))
    assert_allclose(model.gradient(queries), central_differences(model, queries), atol=1e-6)


def test_an_interpolants_gradient_is_continuous_at_its_sites(rng):
    X = rng.uniform(size=(80, 2))
    model = InterpolatingMLS(1e-4, degree=2, n_neighbors=25, scale=None, ridge=0).fit(
        X, np.sin(3 * X).sum(axis=1)
    )
    assert_allclose(model.gradient(X), central_differences(model, X), atol=1e-5)
    assert_allclose(model.gradient(X + 1e-13), model.gradient(X), atol=1e-9)


@pytest.mark.parametrize("order", [2, 3, 4, 6])
def test_on_a_full_grid_the_gradient_is_the_splines(order, rng):
    values, steps = rng.normal(size=(15, 12)), (0.5, 20.0)
    axes = [step * np.arange(n) for step, n in zip(steps, values.shape, strict=True)]
    knots = tuple(
        h * (np.arange(len(a) + order) - order / 2) for h, a in zip(steps, axes, strict=True)
    )
    spline, queries = NdBSpline(knots, values, order - 1), rng.uniform(3, 8, (30, 2)) * steps
    found = BSplineSmoother(order, spacing="grid").fit_grid(axes, values).gradient(queries)
    assert_allclose(
        found, np.c_[spline(queries, nu=(1, 0)), spline(queries, nu=(0, 1))], atol=1e-12
    )


def test_the_gradient_on_a_grid_with_holes(rng):
    values = np.where(rng.uniform(size=(20, 20)) < 0.2, np.nan, rng.normal(size=(20, 20)))
    model, queries = (
        BSplineSmoother(spacing=3).fit_grid([range(20)] * 2, values),
        rng.uniform(-1, 20, (30, 2)),
    )
    assert_allclose(model.gradient(queries), central_differences(model, queries), atol=1e-8)


@pytest.mark.parametrize(("degree", "nu"), [(2, 0), (2, 1), (2, 2), (4, 3), (7, 2)])
def test_a_flat_weight_is_the_savitzky_golay_filter(degree, nu, rng):
    x, y = 0.25 * np.arange(60), rng.normal(size=60)
    expected = savgol_filter(y, 11, degree, deriv=nu, delta=0.25)
    model = MLSRegressor(degree, order=1, bandwidth=11 * 0.25, ridge=0).fit(x[:, None], y)
    assert_allclose(model.local_derivative(x[5:-5, None], nu), expected[5:-5], atol=1e-7)
    # The twelfth site is on the edge, so this holds eleven, at the ends as well.
    model = MLSRegressor(degree, order=1, n_neighbors=12, ridge=0).fit(x[:, None], y)
    assert_allclose(model.local_derivative(x[:, None], nu), expected, atol=1e-7)


@pytest.mark.parametrize("nu", [(0, 0), (1, 0), (1, 1), (0, 2), (2, 1)])
@pytest.mark.parametrize("gridded", [False, True])
def test_stencils_are_levins_coefficients(nu, gridded, rng):
    X = np.array([(i, 30 * j) for i in range(12) for j in range(12)], dtype=float)
    X += 0 if gridded else rng.normal(0, 0.2, X.shape)
    y, options = rng.normal(size=144), {"bandwidth": np.array([3, 90]), "separable": True}
    model = MLSRegressor(3, ridge=0, **options).fit(X, y)
    expected = reference.shape_functions(X, X, 3, nu=nu, **options)
    assert_allclose(model.shape_functions(X, nu).toarray(), expected, atol=1e-10)
    assert_allclose(model.local_derivative(X, nu), expected @ y, atol=1e-10)


@pytest.mark.parametrize("degree", [0, 2])
def test_an_interpolants_gradient_in_a_window_far_wider_than_the_data(degree, rng):
    X, y, queries = rng.random((30, 2)), rng.normal(size=30), rng.random((5, 2))
    model, step = InterpolatingMLS(0, degree=degree, bandwidth=np.inf, ridge=0).fit(X, y), [1e-6, 0]
    expected = (model.predict(queries + step) - model.predict(queries - step)) / 2e-6
    assert_allclose(model.gradient(queries)[:, 0], expected, atol=1e-5)
