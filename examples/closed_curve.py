"""Closed B-spline curves
======================

Draw closed B-spline curves from control points: the points are y, and their index repeats.
"""


# %%
# Place the control points
# ------------------------
# A curve in the plane is a fit with two targets. The feature is each point's place in the sequence.

import sys

import matplotlib.pyplot as plt
import numpy as np

from skmls import BSplineSmoother

points = np.array(
    [[0, 0], [3, -1], [4, 1], [7, -1], [8, 3], [5, 2], [5, 5], [1, 5], [2, 2], [-1, 3]]
)
index, t = np.arange(len(points)), np.linspace(0, len(points), 501)


# %%
# Fit with a period
# -----------------
# With a period of ten, the first point follows the tenth, and the curve closes. The setting
# ``spacing="grid"`` puts a knot at each point.

curves = {}
for order in (3, 4, 8):
    model = BSplineSmoother(order, spacing="grid", period=len(points)).fit_grid([index], points)
    curves[order] = model.predict_grid([t])


# %%
# Compare the orders
# ------------------
# A higher order averages more points, so its curve is smoother and lies farther from the corners.

figure, ax = plt.subplots(figsize=(6.4, 3.4), layout="compressed")
ax.plot(*np.vstack([points, points[:1]]).T, "o:", color="0.35", label="control points")
for order, curve in curves.items():
    ax.plot(*curve.T, label=f"order={order}")
ax.set(title="Closed B-spline curves", aspect="equal")
ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
named = sys.argv[1:] and not sys.argv[1].startswith("-")  # a path, not a notebook's option
figure.savefig(sys.argv[1] if named else "closed_curve.png")
