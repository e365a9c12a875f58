"""On simulated tables of every layout, the ensembles' claims hold on new rows."""

import importlib
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[2] / "examples" / "benchmarks"


@pytest.fixture
def honesty(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module("honesty")


def draw(honesty, number):
    """Return a quick table. With fewer rows, a sample is too often unlike its source."""
    return honesty.draw(1, number, most_rows=200, least_rows=80)


@pytest.mark.parametrize("number", range(35))
def test_the_claimed_error_and_the_coverage_hold(honesty, number):
    table = draw(honesty, number)
    if number < 21:
        result = honesty.judge_regressor(table)
    else:
        result = honesty.judge_classifier(table.as_classes(2 + number % 2))
    assert 0.5 < result["claim"] < 2
    assert result.get("coverage", 0.9) > 0.7
    # The benchmark lets a few tables in a hundred exceed 1.3. Here none may go far beyond it.
    assert result["peers"] < 1.4


@pytest.mark.parametrize("number", range(4))
def test_a_small_change_makes_a_small_difference(honesty, number):
    assert honesty.effect_of_change(draw(honesty, number), honesty.CHANGES[number]) < 0.3
