"""The errors at left-out sites, and their slopes."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skmls.engines.data import Data, Sites
from skmls.engines.runner import Runner
from skmls.local.recipe import Recipe
from skmls.tuning.buffers import HeldOut
from skmls.tuning.limits import GLOBAL
from skmls.tuning.polynomial import best_plane
from skmls.tuning.refits import Refits
from skmls.tuning.sample import Table
from skmls.tuning.windows import Windows
from tests import reference
from tests.tuning.tables import wave

WEIGHTS = [{}, {"order": 2}, {"order": 7}, {"kernel": "tricube"}, {"delta": 0.0}]
every_weight = pytest.mark.parametrize("options", WEIGHTS, ids=str)
X, y = wave(60)
X, y = X[X[:, 0].argsort()], y[X[:, 0].argsort()]
Y, W = np.column_stack([y, X[:, 1] ** 3 - y]), np.random.default_rng(1).uniform(0.3, 2, 60)
TABLE, EVERY = Table(Data(Sites(X, Y, W, W))), np.arange(60)
SCALE, RIDGE = np.array([0.5, 2.0, 1.2]), np.array([1e-3, 1e-2, 1e-4])


def recipe(degree, **options):
    return Recipe(SCALE, RIDGE, np.full(3, np.inf), degree, **options)


def errors(candidate, held=None, slopes=False):
    stratum = Windows(TABLE, held or HeldOut(EVERY, 1.0), EVERY, slopes=slopes)
    return stratum.errors([candidate], EVERY, Runner())[0]


def without(hidden, degree, **options):
    """Levin's formula at each site, less the sites that `hidden` gives for it."""
    return Y - [
        reference.predict(X, Y, X[[i]], degree, sample_weight=W * ~hidden(i), **options)[0]
        for i in EVERY
    ]


@pytest.mark.parametrize("options", [*WEIGHTS, {"separable": True}], ids=str)
@pytest.mark.parametrize(("degree", "count"), [(0, 6), (1, 20), (2, 200)])
def test_residuals_are_those_of_levins_formula_without_the_site(options, degree, count):
    options = {"n_neighbors": count, **options}
    expected = without(lambda i: i == EVERY, degree, scale=SCALE, ridge=RIDGE, **options)
    found = errors(recipe(degree, **options)).residual
    assert_allclose(found * TABLE.y_units.spread, expected, atol=1e-6)


def test_groups_and_buffers_are_left_out_with_the_site():
    groups, options = EVERY % 7, {"n_neighbors": 25, "scale": SCALE, "ridge": RIDGE}
    reach = 0.1 / TABLE.x_units.spread[1]
    held = HeldOut(EVERY, 1.0, [lambda offsets: abs(offsets[:, 1]) < reach] * 60, groups)
    found = errors(recipe(1, n_neighbors=25), held).residual
    hidden = (groups == groups[:, None]) | (abs(X[:, 1] - X[:, [1]]) < 0.1)
    assert_allclose(
        found * TABLE.y_units.spread, without(hidden.__getitem__, 1, **options), atol=1e-6
    )

    refits = Refits(TABLE, held._replace(buffers=()), EVERY, width_is_free=False)
    (found,) = refits.errors([recipe(1, n_neighbors=25)], EVERY, Runner())
    expected = without(lambda i: groups == groups[i], 1, **options)
    assert_allclose(found.residual * TABLE.y_units.spread, expected, atol=1e-8)


def test_a_batch_of_counts_gives_what_each_gives_alone():
    recipes = [recipe(2, n_neighbors=count) for count in (1, 12, 59, 300)]
    batch = Windows(TABLE, HeldOut(EVERY, 1.0), EVERY).errors(recipes, EVERY, Runner())
    for candidate, found in zip(recipes, batch, strict=True):
        assert_allclose(found.residual, errors(candidate).residual, atol=1e-10)


def differences(candidate, name, step=1e-4):
    """Central differences of the errors' sizes, in the logarithm of each feature's `name`."""

    def size(move):
        return errors(replace(candidate, **{name: getattr(candidate, name) * np.exp(move)})).size

    return np.array([size(move) - size(-move) for move in step * np.eye(3)]).T / (2 * step)


@every_weight
@pytest.mark.parametrize(("degree", "count"), [(1, 15), (3, 30), (2, 200)])
def test_slopes_in_the_ridges_equal_finite_differences(options, degree, count):
    candidate = recipe(degree, n_neighbors=count, **options)
    found = errors(candidate, slopes=True).slopes[:, 3:6]
    assert_allclose(found, differences(candidate, "ridge"), atol=1e-6, rtol=1e-4)


@every_weight
def test_slopes_in_the_scales_follow_a_long_step(options):
    candidate = recipe(1, n_neighbors=30, **options)
    found, expected = (
        errors(candidate, slopes=True).slopes[:, :3],
        differences(candidate, "scale", 0.2),
    )
    assert np.linalg.norm(found - expected) < 0.5 * np.linalg.norm(expected)
    assert_allclose(found.sum(axis=1), 0, atol=1e-9)  # one factor on all the scales changes nothing


def test_the_slope_in_the_count_is_exact_once_the_window_holds_every_site():
    below, above = (errors(recipe(2, n_neighbors=count)).size for count in (199, 201))
    found = errors(recipe(2, n_neighbors=200), slopes=True).slopes[:, -1]
    assert_allclose(found, (above - below) / np.log(201 / 199), atol=1e-5, rtol=1e-4)


def test_the_planes_closed_form_equals_refitting():
    plane, residual = best_plane(TABLE, recipe(2, n_neighbors=5), SCALE, rescale=False)
    expected = without(lambda i: i == EVERY, 1, n_neighbors=GLOBAL, scale=SCALE, ridge=plane.ridge)
    assert_allclose(residual * TABLE.y_units.spread, expected, atol=1e-5)
