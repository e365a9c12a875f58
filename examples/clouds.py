"""Each pixel through cloud gaps, with xarray
==========================================

A simulated satellite sees a field's greenness every five days, where no cloud is in the way. One
call smooths every pixel's series, and fills its gaps.
"""


# %%
# Simulate a year of images
# -------------------------
# Each plot of land is greenest at its own time of year. Clouds hide about a third of the pixels,
# which become NaN.

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter

from skmls import MLSRegressor
from skmls.xarray import smooth

rng = np.random.default_rng(0)
dates = pd.date_range("2024-01-01", periods=70, freq="5D")
peak = np.kron(rng.uniform(120, 240, (6, 6)), np.ones((10, 10)))  # each plot has its own season
age = (dates.day_of_year.to_numpy()[:, None, None] - peak) / 55
truth = xr.DataArray(0.2 + 0.6 * np.exp(-(age**2)), {"time": dates}, ["time", "y", "x"])
cloudy = gaussian_filter(rng.normal(size=truth.shape), (0, 6, 6)) > 0.02
seen = (truth + rng.normal(0, 0.05, truth.shape)).where(~cloudy)


# %%
# Smooth along time
# -----------------
# Name the dimension to fit along. The result has the same dimensions and coordinates, and no holes.

filled = smooth(seen, MLSRegressor(), dim="time")


# %%
# Look under the clouds
# ---------------------
# No pixel borrows from its neighbours, so the edges of the plots stay sharp.

figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained", width_ratios=[1, 1, 1.7])
for ax, array, title in [(axes[0], seen, "Seen on 30 May"), (axes[1], filled, "Smoothed in time")]:
    ax.imshow(array.sel(time="2024-05-30"), vmin=0.1, vmax=0.9, cmap="YlGn")
    ax.set(title=title, xticks=[], yticks=[], facecolor="0.7")
axes[2].plot(dates, seen[:, 25, 25], ".", color="0.5", label="seen")
axes[2].plot(dates, truth[:, 25, 25], "k:", label="true")
axes[2].plot(dates, filled[:, 25, 25], label="smoothed")
axes[2].set(title="One pixel", ylabel="greenness")
axes[2].legend()
named = sys.argv[1:] and not sys.argv[1].startswith("-")  # a path, not a notebook's option
figure.savefig(sys.argv[1] if named else "clouds.png")
