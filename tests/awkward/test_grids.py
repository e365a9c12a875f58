"""Grids as people make them."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from skmls import BSplineSmoother
from tests import reference
from tests.models import cells, column, each, every, fit, linear_fits, untuned

ON_ITS_GRID = BSplineSmoother(spacing="grid")


@each([ON_ITS_GRID, *linear_fits(5.0)])
def test_an_axis_may_descend_or_be_shuffled(model, rng):
    for u in (np.linspace(60, 30, 7), rng.permutation(np.linspace(60, 30, 7))):
        v = np.arange(9)
        Z = u[:, None] + 2 * v
        model = clone(model).fit_grid([u, v], Z)
        assert_allclose(model.predict([[45, 4]]), 53)
        assert_allclose(model.predict_grid([[50, 40], [4, 3]]), [[58, 56], [48, 46]])
        assert_allclose(model.shape_functions([[45, 4]]) @ Z.ravel(), 53)
        with pytest.raises(ValueError, match=r"\(9, 7\).*\(7, 9\).*transpose"):
            model.fit_grid([u, v], Z.T)


@pytest.mark.parametrize(
    "axis",
    [
        np.arange(0, 1.2, 0.1),
        np.cumsum(np.full(12, 0.1)),
        np.arange(12, dtype=np.float32) * np.float32(0.1),
        (170 + np.arange(12) / 10).astype(np.float32),
    ],
    ids=["tenths", "summed", "float32", "float32 far from zero"],
)
def test_a_rounded_grid_is_recognised_and_exact_for_its_coordinates(axis, rng):
    X, Z = cells(axis, axis[:9]), rng.normal(size=(12, 9))
    order, queries = rng.permutation(len(X)), axis[0] + rng.uniform(0, 0.8, (20, 2))
    table = fit(ON_ITS_GRID, X[order], Z.ravel()[order])
    for model in (table, clone(ON_ITS_GRID).fit_grid([axis, axis[:9]], Z)):
        assert_allclose(model.spacing_, 0.1, 1e-4)
        expected = reference.predict(
            X.astype(float), Z.ravel(), queries, bandwidth=model.spacing_, separable=True
        )
        assert_allclose(model.predict(queries), expected, atol=1e-10)


@each([ON_ITS_GRID, *every(1.0)])
def test_a_sparse_lattice_is_not_filled_in(model):
    x, y = np.array([0, 1, 2, 1e12]), np.full(4, 3.0)
    fit(model, column(x), y).predict([[1]])  # compiles
    tracemalloc.start()
    values = [
        m.predict(column(x)) for m in (fit(model, column(x), y), clone(model).fit_grid([x], y))
    ]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(values, 3)
    assert peak < 50e6


@each([ON_ITS_GRID, *linear_fits(1.0)])
def test_a_hole_spoils_nothing(model):
    axis = np.arange(20.0)
    Z = np.add.outer(axis, axis)
    Z[-1, -1] = np.nan
    model = clone(model).fit_grid([axis, axis], Z)
    assert_allclose(model.predict([[5, 5]]), 10)
    assert 36 < model.predict_grid([axis, axis])[-1, -1] < 38 + 1e-9


def test_whole_lines_of_holes_do_not_change_the_grids_step():
    values = [1, np.nan, 2, np.nan, np.nan, 3]
    assert_allclose(clone(ON_ITS_GRID).fit_grid([range(6)], values).spacing_, 1)


@each(untuned(1.0))
@pytest.mark.parametrize("container", [lambda masked: masked, list], ids=["array", "list of rows"])
def test_masked_values_are_holes_in_a_grid_and_an_error_in_a_table(model, container, rng):
    axes, Z = [np.arange(6), np.arange(5)], rng.integers(0, 9, (6, 5))
    Z[2, 3] = -999
    masked, X, kept = np.ma.masked_equal(Z, -999), cells(*axes), Z.ravel() != -999
    expected = fit(model, X[kept], Z.ravel()[kept]).predict(X)
    on_grid = clone(model).fit_grid(axes, container(masked))
    assert_allclose(on_grid.predict(X), expected, atol=1e-9)
    with pytest.raises(ValueError, match=r"^y .*masked.*Drop"):
        fit(model, column(axes[0]), container(masked))
    with pytest.raises(ValueError, match=r"^X .*masked.*Drop"):
        fit(model, container(masked), axes[0])
