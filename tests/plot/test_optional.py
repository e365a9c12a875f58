import sys

import pytest

import skmls
from skmls import plot


@pytest.mark.parametrize("name", plot.__all__)
def test_missing_matplotlib_is_reported_with_the_remedy(monkeypatch, name):
    rows = [[[0.0]]] if name == "EffectDisplay" else []
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        with pytest.raises(ImportError, match=r"needs matplotlib.*pip install matplotlib"):
            getattr(plot, name).from_estimator(skmls.MLSRegressor(), *rows)
