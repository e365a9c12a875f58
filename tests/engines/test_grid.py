import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from tests import reference
from tests.models import pairwise

pytestmark = pytest.mark.usefixtures("path")

SHAPES = [(60,), (17, 21), (8, 9, 7)]
AXES = {
    "whole": lambda rng, n: np.arange(float(n)),
    "tenths": lambda rng, n: 3 + 0.1 * np.arange(n),
    "single": lambda rng, n: (3 + 0.1 * np.arange(n)).astype(np.float32).astype(float),
    "offset": lambda rng, n: 1.7e12 + 60.0 * np.arange(n),
    "descending": lambda rng, n: np.linspace(60, 30, n),
    "uneven": lambda rng, n: np.cumsum(rng.uniform(0.7, 1.3, n)),
}
GRIDS = {"shape": SHAPES, "kind": AXES, "filling": ["full", "holes", "weights"]}


def table(axes):
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def check_against_reference(model, grid, multiple, degree, **options):
    """Fit a model for a spacing of `multiple` steps, and compare every way of asking it."""
    rng, shape, kind, filling = grid
    axes, values = [AXES[kind](rng, n) for n in shape], rng.normal(size=(*shape, 2)) + 5
    weight = {
        "full": np.ones(shape),
        "holes": rng.uniform(size=shape) > 0.1,
        "weights": rng.uniform(0.1, 2, shape),
    }[filling]
    spacing = multiple * np.array([np.ptp(axis) / (len(axis) - 1) for axis in axes])
    model = model(spacing).fit_grid(axes, np.where(weight[..., None] > 0, values, np.nan), weight)
    X, y, weight = table(axes), values.reshape(-1, 2), weight.ravel().astype(float)
    options |= {"bandwidth": spacing, "separable": True, "sample_weight": weight}

    rows = rng.choice(np.flatnonzero(weight), 6)
    expected = reference.predict(X, y, X[rows], degree, **options)
    assert_allclose(model.predict_grid(axes).reshape(-1, 2)[rows], expected, atol=1e-9)
    assert_allclose(model.predict(X)[rows], expected, atol=1e-9)
    expected = reference.leave_one_out(X, y, degree, rows=rows, **options)
    assert_allclose(model.loo_predict().reshape(-1, 2)[rows], expected, atol=1e-9)
    others = [rng.uniform(axis.min(), axis.max(), 2) for axis in axes]
    expected = reference.predict(X, y, table(others), degree, **options)
    assert_allclose(model.predict_grid(others).reshape(-1, 2), expected, atol=1e-9)
    queries = rng.uniform(X.min(axis=0), X.max(axis=0), (8, len(axes)))
    assert_allclose(
        model.predict(queries), reference.predict(X, y, queries, degree, **options), atol=1e-9
    )


@pairwise(**GRIDS, order=range(2, 7), multiple=[3, 4, 9, 3.5])
def test_the_smoother_is_the_dense_formula(shape, kind, filling, order, multiple, rng):
    grid = rng, shape, kind, filling
    check_against_reference(
        lambda h: BSplineSmoother(order, spacing=h), grid, multiple, 0, order=order
    )


@pairwise(**GRIDS, degree=range(4), kernel=["bspline", "tricube", "gaussian"])
def test_separable_passes_are_the_dense_formula(shape, kind, filling, degree, kernel, rng):
    def model(bandwidth):
        return MLSRegressor(degree, kernel=kernel, bandwidth=bandwidth, separable=True, ridge=0)

    multiple = {"bspline": 4, "tricube": 8, "gaussian": 3}[kernel]
    check_against_reference(model, (rng, shape, kind, filling), multiple, degree, kernel=kernel)


@pytest.mark.parametrize(("multiple", "step"), [(1, 0.1), (2, 1.0), (3, 1.0), (4, 0.1)])
def test_order_one_is_a_half_open_box(multiple, step, rng):
    values, cells = rng.normal(size=(12, 9)), [np.arange(12.0), np.arange(9.0)]
    halves = [np.arange(0, axis[-1], 0.5) for axis in cells]
    options = {"order": 1, "bandwidth": multiple, "separable": True}
    expected = reference.predict(table(cells), values.ravel(), table(halves), **options)
    model = BSplineSmoother(1, spacing=multiple * step).fit_grid([step * a for a in cells], values)
    assert_allclose(model.predict_grid([step * a for a in halves]).ravel(), expected, atol=1e-12)
    assert_allclose(model.predict(step * table(halves)), expected, atol=1e-12)
    assert_allclose(
        model.shape_functions(step * table(halves)) @ values.ravel(), expected, atol=1e-12
    )


