"""Editors find each estimator's source, and pickles name only its public path."""

import ast
import copy
import inspect
import pickle
import pickletools

import pytest
from sklearn.base import clone

import skmls

pytestmark = pytest.mark.parametrize("name", skmls.__all__)


def test_inspect_finds_the_class(name):
    (definition,) = ast.parse(inspect.getsource(getattr(skmls, name))).body
    assert isinstance(definition, ast.ClassDef)
    assert definition.name == name


def test_a_pickle_names_only_the_public_class(name):
    model = getattr(skmls, name)()
    operations = pickletools.genops(pickle.dumps(model, protocol=3))
    assert [arg for code, arg, _ in operations if code.name == "GLOBAL"] == [f"skmls {name}"]
    for twin in (pickle.loads(pickle.dumps(model)), copy.copy(model), clone(model)):
        assert type(twin) is type(model)
