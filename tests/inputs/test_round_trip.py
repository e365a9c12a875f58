"""A frame that is saved and read again, whole or one row at a time, is the same frame."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skmls import MLSEnsembleClassifier, MLSEnsembleRegressor
from skmls.inputs.frames import feature_types, learn_frame, read_frame
from tests.inputs.frames import draw

pytestmark = pytest.mark.filterwarnings("error:Column")


def through_csv(X, **options):
    text = io.StringIO(X.to_csv(index=False))
    return pd.read_csv(text, skip_blank_lines=False, **options)


@pytest.mark.parametrize("seed", range(30))
def test_any_frame_is_read_the_same_after_a_csv_file(seed):
    X = draw(seed)[0]
    expected, columns = learn_frame(X, "from_dtype")
    assert_allclose(read_frame(through_csv(X), columns), expected, rtol=1e-12)
    assert_allclose(read_frame(through_csv(X, dtype=str), columns), expected, rtol=1e-12)
    rows = [read_frame(through_csv(X[k : k + 1]), columns)[0] for k in range(3)]
    assert_allclose(rows, expected[:3], rtol=1e-12)


def laboratory(rng, count):
    X = pd.DataFrame(
        {
            "sulphur": rng.uniform(1, 9, count).round(2),
            "tank": rng.choice(["007", "012", "x"], count),
            "taken": pd.Timestamp("2024-01-01")
            + pd.to_timedelta(rng.integers(99, size=count), "D"),
        }
    )
    return X.mask(np.eye(count, 3, dtype=bool)), X["sulphur"] + (X["tank"] == "007")


@pytest.mark.parametrize("ensemble", [MLSEnsembleRegressor, MLSEnsembleClassifier])
def test_a_table_as_a_spreadsheet_saves_it_gives_the_same_predictions(ensemble, rng):
    X, y = laboratory(rng, 24)
    y, method = (y, "predict") if ensemble is MLSEnsembleRegressor else (y > 5, "predict_proba")
    text = X.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y", na_rep="?")
    model = ensemble().fit(pd.read_csv(io.StringIO(text), sep=";").replace({"tank": {"?": ""}}), y)
    assert list(model.feature_types_) == ["number", "category", "date"]
    expected, predict = getattr(ensemble().fit(X, y), method)(X), getattr(model, method)
    assert_allclose(predict(through_csv(X)), expected)
    for k, record in enumerate(json.loads(X[:6].to_json(orient="records", date_format="iso"))):
        assert_allclose(predict(pd.DataFrame([record]))[0], expected[k], rtol=1e-6)
        assert_allclose(predict(through_csv(X[k : k + 1]))[0], expected[k], rtol=1e-6)


def test_the_columns_of_real_tables_are_read_as_pandas_reads_them(real_data):
    path = real_data("tables/ames.csv")
    expected, columns = learn_frame(pd.read_csv(path), "from_dtype")
    assert set(feature_types(columns)) == {"number", "category"}
    assert_allclose(read_frame(pd.read_csv(path, dtype=str), columns), expected)
