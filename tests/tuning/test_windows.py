"""The errors at left-out sites, and their gradients."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmls.engines.runner import Runner
from skmls.inputs.training import Training
from skmls.local.recipe import Recipe
from skmls.tuning.limits import GLOBAL
from skmls.tuning.polynomial import best_plane
from skmls.tuning.probes import Validation
from skmls.tuning.refits import Refits
from skmls.tuning.score import GROUPS, NEAR, SITES
from skmls.tuning.table import Table
from skmls.tuning.windows import Windows
from tests import reference
from tests.tuning.tables import wave

WEIGHTS = [{}, {"order": 2}, {"order": 7}, {"kernel": "tricube"}, {"delta": 0.0}]
every_weight = pytest.mark.parametrize("options", WEIGHTS, ids=str)
X, y = wave(60)
X, y = X[X[:, 0].argsort()], y[X[:, 0].argsort()]
Y, W = np.column_stack([y, X[:, 1] ** 3 - y]), np.random.default_rng(1).uniform(0.3, 2, 60)
TABLE, EVERY = Table(Training(X, None, Y, W, Y.shape, [])), np.arange(60)
SCALE, RIDGE = np.array([0.5, 2.0, 1.2]), np.array([1e-3, 1e-2, 1e-4])


def recipe(degree, **options):
    return Recipe(SCALE, RIDGE, np.full(3, np.inf), degree, **options)


PLAIN = Validation(TABLE, recipe(0, n_neighbors=1), None)


def errors(candidate, gradients=False):
    """The errors at the left-out sites, in their order."""
    tester = Windows.on_sample(PLAIN, gradients)
    return tester.errors([candidate], in_order(tester, SITES), Runner())[0]


def in_order(tester, term):
    which = np.flatnonzero(tester.cases.term == term)
    return which[np.argsort(tester.cases.site[which])]


def without(hidden, degree, **options):
    """Levin's formula at each site, less the sites that `hidden` gives for it."""
    return Y - [
        reference.predict(X, Y, X[[i]], degree, sample_weight=W * ~hidden(i), **options)[0]
        for i in EVERY
    ]


@every_weight
@pytest.mark.parametrize(("degree", "count"), [(0, 6), (1, 20), (2, 200)])
def test_residuals_are_those_of_levins_formula_without_the_site(options, degree, count):
    options = {"n_neighbors": count, **options}
    expected = without(lambda i: i == EVERY, degree, scale=SCALE, ridge=RIDGE, **options)
    found = errors(recipe(degree, **options)).residual
    assert_allclose(found * TABLE.y_units.spread, expected, atol=1e-6)


both_testers = pytest.mark.parametrize(
    "make", [lambda v: Windows.on_sample(v, False), lambda v: Refits(v, EVERY, is_cheap=False)]
)


@both_testers
def test_a_sites_group_is_left_out_with_it(make):
    groups, candidate = EVERY % 7, recipe(1, n_neighbors=25)
    tester = make(Validation(TABLE, candidate, groups))
    (found,) = tester.errors([candidate], in_order(tester, GROUPS), Runner())
    expected = without(lambda i: groups == groups[i], 1, n_neighbors=25, scale=SCALE, ridge=RIDGE)
    assert_allclose(found.residual * TABLE.y_units.spread, expected, atol=1e-6)


@both_testers
def test_a_probe_is_predicted_from_all_the_sites(make):
    tester, options = make(PLAIN), {"n_neighbors": 25, "scale": SCALE, "ridge": RIDGE}
    which = in_order(tester, NEAR)
    (found,) = tester.errors([recipe(1, n_neighbors=25)], which, Runner())
    points = TABLE.x_units.restore(tester.cases.points[which])
    fitted = TABLE.y_units.restore(tester.cases.values[which] - found.residual)
    assert_allclose(
        fitted, reference.predict(X, Y, points, 1, sample_weight=W, **options), atol=1e-6
    )


