import pytest

from skmls.ensemble.learners import additive
from skmls.ensemble.learners.gp import training


@pytest.fixture
def hasty(monkeypatch):
    """Tune the members for tables in a few steps, where only the interface is tested."""
    monkeypatch.setattr(training, "LEAST_STEPS", 1)
    monkeypatch.setattr(additive, "ROUNDS", 2)
