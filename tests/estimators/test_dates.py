"""Dates and durations are seconds, whatever type holds them."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from skmls.plot import CurveDisplay
from tests.models import DEFAULTS, column, each, each_reading, every, fit, untuned

DAY = 86_400.0
T = np.arange(40)
DATES = np.datetime64("2024-03-10") + T  # the clocks change on the way, in America and in Europe
INDEX = pd.DatetimeIndex(DATES.astype("M8[ns]"))
Y = np.sin(T / 5) + np.cos(7.0 * T) / 10


def frame(values):
    return pd.DataFrame({"when": values})


FORMS = {
    **{unit: frame(INDEX.as_unit(unit)) for unit in ("s", "ms", "us", "ns")},
    "UTC": frame(INDEX.tz_localize("UTC")),
    "Berlin": frame(INDEX.tz_localize("UTC").tz_convert("Europe/Berlin")),
    "New York, as objects": frame(
        INDEX.tz_localize("UTC").tz_convert("America/New_York").astype(object)
    ),
    "Python dates": frame(DATES.astype(object)),
    "periods": frame(INDEX.to_period("D")),
    "categories": frame(pd.Categorical(INDEX)),
    "Arrow dates": frame(INDEX).astype("date32[pyarrow]"),
    "Arrow times": frame(INDEX.tz_localize("UTC")).astype("timestamp[us, tz=Asia/Tokyo][pyarrow]"),
}


@each(every(3 * DAY))
def test_days_and_nanoseconds_give_the_fit_to_seconds(model):
    noon = DATES.astype("M8[ns]") + np.timedelta64(12, "h")
    expected = fit(model, column(T * DAY), Y).predict(column((T + 0.5) * DAY))
    assert_array_equal(fit(model, column(DATES), Y).predict(column(noon)), expected)


@pytest.mark.parametrize("form", FORMS)
def test_any_type_of_date_stands_for_any_other(form):
    model, plain = LOESSRegressor(0.3), FORMS["UTC"]
    expected = fit(model, column(T * DAY), Y).predict(column(T * DAY))
    assert_array_equal(fit(model, FORMS[form], Y).predict(plain), expected)
    assert_array_equal(fit(model, plain, Y).predict(FORMS[form]), expected)


@each(untuned(3 * DAY))
@pytest.mark.parametrize("zone", ["America/New_York", "dateutil/Europe/Berlin", "UTC+05:30"])
def test_dates_without_a_zone_are_read_by_the_clock_of_fit(model, zone):
    zoned = frame(INDEX.tz_localize(zone))
    fitted = pickle.loads(pickle.dumps(fit(model, zoned, Y)))
    with pytest.warns(UserWarning, match="'when' of X holds times without a time zone") as caught:
        assert_array_equal(fitted.predict(frame(INDEX)), fitted.predict(zoned))
    assert [warning.filename for warning in caught] == [__file__]


def test_dates_in_fit_without_a_zone_are_in_utc_with_a_warning():
    model = LOESSRegressor(0.3).fit(frame(INDEX), Y)
    with pytest.warns(UserWarning, match=r"taken to be in UTC.*tz_localize\(None\)"):
        assert_array_equal(model.predict(FORMS["Berlin"]), model.predict(frame(INDEX)))


@pytest.mark.filterwarnings("error")
def test_polars_keeps_its_zone_in_a_table_and_on_an_axis():
    pl = pytest.importorskip("polars")
    model, table = LOESSRegressor(0.3).fit(FORMS["Berlin"], Y), pl.from_pandas(FORMS["Berlin"])
    assert_array_equal(model.predict(table), model.predict(FORMS["UTC"]))
    assert_allclose(model.predict_grid([table["when"]]), model.predict(FORMS["UTC"]))


def test_a_model_saved_without_its_zone_still_reads_dates_in_utc():
    model, loaded = LOESSRegressor(0.3).fit(FORMS["Berlin"], Y), LOESSRegressor()
    state = model.__getstate__()
    del state["_model"]["zones"]
    loaded.__setstate__(state)
    assert_array_equal(loaded.predict(frame(INDEX)), model.predict(FORMS["UTC"]))


@pytest.mark.filterwarnings("error")
def test_a_display_draws_zoned_dates_at_their_own_instants():
    zoned, plain = (LOESSRegressor(0.3).fit(FORMS[form], Y) for form in ("Berlin", "ns"))
    curves = [CurveDisplay.from_estimator(m, ax=Figure().add_subplot()) for m in (zoned, plain)]
    assert_array_equal(*(curve.ax_.lines[0].get_xydata() for curve in curves))


@pytest.mark.parametrize(
    "convert", [np.asarray, pd.to_timedelta, lambda spans: spans.astype(object)]
)
def test_durations_are_seconds(convert):
    model = LOESSRegressor().fit(frame(convert(T.astype("m8[h]"))), 2.0 * T)
    assert_allclose(model.predict(frame(pd.to_timedelta(["90min", "-1h"]))), [3, -2])


def test_a_whole_number_beside_a_duration_stays_a_number():
    rows = list(zip(T.astype("m8[D]"), T % 3, strict=True))
    assert_allclose(LOESSRegressor().fit(rows, T + T % 3).gradient(rows[:1]), [[1 / DAY, 1]])


def test_nanoseconds_are_told_apart():
    times = np.datetime64("2024-05-01T12:00:00.5", "ns") + T
    assert_allclose(LOESSRegressor(0.2).fit(column(times), T).predict(column(times)), T, atol=1e-6)


def test_dates_need_not_fit_in_nanoseconds():
    years = np.arange("0800", "2900", 100, dtype="M8[Y]")
    days = years.astype("M8[D]").astype(float)
    model = LOESSRegressor().fit(column(years), days)
    assert_allclose(model.predict(column(np.array(["1970-01-11"], dtype="M8[ns]"))), 10)


def test_a_date_may_stand_beside_numbers(rng):
    table = pd.DataFrame({"when": INDEX.tz_localize("UTC"), "depth": rng.uniform(size=40)})
    model = MLSRegressor(1, bandwidth=["10D", 1.0], ridge=0).fit(table, 2 * T - table["depth"])
    assert_allclose(model.gradient(table), np.tile([2 / DAY, -1], (40, 1)))
    rows = [[datetime.datetime(2024, 3, 12, 12), 0.5]]
    assert_allclose(clone(model).fit(table.to_numpy(), 2 * T - table["depth"]).predict(rows), 4.5)


@each_reading
def test_derivatives_and_bands_are_those_for_seconds(reading):
    dated, plain = (LOESSRegressor().fit(X, Y) for X in (column(DATES), column(T * DAY)))
    assert_array_equal(reading(dated, column(DATES[::3])), reading(plain, column(T[::3] * DAY)))


@pytest.mark.parametrize(
    "span",
    ["7D", "168h", pd.Timedelta(weeks=1), datetime.timedelta(days=7), np.timedelta64(1, "W")],
    ids=repr,
)
@pytest.mark.parametrize(
    ("model", "name"),
    [
        (MLSRegressor(1, ridge=0), "bandwidth"),
        (InterpolatingMLS(0, degree=1, ridge=0), "bandwidth"),
        (BSplineSmoother(), "spacing"),
        (LOESSRegressor(), "period"),
        (LOESSRegressor(), "scale"),
    ],
)
def test_a_length_may_be_a_time_span(model, name, span):
    queries = column(DATES + np.timedelta64(5, "h"))
    expected = fit(model, column(DATES), Y, **{name: 7 * DAY}).predict(queries)
    assert_array_equal(fit(model, column(DATES), Y, **{name: span}).predict(queries), expected)
    with pytest.raises(ValueError, match=f"{name}=.* is a time span, but feature 0 holds numbers"):
        fit(model, column(T), Y, **{name: span})


def test_a_weekly_period_gives_each_weekdays_mean():
    model = BSplineSmoother(2, spacing="1D", period="7D").fit(frame(INDEX), Y)
    later = pd.date_range("2031-01-06", periods=7)
    means = pd.Series(Y).groupby(INDEX.day_of_week).mean()
    assert_allclose(model.predict(frame(later)), means[later.day_of_week])


@each([*untuned(3 * DAY), BSplineSmoother(spacing="grid")])
def test_an_axis_may_hold_dates(model):
    values, zoned = np.outer(Y, [1, 2, 4]), INDEX.tz_localize("UTC").tz_convert("Asia/Tokyo")
    expected = clone(model).fit_grid([T * DAY, T[:3]], values).predict_grid([T[::3] * DAY, [1]])
    dated = clone(model).fit_grid([INDEX.tz_localize("UTC"), T[:3]], values)
    assert_array_equal(dated.predict_grid([zoned[::3], [1]]), expected)


def test_scipys_spline_counts_seconds_from_1970():
    model = BSplineSmoother(spacing="grid").fit_grid([INDEX], Y)
    assert_allclose(model.spacing_, DAY)
    assert_allclose(model.to_scipy()(INDEX[9].timestamp()), model.predict([[INDEX[9]]]))


@each(DEFAULTS)
@pytest.mark.parametrize("form", ["s", "Berlin", "Python dates", "periods", "Arrow dates"])
def test_a_missing_date_is_an_error(model, form):
    missing = FORMS[form].copy()
    missing.loc[3, "when"] = None
    with pytest.raises(ValueError, match=r"Column 'when' of X .*NaT.* at position 3"):
        fit(model, missing, Y)


@pytest.mark.parametrize(
    ("fitted", "queries", "message"),
    [
        (DATES, T, "holds numbers, but held dates in fit. Convert it to dates"),
        (T, DATES, "holds dates, but held numbers in fit. Convert it to numbers"),
        (DATES, DATES - DATES[0], "holds durations, but held dates in fit"),
        (DATES, ["2024-03-12"], "holds the text '2024-03-12'.*pd.to_datetime"),
        (DATES, np.array([DATES[0], 3.0], dtype=object), "mixes dates and numbers"),
        (DATES, np.array(["NaT"], dtype="M8[D]"), "contains a missing value"),
        (DATES, [pd.NaT], "contains a missing value"),
    ],
)
def test_queries_must_hold_what_the_feature_held(fitted, queries, message):
    with pytest.raises(ValueError, match=f"Column 0 of X {message}"):
        LOESSRegressor().fit(column(fitted), Y).predict(column(queries))


@pytest.mark.parametrize(
    ("span", "message"),
    [
        ("-1D", "period='-1D' .*positive"),
        (pd.NaT, "period=NaT .*positive"),
        ("1Y", "period='1Y' .*time span such as \"30D\""),
        (np.timedelta64(1, "Y"), "period=.*length varies. Give it in days"),
        (np.timedelta64(7), "period=.*has no unit"),
        (pd.DateOffset(months=1), 'period=.*time span such as "30D"'),
    ],
)
def test_a_time_span_must_have_one_positive_length(span, message):
    with pytest.raises(ValueError, match=message):
        LOESSRegressor(period=span).fit(column(DATES), Y)
