"""The predictors' closed forms, against dense formulas and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist

from skmls.ensemble.lattices import fit_ranks
from skmls.predictors.base import Queries
from skmls.predictors.cholesky import inverse_root
from skmls.predictors.distances import Centres
from skmls.predictors.imputer import Imputer
from skmls.predictors.lattice import bases
from skmls.predictors.local import PSpline
from tests.predictors.kernels import each_metric


@each_metric
def test_the_distances_of_wide_rows_are_scipy_s(rng, metric):
    second = np.column_stack([rng.normal(size=(9, 4)), 3.0 * rng.integers(2, size=(9, 12)) - 1])
    first = np.vstack([second[:2], rng.normal(0, 3, (3, 16))])
    expected = cdist(first, second, metric) ** (2 if metric == "euclidean" else 1)
    assert_allclose(Centres(second, metric).powers(first), expected, atol=1e-12)


def test_near_rows_keep_their_distances_in_many_coordinates(rng):
    points = np.repeat(rng.normal(0, 300, (20, 16)), 10, axis=0) + rng.normal(0, 1e-5, (200, 16))
    found = Centres(points, "euclidean").powers(points)
    assert_allclose(found, cdist(points, points, "sqeuclidean"), rtol=1e-9)


@pytest.mark.parametrize(("count", "noise"), [(1, 1), (100, 1), (600, 1), (100, 1e-9)])
def test_the_inverse_root_whitens_its_matrix(rng, count, noise):
    x = rng.random((count, 1))
    matrix = np.exp(-((x - x.T) ** 2)) + noise * np.eye(count)
    root = inverse_root(np.tril(matrix))
    assert_allclose(root @ matrix @ root.T, np.eye(count), atol=1e-13 / noise)


def test_imputation_is_the_conditional_normal_distribution(rng):
    loadings, ends = rng.normal(size=(6, 2)) / 4, np.array([-50.0, 50.0])
    imputer = Imputer(np.arange(6), np.tile(ends, (6, 1)), ends, 2.0, loadings, np.array([], int))
    covariance = np.linalg.inv(2 * np.eye(6) - loadings @ loadings.T)
    for lost in np.arange(6) == 2, np.arange(6) > 1:
        row = rng.normal(size=6)
        gain = covariance[lost][:, ~lost] @ np.linalg.inv(covariance[~lost][:, ~lost])
        filled, variance = imputer(np.where(lost, np.nan, row)[None])
        assert_allclose(filled[0, lost], gain @ row[~lost])
        assert_allclose(
            variance[0, lost],
            np.diag(covariance[lost][:, lost] - gain @ covariance[~lost][:, lost]),
        )


def test_the_basis_on_ranks_sums_to_one_and_repeats(rng):
    points = np.column_stack([rng.lognormal(size=200), rng.random(200)])
    ranks, cells = [fit_ranks(points[:, 0]), fit_ranks(points[:, 1], 1.0)], [np.array([4, 5])]
    here, later = (
        next(bases(ranks, cells, np.add(points, [0, k]))).matrix().toarray() for k in (0, 3)
    )
    assert_allclose(here.sum(axis=1), 1)
    assert_allclose(later, here, atol=1e-9)


def test_a_spline_fit_is_scipys_spline_and_goes_on_straight(rng):
    coefficients, root = rng.normal(size=8), rng.normal(size=(8, 8))
    covariance, knots, x = root @ root.T, 2 + np.arange(-3.0, 9), np.linspace(2, 7, 30)
    diagonals = np.array([np.pad(np.diag(covariance, k), (0, k)) for k in range(4)])
    fit = PSpline(np.array([2.0, 7]), coefficients, diagonals, np.full(2, 4.0))
    value, variance = fit.predict(Queries(np.append(x, 9)[:, None]), variance=True)[:2]
    spline, design = BSpline(knots, coefficients, 3), BSpline.design_matrix(x, knots, 3).toarray()
    assert_allclose(value[:, 0], np.append(spline(x), spline(7) + 2 * spline(7, 1)))
    assert_allclose(variance[:-1], np.diag(design @ covariance @ design.T) / 4)
