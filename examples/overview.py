"""A curve, a surface and a grid
=============================

Show in one picture what skmls does: smooth a curve, interpolate a surface, and fill a grid.

The first two data sets are simulated. The grid is matplotlib's sample of the Jacksboro fault.
"""


# %%
# Smooth a noisy curve
# --------------------
# ``MLSRegressor`` chooses its own degree and window.

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

from skmls import BSplineSmoother, InterpolatingMLS, MLSRegressor
from skmls.plot import CurveDisplay, SurfaceDisplay


def wave(x: np.ndarray) -> np.ndarray:
    """Return the curve behind the noisy data."""
    return np.sin(3 * np.pi * x) * np.exp(-1.5 * x)


rng = np.random.default_rng(0)
x = rng.random((150, 1))
curve = MLSRegressor().fit(x, wave(x[:, 0]) + rng.normal(0, 0.18, 150))


# %%
# Interpolate scattered points
# ----------------------------
# ``InterpolatingMLS`` passes through every value, so it suits data without noise.


def hills(points: np.ndarray) -> np.ndarray:
    """Return the surface behind the scattered data."""
    return np.sin(5 * points[:, 0]) * np.cos(4 * points[:, 1]) + points[:, 0]


sites = rng.random((120, 2))
surface = InterpolatingMLS().fit(sites, hills(sites))


# %%
# Fill a grid
# -----------
# ``fit_grid`` takes an array with its axes, and NaN marks a hole. Here half of the cells are lost.

with get_sample_data("jacksboro_fault_dem.npz") as sample:
    elevation = sample["elevation"][140:250, 130:250].astype(float)
axes = [np.arange(110), np.arange(120)]
damaged = np.where(rng.random(elevation.shape) < 0.5, np.nan, elevation)
filled = BSplineSmoother(spacing=2).fit_grid(axes, damaged).predict_grid(axes)


# %%
# Draw them
# ---------
# The displays draw a fit together with its data, and a curve with its 95 % band.

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(10.5, 3.6), layout="constrained")
CurveDisplay.from_estimator(curve, ax=left)
SurfaceDisplay.from_estimator(
    surface, ax=middle, colorbar=False, scatter_kw={"edgecolor": "k", "s": 22}
)
right.imshow(np.where(axes[1] < 60, damaged, filled), aspect="auto", interpolation="nearest")
for place, word in [(0.25, "before"), (0.75, "after")]:
    right.text(place, 0.05, word, ha="center", transform=right.transAxes, backgroundcolor="white")
for ax, title, model in [
    (left, "Smooth, with an error band", "MLSRegressor"),
    (middle, "Interpolate scattered points", "InterpolatingMLS"),
    (right, "Fill a grid with holes", "BSplineSmoother"),
]:
    ax.set(title=title, ylabel="", xticks=[], yticks=[])
    ax.set_xlabel(model, family="monospace", size="large")
named = sys.argv[1:] and not sys.argv[1].startswith("-")  # a path, not a notebook's option
figure.savefig(sys.argv[1] if named else "overview.png")
