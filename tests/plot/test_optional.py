import subprocess
import sys
from pathlib import Path

import pytest

import skmls
from skmls import plot


def test_importing_does_not_load_matplotlib():
    code = "import sys, skmls, skmls.plot; sys.exit('matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(skmls.__file__).parents[1])


@pytest.mark.parametrize("name", plot.__all__)
def test_missing_matplotlib_is_reported_with_the_remedy(monkeypatch, name):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        with pytest.raises(ImportError, match=r"needs matplotlib.*pip install matplotlib"):
            getattr(plot, name).from_estimator(skmls.MLSRegressor())
