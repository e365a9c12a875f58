"""A saved model loads in another process, and in every later release."""

import copy
import datetime
import io
import json
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skmls import LOESSRegressor, MLSRegressor
from skmls.engines.task import Task
from skmls.estimators import saving
from tests.models import DEFAULTS, each, sample
from tests.saved import make

HERE = Path(__file__).parent
NAMES = list(json.loads((HERE / "format_1" / "predictions.json").read_text()))
each_name = pytest.mark.parametrize("name", NAMES)

LOAD_ALL = """
import json, pickle, sys
from pathlib import Path
import joblib, skops.io
from tests.saved.make import read

public = ["MLSRegressor", "BSplineSmoother", "InterpolatingMLS", "LOESSRegressor"]
load = {
    ".pkl": lambda path: pickle.loads(path.read_bytes()),
    ".joblib": lambda path: joblib.load(path, mmap_mode="r"),
    ".skops": lambda path: skops.io.load(path, trusted=[f"skmls.{name}" for name in public]),
}
print(json.dumps({p.name: read(load[p.suffix](p)) for p in Path(sys.argv[1]).iterdir()}))
"""


@pytest.fixture(scope="module")
def models():
    return make.fit_cases()


def names_in(model):
    """Return the module and name of everything that a model's pickle imports."""
    found = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            found.add((module, name))
            return super().find_class(module, name)

    Listing(io.BytesIO(pickle.dumps(model))).load()
    return {f"{module}.{name}" for module, name in found if module.split(".")[0] != "numpy"}


def test_pickle_joblib_and_skops_give_the_same_model_in_a_new_process(models, tmp_path):
    expected = {}
    for name, model in models.items():
        (tmp_path / f"{name}.pkl").write_bytes(pickle.dumps(model))
        joblib.dump(model, tmp_path / f"{name}.joblib")
        skops.io.dump(model, tmp_path / f"{name}.skops")
        expected |= {f"{name}.{kind}": make.read(model) for kind in ("pkl", "joblib", "skops")}
    command = [sys.executable, "-c", LOAD_ALL, tmp_path]
    result = subprocess.run(command, cwd=HERE.parents[1], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout) == expected


@each_name
def test_every_method_works_on_a_memory_map(models, name, tmp_path):
    model = models[name]
    joblib.dump(model, tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    assert_array_equal(loaded.loo_predict(), model.loo_predict())
    assert type(loaded.loo_predict()) is np.ndarray
    assert make.read(pickle.loads(pickle.dumps(loaded))) == make.read(model)


@each_name
def test_a_pickle_names_only_the_public_class_and_keeps_every_attribute(models, name):
    model = models[name]
    before = pickle.dumps(model)
    assert names_in(model) == {f"skmls.{type(model).__name__}"}
    public = {key: value for key, value in vars(model).items() if key.endswith("_")}
    assert_equal({key: getattr(pickle.loads(before), key) for key in public}, public)
    make.read(model)  # which builds search structures
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    "period",
    [
        pd.Timedelta(days=7),
        datetime.timedelta(days=7),
        (pd.Timedelta(days=7),),
        pd.Series([pd.Timedelta(days=7)]),
        pd.to_timedelta(["7D"]),
        np.array([pd.Timedelta(days=7)]),
    ],
    ids=lambda period: type(period).__name__,
)
def test_parameters_are_saved_without_the_types_of_pandas(period):
    model, table = LOESSRegressor(period=period), make.dated(make.X)
    assert names_in(model) == {"skmls.LOESSRegressor"}
    loaded = skops.io.loads(skops.io.dumps(model), trusted=["skmls.LOESSRegressor"])
    assert make.read(loaded.fit(table, make.Y)) == make.read(model.fit(table, make.Y))


@each(DEFAULTS)
def test_requests_for_metadata_are_saved_as_plain_values(model):
    with config_context(enable_metadata_routing=True):
        model = clone(model).set_fit_request(sample_weight="w", groups=True)
        model.set_score_request(sample_weight=False)
    assert names_in(model) == {f"skmls.{type(model).__name__}"}
    routing = clone(pickle.loads(pickle.dumps(model))).get_metadata_routing()
    assert routing.fit.requests == {"sample_weight": "w", "groups": True}
    assert routing.score.requests == {"sample_weight": False}


@each(DEFAULTS)
def test_an_estimator_that_is_not_fitted_stays_so(model):
    loaded = pickle.loads(pickle.dumps(model))
    assert vars(loaded) == model.get_params()
    with pytest.raises(NotFittedError):
        loaded.predict([[0]])


def cauchy(s):
    return 1 / (1 + s**2)


@pytest.mark.parametrize("function", [{"kernel": cauchy}, {"basis": np.ones_like}])
def test_a_users_function_is_saved_with_the_model(function):
    X, y, queries = sample("plane")
    model = MLSRegressor(1, bandwidth=2, ridge=0, **function).fit(X, y)
    assert_array_equal(copy.deepcopy(model).predict(queries), model.predict(queries))


def test_a_newer_format_is_refused(monkeypatch):
    model = LOESSRegressor().fit(*sample("line")[:2])
    with monkeypatch.context() as patch:
        patch.setattr(saving, "FORMAT", 99)
        saved = pickle.dumps(model)
    with pytest.raises(ValueError, match=rf"format 99.*up to {saving.FORMAT}\. Upgrade skmls"):
        pickle.loads(saved)


@each_name
def test_format_1_still_loads_and_predicts_the_same(name):
    model = pickle.loads((HERE / "format_1" / f"{name}.pkl").read_bytes())
    expected = json.loads((HERE / "format_1" / "predictions.json").read_text())[name]
    found = make.read(model)
    if getattr(model, "robust_iter", 0):
        # Version 1.0.0 took a robust fit's errors from the plain fit's shape functions, unlike R.
        saved, points = model._model, model._queries(make.QUERIES[:, : model.n_features_in_])[0]
        ratio = [s.at_points(points, Task(variance=True)).variance for s in saved.smoothers]
        ratio /= saved.plain.at_points(points, Task(variance=True)).variance
        expected[1] = expected[1] * np.sqrt(ratio.T).reshape(np.shape(expected[1]))
    assert_allclose(found, expected, rtol=1e-9, atol=1e-11)
    assert clone(model).get_params().keys() == type(model)().get_params().keys()


@each_name
def test_the_layout_changes_only_with_the_formats_number(models, name):
    class Raw:
        """Stands in for an estimator, to show what was saved."""

    class Reading(pickle.Unpickler):
        def find_class(self, module, name):
            return Raw if module == "skmls" else super().find_class(module, name)

    def layout(saved):
        state = vars(Reading(io.BytesIO(saved)).load())
        private = {key for key in state if key.startswith("_")}
        return private, set(state["_model"]), set(state["_model"]["recipe"])

    committed = (HERE / f"format_{saving.FORMAT}" / f"{name}.pkl").read_bytes()
    assert layout(pickle.dumps(models[name])) == layout(committed)
