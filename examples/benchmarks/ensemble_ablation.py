"""Take each member and rule out of the regressor in turn, and print what that does to its errors.

    SKMLS_DATA=FOLDER python examples/benchmarks/ensemble_ablation.py [--jobs N] [PART ...]

The cases are one fold of each real table and calibration, and some simulated tables and curves. A
ratio above 1 means that the part pays. Only the cases that a part changes are counted.
"""

import argparse
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import real_data
import simulated_tables
from beyond import CONFIDENCE, interval_score
from harness import print_head, print_row
from joblib import Parallel, delayed
from real_data import Split
from scipy.stats import gmean
from sklearn.metrics import root_mean_squared_error as rmse

from skmls import MLSEnsembleRegressor
from skmls.ensemble import policy
from skmls.ensemble.learners.gp.kernels import LAPLACE, MATERN

# Members are taken out by a word of their description.
MEMBERS = (
    *("mean", "Matérn", "Laplace", "additive", "ridge regression", "derivative", "adaptive ridge"),
    *("quadratic", "selected", "searched"),
)
# For each rule: what to replace in `skmls.ensemble`, and by what. These act after the learners.
LATER_RULES: dict[str, tuple[str, Any]] = {
    "local members": ("policy.local_columns", lambda *_: np.arange(0)),
    "P-splines": ("local_stack.fit_psplines", lambda *_: []),
    "gate": ("gating.nested_lattices", lambda *_: []),
    "shrinkage of the weights": ("stacking._SHRINKAGE", 0.0),
    "allowance for selection": ("stacking._CHOICES", 0.0),
    "conditional scale": ("uncertainty._candidates", lambda *_: []),
}
EARLIER_RULES: dict[str, tuple[str, Any]] = {
    "replicates": ("observations.drop_replicates", lambda data, _: (data, np.arange(len(data.y)))),
    "transforms of the target": ("policy.candidate_transforms", lambda _: []),
    "probes between runs": ("policy.allow_for_gaps", lambda members, *_: members),
    "cross-fitting": ("budgets.CROSS_FITTED_ROWS", 0),
    "rotation": ("learners.gp.kernels.MATERN", MATERN._replace(rotation=0.0)),
    "varying noise": ("learners.gp.kernels.MATERN", MATERN._replace(noise_slope=0.0)),
    "envelope": ("learners.gp.kernels.LAPLACE", LAPLACE._replace(envelope=0.0)),
    "one process up to 2,500 rows": ("budgets.EXACT_ROWS", 700),
}
PARTS = (*MEMBERS, *LATER_RULES, *EARLIER_RULES)


def cases() -> Iterator[tuple[Split, dict[str, Any]]]:
    """Yield each case, with the further arguments of its `fit`."""
    for name in real_data.TABLES:
        yield real_data.folds(*real_data.load(name, 1000))[0], {}
    for _, X, y in real_data.calibrations():
        yield real_data.folds(X, y)[0], {}
    for number in range(49):
        table = simulated_tables.draw(1, number, most_rows=600)
        yield Split(table.X, table.y, table.new_X, table.new_y), table.arguments
    rng = np.random.default_rng(0)
    x, X = rng.random((2000, 1)), rng.random((2000, 5))
    peak = 3 * x[:, 0] + 2 * np.exp(-(((x[:, 0] - 0.6) / 0.01) ** 2))
    for points, y in [(x, rng.normal(peak, 0.15)), (X, np.exp(X @ rng.normal(0, 0.5, 5)))]:
        yield real_data.hold_out(points, y, np.arange(2000) >= 800), {}


def measure(split: Split, arguments: dict[str, Any], parts: list[str]) -> dict[str, np.ndarray]:
    """Return the ratios of the error and of the interval score, without each part and with it."""

    def scores(*patches: AbstractContextManager[Any]) -> np.ndarray:
        with patches[0], patches[-1] if len(patches) > 1 else nullcontext():
            model = MLSEnsembleRegressor().fit(split.X, split.y, **arguments)
        ends, y = model.predict_interval(split.new_X, CONFIDENCE, "prediction"), split.new_y
        return np.array([rmse(y, model.predict(split.new_X)), interval_score(*ends, y)])

    def only(members: list[Any]) -> AbstractContextManager[Any]:
        return mock.patch.object(policy, "learn", return_value=members)

    def patch(target: str, value: Any) -> AbstractContextManager[Any]:
        return mock.patch(f"skmls.ensemble.{target}", value)

    learn, members, ratios = policy.learn, [], {}
    whole = scores(patch("policy.learn", lambda *given: members.extend(learn(*given)) or members))
    for part in parts:
        if part in EARLIER_RULES:
            ratios[part] = scores(patch(*EARLIER_RULES[part])) / whole
        elif part in LATER_RULES:
            ratios[part] = scores(only(members), patch(*LATER_RULES[part])) / whole
        elif len(kept := [m for m in members if part not in m.description]) < len(members):
            ratios[part] = scores(only(kept)) / whole
    return {part: ratio for part, ratio in ratios.items() if np.abs(ratio - 1).max() > 1e-6}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="; ".join(PARTS))
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"{unknown.pop()!r} is not one of: {'; '.join(PARTS)}")
    jobs = (delayed(measure)(*case, options.parts or list(PARTS)) for case in cases())
    print_head("Without", "Cases", "Error", "Worst", "Interval score", "Worst")
    for part, found in pd.DataFrame(Parallel(options.jobs)(jobs)).items():
        ratios = np.vstack(found.dropna())
        figures = np.column_stack([gmean(ratios), ratios.max(axis=0)]).ravel()
        print_row(part, len(ratios), *(f"{figure:.3f}" for figure in figures))
