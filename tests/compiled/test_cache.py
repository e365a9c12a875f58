"""What is compiled, and when compiled code is used again."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import skmls

PACKAGE = Path(skmls.__file__).parent

SMALL_JOBS = """
import sys
import numpy as np
from sklearn.datasets import load_diabetes
from skmls import *
import skmls.plot

X, y = load_diabetes(return_X_y=True)
MLSRegressor().fit(X, y).predict(X)
LOESSRegressor(robust_iter=3).fit(X[:300, [2]], y[:300]).predict_interval(X[:, [2]])
InterpolatingMLS().fit(X[:400, [2, 8]], y[:400]).gradient(X[:, [2, 8]])
axes, rng = [range(80)] * 2, np.random.default_rng(0)
Z = np.where(rng.random((80, 80)) < 0.1, np.nan, rng.random((80, 80)))
BSplineSmoother().fit_grid(axes, Z).predict_grid(axes)
print([name for name in ("numba", "matplotlib", "dask") if name in sys.modules])
"""

CALLER = """
from skmls.compiled.callee import constant
from skmls.compiled.jit import entry

@entry
def call():
    return constant()
"""
CALLEE = """
from skmls.compiled.jit import inner

@inner
def constant():
    return {}
"""
CALL = "from skmls.compiled.caller import call; print(call(), len(call.stats.cache_hits))"


def run(code, folder, **variables):
    environment = os.environ | {"PYTHONPATH": str(folder), **variables}
    command = [sys.executable, "-B", "-c", code]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def test_small_jobs_import_neither_numba_nor_an_optional_extra():
    assert run(SMALL_JOBS, PACKAGE.parent) == "[]"


def test_an_edit_to_a_function_that_is_only_called_is_compiled_anew(tmp_path):
    folder = tmp_path / "skmls" / "compiled"
    shutil.copytree(PACKAGE / "compiled", folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(PACKAGE / "_typing.py", folder.parent)
    (folder.parent / "__init__.py").touch()
    (folder / "caller.py").write_text(CALLER)
    found = []
    for constant in (1, 1, 2):
        (folder / "callee.py").write_text(CALLEE.format(constant))
        os.utime(folder / "callee.py", (0, 0))  # an installer may give every release one date
        found.append(run(CALL, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache")))
    assert found == ["1 0", "1 1", "2 0"]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_all_that_is_compiled_is_in_the_sources_that_key_the_cache():
    for path in PACKAGE.rglob("*.py"):
        names = set(imports(path))
        if path.parent.name == "compiled":
            ours = {name for name in names if name.startswith("skmls")}
            assert all(name.startswith(("skmls.compiled", "skmls._typing")) for name in ours), path
        if path != PACKAGE / "compiled" / "jit.py":
            assert not any(name.startswith("numba") for name in names), path
