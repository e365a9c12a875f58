"""Labels, dates, laziness, the shared choice, and refusals."""

import importlib
import sys

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from skmls.xarray import smooth

LINE = LOESSRegressor(0.5, degree=1)


@pytest.fixture
def truth():
    dates = pd.date_range("2020-01-01", periods=40, freq="5D")
    phase = np.arange(30).reshape(5, 1, 6)
    return xr.DataArray(
        np.sin(np.arange(40)[:, None] / 6 + phase),
        dims=["y", "time", "x"],
        coords={
            "time": ("time", dates, {"long_name": "pass"}),
            "y": np.arange(5)[::-1],
            "lat": (["y", "x"], phase[:, 0]),
            "orbit": ("time", np.arange(40)),
            "band": "nir",
        },
        name="ndvi",
        attrs={"units": "1"},
    )


@pytest.fixture
def cube(truth, rng):
    noisy = truth.copy(data=truth.values + rng.normal(0, 0.2, truth.shape))
    noisy = noisy.where(rng.random(truth.shape) > 0.25)
    noisy[0, :, 0] = np.nan
    return noisy


def test_labels_are_kept_and_the_input_is_unchanged(cube):
    before = cube.copy(deep=True)
    found = smooth(cube, LINE, dim="time")
    xr.testing.assert_identical(found, cube.copy(data=found.values))
    xr.testing.assert_identical(cube, before)
    assert found[0, :, 0].isnull().all()
    assert found.isnull().sum() == 40
    assert not hasattr(LINE, "scale_")


def test_new_dates_replace_the_old(cube):
    days = pd.date_range("2020-02-01", periods=9).as_unit("s")
    estimator = MLSRegressor(1, bandwidth="20D", ridge=0)
    found = smooth(cube, estimator, dim="time", coords={"time": days})
    expected = estimator.fit_grid([cube["time"].values], cube[2, :, 3].values).predict_grid([days])
    assert_allclose(found[2, :, 3], expected)
    assert set(found.coords) == {"time", "y", "lat", "band"}
    assert (found["time"].values == days).all()
    assert found["time"].attrs == {"long_name": "pass"}
    again = smooth(cube, estimator, dim="time", coords={"time": found["time"]})
    xr.testing.assert_identical(again, found)
    by_name = smooth(cube, estimator, dim="time", coords={"time": ["2020-02-03"]})
    xr.testing.assert_allclose(by_name, found.isel(time=[2]))


def test_descending_coordinates_give_the_mirror_image(cube):
    found = smooth(cube[:, ::-1], LINE, dim="time")
    xr.testing.assert_allclose(found, smooth(cube, LINE, dim="time")[:, ::-1])


def test_a_climate_calendar_counts_its_own_days():
    dates = xr.date_range("2000-01-01", periods=24, freq="MS", calendar="360_day")
    array = xr.DataArray(30 * np.arange(24), coords={"time": dates})
    days = xr.date_range("2000-02-29", periods=3, calendar="360_day")
    found = smooth(array, LINE, dim="time", coords={"time": days})
    assert_allclose(found, [58, 59, 60])
    assert found.get_index("time").equals(days)
    written = {"time": ["2000-02-29", "2000-02-30", "2000-03-01T00:00"]}
    xr.testing.assert_identical(smooth(array, LINE, dim="time", coords=written), found)
    with pytest.raises(ValueError, match=r"coords\['time'\] cannot be read as times like 2000"):
        smooth(array, LINE, dim="time", coords={"time": ["2000-01-31"]})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("zone", ["Asia/Tokyo", "dateutil/Europe/Sofia"])
def test_new_dates_are_read_by_the_clock_of_the_axis(zone):
    hours = pd.date_range("2024-05-01", periods=24, freq="h", tz=zone)
    array = xr.DataArray(np.arange(24), coords={"time": hours})
    with pytest.warns(UserWarning, match=r"coords\['time'\] holds times without") as caught:
        found = smooth(array, LINE, dim="time", coords={"time": hours.tz_localize(None)[[12]]})
    assert len(caught) == 1
    assert found.get_index("time")[0] == hours[12]
    assert_allclose(found, 12)
    for noon in (["2024-05-01 12:00"], [hours[12].isoformat()], hours[[12]].tz_convert("UTC")):
        assert_allclose(smooth(array, LINE, dim="time", coords={"time": noon}), 12)
    naive = array.assign_coords(time=hours.tz_convert(None))
    with pytest.warns(UserWarning, match="taken to be in UTC") as caught:
        assert_allclose(smooth(naive, LINE, dim="time", coords={"time": hours[[12]]}), 12)
    assert len(caught) == 1


def test_a_lazy_result_keeps_the_parameters_that_it_was_made_with(cube):
    estimator, spans = LOESSRegressor(), (0.3, 1)
    lazy = [smooth(cube.chunk(), estimator.set_params(span=s), dim="time") for s in spans]
    for found, span in zip(dask.compute(*lazy), spans, strict=True):
        xr.testing.assert_allclose(found, smooth(cube, LOESSRegressor(span), dim="time"))


