import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from matplotlib import pyplot as plt

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Return a function that runs a script as from the command line, and gives its variables."""

    def run_script(name):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [f"{name}.py"])
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        assert plt.imread(f"{name}.png").std() > 0.05
        return SimpleNamespace(**variables)

    yield run_script
    plt.close("all")
