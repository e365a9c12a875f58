"""Take each rule out of the search in turn, and print what that does to the errors and the time.

    SKMLS_DATA=FOLDER python examples/benchmarks/ablation.py [RULE ...]

Each rule is measured on the problems that it is meant for. A ratio above 1 means that it pays.
"""

import re
import sys
import time
from collections.abc import Iterator
from functools import cache, partial
from typing import Any
from unittest import mock

import numpy as np
import problems
import small_data
from accuracy import awkward_tables, noisy_plane
from harness import print_head, print_row
from problems import Problem
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from skmls import InterpolatingMLS, MLSRegressor


def odd_tables(seed: int) -> Iterator[Problem]:
    """Yield the awkward tables, a bowl in many features, and small noisy planes."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (500, 16))
    for name, points, truth in [
        *awkward_tables(),
        ("bowl", X, np.cos(1.5 * X[:, :12]).sum(axis=1)),
    ]:
        known = points[:350], truth[:350] + rng.normal(0, 0.2, 350)
        yield Problem(name, MLSRegressor(), known, (points[350:], truth[350:]), float)
    for draw in range(30):
        new = noisy_plane(100 + draw)
        yield Problem(f"plane {draw}", MLSRegressor(), noisy_plane(draw), new, float)


def short_tables(seed: int) -> Iterator[Problem]:
    """Yield look-up tables with three or four nodes along one axis."""
    rng = np.random.default_rng(seed)
    for at in range(10):
        X = problems.cells([np.linspace(0, 1, 14), np.linspace(0, 1, 3 + at % 2)])
        function, new = problems.smooth_function(rng, 2, at, 1.5), rng.random((200, 2))
        yield Problem("", InterpolatingMLS(), (X, function(X)), (new, function(new)), float)


def quiet_and_wild(seed: int) -> Iterator[Problem]:
    """Yield data with wild values, and with far less noise than neighbours differ by."""
    rng = np.random.default_rng(seed)
    for n_features in (1, 2, 3, 6):
        X = rng.uniform(size=(1000, n_features))
        truth = 5 * X[:, 0] * X[:, -1] + np.sin(5 * X[:, n_features // 2])
        y = truth[:500] + rng.normal(0, 0.003, 500)
        y[:25] += rng.uniform(0.3, 2, 25)
        yield Problem("", MLSRegressor(robust_iter=3), (X[:500], y), (X[500:], truth[500:]), float)


KINDS = {name: kind for name, (kind, _) in problems.KINDS.items()}
KINDS |= {kind.__name__: kind for kind in (odd_tables, short_tables, quiet_and_wild)}
KINDS |= {name: partial(kind, count=54) for name, kind in small_data.KINDS.items()}
PLANE_TABLES = "full_tables:^(12|8|6|30) × [0-9]+,"
TABLES = "numeric_tables:mpg|concrete|airfoil|qsar|bike|ozone|estate"
# A rule: what to replace in `skmls`, by what, and "kind:pattern" for each set of problems.
RULES: dict[str, tuple[str, Any, list[str]]] = {
    "near_probes": ("tuning.probes._SMALL", 0, ["noisy_curves:", "designs:"]),
    "far_probes": ("tuning.probes._CHANCE_SHARE", 2.0, ["maps:flight.*Reg", "long_gaps:"]),
    "separate": ("tuning.probes._SEPARATE", np.inf, ["separate_parts:^2 "]),
    "quadratic_pilot": ("tuning.pilot._MARGIN", -1e9, ["designs:"]),
    "quadratic": ("tuning.search._Search._or_quadratic", lambda _, best, __: best, ["designs:"]),
    "scans": ("tuning.replicates._LEAST_SHARE", 2.0, ["replicates:^[4-7]. "]),
    "short_axes": ("tuning.search._LONG_AXIS", 0, ["short_tables:"]),
    "groups": ("tuning.validator._STANDARD_ERRORS", 0.0, ["shared_errors:, [Ab]"]),
    "outlier_passes": ("inference.outliers._PASSES", 1, ["quiet_and_wild:"]),
    "prior": ("tuning.descent._PRECISIONS", (1e-3, 1e-3), ["numeric_tables:", "odd_tables:plane"]),
    "judging": ("tuning.learn.JUDGING", 1, [TABLES]),
    "fresh_start": (
        "tuning.learn.Learner._or_restart",
        lambda _, raised: raised,
        [PLANE_TABLES, "odd_tables:bowl"],
    ),
    "tiny_errors": ("tuning.descent._WORK_FACTOR", 1.0, ["full_tables:7 × 8"]),
    "plane": ("tuning.validator._GLOBAL_MARGIN", -1e9, ["odd_tables:plane|weak"]),
    "pruning": (
        "tuning.features.prune",
        lambda _, s, *a: np.flatnonzero(~s.recipe.ignored),
        ["odd_tables:200|bowl"],
    ),
    "pairs": ("tuning.features._interacting", lambda *_: set(), ["odd_tables:200"]),
    "replicates": ("tuning.table._REPLICATED", 2.0, ["odd_tables:distinct"]),
    "bulk": ("tuning.table._of_the_bulk", lambda units, *_: units, ["odd_tables:log-normal"]),
}


def measure(selection: str) -> tuple[list[float], float]:
    """Return the errors on some problems, and the seconds that they took."""
    name, pattern = selection.split(":")
    chosen = [problem for problem in KINDS[name](0) if re.search(pattern, problem.name)]
    start = time.process_time()
    return [problem.solve()[0] for problem in chosen], time.process_time() - start


def main() -> None:
    """Measure the rules that the command line names, or all."""
    if unknown := set(sys.argv[1:]) - set(RULES):
        sys.exit(f"Unknown rule {unknown.pop()!r}; choose from {', '.join(RULES)}.")
    whole = cache(measure)
    print_head("without", "problems", "error", "worst", "time")
    for rule in sys.argv[1:] or RULES:
        target, stand_in, selections = RULES[rule]
        errors, seconds = zip(*map(whole, selections), strict=True)
        with mock.patch(f"skmls.{target}", stand_in):
            others, their_seconds = zip(*map(measure, selections), strict=True)
        if len(ratios := np.concatenate(others) / np.concatenate(errors)):
            figures = gmean(ratios), ratios.max(), sum(their_seconds) / sum(seconds)
            print_row(rule, len(ratios), *(f"{figure:#.3g}" for figure in figures))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