def test_stacked_dimensions_and_datasets_pass_through(cube):
    found = smooth(cube, LINE, dim="time")
    stacked = smooth(cube.stack(pixel=["y", "x"]), LINE, dim="time")
    xr.testing.assert_allclose(stacked, found.stack(pixel=["y", "x"]))
    mapped = cube.to_dataset().map(smooth, estimator=LINE, dim="time")
    xr.testing.assert_allclose(mapped["ndvi"], found)


@pytest.mark.parametrize("estimator", [LINE, MLSRegressor()], ids=repr)
def test_no_data_gives_nan(estimator, cube):
    assert smooth(cube * np.nan, estimator, dim="time").isnull().all()
    assert smooth(cube[:0], estimator, dim="time").shape == (0, 40, 6)


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("the array was computed")


@pytest.mark.parametrize("estimator", [LINE, MLSRegressor()], ids=repr)
@pytest.mark.parametrize("chunks", [{"y": 1, "x": 3}, {"time": 7}])
def test_dask_arrays_stay_lazy_and_give_the_same(estimator, chunks, cube):
    coords = {"time": cube["time"][::3]}
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = smooth(cube.chunk(chunks).rename(None), estimator, dim="time", coords=coords)
    assert lazy.chunks is not None
    assert lazy.name is None
    xr.testing.assert_allclose(lazy.compute(), smooth(cube, estimator, dim="time", coords=coords))


def test_one_lazy_series_is_the_estimators_own_choice(cube):
    series = cube[1, :, 1]
    expected = MLSRegressor().fit_grid([series["time"].values], series.values)
    found = smooth(series.chunk(), MLSRegressor(), dim="time")
    assert_allclose(found, expected.predict_grid([series["time"].values]))


@pytest.mark.filterwarnings("error:.*were widened")
@pytest.mark.parametrize("estimator", [MLSRegressor(), BSplineSmoother()], ids=repr)
def test_one_choice_serves_the_whole_array(estimator, cube):
    # Only under one choice is the smooth linear: a sum of series gives the sum of their smooths.
    cube[2, 10:30] = np.nan  # a window that was chosen widens here without a warning
    rough = np.cos(np.arange(40) * 2.0)
    cube[1, :, 1], cube[1, :, 2] = cube[1, :, 0] * 0 + rough, cube[1, :, 0] + rough
    found = smooth(cube, estimator, dim="time")
    assert_allclose(found[1, :, 2], found[1, :, 0] + found[1, :, 1], atol=1e-9)


def test_the_choice_is_near_the_best_in_hindsight(cube, truth):
    def error(estimator):
        return float(np.sqrt(((smooth(cube, estimator, dim="time") - truth) ** 2).mean()))

    best = min(error(MLSRegressor(2, n_neighbors=k, ridge=0)) for k in (10, 14, 18, 24, 30))
    assert error(MLSRegressor()) < 1.15 * best


def test_interpolation_keeps_the_data(cube):
    found = smooth(cube, InterpolatingMLS(), dim="time")
    xr.testing.assert_allclose(found.where(cube.notnull()), cube)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dim": "depth"}, "dim='depth' must name"),
        ({"dim": ["x", "x"]}, "each once"),
        ({"dim": []}, "one or more"),
        ({"coords": {"x": [1]}}, r"keys \['x'\]"),
        ({"coords": {"time": [[1]]}}, r"shape \(1, 1\)"),
        ({"coords": {"time": [1.5]}}, r"coords\['time'\] holds numbers"),
        ({"estimator": LOESSRegressor(-1)}, "span=-1"),
        ({"estimator": LOESSRegressor(extrapolate="no")}, "extrapolate='no'"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_computed(change, message, cube):
    with pytest.raises(ValueError, match=message):
        smooth(cube.chunk(), **{"estimator": LINE, "dim": "time"} | change)


def test_bad_arrays_are_refused(cube):
    with pytest.raises(TypeError, match=r"dataset\.map"):
        smooth(cube.to_dataset(), LINE, dim="time")
    with pytest.raises(TypeError, match="must be a regressor"):
        smooth(cube, LOESSRegressor, dim="time")
    with pytest.raises(ValueError, match="contains inf"):
        smooth(cube.fillna(np.inf), LINE, dim="time")
    with pytest.raises(ValueError, match="coordinate 'y' holds the text"):
        smooth(cube.assign_coords(y=list("abcde")), LINE, dim="y")


@pytest.mark.parametrize("extra", ["xarray", "seaborn"])
def test_a_missing_extra_names_the_install_command(extra, monkeypatch):
    monkeypatch.delitem(sys.modules, f"skmls.{extra}", raising=False)
    for name in (extra, f"{extra}.objects"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=f"pip install {extra}"):
        importlib.import_module(f"skmls.{extra}")
