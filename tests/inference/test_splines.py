import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, NdBSpline

from skmls import BSplineSmoother
from tests import reference


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("multiple", [1, 2, 5])
@pytest.mark.parametrize("shape", [(30,), (30, 26)])
def test_the_spline_is_the_fit(order, multiple, shape, rng):
    axes, values = [7 + 0.1 * np.arange(n) for n in shape], rng.normal(size=(*shape, 2))
    spline = BSplineSmoother(order, spacing=0.1 * multiple).fit_grid(axes, values, 3.0).to_scipy()
    X = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(shape))
    queries = rng.uniform(7.95, 8.55, (20, len(shape)))
    options = {"order": order, "bandwidth": 0.1 * multiple, "separable": True}
    assert isinstance(spline, BSpline if len(shape) == 1 else NdBSpline)
    found = spline(queries).reshape(20, 2)
    assert_allclose(
        found, reference.predict(X, values.reshape(-1, 2), queries, **options), atol=1e-11
    )


def test_the_spline_is_nan_where_the_fit_is_a_ratio(rng):
    spline = BSplineSmoother(spacing=2).fit_grid([range(20)], rng.normal(size=20)).to_scipy()
    assert np.isnan(spline([2.9, 16.1])).all()
    assert np.isfinite(spline([3, 16])).all()


def test_a_periodic_surface_covers_its_period(rng):
    model = BSplineSmoother(spacing=[2, 1], period=[8, None])
    model.fit_grid([range(8), range(9)], rng.normal(size=(8, 9)))
    queries = rng.uniform([0, 1], [8, 7], (50, 2))
    assert_allclose(model.to_scipy()(queries), model.predict(queries), atol=1e-12)
