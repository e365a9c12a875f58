"""A saved ensemble loads by any means, and in every later release."""

import json
import pickle
from pathlib import Path

import joblib
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_equal

from skmls import MLSEnsembleRegressor
from skmls.persistence import format as saved_format
from tests.saved import ensembles
from tests.saved.test_saving import names_in

FOLDERS = sorted(index.parent for index in Path(__file__).parent.glob("*/ensembles.json"))


@pytest.fixture(scope="module")
def models():
    return ensembles.fit_cases()


def test_a_pickle_names_only_the_public_class_and_keeps_every_attribute(models):
    for model in models.values():
        before, public = pickle.dumps(model), [key for key in vars(model) if key.endswith("_")]
        assert names_in(model) == {f"skmls.{type(model).__name__}"}
        loaded = pickle.loads(before)
        assert_equal(*([getattr(m, key) for key in public] for m in (loaded, model)))
        assert ensembles.read(loaded) == ensembles.read(model)
        assert pickle.dumps(model) == before


def test_a_memory_map_and_skops_give_the_same_model(models, tmp_path):
    for name, model in models.items():
        joblib.dump(model, tmp_path / name)
        trusted = [f"skmls.{type(model).__name__}"]
        mapped = joblib.load(tmp_path / name, mmap_mode="r")
        for loaded in (mapped, skops.io.loads(skops.io.dumps(model), trusted=trusted)):
            assert_allclose(ensembles.read(loaded), ensembles.read(model), rtol=1e-10)


def test_parameters_are_saved_without_the_types_of_pandas():
    model = MLSEnsembleRegressor(categorical_features=pd.Index(["a"]), period=pd.Timedelta(days=7))
    assert names_in(model) == {"skmls.MLSEnsembleRegressor"}


def test_a_part_from_a_later_release_is_refused(models, monkeypatch):
    saved = pickle.dumps(models["ensemble_table"])
    monkeypatch.delitem(saved_format.KINDS, "imputer")
    with pytest.raises(ValueError, match="'imputer' from a later version"):
        pickle.loads(saved)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_released_models_still_load_and_predict_the_same(folder):
    for name, expected in json.loads((folder / "ensembles.json").read_text()).items():
        model = pickle.loads((folder / f"{name}.pkl").read_bytes())
        assert_allclose(ensembles.read(model), expected, rtol=1e-6, atol=1e-8)


def test_every_kind_of_part_is_in_the_cases_that_are_frozen(models):
    parts = (
        part for model in models.values() for part in model.__getstate__()["_predictors"]["parts"]
    )
    assert {part[saved_format.KIND] for part in parts} == set(saved_format.KINDS)


def test_each_array_is_saved_once(models):
    for model in models.values():
        arrays = model.__getstate__()["_predictors"]["arrays"]
        assert len({(a.shape, a.dtype.str, a.tobytes()) for a in arrays}) == len(arrays)
