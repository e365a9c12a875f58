"""A column of text is read as its owner meant it, or a warning says why not."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from numpy.testing import assert_allclose, assert_array_equal

from skmls.inputs.frames import (
    UNSEEN,
    Column,
    decode,
    feature_types,
    lay_out,
    learn_frame,
    read_frame,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAN = np.nan


def frame(cells):
    return pd.DataFrame({"c": cells})


def learn(cells, categorical_features="from_dtype"):
    values, columns = learn_frame(frame(cells), categorical_features)
    return values, feature_types(columns)[0]


def read(cells, after):
    return read_frame(frame(cells), learn_frame(frame(after), "from_dtype")[1])


def warns(pattern):
    return pytest.warns(UserWarning, match=f"Column 'c' of X .*{pattern}")


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.5", " -2.25 ", "+3", "1e-3", ".5", "−4.0"], [1.5, -2.25, 3, 0.001, 0.5, -4]),
        (["1.5", "?", "n/a", "", "#DIV/0!", None, "2.5"], [1.5, NAN, NAN, NAN, NAN, NAN, 2.5]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1,5", "2,250", "1.234,5", "1.000"], [1.5, 2.25, 1234.5, 1000]),
        (["1,234.5", "2,250", "1,23,456", "1'000", "1\u00a0000"], [1234.5, 2250, 123456, 1e3, 1e3]),
        (["1.5", "2,5", "3.5"], [1.5, 2.5, 3.5]),
        (["$5", "-$1,200.50", "$30"], [5, -1200.5, 30]),
        (["5%", "12 %", "7"], [5, 12, 7]),
        (["1.5 kg", "2.5kg", "3"], [1.5, 2.5, 3]),
        (["(1.50)", "2.25-", "－１．５", "3"], [-1.5, -2.25, -1.5, 3]),
        (["1 200", "950"], [1200, 950]),
        (["True", "FALSE", "?"], [1, 0, NAN]),
        (["5", "120", "?"], [5, 120, NAN]),
        (["-1", "1", "2"], [-1, 1, 2]),
        ([18, 25, "?"], [18, 25, NAN]),
        ([1.234, "2,5", b"3,5"], [1.234, 2.5, 3.5]),
    ],
)
def test_numbers_in_text_are_numbers(cells, numbers):
    values, kind = learn(cells)
    assert kind == "number"
    assert_array_equal(values, np.c_[numbers])


def test_other_text_among_numbers_is_a_category_of_its_own():
    cells = ["1.5", "<0.1", "2.5", "< 0.2", ">=9", "Trace", "trace", None, "3.5"]
    X = pd.DataFrame({"c": cells, "day": pd.Timestamp("2024-01-01")})
    values, columns = learn_frame(X, "from_dtype")
    assert_array_equal(values[:, 0], [1.5, 0.1, 2.5, 0.2, 9, NAN, NAN, NAN, 3.5])
    assert_array_equal(pd.factorize(values[:, -1])[0], [0, 1, 0, 1, 2, 3, 3, 0, 0])
    assert_array_equal(lay_out(columns).source, [0, 1, 1, 1, 1, 0])
    assert_array_equal(lay_out(columns).categorical, [False, False, False, True, False, True])
    assert_array_equal(read_frame(X[:1].assign(c=1.5), columns), values[:1])
    with warns("'lost' cannot be read"):
        assert_array_equal(read_frame(X[:1].assign(c="lost"), columns)[0, [0, -1]], [NAN, UNSEEN])


def test_a_column_may_be_mostly_below_its_detection_limits():
    values, kind = learn(["<0.1", "<0.5", "ND", "ND", "ND", "0.7"])
    assert kind == "number"
    assert_array_equal(values[:, 0], [0.1, 0.5, NAN, NAN, NAN, 0.7])


def test_text_in_predict_is_read_after_numbers_in_fit():
    cells = ["1.5", "<0.1", "?", "2,5", "TRUE", "$7"]
    assert_array_equal(read(cells, after=[1.0, 2.0])[:, 0], [1.5, 0.1, NAN, 2.5, 1, 7])
    with warns("'1,234' can be read in more than one way"):
        assert np.isnan(read(["1,234"], after=[1.0, 2.0]))
    with warns("'12%', 'inf' cannot be read"):
        assert_array_equal(read(["0.5", "12%", "inf"], after=[0.1, 0.2])[:, 0], [0.5, NAN, NAN])
    assert read(["1,234"], after=["1,5", "2,5"]) == 1.234


@pytest.mark.parametrize(
    "cells",
    [
        ["1", "2", "x"],
        ["007", "12", "1234"],
        [str(code) for code in range(10001, 10050)],
        ["<5", "5-10", ">10"],
        ["1st", "2nd", "3rd", "10th"],
        ["36 months", "120 months"],
        ["1.2.3", "1.2.10", "2.0.1"],
        ["1:10", "1:20", "4:30"],
        ["AA", "Aa", "aa", "A+", "A-"],
        ["(1)", "(2)", "(3)"],
        ["May", "June", "none"],
        ["1" * 20, "2" * 18],
        pd.Categorical(["1.5", "2.5"]),
        pd.Categorical(["2024-01-01", "2024-01-02"]),
    ],
    ids=lambda cells: cells[0],
)
def test_codes_and_labels_stay_categories(cells):
    values, kind = learn(cells)
    assert (kind, len(np.unique(values))) == ("category", len(cells))


@pytest.mark.parametrize(
    ("cells", "kind", "message"),
    [
        (["1", "20", "300"], "number", "'1', '20', '300', which may be measurements or codes"),
        (["18", "25", "?"], "category", "'18', '25', which may be .*pd.to_numeric"),
        (["950", "1,234", "2,500"], "category", "'1,234', '2,500', which may have a decimal"),
        (["1.5", "2.5", "3..5"], "number", "and also '3..5'.*Correct it"),
        (["01/02/2024", "03/02/2024"], "category", "'01/02/2024'.*order.*pd.to_datetime"),
        (["north", "NORTH", "North.", "a"], "category", "'NORTH', 'North.', 'north', .*different"),
        (["2024-01-05 10:00 IST"], "category", "'2024-01-05 10:00 IST', which cannot be read as"),
        (["0.5", "0.7", "low", "high", "lost"], "category", "'0.5', '0.7', and also 'low'"),
        (["24-01-15", "24-01-16"], "category", "'24-01-15'.*order"),
    ],
)
def test_a_guess_gets_a_warning(cells, kind, message):
    with warns(message) as caught:
        assert learn(cells)[1] == kind
    assert [warning.filename for warning in caught] == [__file__]


def test_categorical_features_has_the_last_word():
    assert learn(["1.5", "2.5"], ["c"])[1] == learn(["2024-01-01"], ["c"])[1] == "category"
    assert_array_equal(learn(["007", "012"], None)[0], [[7], [12]])
    with pytest.raises(ValueError, match=r"'c' of X holds dates such as '01/02/2024'.*format"):
        learn(["01/02/2024"], None)


TIMES = pd.to_datetime(["2024-01-05 09:30", "2024-02-13 21:00", None, "2025-12-01 00:00"])


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%d.%m.%y %H:%M:%S",
        "%m/%d/%Y %I:%M %p",
        " %d-%b-%y %H:%M ",
        "%A, %B %d, %Y %H:%M",
        "%a, %d %b %Y %H:%M:%S GMT",
    ],
)
def test_dates_in_text_are_dates(form):
    cells, expected = TIMES.strftime(form).fillna(""), learn(TIMES)[0]
    assert_array_equal(learn(cells)[0], expected)
    assert_array_equal(read(cells, after=TIMES), expected)
    assert_array_equal(read(cells[:1], after=cells), expected[:1])  # alone, it may be ambiguous


@pytest.mark.parametrize("stray", ["2024-13-01", "2024-02-30", "2024-01-0x", "soon", 2024])
def test_a_mistyped_date_is_missing(stray):
    cells = [stray if pd.isna(time) else str(time) for time in TIMES]
    with warns(f"'{stray}' cannot be read"):
        assert_array_equal(learn(cells)[0], learn(TIMES)[0])
    with warns(f"'{stray}' cannot be read"):
        assert np.isnan(read([stray], after=cells[:2])).all()


def test_an_ambiguous_date_in_predict_is_not_guessed():
    with warns("'01/02/2024' can be read in more than one way"):
        assert np.isnan(read(["01/02/2024"], after=TIMES)).all()
    with warns("'01/02/2024' can be read in more than one way"):
        read(["01/02/2024", "01/13/2024"], after=["13/01/2024", "14/01/2024"])


@pytest.mark.parametrize(
    "cells",
    [
        ["0 days 09:30:00", "0 days 00:00:01.500000", ""],
        ["9:30", "00:00:01.5", "?"],
        [datetime.time(9, 30), datetime.time(0, 0, 1, 500_000), None],
    ],
)
def test_durations_and_times_of_day_are_seconds(cells):
    values, kind = learn(cells)
    assert kind == "duration"
    assert_array_equal(values[:, 0], [34_200, 1.5, NAN])


@pytest.mark.parametrize(
    ("fitted", "cells", "positions"),
    [
        (["1", "2", "x"], [1, 2, None, 3], [0, 1, NAN, UNSEEN]),
        (["007", "012"], [12, 7], [1, 0]),
        (["007", "07", "7"], ["07", 7, "007"], [1, 2, 0]),
        (
            ["a ", "a", "b  c", "é"],
            ["\ufeffa", " b\u00a0c", "e\u0301", " ", "?"],
            [0, 1, 2, NAN, NAN],
        ),
        (["False", "True", "maybe"], [True, False, "TRUE"], [1, 0, 1]),
        (pd.Categorical([1, 2]), ["2", "001", "x", "1.0"], [1, 0, UNSEEN, 0]),
        (pd.Categorical(["1.10", "1.5"]), [1.5, 1.1], [1, 0]),
        (pd.Categorical(np.float32([0.1, 0.2])), [0.2, 0.1], [1, 0]),
        (pd.Categorical(pd.to_datetime(["2024-01-05"])), ["2024-01-05"], [0]),
        (["x" * 99 + "a", "y"], ["x" * 99 + "a ", "x" * 99 + "b"], [0, UNSEEN]),
    ],
)
def test_levels_match_in_any_spelling_of_their_value(fitted, cells, positions):
    assert_array_equal(read(cells, after=fitted)[:, 0], positions)


@pytest.mark.parametrize(
    ("label", "level"),
    [("NORTH", "north"), ("Ã©tÃ©", "été"), ("new_york", "New York"), (7, "007"), ("001", "01")],
)
def test_a_label_that_resembles_a_level_is_new_with_a_warning(label, level):
    with warns(f"holds '{label}', which fit did not see, though it saw '{level}'"):
        assert read([label], after=[level, "07", "other"]) == UNSEEN


EMPTY = ["float64", "object", "string", "category", "Int64", "boolean", "M8[ns]", "m8[ns]"]


@pytest.mark.parametrize("fitted", [[1.5], ["a"], TIMES, TIMES - TIMES[0], TIMES.astype(str)])
def test_a_column_without_values_is_missing_whatever_its_type(fitted):
    for cells in [*(pd.Series([None], dtype=dtype) for dtype in EMPTY), [""], ["n/a", " "]]:
        assert np.isnan(read(cells, after=fitted)).all()
        assert learn(cells)[1] == "ignored"
        assert np.isnan(learn(cells)[0]).all()


CLOCK = pd.to_datetime(["2024-01-06 23:30", "2024-07-06 23:30"])
SOFIA = CLOCK.tz_localize("Europe/Sofia")


@pytest.mark.parametrize(
    "zone",
    [
        zoneinfo.ZoneInfo("Europe/Sofia"),
        tz.gettz("America/New_York"),
        tz.tzoffset("IST", 19_800),
        datetime.timezone(datetime.timedelta(hours=-3), "BRT"),
        tz.tzstr("CET-1CEST,M3.5.0,M10.5.0/3"),
    ],
    ids=str,
)
def test_every_kind_of_time_zone_keeps_its_clock(zone):
    objects = pd.Series([t.replace(tzinfo=zone) for t in CLOCK.to_pydatetime()], dtype=object)
    instants = pd.to_datetime([t.timestamp() for t in objects], unit="s", utc=True)
    expected = np.c_[(instants - instants[0]).total_seconds(), learn(CLOCK)[0][:, 1:]]
    for cells in [objects] if isinstance(zone, tz.tzstr) else [objects, CLOCK.tz_localize(zone)]:
        assert_allclose(learn(cells)[0], expected)
        assert_allclose(read(instants, after=cells), expected)
        with warns("without a time zone, such as 2024-01-06T23:30"):
            assert_allclose(read(CLOCK, after=cells), expected)


def test_offsets_in_text_keep_their_clock():
    expected, cells = learn(SOFIA)[0], SOFIA.astype(str)
    assert_array_equal(learn(cells)[0], expected)
    assert_array_equal(read(cells, after=cells[:1]), expected)
    assert_array_equal(read(["2024-01-06T21:30Z"], after=cells), expected[:1])


def test_skipped_and_repeated_local_times_are_read():
    with warns("without a time zone"):
        hours = read(["2024-03-31 03:30", "2024-10-27 03:30"], after=SOFIA)[:, 3]
    assert_array_equal(hours, [4, 3.5])


@pytest.mark.parametrize(
    "cells",
    [["b", None, "é"], pd.Categorical([30, 10]), [1.5, NAN], SOFIA, TIMES, TIMES - TIMES[0]],
)
def test_decoding_gives_back_what_was_written(cells):
    values, (column,) = learn_frame(frame(cells), "from_dtype")
    assert list(map(str, decode(values[:, 0], column))) == list(map(str, cells))


def test_a_column_saved_by_version_1_1_is_read_as_it_was():
    labels = Column("text", 0, np.array([b"", b"007", b"1.5", b"a "]), None)
    with warns("holds 'a', '7', which fit did not see"):
        values = read_frame(frame(["", "1.5", "a ", "a", 7, "?"]), [labels])
    assert_array_equal(values[:, 0], [0, 2, 3, UNSEEN, UNSEEN, UNSEEN])
    values = read_frame(frame(["1970-01-01 10:00"]), [Column("date", 0, None, "Asia/Tokyo")])
    assert_array_equal(values[0, [0, 3]], [36_000, 19])
