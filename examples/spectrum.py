"""Sharp peaks on a smooth background
==================================

Smooth a simulated spectrum of counts. One fixed window, even the best, both blunts the peaks and
leaves the background rough. The ensemble's windows change from place to place.
"""


# %%
# Simulate the counts
# -------------------
# Three narrow peaks and a wide one stand on a smooth background, with Poisson noise.

import sys

import matplotlib.pyplot as plt
import numpy as np

from skmls import MLSEnsembleRegressor, MLSRegressor
from skmls.plot import CurveDisplay

angle = np.linspace(20, 60, 2000)
truth = 25 + 40 * np.exp(-(((angle - 30) / 12) ** 2))
for centre, height, width in [(27, 110, 0.12), (35.5, 220, 0.15), (44, 40, 1.2), (53, 90, 0.12)]:
    truth += height * np.exp(-(((angle - centre) / width) ** 2))
counts = np.random.default_rng(0).poisson(truth)


# %%
# Fit one window, and the ensemble
# --------------------------------
# ``MLSRegressor`` chooses one number of neighbours for the whole curve. The ensemble weighs narrow
# and wide windows differently at each place.

models = {"one window": MLSRegressor(), "the ensemble": MLSEnsembleRegressor()}
errors = {}
for name, model in models.items():
    model.fit(angle[:, None], counts)
    errors[name] = np.sqrt(np.mean((model.predict(angle[:, None]) - truth) ** 2))


# %%
# Compare the curves
# ------------------
# Look at the background between the peaks, and at the peaks' heights.

figure, axes = plt.subplots(2, figsize=(8, 5.5), sharex=True, sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    label = f"{name}: RMSE {errors[name]:.1f}"
    CurveDisplay.from_estimator(model, ax=ax, name=label, grid_resolution=2000)
    ax.set(xlabel="angle (degrees)", ylabel="counts")
    ax.label_outer()
named = sys.argv[1:] and not sys.argv[1].startswith("-")  # a path, not a notebook's option
figure.savefig(sys.argv[1] if named else "spectrum.png")
