import pytest

from skmls.engines.scattered.rows import RowEngine
from tests.models import count_points, force


@pytest.fixture(scope="module", params=["numpy", "compiled"])
def path(request):
    """Run a module's tests on each side of the size from which loops are compiled."""
    with pytest.MonkeyPatch.context() as patch:
        force(patch, request.param)
        yield request.param


@pytest.fixture
def rows_used(monkeypatch):
    """List the size of each batch of queries that reaches the engine of the rows."""
    return count_points(monkeypatch, RowEngine, "evaluate")
