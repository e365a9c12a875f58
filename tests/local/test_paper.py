"""The paper's theorems and examples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, NdBSpline

from skmls import BSplineSmoother, InterpolatingMLS, MLSRegressor
from tests import reference

NODES = np.arange(11.0)
CURVE = np.exp(-(NODES**2)) + 3 * np.exp(-((NODES - 4) ** 2)) + 1.7 * np.exp(-((NODES - 8) ** 2))
TABLE = np.array([(x, y) for x in NODES for y in NODES])


@pytest.mark.parametrize("order", range(1, 9))
def test_the_curve_is_scipys_bspline(order, rng):
    control, shuffled = rng.normal(size=11), rng.permutation(11)
    t = np.r_[rng.uniform(order - 1, 11, 50), np.arange(order - 1, 11)]
    expected = BSpline(np.arange(11.0 + order), control, order - 1)(t)
    for model in (
        BSplineSmoother(order, spacing=1),
        MLSRegressor(0, order=order, bandwidth=1, ridge=0),
    ):
        model.fit(NODES[shuffled, None], control[shuffled])
        assert_allclose(model.predict(t[:, None] - order / 2), expected, atol=1e-12, rtol=0)
        shapes = model.shape_functions(t[:, None] - order / 2)
        assert_allclose(shapes @ control[shuffled], expected, atol=1e-12, rtol=0)


@pytest.mark.parametrize("order", range(1, 9))
def test_the_surface_is_scipys_ndbspline(order, rng):
    control, shuffled = rng.normal(size=(11, 11)), rng.permutation(121)
    t = np.r_[rng.uniform(order - 1, 11, (50, 2)), rng.integers(order - 1, 11, (20, 2))]
    expected = NdBSpline((np.arange(11.0 + order),) * 2, control, order - 1)(t)
    model = BSplineSmoother(order, spacing="grid").fit(TABLE[shuffled], control.ravel()[shuffled])
    assert_allclose(model.predict(t - order / 2), expected, atol=1e-12, rtol=0)
    shapes = model.shape_functions(t - order / 2)
    assert_allclose(shapes @ control.ravel()[shuffled], expected, atol=1e-12, rtol=0)


@pytest.mark.parametrize("order", range(2, 9))
def test_the_first_coordinate_lags_by_half_the_order(order):
    t = np.linspace(order - 1, 11, 40)
    model = BSplineSmoother(order, spacing=1).fit(NODES[:, None], np.c_[NODES, CURVE])
    points = model.predict(t[:, None] - order / 2)
    assert_allclose(points[:, 0], t - order / 2, atol=1e-12)
    assert_allclose(points, BSpline(np.arange(11.0 + order), np.c_[NODES, CURVE], order - 1)(t))


def test_the_papers_curve():
    model = BSplineSmoother(spacing=1).fit(NODES[:, None], CURVE)
    expected = [0.42437692924921183, 2.3679351781528455, 0.6457123523251997, 1.3418602799764874]
    assert_allclose(model.predict([[1], [4], [5.5], [8]]), expected, rtol=1e-13)


def test_the_papers_interpolant():
    model = InterpolatingMLS(0.1, degree=0, bandwidth=1, ridge=0).fit(NODES[:, None], CURVE)
    expected = [0.7245960305977293, 1.7839837329500017, 2.6356211781412684, 0.6694587937280501]
    assert_allclose(model.predict([[0.5], [3.5], [4.25], [5.5]]), expected, rtol=1e-13)
    assert_allclose(model.predict(NODES[:, None]), CURVE, rtol=1e-15)


def test_the_papers_surface():
    x, y = TABLE.T
    z = np.exp(-(x**2)) + 3 * np.exp(-((y - 1) ** 2)) + np.exp(-((x - 6) ** 2) - (y - 6) ** 2)
    found = BSplineSmoother(spacing=1).fit(TABLE, z).predict([[1, 1], [6, 6], [6.5, 7.25]])
    assert_allclose(found, [2.782851675100526, 0.6229837282890538, 0.19985498790658426], rtol=1e-13)


@pytest.mark.parametrize("order", [9, 14, 20])
def test_high_orders_keep_their_accuracy(order, rng):
    x, y, queries = rng.uniform(0, 30, (90, 1)), rng.normal(size=90), rng.uniform(0, 30, (40, 1))
    model = BSplineSmoother(order, spacing=0.7).fit(x, y)
    expected = reference.predict(x, y, queries, order=order, bandwidth=0.7)
    assert_allclose(model.predict(queries), expected, atol=1e-11)
    assert_allclose(model.shape_functions(queries) @ y, expected, atol=1e-11)
