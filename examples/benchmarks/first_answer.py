"""Time whole processes, from an empty cache, beside one that only imports scikit-learn.

python examples/benchmarks/first_answer.py [--rounds N]
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time

from harness import duration, print_head, print_row

IMPORTS = "import sklearn.datasets as datasets, sklearn.neighbors"
START = f"{IMPORTS}, numpy as np; from skmls import *; rng = np.random.default_rng(0)"
CURVE = "X = rng.random(({}, 1)); y = np.sin(9 * X[:, 0]) + rng.normal(0, 0.3, len(X))"
PLANE = "X = rng.random(({}, 2)); y = np.sin(6 * X[:, 0]) * np.cos(4 * X[:, 1])"
RASTER = (
    "axes = [np.arange({0})] * 2; Z = np.sin(np.add.outer(*axes) / 20) + rng.random(({0}, {0})); "
    "Z[rng.random(Z.shape) < 0.1] = np.nan; BSplineSmoother().fit_grid(axes, Z).predict_grid(axes)"
)
DIABETES = "X, y = datasets.load_diabetes(return_X_y=True)"
JOBS = {
    "`MLSRegressor()` on the diabetes table": [DIABETES, "MLSRegressor().fit(X, y).predict(X)"],
    "a robust LOESS of 300 points, with its band": [
        CURVE.format(300),
        "LOESSRegressor(robust_iter=3).fit(X, y).predict_interval(X)",
    ],
    "`InterpolatingMLS()` on 400 points in a plane": [
        PLANE.format(400),
        "InterpolatingMLS().fit(X, y).predict(rng.random((1000, 2)))",
    ],
    "`BSplineSmoother()` on an 80 × 80 grid with holes": [RASTER.format(80)],
    "`MLSEnsembleRegressor()` on the diabetes table": [
        DIABETES,
        "MLSEnsembleRegressor().fit(X, y).predict(X)",
    ],
    "`MLSRegressor()` on 5,000 rows of 8 features": [
        "X, y = datasets.make_friedman1(5000, 8, noise=1, random_state=0)",
        "MLSRegressor().fit(X, y).predict(X)",
    ],
    "LOESS on a million rows": [CURVE.format(10**6), "LOESSRegressor().fit(X, y).predict(X)"],
    "200,000 points in a plane, 30 neighbours": [
        PLANE.format(200_000),
        "MLSRegressor(2, n_neighbors=30, scale=None, ridge=0).fit(X, y).predict(X)",
    ],
    "`BSplineSmoother()` on a 1,000 × 1,000 raster with holes": [RASTER.format(1000)],
}


def seconds(code: str, cache: str) -> float:
    """Return how long a new process takes to run `code`."""
    start, environment = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], env=environment, check=True)
    return time.perf_counter() - start


def main() -> None:
    """Print each job's median time with a cold and a warm cache, as a ratio to the import time."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=3)
    rounds = parser.parse_args().rounds
    print_head("job", "first time", "ratio to the imports", "second time, ratio")
    for name, lines in JOBS.items():
        turns, code = [], "; ".join([START, *lines])
        for _ in range(rounds):
            with tempfile.TemporaryDirectory() as cache:
                turns.append([seconds(program, cache) for program in (IMPORTS, code, code)])
        imports, first, second = map(statistics.median, zip(*turns, strict=True))
        print_row(name, duration(first), f"{first / imports:.1f}", f"{second / imports:.1f}")


if __name__ == "__main__":
    main()
