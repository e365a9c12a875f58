"""Holes in an elevation grid
==========================

Fill holes in an elevation grid, and compare with the heights that were cut out.

The grid is matplotlib's sample of the Jacksboro fault, Tennessee.
"""


# %%
# Damage the grid
# ---------------
# Lose three cells in ten at random, a few scan lines, and a dozen round patches. A hole is a NaN.

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cbook import get_sample_data

from skmls import InterpolatingMLS

with get_sample_data("jacksboro_fault_dem.npz") as sample:
    truth = sample["elevation"][120:280, 120:280].astype(float)
axes = [np.arange(160), np.arange(160)]

rng = np.random.default_rng(0)
holes = rng.random(truth.shape) < 0.3
holes[20::40] = holes[21::40] = True
for row, column in rng.integers(10, 150, size=(12, 2)):
    holes |= np.hypot(axes[0][:, None] - row, axes[1] - column) < 6
damaged = np.where(holes, np.nan, truth)


# %%
# Fill it
# -------
# An interpolant keeps the known cells. Its window of nearest neighbours is small among scattered
# holes, and reaches across a patch.

filled = InterpolatingMLS().fit_grid(axes, damaged).predict_grid(axes)
rmse = np.sqrt(np.mean((filled - truth)[holes] ** 2))


# %%
# See where it errs
# -----------------
# The scattered holes are filled closely. The large errors lie in the patches, which hid whole
# ridges and valleys.

figure, panels = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
heights = {"cmap": "viridis", "vmin": truth.min(), "vmax": truth.max(), "interpolation": "nearest"}
panels[0].imshow(damaged, **heights)
figure.colorbar(panels[1].imshow(filled, **heights), label="elevation (m)", shrink=0.85)
errors = panels[2].imshow(filled - truth, cmap="RdBu_r", vmin=-60, vmax=60)
figure.colorbar(errors, label="filled − true (m)", shrink=0.85, extend="both")
titles = [f"{holes.mean():.0%} of the cells missing", "Filled", f"RMSE in the holes: {rmse:.0f} m"]
for ax, title in zip(panels, titles, strict=True):
    ax.set(title=title, xticks=[], yticks=[])
named = sys.argv[1:] and not sys.argv[1].startswith("-")  # a path, not a notebook's option
figure.savefig(sys.argv[1] if named else "holes.png")
