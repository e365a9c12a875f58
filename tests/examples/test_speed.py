"""The speed benchmark runs, and its exact contenders agree. Nothing here looks at a time."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "examples" / "benchmarks" / "speed.py"


def test_a_small_run_prints_exact_answers(tmp_path):
    names = ["neighbours", "long_line", "wide", "look_ups", "blur_9", "band", "tol_wide"]
    names += ["line"] if find_spec("fastlowess") else []
    options = ["--size", "0.01", "--plot", tmp_path / "rows.png"]
    command = [sys.executable, SCRIPT, *names, "scaling", *options]
    table = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = [line.strip("|").split("|") for line in table.splitlines()]
    errors = [float(row[-1]) for row in rows if len(row) == 6 and row[1] == " skmls "]
    assert len(errors) == len(names)
    assert max(errors) < 1e-9
    assert (tmp_path / "rows.png").read_bytes().startswith(b"\x89PNG")
