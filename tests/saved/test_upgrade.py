"""Ensembles of version 1.1.0 give the answers that they gave, and every constant is pinned."""

import gzip
import json
import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from skmls.persistence import upgrade
from skmls.persistence.format import KIND
from tests.saved import legacy

ANSWERS = json.loads((legacy.FOLDER / "answers.json").read_text())
tables = cache(legacy.tables)


def load(name):
    return pickle.loads(gzip.decompress((legacy.FOLDER / f"{name}.pkl.gz").read_bytes()))


def check(name, model):
    found = legacy.answers(model, legacy.queries(name, tables()[name][0]))
    for key, expected in ANSWERS[name].items():
        assert_allclose(found[key], expected, rtol=1e-5, atol=1e-7, err_msg=key)


@pytest.mark.parametrize("name", ANSWERS)
def test_a_model_of_format_2_answers_as_it_did_also_when_saved_again(name):
    check(name, model := load(name))
    check(name, pickle.loads(pickle.dumps(model)))


@pytest.fixture(scope="module")
def upgraded():
    """Each model as it is saved again, under the true constants."""
    return {name: pickle.dumps(load(name)) for name in ANSWERS}


@pytest.mark.parametrize("constant", upgrade.CONSTANTS)
def test_changing_a_constant_of_format_2_changes_an_answer(constant, upgraded, monkeypatch):
    factor = {"nugget": 1000, "least_share": 0}.get(constant, 0.5)
    monkeypatch.setitem(upgrade.CONSTANTS, constant, factor * upgrade.CONSTANTS[constant])
    with pytest.raises(AssertionError):
        for name in sorted(ANSWERS, key=lambda name: name == "many_rows"):
            if pickle.dumps(model := load(name)) != upgraded[name]:  # else it lacks the constant
                check(name, model)


def test_the_frozen_models_hold_exactly_the_kinds_that_can_be_upgraded(monkeypatch):
    seen, convert = set(), upgrade._convert

    def recording(value):
        if isinstance(value, dict):
            seen.add(value[KIND])
        return convert(value)

    monkeypatch.setattr(upgrade, "_convert", recording)
    for name in ANSWERS:
        load(name)
    assert seen == set(upgrade.CONVERTERS)


def test_what_format_2_lacked_asks_for_a_refit():
    model, (X, y, *_) = load("counts"), tables()["counts"]
    calls = model.loo_predict, lambda: model.applicability(X), lambda: model.feature_importances_
    for call in calls:
        with pytest.raises(NotFittedError, match="Refit it"):
            call()
    assert list(model.feature_types_) == ["number"] * 4
    assert np.isfinite(model.fit(X[:30], y[:30]).applicability(X)).all()
    assert load("classes").get_params()["class_weight"] is None
