import pytest

from skmls.engines.scattered.engine import ScatteredEngine


@pytest.fixture
def rows_used(monkeypatch):
    """List the size of each batch of queries that reaches the scattered engine."""
    sizes, evaluate = [], ScatteredEngine.evaluate

    def counting(self, points, *rest):
        sizes.append(len(points))
        return evaluate(self, points, *rest)

    monkeypatch.setattr(ScatteredEngine, "evaluate", counting)
    return sizes