def test_a_batch_of_counts_gives_what_each_gives_alone():
    recipes = [recipe(2, n_neighbors=count) for count in (1, 12, 59, 300)]
    tester = Windows.on_sample(PLAIN, False)
    batch = tester.errors(recipes, in_order(tester, SITES), Runner())
    for candidate, found in zip(recipes, batch, strict=True):
        assert_allclose(found.residual, errors(candidate).residual, atol=1e-10)


def differences(candidate, name, step=1e-4):
    """Central differences of the errors' sizes, in the logarithm of each feature's `name`."""

    def size(move):
        return errors(replace(candidate, **{name: getattr(candidate, name) * np.exp(move)})).size

    return np.array([size(move) - size(-move) for move in step * np.eye(3)]).T / (2 * step)


@every_weight
@pytest.mark.parametrize(("degree", "count"), [(1, 15), (3, 30), (2, 200)])
def test_gradients_in_the_ridges_equal_finite_differences(options, degree, count):
    candidate = recipe(degree, n_neighbors=count, **options)
    found = errors(candidate, gradients=True).gradients[:, 3:6]
    assert_allclose(found, differences(candidate, "ridge"), atol=1e-6, rtol=1e-4)


@every_weight
def test_gradients_in_the_scales_follow_a_long_step(options):
    candidate = recipe(1, n_neighbors=30, **options)
    found, expected = (
        errors(candidate, gradients=True).gradients[:, :3],
        differences(candidate, "scale", 0.2),
    )
    assert np.linalg.norm(found - expected) < 0.5 * np.linalg.norm(expected)
    assert_allclose(found.sum(axis=1), 0, atol=1e-9)  # one factor on all the scales changes nothing


def test_the_gradient_in_the_count_is_exact_once_the_window_holds_every_site():
    below, above = (errors(recipe(2, n_neighbors=count)).size for count in (199, 201))
    found = errors(recipe(2, n_neighbors=200), gradients=True).gradients[:, -1]
    assert_allclose(found, (above - below) / np.log(201 / 199), atol=1e-5, rtol=1e-4)


def test_the_planes_closed_form_equals_refitting():
    plane, residual = best_plane(TABLE, recipe(2, n_neighbors=5), SCALE, rescale=False)
    expected = without(lambda i: i == EVERY, 1, n_neighbors=GLOBAL, scale=SCALE, ridge=plane.ridge)
    assert_allclose(residual * TABLE.y_units.spread, expected, atol=1e-5)


@pytest.mark.parametrize("separable", [False, True])
@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("size", [1e-5, 0.03, 0.3])  # every window is empty, some are, or none is
def test_means_over_all_the_sites_equal_the_engines(size, order, separable, monkeypatch):
    candidate = replace(recipe(0, order=order, separable=separable), scale=size * SCALE)
    tester = Refits(PLAIN, EVERY, is_cheap=False)
    which = np.arange(len(tester.cases.site))
    (found,) = tester.errors([candidate], which, Runner())
    monkeypatch.setattr("skmls.tuning.refits._FEW_OFFSETS", 0)
    (expected,) = tester.errors([candidate], which, Runner())
    assert_allclose(found.residual, expected.residual, atol=1e-6)


@pytest.mark.parametrize("n_levels", [2, 3, 4, 5])
def test_a_factors_levels_are_not_taken_for_a_tables_rows(n_levels, rng):
    X = np.column_stack([np.arange(400.0) % n_levels, rng.random(400)])
    y = rng.normal(np.sin(5 * X[:, 1]) + X[:, 0] / 4, 0.1)[:, np.newaxis]
    start = Recipe(X.std(axis=0), np.zeros(2), np.full(2, np.inf), n_neighbors=1)
    validation = Validation(Table(Training(X, None, y, None, y.shape, [])), start, None)
    assert validation.shares[SITES] >= 0.5
