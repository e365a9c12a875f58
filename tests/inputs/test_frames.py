"""Raw tables in the ensembles: missing values, text, categories and dates."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from skmls import MLSEnsembleClassifier, MLSEnsembleRegressor
from skmls.inputs.frames import learn_frame, read_frame
from tests.inputs.frames import draw

TOWNS = {"north": 0.0, "south": 2.0, "été": -1.0}


def houses(count, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "area": rng.uniform(1, 3, count),
            "town": rng.choice(list(TOWNS), count),
            "garden": rng.random(count) < 0.5,
            "sold": pd.Timestamp("2020-01-01")
            + pd.to_timedelta(rng.integers(900, size=count), "D"),
        }
    )
    return X, (X["area"] ** 2 + X["town"].map(TOWNS) + X["garden"]).to_numpy()


@pytest.fixture(scope="module")
def model():
    return MLSEnsembleRegressor().fit(*houses(80))


NEW, TRUTH = houses(30, seed=1)


def rmse(a, b):
    return np.sqrt(np.mean((np.asarray(a) - b) ** 2))


@pytest.mark.parametrize("seed", range(40))
def test_any_frame_gets_finite_predictions_and_is_left_unchanged(seed):
    X, y, more = draw(seed)
    before, count = X.copy(), len(y)
    if seed % 4 == 3 and count > 2:
        model = MLSEnsembleClassifier().fit(X[:count], np.arange(count) % 3, **more)
        assert_allclose(model.predict_proba(X).sum(axis=1), 1)
    else:
        model = MLSEnsembleRegressor().fit(X[:count], y, **more)
        assert np.isfinite(model.predict(X, return_std=True)).all()
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    assert_frame_equal(X, before)


def test_a_mixed_frame_is_learned(model):
    assert rmse(model.predict(NEW), TRUTH) < 0.05


SAME_TABLE = {
    "codes in another order": lambda X: X.astype(
        {"town": pd.CategoricalDtype([*TOWNS, "x"][::-1])}
    ),
    "objects": lambda X: X.astype(object),
    "nullable types": lambda X: X.convert_dtypes(),
    "Arrow types": lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    "written dates": lambda X: X.assign(sold=X["sold"].dt.strftime("%Y-%m-%d")),
    "nanoseconds in UTC": lambda X: X.assign(sold=X["sold"].dt.as_unit("ns").dt.tz_localize("UTC")),
    "Polars": pl.from_pandas,
    "Polars' categories": lambda X: pl.from_pandas(X).cast(
        {"town": pl.Categorical, "sold": pl.Date}
    ),
    "an Arrow table": lambda X: pa.Table.from_pandas(X, preserve_index=False),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_a_table_reads_the_same_in_any_container(form):
    X = NEW.mask(np.eye(30, 4, dtype=bool)).astype({"garden": "boolean"})
    expected, columns = learn_frame(X, "from_dtype")
    assert np.isnan(expected[:, :4]).sum() == 4
    assert_array_equal(read_frame(SAME_TABLE[form](X), columns), expected)
    if form != "codes in another order":
        assert_array_equal(learn_frame(SAME_TABLE[form](X), "from_dtype")[0], expected)


def test_a_polars_frame_and_an_array_give_the_same_model():
    X, y = houses(40)
    model = MLSEnsembleRegressor().fit(X, y)
    for convert in (pl.from_pandas, lambda table: table.to_numpy()):
        other = MLSEnsembleRegressor().fit(convert(X), y)
        assert_array_equal(other.predict(convert(NEW)), model.predict(NEW))


def test_arrows_and_polars_own_types_are_read():
    codes, days = pa.array([30, None, 10]).dictionary_encode(), pa.array([1, None, 3], pa.date32())
    texts = pa.array(["1.5", None, "0.5"]).dictionary_encode()
    table = pa.table([codes, texts, days, pa.array([60, None, 0], pa.time32("s"))], list("abcd"))
    expected = [[1, 1, 0, 60], [np.nan] * 4, [0, 0, 2 * 86_400, 0]]
    for X in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        assert_array_equal(learn_frame(X, "from_dtype")[0][:, :4], expected)
    polars = pl.from_arrow(table).drop("a")
    assert_array_equal(learn_frame(polars, "from_dtype")[0][:, :3], np.array(expected)[:, 1:])
    with pytest.raises(TypeError, match=r"LazyFrame.*collect\(\)"):
        learn_frame(polars.lazy(), "from_dtype")


@pytest.mark.parametrize("chosen", [["b"], [1], [False, True], pd.Index(["b"]), np.array([1])])
def test_categories_can_be_named(chosen):
    X = pd.DataFrame({"a": [5, 7, 9], "b": [30, 10, 30]})
    assert_array_equal(learn_frame(X, chosen)[0], [[5, 1], [7, 0], [9, 1]])


@pytest.mark.parametrize("chosen", ["town", ["nowhere"], [4], [-1], [True], [0.5], "auto"])
def test_a_wrong_choice_of_categories_is_refused(chosen):
    with pytest.raises(ValueError, match=r"categorical_features=.* is not valid"):
        MLSEnsembleRegressor(categorical_features=chosen).fit(NEW, TRUTH)


def test_a_date_is_split_by_its_own_clock():
    dates = pd.to_datetime(["2024-01-06 23:30", "2024-07-06 23:30"]).tz_localize("Asia/Tokyo")
    for X in (pd.DataFrame({"when": dates}), pl.from_pandas(pd.DataFrame({"when": dates}))):
        _, season, weekday, hour = learn_frame(X, "from_dtype")[0].T
        assert_allclose(season, [6 / 366, 188 / 366], atol=0.004)
        assert weekday[0] == weekday[1]
        assert_array_equal(hour, 23.5)


REFUSED = {
    "'area' of X contains infinity": NEW.assign(area=np.inf),
    "'area' of X holds the text 'big', but held numbers": NEW.assign(area="big"),
    "'area' of X holds dates, but held numbers": NEW.assign(area=NEW["sold"]),
    "'town' of X holds numbers, but held text": NEW.assign(town=1),
    "'town' of X holds dates, but held text": NEW.assign(town=NEW["sold"]),
    "'sold' of X holds numbers, but held dates": NEW.assign(sold=2020),
    "'sold' of X holds the text 'soon'": NEW.assign(sold="soon"),
    "same order": NEW[NEW.columns[::-1]],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_column_that_changed_is_named(model, cause):
    with pytest.raises(ValueError, match=cause):
        model.predict(REFUSED[cause])


@pytest.mark.parametrize(
    ("X", "y", "options", "cause"),
    [
        (NEW, np.append(TRUTH[1:], np.nan), {}, "y contains a missing value"),
        (NEW.assign(area=-np.inf), TRUTH, {}, "'area' of X contains infinity"),
        (NEW, TRUTH, {"categorical_features": None}, "'town' of X holds the text"),
        (NEW, TRUTH, {"period": 5}, "None for the category"),
        (NEW, TRUTH, {"robust_iter": -1}, "robust_iter=-1"),
    ],
)
def test_a_refused_fit_changes_nothing(model, X, y, options, cause):
    other = copy.deepcopy(model).set_params(**options)
    with pytest.raises(ValueError, match=cause):
        other.fit(X, y)
    assert_array_equal(other.predict(NEW), model.predict(NEW))


def test_a_new_level_and_a_newly_missing_value_get_an_average_prediction(model):
    each = np.array([model.predict(NEW.assign(town=town)) for town in TOWNS])
    for unknown in ("elsewhere", None):
        assert_allclose(model.predict(NEW.assign(town=unknown)), each.mean(axis=0), atol=0.4)
    assert rmse(model.predict(NEW.assign(area=np.nan)), TRUTH - NEW["area"] ** 2 + 13 / 3) < 1


@pytest.mark.parametrize("area", [-1e99, 1e9])
def test_an_absurd_value_gives_no_absurd_prediction(model, area):
    y = houses(80)[1]
    predicted = model.predict(NEW.assign(area=area))
    assert (np.abs(predicted - predicted.clip(y.min(), y.max())) <= np.ptp(y)).all()


def test_a_missing_value_is_imputed_from_a_related_column_and_may_itself_predict(rng):
    x = rng.normal(size=250)
    X = np.column_stack([x, x + rng.normal(0, 0.05, 250), rng.normal(size=(250, 2))])
    hidden = rng.random(250) < 0.3
    X[hidden, 2], y = np.nan, x + 3 * hidden
    model, queries = MLSEnsembleRegressor().fit(X[:200], y[:200]), X[200:].copy()
    queries[:, 0] = np.nan
    assert rmse(model.predict(queries), y[200:]) < 0.25


def test_a_date_has_a_trend_a_season_a_weekday_and_an_hour(rng):
    def truth(t):
        season, hour = np.sin(2 * np.pi * t.day_of_year / 365), np.cos(2 * np.pi * t.hour / 24)
        return np.asarray((t - start).days / 500 + season + (t.day_of_week == 6) + hour)

    start = pd.Timestamp("2020-01-01")
    past, future = (
        start + pd.to_timedelta(rng.integers(24 * first, 24 * last, 300), "h")
        for first, last in [(0, 1100), (1100, 1250)]
    )
    X, new = (pd.DataFrame({"when": t, "shop": "a"}) for t in (past, future))
    model = MLSEnsembleRegressor().fit(X, truth(past) + rng.normal(0, 0.1, 300))
    assert rmse(model.predict(new), truth(future)) < 0.1
