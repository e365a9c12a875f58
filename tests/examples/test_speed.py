"""The speed benchmark runs, and its exact contenders agree. Nothing here looks at a time."""

import importlib
import sys
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import Mock


def test_a_small_run_prints_exact_answers(tmp_path, monkeypatch, capsys):
    names = ["neighbours", "long_line", "wide", "look_ups", "blur_9", "band", "tol_wide"]
    names += ["line"] if find_spec("fastlowess") else []
    options = ["--size", "0.003", "--plot", str(tmp_path / "rows.png")]
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples" / "benchmarks")
    monkeypatch.setattr("harness.SECONDS_EACH", 0)
    monkeypatch.setattr("harness.gc", Mock())  # collecting only steadies the megabytes
    monkeypatch.setattr(sys, "argv", ["speed.py", *names, "scaling", *options])
    importlib.import_module("speed").main()
    rows = [line.strip("|").split("|") for line in capsys.readouterr().out.splitlines()]
    errors = [float(row[-1]) for row in rows if len(row) == 6 and row[1] == " skmls "]
    assert len(errors) == len(names)
    assert max(errors) < 1e-9
    assert (tmp_path / "rows.png").read_bytes().startswith(b"\x89PNG")
