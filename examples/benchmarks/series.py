"""Time `skmls.xarray.smooth` beside `apply_ufunc` over statsmodels' `lowess`, on one thread.

The array holds 100 × 100 simulated pixels on 70 dates. Each has its own season, noise and holes.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from harness import duration, print_head, print_row
from statsmodels.nonparametric.smoothers_lowess import lowess
from threadpoolctl import threadpool_limits

from skmls import LOESSRegressor, MLSRegressor
from skmls.xarray import smooth

SPAN, MISSING = 0.3, 0.3


def simulate(side: int) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the true seasons, and what a satellite sees of them between the clouds."""
    rng = np.random.default_rng(0)
    days = 5 * np.arange(70)[:, None, None]
    peak, width = rng.uniform(150, 220, (side, side)), rng.uniform(40, 80, (side, side))
    truth = xr.DataArray(
        0.2 + 0.6 * np.exp(-(((days - peak) / width) ** 2)),
        dims=["time", "y", "x"],
        coords={"time": pd.date_range("2024-01-01", periods=70, freq="5D")},
    )
    seen = truth + rng.normal(0, 0.04, truth.shape)
    return truth, seen.where(rng.random(truth.shape) > MISSING)


def by_statsmodels(array: xr.DataArray, rounds: int) -> xr.DataArray:
    """Smooth each pixel with `lowess`, at the dates that it has. Filling its holes costs more."""
    days = ((array["time"] - array["time"][0]) / np.timedelta64(1, "D")).to_numpy()
    return xr.apply_ufunc(
        lambda y: lowess(y, days, frac=SPAN, it=rounds, is_sorted=True, return_sorted=False),
        array,
        input_core_dims=[["time"]],
        output_core_dims=[["time"]],
        vectorize=True,
    )


def timed(function: Callable[..., xr.DataArray], *args: Any) -> tuple[float, xr.DataArray]:
    """Return the processor time of one call, and its result."""
    start = time.process_time()
    result = function(*args)
    return time.process_time() - start, result


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=100, help="pixels along each side")
    truth, seen = simulate(parser.parse_args().side)
    peers = {rounds: timed(by_statsmodels, seen, rounds) for rounds in (0, 3)}
    print_head("Fit", "skmls", "statsmodels", "Times as fast", "Largest difference", "RMSE")
    for label, estimator in [
        ("LOESS, degree 1", LOESSRegressor(SPAN, degree=1)),
        ("The same, with 3 robust rounds", LOESSRegressor(SPAN, degree=1, robust_iter=3)),
        ("`MLSRegressor()`, search included", MLSRegressor()),
    ]:
        ours, result = timed(partial(smooth, dim="time"), seen, estimator)
        theirs, expected = peers[estimator.robust_iter]
        difference = f"{float(abs(result - expected).max()):.0e}"
        print_row(
            label,
            duration(ours),
            duration(theirs),
            f"{theirs / ours:.0f}",
            difference if isinstance(estimator, LOESSRegressor) else "another fit",
            f"{float(((result - truth) ** 2).mean()) ** 0.5:.3f}",
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
