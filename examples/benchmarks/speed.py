"""Time skmls beside its peers, and print Markdown tables.

    pip install ".[peers,plot]"
    python examples/benchmarks/speed.py [NAME ...] [--plot FILE]

Every time is the best of several turns, for fit plus predict, once the code is compiled.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cases
import numpy as np
from harness import duration, print_head, print_row, take_turns
from threadpoolctl import threadpool_limits

from skmls import LOESSRegressor


def compare(case: cases.Case) -> None:
    """Print each contender's time, memory and distance from the exact answer."""
    case.contenders[cases.OURS]()
    results = take_turns(case.contenders)
    for name, (seconds, megabytes, result) in results.items():
        error = "another method"
        if case.against_truth:
            error = f"RMSE {np.sqrt(np.mean((result - case.exact) ** 2)):.3g}"
        elif name not in case.other_methods:
            error = f"{np.abs(result[case.positions] - case.exact).max():.1e}"
        ratio = f"{seconds / results[cases.OURS].seconds:.2f}"
        title = case.title if name == cases.OURS else ""
        print_row(title, name, duration(seconds), ratio, f"{megabytes:.0f}", error)


def _sweep(title: str, functions: dict[str, Callable[[], object]]) -> None:
    """Print our time and memory as one setting changes."""
    results = take_turns(functions, rounds=5)
    first = next(iter(results.values()))
    for setting, (seconds, megabytes, _) in results.items():
        print_row(
            title, setting, duration(seconds), f"{seconds / first.seconds:.2f}", f"{megabytes:.0f}"
        )
        title = ""


def scaling(size: float) -> None:
    """Print how the cost follows the window's width, the rows, and a band."""
    print_head("case", "setting", "time", "ratio to the first", "peak MB")
    (X, y), (axes, Z) = cases.curve(int(1_000_000 * size)), cases.raster(int(1000 * size**0.5))
    spans = {f"span {s}": partial(cases.smooth_curve, X, y, s) for s in (0.05, 0.3, 0.9)}
    _sweep(f"line, {len(X):,} rows", spans)
    spacings = {f"spacing {s}": partial(cases.smooth_grid, axes, Z, s) for s in (2, 8, 64)}
    _sweep(f"grid, {len(Z):,} × {len(Z):,}", spacings)
    counts = [int(n * size) for n in (10**5, 10**6, 10**7)]
    _sweep(
        "line, span 0.3",
        {f"{n:,} rows": partial(cases.smooth_curve, *cases.curve(n)) for n in counts},
    )
    model, others = LOESSRegressor(0.3, degree=1), X[::-1] + 1e-6
    for title, queries in (("at the rows", X), ("at as many other points", others)):
        _sweep(
            f"line, {len(X):,} rows, {title}",
            {
                "`predict`": lambda queries=queries: model.fit(X, y).predict(queries),
                "`predict_interval`": lambda queries=queries: model.fit(X, y).predict_interval(
                    queries
                ),
            },
        )


def threads(size: float) -> None:
    """Print the time on two threads, beside the best possible: two separate runs at once."""
    print_head("case", "one thread", "two threads", "two runs at once", "share of the most")
    for name in cases.LARGE:
        case = cases.CASES[name](size)
        ours = case.contenders[cases.OURS]

        def side_by_side(ours: cases.Contender = ours) -> None:
            with ThreadPoolExecutor(2) as pool:
                list(pool.map(lambda _: ours(), range(2)))

        assert np.array_equal(ours(), ours(n_jobs=2))
        runs = {1: ours, 2: partial(ours, n_jobs=2), "both": side_by_side}
        one, two, both = (result.seconds for result in take_turns(runs, memory=False).values())
        print_row(case.title, *map(duration, (one, two, both)), f"{both / 2 / two:.2f}")


def plot(path: str, size: float) -> None:
    """Draw time against rows, for LOESS on one feature."""
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for label, function, largest in (
        ("skmls, exact", cases.smooth_curve, 7),
        (
            "statsmodels, approximate",
            partial(cases.statsmodels_curve, delta=0.1),
            7,
        ),
        ("statsmodels, exact", partial(cases.statsmodels_curve, delta=0.0), 4.5),
    ):
        counts = [max(int(n * size), 20) for n in 10 ** np.arange(2, largest + 0.1, 0.5)]
        results = take_turns(
            {n: partial(function, *cases.curve(n)) for n in counts}, 3, memory=False
        )
        ax.loglog(list(results), [r.seconds for r in results.values()], "o-", label=label)
    ax.set(xlabel="rows", ylabel="seconds", title="LOESS at every row: span 0.3, degree 1")
    ax.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    """Run the benchmarks that the command line names, or all."""
    studies = {"scaling": scaling, "threads": threads}
    every = [*cases.CASES, *studies]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="some of: " + ", ".join(every))
    parser.add_argument("--plot", metavar="FILE", help="also draw time against rows")
    parser.add_argument("--size", type=float, default=1.0, help="a factor on the number of rows")
    options = parser.parse_args()
    if unknown := set(options.names) - set(every):
        parser.error(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(every)}")
    names = options.names or every
    if set(names) & set(cases.CASES):
        print_head("case", "who", "time", "ratio to skmls", "peak MB", "largest error")
    with threadpool_limits(1):
        for name in sorted(names, key=every.index):
            if name in studies:
                studies[name](options.size)
            else:
                compare(cases.CASES[name](options.size))
        if options.plot:
            plot(options.plot, options.size)


if __name__ == "__main__":
    main()
