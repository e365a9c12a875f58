"""Time `skmls.xarray.smooth` beside `apply_ufunc` over statsmodels' `lowess`, on one thread.

The array holds 100 × 100 simulated pixels on 70 dates. Each has its own season, noise and gaps.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from harness import duration, print_head, print_row, take_turns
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
    """Smooth each pixel with `lowess`, at the dates that it has. Filling its gaps costs more."""
    days = ((array["time"] - array["time"][0]) / np.timedelta64(1, "D")).to_numpy()
    return xr.apply_ufunc(
        lambda y: lowess(y, days, frac=SPAN, it=rounds, is_sorted=True, return_sorted=False),
        array,
        input_core_dims=[["time"]],
        output_core_dims=[["time"]],
        vectorize=True,
    )


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=100, help="pixels along each side")
    truth, seen = simulate(parser.parse_args().side)
    jobs = {}
    for rounds in (0, 3):
        loess = LOESSRegressor(SPAN, degree=1, robust_iter=rounds)
        jobs["ours", rounds] = partial(smooth, seen, loess, dim="time")
        jobs["peer", rounds] = partial(by_statsmodels, seen, rounds)
    jobs["auto", 0] = partial(smooth, seen, MLSRegressor(), dim="time")
    results = {name: job() for name, job in jobs.items()}
    times = take_turns(jobs, rounds=2, memory=False)
    print_head("Fit", "skmls", "statsmodels", "Times as fast", "Largest difference", "RMSE")
    for name, label in [
        (("ours", 0), "LOESS"),
        (("ours", 3), "LOESS, 3 robust rounds"),
        (("auto", 0), "`MLSRegressor()`, beside the plain `lowess`"),
    ]:
        peer = "peer", name[1]
        ours, theirs = times[name].seconds, times[peer].seconds
        difference = float(abs(results[name] - results[peer]).max())
        print_row(
            label,
            duration(ours),
            duration(theirs),
            f"{theirs / ours:.1f}",
            f"{difference:.0e}" if name[0] == "ours" else "another fit",
            f"{float(((results[name] - truth) ** 2).mean()) ** 0.5:.4f}",
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
