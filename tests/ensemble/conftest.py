import pytest

from skmls.ensemble import additive, metric


@pytest.fixture
def hasty(monkeypatch):
    """Tune the members for tables in a few steps, where only the interface is tested."""
    monkeypatch.setattr(metric, "_STEPS", 1)
    monkeypatch.setattr(additive, "_ROUNDS", 2)
