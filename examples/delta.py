"""What a large delta does
=======================

The interpolating weight's floor adds up over the sites, and flattens the fit between the sites.
"""

# %%
# Interpolate a sine
# ------------------
# The paper's interpolating weight gives every site, however far away, a weight of about ``delta``.
# Try its value of 0.1 and a value of 0, first with 11 sites and then with 41.

import sys

import matplotlib.pyplot as plt
import numpy as np

from skmls import InterpolatingMLS

x, fits = np.linspace(0, 1, 4001), {}
for count in (11, 41):
    sites, step = np.linspace(0, 1, count, retstep=True)
    for delta in (0.1, 0):
        model = InterpolatingMLS(delta, degree=0, bandwidth=step, ridge=0)
        fits[count, delta] = model.fit_grid([sites], np.sin(2 * np.pi * sites)).predict_grid([x])
misses = {case: np.abs(fit - np.sin(2 * np.pi * x)).max() for case, fit in fits.items()}

# %%
# More sites make it worse
# ------------------------
# Every curve passes through the data. Between the sites, the far ones together pull the fit towards
# their mean, and the more there are, the harder they pull. That is why the default,
# ``delta="auto"``, shrinks as the sites grow in number.

figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained", sharey=True)
for ax, count in zip(axes, (11, 41), strict=True):
    sites = np.linspace(0, 1, count)
    ax.plot(sites, np.sin(2 * np.pi * sites), "o", color="0.2", markersize=4, zorder=3)
    for delta, colour in [(0.1, "C1"), (0, "C0")]:
        label = f"delta={delta}: off by up to {misses[count, delta]:.2f}"
        ax.plot(x, fits[count, delta], color=colour, label=label)
    ax.set(title=f"A sine through {count} sites, degree 0", xlabel="x")
    ax.legend(loc="lower left")
named = sys.argv[1:] and not sys.argv[1].startswith("-")  # a path, not a notebook's option
figure.savefig(sys.argv[1] if named else "delta.png")