def test_look_ups_equal_map_coordinates(rng):
    values, points = rng.normal(size=(40, 50)), rng.uniform(1, 38, (1000, 2))
    model = BSplineSmoother(spacing="grid", n_jobs=2).fit_grid([range(40), range(50)], values)
    expected = ndimage.map_coordinates(values, points.T, prefilter=False)
    assert_allclose(model.predict(points), expected, atol=1e-12)


def test_a_fold_of_a_long_table_is_served_as_a_grid(rng, rows_used):
    X = rng.permutation(table([0.1 * np.arange(30), np.arange(40.0)]))
    X, y = X[X[:, 1] != 7], rng.normal(size=30 * 39)  # one whole line is missing too
    for model, degree in (
        (BSplineSmoother(spacing=[0.3, 3]), 0),
        (MLSRegressor(2, bandwidth=[0.3, 3], separable=True, ridge=0), 2),
    ):
        found = model.fit(X[:900], y[:900]).predict(X[900:])
        options = {"bandwidth": np.array([0.3, 3]), "separable": True}
        assert_allclose(
            found, reference.predict(X[:900], y[:900], X[900:], degree, **options), atol=1e-10
        )
    assert not rows_used


def test_wide_holes_and_far_queries_follow_the_scattered_engine(rng):
    axes, values = [np.arange(40.0), np.arange(30.0)], rng.normal(size=(40, 30))
    values[10:30, 5:25] = np.nan
    beyond = [np.arange(-9, 50, 1.5), np.arange(-9, 40, 1.5)]
    for model in (
        BSplineSmoother(spacing=2),
        MLSRegressor(1, bandwidth=2, separable=True, ridge=1e-3),
    ):
        model.fit_grid(axes, values)
        with pytest.warns(UserWarning, match="widened"):
            expected = model.shape_functions(table(beyond)) @ values.ravel()
        with pytest.warns(UserWarning, match="widened"):
            assert_allclose(model.predict_grid(beyond).ravel(), expected, atol=1e-9)
        with pytest.warns(UserWarning, match="widened"):
            assert_allclose(model.predict(table(beyond)), expected, atol=1e-9)


def test_one_huge_value_leaves_no_rounding_outside_its_window(rng):
    axes, values = [np.arange(60.0)] * 2, rng.normal(size=(60, 60))
    plain = BSplineSmoother(spacing=3).fit_grid(axes, values).predict_grid(axes)
    values[5, 5] = 1e30
    spoiled = BSplineSmoother(spacing=3).fit_grid(axes, values).predict_grid(axes)
    assert_allclose(spoiled[12:], plain[12:], atol=1e-14)


@pytest.mark.parametrize(
    "model",
    [
        LOESSRegressor(0.3, robust_iter=1),
        InterpolatingMLS(0.01, degree=1, n_neighbors=12, scale=None, ridge=0),
        BSplineSmoother(spacing=2, robust_iter=2),
    ],
)
@pytest.mark.parametrize("shape", [(9, 8), (3, 4, 3, 4)])
def test_a_grid_is_fitted_as_its_long_table_is(model, shape, rng):
    axes, values = [rng.permutation(n) * 1.0 for n in shape], rng.normal(size=shape)
    values.flat[[3, 20]] = np.nan
    known = ~np.isnan(values.ravel())
    expected = model.fit(table(axes)[known], values.ravel()[known]).predict(table(axes))
    assert_allclose(model.fit_grid(axes, values).predict_grid(axes).ravel(), expected, atol=1e-10)


@pytest.mark.parametrize("shape", [(30, 25), (12, 14, 13)])
@pytest.mark.parametrize("holes", [0, 0.2])
def test_standard_errors_at_scattered_points_need_no_rows(shape, holes, rng, rows_used):
    Z = np.where(rng.random(shape) < holes, np.nan, rng.normal(size=shape))
    points = rng.uniform(-1, shape, (80, len(shape)))
    model = BSplineSmoother(spacing=2).fit_grid(list(map(range, shape)), Z)
    std = model.predict(points, return_std=True)[1]
    assert not rows_used
    X = np.argwhere(~np.isnan(Z)).astype(float)
    shapes = reference.shape_functions(X, points, bandwidth=2, separable=True)
    ratio = std / np.linalg.norm(shapes, axis=1)
    assert_allclose(ratio, ratio[0], rtol=1e-10)
