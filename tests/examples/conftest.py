import ast
import importlib
import json
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from matplotlib import pyplot as plt

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="session")
def from_docs():
    """Return a function that imports one of the site's own modules."""

    def load(name):
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(DOCS)
            return importlib.import_module(name)

    return load


@pytest.fixture
def run(from_docs, tmp_path, monkeypatch):
    """Return a function that runs an example's download, and gives its variables.

    It runs the notebook as a kernel would: cell by cell in an empty folder, with the kernel's
    arguments, no ``__file__``, and no way to import the other examples. The script must be the same
    program, so one run proves both.
    """

    def run_download(name):
        from_docs("downloads").write_downloads(name, tmp_path)
        notebook = json.loads((tmp_path / f"{name}.ipynb").read_text("utf-8"))
        cells = ["".join(c["source"]) for c in notebook["cells"] if c["cell_type"] == "code"]
        script = ast.parse((tmp_path / f"{name}.py").read_text("utf-8"))
        del script.body[0]  # its docstring
        assert ast.dump(script) == ast.dump(ast.parse("\n".join(cells)))
        assert 2 <= len(cells) < len(notebook["cells"]) - len(cells) + 1, "each step needs its text"

        (folder := tmp_path / "empty").mkdir()
        monkeypatch.chdir(folder)
        monkeypatch.setattr(sys, "argv", ["ipykernel_launcher.py", "-f", "kernel.json"])
        monkeypatch.setattr(sys, "path", [p for p in sys.path if Path(p).name != "examples"])
        for helper in ("laboratory", "lab_csv", "fuels"):
            monkeypatch.delitem(sys.modules, helper, raising=False)
        variables = {"__name__": "__main__"}
        for cell in cells:
            exec(compile(cell, f"{name}.ipynb", "exec"), variables)
        assert min(plt.imread(picture).std() for picture in folder.glob(f"{name}*.png")) > 0.05
        return SimpleNamespace(**variables)

    yield run_download
    plt.close("all")
