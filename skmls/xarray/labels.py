"""`smooth`, which converts between labelled arrays and the plain ones that are fitted."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.base import clone

from skmls.inputs import zones
from skmls.xarray import choice
from skmls.xarray.series import Layout, smooth_block


def smooth(
    array: xr.DataArray,
    estimator: Any,
    *,
    dim: Hashable | Sequence[Hashable],
    coords: Mapping[Any, Any] | None = None,
) -> xr.DataArray:
    """Fit along some dimensions of an array, once for each index of the others.

    Parameters
    ----------
    array : xarray.DataArray
        The values, NaN if missing. If Dask backs it, the result is lazy, and each chunk is joined
        with its neighbours along `dim`.
    estimator : estimator
        A regressor, which is cloned. With fixed parameters, each series gets the estimator's own
        fit to it. Parameters on "auto" are chosen once for all the series, from a sample of them.
        An ensemble, or another library's model, is fitted separately to each series.
    dim : str or sequence of str
        The dimensions to fit along, which are the estimator's features in that order. Their
        coordinates are numbers, dates or durations, in any order. Positions are the default.
    coords : mapping, default=None
        New coordinates to predict at, for some or all of `dim`. Other coordinates along those
        dimensions are dropped. Dates may be text, and are read in the calendar and the time zone
        of the array.

    Returns
    -------
    xarray.DataArray
        In float64, with the dimensions, coordinates, name and attributes of `array`. A series
        without data is NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> from skmls import LOESSRegressor
    >>> from skmls.xarray import smooth
    >>> values = [[1, 2, np.nan, 4, 5], [10, np.nan, 30, 40, 50]]
    >>> array = xr.DataArray(values, coords={"site": ["a", "b"], "day": range(5)})
    >>> smooth(array, LOESSRegressor(1.0, degree=1), dim="day").values
    array([[ 1.,  2.,  3.,  4.,  5.],
           [10., 20., 30., 40., 50.]])
    """
    dims = _read_dims(array, dim)
    places = _read_coords(array, dims, {} if coords is None else coords)
    old = [array.get_index(name) for name in dims]
    new = [places[d].to_index() if d in places else axis for d, axis in zip(dims, old, strict=True)]
    axes, queries = zip(*map(_on_one_clock, dims, old, new), strict=True)
    layout = Layout(axes, queries, tuple(dims))
    ordered = array.transpose(..., *dims)
    free = choice.free_parameters(estimator, layout)
    estimator = clone(estimator)  # a lazy result must not see the caller's later changes to it
    if array.chunks is None:
        block = ordered.to_numpy()
        if free:
            estimator = choice.choose(estimator, free, layout, choice.sample(block, layout))
        values: Any = smooth_block(block, estimator, free, layout)
    else:
        from skmls.xarray.lazy import smooth_lazily  # imported late: Dask is optional

        values = smooth_lazily(ordered.data, estimator, free, layout)
    kept = array.drop_vars([k for k, c in array.coords.items() if places.keys() & set(c.dims)])
    result = xr.DataArray(values, dims=ordered.dims, attrs=dict(array.attrs))
    result.name = array.name  # else a Dask array would lend its own
    return result.assign_coords(kept.coords).assign_coords(places).transpose(*array.dims)


def _read_dims(array: Any, dim: Any) -> list[Hashable]:
    if not isinstance(array, xr.DataArray):
        raise TypeError(
            f"array is a {type(array).__name__}, and must be an xarray.DataArray. For a Dataset, "
            "use dataset.map(lambda a: smooth(a, estimator, dim=dim) if dim in a.dims else a)."
        )
    if array.dtype.kind not in "biuf":
        raise ValueError(f"array holds {array.dtype}. Convert it to real numbers.")
    dims = list(dim) if isinstance(dim, list | tuple) else [dim]
    if not dims or any(d not in array.dims for d in dims) or len(set(dims)) < len(dims):
        raise ValueError(f"dim={dim!r} must name one or more of {array.dims}, each once.")
    for name in dims:
        if not array.sizes[name]:
            raise ValueError(f"The dimension {name!r} is empty. Give it at least one coordinate.")
    return dims


def _read_coords(array: xr.DataArray, dims: list[Hashable], coords: Any) -> dict[Any, xr.Variable]:
    """Return the new coordinates, with their own attributes or else those of the old ones."""
    if not isinstance(coords, Mapping) or not coords.keys() <= set(dims):
        given = f"the keys {list(coords)}" if isinstance(coords, Mapping) else "no keys"
        raise ValueError(f"coords has {given}. Pass a dictionary with keys among dim, {dims}.")
    places = {}
    for name, values in coords.items():
        if np.ndim(values) != 1 or not len(values):
            raise ValueError(
                f"coords[{name!r}] has shape {np.shape(values)}. Give a list of one or more places."
            )
        attrs = getattr(values, "attrs", None) or array[name].attrs
        index = pd.Index(values.to_index() if hasattr(values, "to_index") else values)
        index = _like_axis(index, array.get_index(name), f"coords[{name!r}]")
        places[name] = xr.Variable([name], index, dict(attrs))
    return places


def _like_axis(new: pd.Index, axis: pd.Index, name: str) -> pd.Index:
    """Return dates, which may be text, in the calendar and the time zone of an axis."""
    is_text = new.inferred_type == "string"
    if is_text:
        try:
            new = _parse_times(new, axis)
        except ValueError as error:
            raise ValueError(
                f"{name} cannot be read as times like {axis[0]} ({error}). Write them in that form."
            ) from error
    zone = getattr(axis, "tz", None)
    if zone is None or new.inferred_type not in ("datetime64", "datetime", "date"):
        return new
    if any(getattr(date, "tzinfo", None) for date in new[:1]):
        return new
    if not is_text and str(zone) != zones.UTC:  # `sel` also reads text as local time
        zones.warn_of_naive_times(name, new[0], zone)
    return zones.localize(pd.DatetimeIndex(new), zone)


def _parse_times(texts: pd.Index, axis: pd.Index) -> pd.Index:
    """Return text as the kind of time that an axis holds, if it holds any."""
    if isinstance(axis, xr.CFTimeIndex):
        calendar = axis.calendar
        ranges = (xr.date_range(t, periods=1, calendar=calendar, use_cftime=True) for t in texts)
        return xr.CFTimeIndex([dates[0] for dates in ranges])
    if axis.dtype.kind != "M":
        return pd.to_timedelta(texts) if axis.dtype.kind == "m" else texts
    if pd.Timestamp(texts[0]).tz is None:
        return pd.to_datetime(texts, format="ISO8601" if texts[0][:4].isdigit() else None)
    # The offsets may differ, as those of summer and winter do.
    return pd.to_datetime(texts, format="mixed", utc=True).tz_convert(axis.tz or zones.UTC)


def _on_one_clock(name: Hashable, old: pd.Index, new: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Return an axis and its new coordinates with matching time zones and calendars.

    Dates in a climate model's calendar become durations.
    """
    if isinstance(old, pd.DatetimeIndex) and old.tz is None and getattr(new, "tz", None):
        if not new.tz_convert(None).equals(new.tz_localize(None)):
            zones.warn_of_zoned_times(f"coords[{name!r}]", new.tz_convert(None)[0])
        return old, new.tz_convert(None)
    if not (isinstance(old, xr.CFTimeIndex) and isinstance(new, xr.CFTimeIndex)):
        return old, new
    durations = [np.array(axis.values - old[0], dtype="m8[us]") for axis in (old, new)]
    return pd.Index(durations[0]), pd.Index(durations[1])
