"""Each series equals the estimator's own fit to it, on the stacked path and on the plain one."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression
from statsmodels.nonparametric.smoothers_lowess import lowess

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from skmls.engines import stack
from skmls.xarray import smooth
from skmls.xarray.series import Layout, SeriesFits

STACKED = [
    LOESSRegressor(0.3, degree=1),
    LOESSRegressor(0.5, robust_iter=3),
    LOESSRegressor(0.05, extrapolate="nan"),
    LOESSRegressor(1.5, degree=5, extrapolate="clip"),
    MLSRegressor(2, n_neighbors=12, ridge=0.05, robust_iter=2),
    MLSRegressor(1, n_neighbors=50, order=3, ridge=0),
    MLSRegressor(2, bandwidth=5, order=1, ridge=0),
    MLSRegressor(1, kernel="gaussian", bandwidth=3, ridge=0.01),
    MLSRegressor(0, kernel="gaussian", bandwidth=0.2, ridge=0),
    BSplineSmoother(spacing=0.7, robust_iter=1, extrapolate="clip"),
    InterpolatingMLS(0, degree=2, n_neighbors=8, ridge=0.01),
]
ALONE = [
    LOESSRegressor(0.4, period=45),
    InterpolatingMLS(0.1, degree=1, n_neighbors=6, ridge=0, extrapolate="nan"),
    MLSRegressor(1, kernel="shepard", ridge=0, extrapolate="clip"),
    MLSRegressor(2, bandwidth=np.inf, ridge=0),
]
quiet = pytest.mark.filterwarnings("ignore:.*were widened")


def cloudy(rng, x, count=24):
    """Return series that range from full to empty, some with long gaps and outliers."""
    values = 100 + np.sin(x / 5 + rng.uniform(0, 6, (count, 1)))
    values += rng.normal(0, 0.1, values.shape) + 5 * (rng.random(values.shape) < 0.04)
    values[rng.random(values.shape) < np.linspace(0, 0.6, count)[:, None]] = np.nan
    values[5:9, 10:25] = values[9, :7] = values[10, -7:] = np.nan
    for kept in range(4):
        values[-1 - kept] = np.where(np.arange(len(x)) // 9 < kept, 100 + x % 3, np.nan)
        values[-1 - kept, np.arange(len(x)) % 9 > 0] = np.nan
    return xr.DataArray(values, dims=["pixel", "x"], coords={"x": x})


def own_fits(estimator, array, queries):
    rows = array.to_numpy()
    expected = np.full((len(rows), len(queries)), np.nan)
    for i in np.flatnonzero(~np.isnan(rows).all(axis=1)):
        expected[i] = estimator.fit_grid([array["x"].values], rows[i]).predict_grid([queries])
    return expected


@pytest.fixture
def stacked(monkeypatch):
    """Record each use of the stack engine."""
    calls, evaluate = [], stack.StackEngine.evaluate
    monkeypatch.setattr(
        stack.StackEngine, "evaluate", lambda *a: calls.append(None) or evaluate(*a)
    )
    return calls


@quiet
@pytest.mark.parametrize("even", [True, False], ids=["even", "uneven"])
@pytest.mark.parametrize("estimator", STACKED + ALONE, ids=repr)
def test_each_series_is_the_estimators_own_fit(estimator, even, rng, stacked):
    x = np.arange(40.0) if even else rng.uniform(0, 40, 40)
    array, queries = cloudy(rng, x), x if even else np.r_[rng.uniform(-2, 42, 25), x[:3], x[0]]
    found = smooth(array, estimator, dim="x", coords=None if even else {"x": queries})
    assert_allclose(found, own_fits(estimator, array, queries), rtol=1e-8)
    assert bool(stacked) == (estimator in STACKED)


def test_robust_loess_is_statsmodels_lowess(rng):
    x = np.sort(rng.uniform(0, 70, 70))
    array = cloudy(rng, x)[:-4]
    found = smooth(array, LOESSRegressor(0.5, degree=1, robust_iter=3), dim="x")
    expected = [lowess(y, x, frac=0.5, it=3, return_sorted=False) for y in array.values]
    assert_allclose(found.where(array.notnull()), expected, atol=1e-4)


@quiet
@pytest.mark.parametrize("estimator", [*STACKED[::2], STACKED[1], ALONE[0]], ids=repr)
def test_left_out_values_are_loo_predicts(estimator, rng):
    array = cloudy(rng, rng.permutation(40) * 1.0)[:-2]
    axis = array.get_index("x")
    fits = SeriesFits(estimator, Layout((axis,), (axis,), ("x",)))
    found = fits.predict(array.values, leave_out=True)[0]
    expected = [estimator.fit_grid([axis], y).loo_predict() for y in array.values]
    present = array.notnull().values
    assert_allclose(found[present], np.array(expected)[present], rtol=1e-8)


def test_batches_and_threads_change_nothing(rng):
    array = cloudy(rng, np.arange(30.0), 4500)
    found = smooth(array, LOESSRegressor(0.6, n_jobs=2), dim="x")
    assert_array_equal(found, smooth(array, LOESSRegressor(0.6), dim="x"))
    assert_allclose(found[::450], own_fits(LOESSRegressor(0.6), array[::450], range(30)), 1e-9)


@pytest.mark.parametrize("factor", [1e-60, 1e60])
def test_units_and_offsets_change_nothing(factor, rng):
    array, estimator = cloudy(rng, np.arange(40.0)), LOESSRegressor(0.5, robust_iter=2)
    moved = (array * factor).assign_coords(x=1.7e12 + 8.64e7 * array["x"])
    assert_allclose(smooth(moved, estimator, dim="x") / factor, smooth(array, estimator, dim="x"))


@pytest.mark.parametrize("count", [2, 30])
def test_widened_windows_get_one_warning(count, rng):
    array = xr.DataArray(rng.random((count, 30)), dims=["pixel", "x"])
    array[:, 10:15] = array[0, 0] = np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        smooth(array, BSplineSmoother(spacing=1), dim="x")
    (warning,) = caught
    assert str(warning.message).startswith(f"{3 * count} windows had no weight in them at spacing")
    assert warning.filename == __file__


def test_extrapolation_can_raise(rng):
    with pytest.raises(ValueError, match="outside the training range"):
        smooth(cloudy(rng, np.arange(40.0)), LOESSRegressor(extrapolate="raise"), dim="x")


def test_maps_are_filled_and_regridded(rng):
    lat, lon = np.linspace(60, 30, 7), np.arange(9.0)
    plane = xr.DataArray(lat[:, None] + 2 * lon, coords={"lat": lat, "lon": lon})
    level = xr.DataArray([1.0, 2, 3, 4], dims="level")
    array = (plane * level).transpose("lon", "level", "lat").copy()
    array[2:4, :2, 3] = array[5, 2, 5] = np.nan
    new = {"lat": [33.0, 45.5]}
    found = smooth(array, LOESSRegressor(0.5, degree=1), dim=["lat", "lon"], coords=new)
    assert found.dims == array.dims
    assert_allclose(found, ((found["lat"] + 2 * found["lon"]) * level).transpose(*array.dims))


@pytest.mark.parametrize("estimator", [LOESSRegressor(0.6), LinearRegression()], ids=repr)
def test_repeated_coordinates_and_other_models_are_fitted_as_tables(estimator, rng):
    x = np.repeat(np.arange(20.0), 2)
    array = cloudy(rng, x)[:6]
    expected = [
        estimator.fit(x[~np.isnan(y), None], y[~np.isnan(y)]).predict(x[:, None])
        for y in array.values
    ]
    assert_allclose(smooth(array, estimator, dim="x"), expected)
