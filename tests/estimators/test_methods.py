"""What every estimator promises of its methods and its fitted attributes."""

from itertools import cycle, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from tests.models import (
    DEFAULTS,
    READINGS,
    cells,
    column,
    each,
    each_layout,
    each_on_two_layouts,
    every,
    fit,
    sample,
    untuned,
)

TUNED = [MLSRegressor(), BSplineSmoother(), InterpolatingMLS()]
SHAPES = [(14,), (7, 6), (4, 5, 3)]
CHOSEN = ("degree", "n_neighbors", "scale", "ridge", "spacing", "delta")


@each_on_two_layouts(untuned(1.5))
def test_each_target_is_fitted_as_if_alone(model, layout):
    X, y, queries = sample(layout)
    Y = np.c_[y, y**2, -y]
    together, one_column, alone = fit(model, X, Y), fit(model, X, Y[:, [1]]), fit(model, X, Y[:, 1])
    for name in READINGS.keys() - {"shape_functions"}:
        expected = READINGS[name](alone, queries)
        assert expected.shape == {"gradient": queries.shape, "std": (7, 2), "interval": (7, 2)}.get(
            name, (7,)
        )
        assert_allclose(READINGS[name](together, queries)[:, 1], expected, atol=1e-10)
        assert_allclose(READINGS[name](one_column, queries), expected[:, None], atol=1e-10)


@each_on_two_layouts([*every(1.5), LOESSRegressor(robust_iter=2), LOESSRegressor(period=4.5)])
def test_shape_functions_have_a_column_for_each_row(model, layout, rng):
    X, y, queries = sample(layout)
    X, y, weight = np.vstack([X, X[:9]]), np.append(y, y[:9] + 0.1), rng.integers(0, 4, 45) / 2
    model = fit(model, X, y, weight)
    shapes = model.shape_functions(queries)
    assert type(shapes) is sparse.csr_array
    assert_allclose(shapes @ y, model.predict(queries), atol=1e-10)
    assert not shapes.toarray()[:, weight == 0].any()


@pytest.mark.parametrize(
    ("model", "shape"),
    [
        *product([*untuned(1.5), BSplineSmoother(spacing=1, period=7)], SHAPES),
        *zip([*DEFAULTS, LOESSRegressor(robust_iter=2)], cycle(SHAPES[::-1])),
    ],
)
def test_a_grid_is_its_long_table(model, shape, rng):
    axes = [rng.permutation(n) * 1.0 for n in shape]
    X, weight = cells(*axes), rng.integers(1, 4, shape)
    Y = np.c_[np.sin(X / 2).sum(axis=1), X[:, 0]] + rng.normal(0, 0.1, (len(X), 2))
    Y[3, 0] = np.nan
    kept = np.arange(len(X)) != 3
    table = fit(model, X[kept], Y[kept], weight.ravel()[kept])
    grid = clone(model).fit_grid(axes, Y.reshape(*shape, 2), weight)
    others = [rng.uniform(0, 2, n - 1) for n in shape]
    expected = table.predict(cells(*others)).reshape(*map(len, others), 2)
    assert_allclose(grid.predict_grid(others), expected, atol=1e-9)
    assert_allclose(table.predict_grid(others), expected, atol=1e-9)
    assert_allclose(grid.predict(X, return_std=True), table.predict(X, return_std=True), atol=1e-9)
    left_out = grid.loo_predict()
    assert left_out.shape == (*shape, 2)
    assert_allclose(left_out.reshape(-1, 2)[kept], table.loo_predict(), atol=1e-9)
    assert_allclose(left_out.reshape(-1, 2)[[3]], table.predict(X[[3]]), atol=1e-9)


def test_a_data_frame_may_be_a_grid(rng):
    table = pd.DataFrame(rng.normal(size=(5, 4)), index=[50, 40, 30, 20, 10], columns=[1, 2, 3, 4])
    model = BSplineSmoother(2, spacing="grid").fit_grid(table.axes, table)
    assert_allclose(model.predict_grid(table.axes), table)


