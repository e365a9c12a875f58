import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from tests import reference

TURN = 2 * np.pi
MODELS = [
    MLSRegressor(2, n_neighbors=25, scale="std", ridge=1e-3),
    MLSRegressor(1, bandwidth=4.0, ridge=0),
    LOESSRegressor(0.4, robust_iter=2),
    BSplineSmoother(spacing=0.8),
    InterpolatingMLS(1e-3, degree=2, n_neighbors=20, scale="std", ridge=0),
]


def sample(rng, n_features):
    X = rng.uniform(0, TURN, (150, n_features))
    return X, np.sin(X).sum(axis=1) + rng.normal(0, 0.1, 150), [TURN, None][:n_features]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("n_features", [1, 2])
def test_moving_rows_by_whole_periods_changes_nothing(model, n_features, rng):
    X, y, period = sample(rng, n_features)
    X[:20] = X[20:40]
    queries, moved = rng.uniform(0, TURN, (30, n_features)), X.copy()
    moved[:, 0] += TURN * rng.integers(-3, 4, len(X))
    expected = model.set_params(period=period).fit(X, y).predict(queries, return_std=True)
    queries[:, 0] -= TURN
    assert_allclose(model.fit(moved, y).predict(queries, return_std=True), expected, atol=1e-9)
    assert_allclose(
        model.fit(X + 1.3, y).predict(queries + 1.3, return_std=True), expected, atol=1e-9
    )


@pytest.mark.parametrize("model", MODELS)
def test_the_seam_is_smooth(model, rng):
    X, y, period = sample(rng, 1)
    model.set_params(period=period).fit(X, y)
    sides = [[1e-9], [TURN - 1e-9]]
    assert_allclose(*model.predict(sides), atol=1e-7)
    assert_allclose(*model.gradient(sides), atol=1e-5)


@pytest.mark.parametrize("window", [{"bandwidth": 0.9}, {"bandwidth": 5.0}, {"n_neighbors": 140}])
@pytest.mark.parametrize("period", [[TURN], [TURN, None], [TURN, TURN]])
def test_a_periodic_fit_is_the_fit_to_repeated_sites(window, period, rng):
    X, y, _ = sample(rng, len(period))
    turns = [np.arange(-2, 3) * p if p else [0] for p in period]
    shifts = np.stack(np.meshgrid(*turns), axis=-1).reshape(-1, 1, len(period))
    tiled, queries = (X + shifts).reshape(-1, len(period)), rng.uniform(0, TURN, (8, len(period)))
    model = MLSRegressor(2, scale=None, ridge=0, period=period, **window).fit(X, y)
    shapes = reference.shape_functions(tiled, queries, 2, **window).reshape(8, -1, 150).sum(axis=1)
    assert_allclose(model.shape_functions(queries).toarray(), shapes, atol=1e-10)
    assert_allclose(model.predict(queries), shapes @ y, atol=1e-10)
    without = np.tile(np.arange(150) > 0, len(shifts)) * 1.0
    left_out = reference.predict(
        tiled, np.tile(y, len(shifts)), X[:1], 2, sample_weight=without, **window
    )
    assert_allclose(model.loo_predict()[0], left_out[0], atol=1e-10)


def test_the_floor_acts_on_the_constant_alone(rng):
    X, y, _ = sample(rng, 1)
    tiled, query, delta = np.r_[X - TURN, X, X + TURN], np.array([0.05]), 0.2
    weights, _, offsets = reference.row_weights(tiled, 1.0, query, bandwidth=0.5, delta=0.0)
    floor = len(X) * delta / (2 / 3 + delta)
    E = np.r_[np.c_[np.ones(len(tiled)), offsets], [[1, 0]]]
    a = reference.coefficients(np.r_[weights, floor], E, np.array([1.0, 0]))
    model = InterpolatingMLS(delta, degree=1, bandwidth=0.5, ridge=0, period=TURN).fit(X, y)
    assert_allclose(model.predict([query]), a @ np.r_[y, y, y, y.mean()])


@pytest.mark.parametrize("order", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("n", [3, 9])
def test_a_closed_curve_is_scipys_periodic_bspline(order, n, rng):
    control, t = rng.normal(size=(n, 2)), rng.uniform(-20, 20, 60)
    wrapped = control[np.arange(n + order - 1) % n]
    expected = BSpline(np.arange(n + 2 * order - 1.0), wrapped, order - 1, "periodic")(
        t + order / 2
    )
    model = BSplineSmoother(order, spacing="grid", period=n).fit_grid([range(n)], control)
    assert_allclose(model.predict(t[:, None]), expected, atol=1e-12)
    assert_allclose(model.to_scipy()(t), expected, atol=1e-12)
