"""What a large delta does
=======================

The interpolating weight's floor adds up over the sites, and flattens the fit between the sites.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

from skmls import InterpolatingMLS

parser = argparse.ArgumentParser()
parser.add_argument("output", nargs="?", default="delta.png", help="where to save the picture")
output = parser.parse_args().output

figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained", sharey=True)
x, misses = np.linspace(0, 1, 4001), {}
for ax, count in zip(axes, (11, 41), strict=True):
    sites, step = np.linspace(0, 1, count, retstep=True)
    values = np.sin(2 * np.pi * sites)
    ax.plot(sites, values, "o", color="0.2", markersize=4, zorder=3)
    for delta, colour in [(0.1, "C1"), (0, "C0")]:
        model = InterpolatingMLS(delta, degree=0, bandwidth=step, ridge=0).fit_grid([sites], values)
        fit = model.predict_grid([x])
        misses[count, delta] = miss = np.abs(fit - np.sin(2 * np.pi * x)).max()
        ax.plot(x, fit, color=colour, label=f"delta={delta}: off by up to {miss:.2f}")
    ax.set(title=f"A sine through {count} sites, degree 0", xlabel="x")
    ax.legend(loc="lower left")
figure.savefig(output)
print(f"Saved {output}")
