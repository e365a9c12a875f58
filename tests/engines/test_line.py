import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmls import LOESSRegressor, MLSRegressor
from skmls.engines.line.engine import LineEngine
from tests import reference
from tests.models import pairwise

pytestmark = pytest.mark.usefixtures("path")

LAYOUTS = {
    "even": lambda rng, n: rng.uniform(size=n),
    "clustered": lambda rng, n: np.r_[rng.uniform(size=n // 4), rng.normal(0.3, 1e-3, n - n // 4)],
    "tied": lambda rng, n: rng.integers(0, 120, n) / 119,
    "offset": lambda rng, n: 1.7e12 + rng.uniform(size=n),
    "holed": lambda rng, n: (rng.uniform(size=n) * 0.85 + 0.6) % 1,
}


@pairwise(
    layout=LAYOUTS,
    degree=[0, 1, 2, 3],
    kernel=[{"kernel": "tricube"}, *({"order": order} for order in (2, 3, 4, 7))],
    window=[{"span": 0.9}, {"span": 1.3}, {"n_neighbors": 90}, {"bandwidth": 0.4}],
    weights=["none", "whole", "any"],
)
def test_the_line_engine_is_the_dense_formula(layout, degree, kernel, window, weights, rng):
    x, y = LAYOUTS[layout](rng, 1500)[:, None], rng.normal(size=(1500, 2))
    weight = {"none": None, "whole": rng.integers(1, 4, 1500), "any": rng.uniform(size=1500)}[
        weights
    ]
    options = {**kernel, **window, "scale": None}
    model = MLSRegressor(degree, ridge=0, **options).fit(x, y, weight)
    options["sample_weight"], rows = weight, rng.choice(1500, 4)
    assert_allclose(
        model.predict(x)[rows], reference.predict(x, y, x[rows], degree, **options), atol=1e-9
    )
    queries = x[rows] + np.ptp(x) * 1e-3
    assert_allclose(
        model.predict(queries), reference.predict(x, y, queries, degree, **options), atol=1e-9
    )
    expected = reference.leave_one_out(x, y, degree, rows=rows, **options)
    assert_allclose(model.loo_predict()[rows], expected, atol=1e-9)


@pytest.mark.parametrize(("degree", "kernel"), [(0, "tricube"), (1, "bspline"), (2, "tricube")])
def test_a_crowd_at_the_edge_of_a_window_of_ten(degree, kernel, rng):
    x = np.r_[np.linspace(0, 0.9, 10), 1 + 1e-6 * rng.uniform(size=50_000)][:, None]
    y = rng.normal(size=len(x))
    queries = np.r_[np.linspace(-1e-3, 2e-3, 400), np.linspace(0, 1, 50)][:, None]
    options = {"kernel": kernel, "bandwidth": 1.0 if kernel == "tricube" else 0.5}
    found = MLSRegressor(degree, ridge=0, **options).fit(x, y).predict(queries)
    assert_allclose(found[::9], reference.predict(x, y, queries[::9], degree, **options), atol=1e-9)


def test_ordinary_windows_never_need_their_rows(rng, rows_used):
    x, y = rng.uniform(size=(20_000, 1)), rng.normal(size=20_000)
    for span, degree in ((0.01, 0), (0.3, 1), (0.9, 2), (0.01, 3)):
        model = LOESSRegressor(span, degree=degree).fit(x, y)
        model.predict(rng.uniform(size=(500, 1)), return_std=True)
        model.loo_predict()
        model.gradient(x[:500])
    assert not rows_used


def test_a_ridge_is_the_same_from_sums_and_from_rows(rng):
    x, y = rng.uniform(size=(400, 1)), rng.normal(size=400)
    model = MLSRegressor(3, n_neighbors=50, ridge=0.02).fit(x, y)
    assert_allclose(model.predict(x), model.shape_functions(x) @ y, atol=1e-11)


def test_a_large_offset_in_y_costs_no_digits(rng):
    x, y = rng.uniform(size=(5000, 1)), rng.integers(0, 100, 5000) / 64
    model = LOESSRegressor(0.2)
    assert_allclose(
        model.fit(x, y + 2**40).predict(x) - 2**40, model.fit(x, y).predict(x), atol=2**-12
    )


@pairwise(
    layout=LAYOUTS,
    degree=[0, 1, 2, 3],
    kernel=[{"kernel": "tricube"}, *({"order": order} for order in range(1, 7))],
    window=[{"span": 0.9}, {"span": 1.3}, {"n_neighbors": 40}, {"bandwidth": 0.4}],
    ridge=[0, 0.03],
)
def test_a_gradient_is_the_same_from_sums_and_from_rows(layout, degree, kernel, window, ridge, rng):
    x, y = LAYOUTS[layout](rng, 300)[:, None], rng.normal(size=(300, 2))
    queries, weight = np.r_[x[:20], x[:20] + 1e-3], rng.uniform(0.5, 1, 300)
    model = MLSRegressor(degree, ridge=ridge, scale=None, **kernel, **window).fit(x, y, weight)
    found = model.gradient(queries)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LineEngine, "evaluate", lambda *_: None)
        expected = model.gradient(queries)
    assert_allclose(found, expected, atol=1e-8 * (1 + np.abs(expected).max()))


@pytest.mark.parametrize("kernel", ["bspline", "gaussian"])
def test_an_infinite_bandwidth_is_numpys_polynomial(kernel, rng, rows_used):
    x, y, queries = rng.normal(size=3000), rng.normal(size=3000), np.linspace(-3, 3, 50)
    model = MLSRegressor(3, kernel=kernel, bandwidth=np.inf, ridge=0).fit(x[:, None], y)
    expected = np.polynomial.Polynomial.fit(x, y, 3)
    assert_allclose(model.predict(queries[:, None]), expected(queries), atol=1e-11)
    assert_allclose(model.gradient(queries[:, None])[:, 0], expected.deriv()(queries), atol=1e-11)
    assert not rows_used


def test_a_far_query_or_row_costs_the_others_no_digits(rng):
    x, y = np.r_[-1e30, rng.uniform(size=400)][:, None], rng.normal(size=401)
    found = MLSRegressor(1, n_neighbors=30, ridge=0).fit(x, y).predict(x)
    assert_allclose(
        found[1:], reference.predict(x[1:], y[1:], x[1:], 1, n_neighbors=30), atol=1e-10
    )
