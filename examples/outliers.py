"""Outliers in a series
====================

Smooth a simulated series with outliers, with and without robust reweighting.
"""


# %%
# Spoil some readings
# -------------------
# About one reading in eight is far too high.

import sys

import matplotlib.pyplot as plt
import numpy as np

from skmls import LOESSRegressor
from skmls.plot import CurveDisplay

rng = np.random.default_rng(0)
time = np.linspace(0, 10, 300)
truth = np.sin(time) + time / 5
readings = truth + rng.normal(0, 0.15, 300)
spoiled = rng.random(300) < 0.12
readings[spoiled] += rng.uniform(1.5, 5, spoiled.sum())


# %%
# Fit with and without reweighting
# --------------------------------
# Each robust round lowers the weight of the rows that the last fit missed by far. Three rounds are
# what R's ``family="symmetric"`` and statsmodels' ``lowess`` use.

plain = LOESSRegressor(span=0.3).fit(time[:, None], readings)
robust = LOESSRegressor(span=0.3, robust_iter=3).fit(time[:, None], readings)


# %%
# Compare the fits
# ----------------
# The outliers lift the plain fit around them. The robust one stays on the truth.

figure, ax = plt.subplots(figsize=(8, 3.8), layout="constrained")
ax.plot(time, truth, "k--", linewidth=1, zorder=3, label="truth")
CurveDisplay.from_estimator(robust, ax=ax, name="robust_iter=3, with its 95% band")
CurveDisplay.from_estimator(plain, ax=ax, name="robust_iter=0", band=None, show_data=False)
ax.set(xlabel="time", ylabel="reading")
ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
named = sys.argv[1:] and not sys.argv[1].startswith("-")  # a path, not a notebook's option
figure.savefig(sys.argv[1] if named else "outliers.png")