@pytest.mark.filterwarnings("ignore:.*were widened")
@each_on_two_layouts(untuned(1.5))
def test_leaving_out_is_refitting_without_the_site(model, layout, rng):
    X, y, _ = sample(layout)
    X, y, weight = np.vstack([X, X[:4]]), np.append(y, y[:4] + 1), rng.integers(0, 4, 40)
    model = fit(model, X, y, weight)
    fixed = {"scale": model.scale_} if hasattr(model, "scale_") else {}
    expected = [
        fit(model, X, y, weight * (x != X).any(axis=1) if w else weight, **fixed).predict([x])[0]
        for x, w in zip(X, weight, strict=True)
    ]
    assert_allclose(model.loo_predict(), expected, atol=1e-9)


def test_leaving_out_needs_two_sites():
    with pytest.raises(ValueError, match=r"at least 2 distinct rows.*Fit on more rows"):
        LOESSRegressor().fit([[1], [1]], [2, 3]).loo_predict()


@each(TUNED)
@each_layout
def test_the_chosen_values_give_the_same_model_without_a_search(model, layout):
    X, y, queries = sample(layout)
    model = fit(model, X, y)
    expected, left_out = model.predict(queries), model.loo_predict()
    assert_allclose(model.loo_rmse_, np.sqrt(np.mean((left_out - y) ** 2)), 1e-6)
    assert len(pd.DataFrame(model.cv_results_)) > 1
    chosen = {name: getattr(model, f"{name}_") for name in CHOSEN if name in model.get_params()}
    assert_array_equal(model.set_params(**chosen).fit(X, y).predict(queries), expected)
    assert not hasattr(model, "loo_rmse_")
    assert not hasattr(model, "cv_results_")


@pytest.mark.parametrize(
    ("cls", "name", "value"),
    [
        *(
            (cls, name, value)
            for cls in (MLSRegressor, InterpolatingMLS)
            for name, value in {"degree": 3, "n_neighbors": 7, "scale": [2, 5], "ridge": 9}.items()
        ),
        (MLSRegressor, "ridge", [0, 0.5]),
        (InterpolatingMLS, "delta", 0.3),
        (BSplineSmoother, "spacing", [2, 5]),
    ],
)
@pytest.mark.parametrize("exact", [False, True])
def test_what_the_user_sets_is_kept(cls, name, value, exact):
    X, y, _ = sample("plane")
    model = cls(**{name: value}).fit(X, X[:, 0] if exact else y)
    assert_array_equal(getattr(model, f"{name}_"), value)
    assert model.get_params()[name] is value


@each(DEFAULTS)
def test_fitted_arrays_are_not_the_models_own(model):
    X, y, queries = sample("plane")
    model = fit(model, X, y)
    expected = fit(model, X, y).predict(queries)
    for name in ("scale_", "ridge_", "spacing_"):
        if isinstance(getattr(model, name, None), np.ndarray):
            getattr(model, name)[0] += 5
    model.predict(X)[:] = 0
    assert_array_equal(model.predict(queries), expected)


def test_a_fit_to_a_grid_forgets_the_column_names():
    model = LOESSRegressor().fit(pd.DataFrame({"a": range(9), "b": range(9)}), range(9))
    assert model.fit_grid([range(9)], range(9)).n_features_in_ == 1
    assert not hasattr(model, "feature_names_in_")


def test_scale_is_the_deviation_or_one_and_a_bandwidth_overrides_it():
    X, y, queries = sample("plane")
    model = MLSRegressor(1, n_neighbors=9, ridge=0)
    assert_allclose(fit(model, X, y, scale="std").scale_, X.std(axis=0))
    assert_array_equal(fit(model, X, y, scale=None).scale_, 1)
    model.set_params(n_neighbors=None, bandwidth=2)
    fits = [fit(model, X, y, scale=scale).predict(queries) for scale in (None, [1, 9], "auto")]
    assert_array_equal(fits, [fits[0]] * 3)


@pytest.mark.parametrize("verbose", [False, True])
def test_long_fits_and_predictions_show_progress_only_if_asked(verbose, capsys, rng):
    X, y, _ = sample("plane")
    model = MLSRegressor(verbose=verbose).fit(X, y)
    fitting = capsys.readouterr()
    model.predict(rng.uniform(0, 5, (10_000, 2)))
    for output in (fitting, capsys.readouterr()):
        assert not output.out
        assert "%|" in output.err if verbose else not output.err


def test_a_short_prediction_shows_no_progress(capsys):
    LOESSRegressor(verbose=True).fit(column(range(9)), range(9)).predict([[1]])
    assert not capsys.readouterr().err
