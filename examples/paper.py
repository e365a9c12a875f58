"""The paper's three figures
=========================

Draw the curve, the interpolant and the surface of the paper that this library follows.

S. Nenov, "b-Spline Curves and Surfaces as a Minimization of Quadratic Operators", arXiv:1609.05313.
"""


# %%
# The curve
# ---------
# With a B-spline as its weight and a constant as its polynomial, moving least squares is the
# B-spline curve whose control points are the data.

import sys

import matplotlib.pyplot as plt
import numpy as np

from skmls import BSplineSmoother, InterpolatingMLS

knots = np.arange(11.0)
heights = np.exp(-(knots**2)) + 3 * np.exp(-((knots - 4) ** 2)) + 1.7 * np.exp(-((knots - 8) ** 2))
curve = BSplineSmoother(spacing="grid").fit_grid([knots], heights)

# %%
# The interpolant
# ---------------
# A change to that weight makes it infinite at each site, so that the fit passes through the data.

interpolant = InterpolatingMLS(0.1, degree=0, bandwidth=1, ridge=0).fit_grid([knots], heights)


# %%
# The surface
# -----------
# A product of two such weights gives the B-spline surface.

u, v = np.meshgrid(knots, knots, indexing="ij")
net = np.exp(-(u**2)) + 3 * np.exp(-((v - 1) ** 2)) + np.exp(-((u - 6) ** 2) - (v - 6) ** 2)
surface = BSplineSmoother(spacing="grid").fit_grid([knots, knots], net)


# %%
# The figures
# -----------
# The curve and the surface are drawn from 1 to 9, where every point has all four of its control
# points along each axis.

figure = plt.figure(figsize=(11, 3.5), layout="constrained")
inner, whole = np.linspace(1, 9, 161), np.linspace(0, 10, 1001)
panels = [
    ("The cubic B-spline curve", curve, inner),
    ("The interpolant, δ = 0.1", interpolant, whole),
]
for place, (title, model, x) in enumerate(panels, start=1):
    ax = figure.add_subplot(1, 3, place, title=title, xlabel="x")
    ax.plot(knots, heights, "o:", color="0.35", linewidth=1, label="control points")
    ax.plot(x, model.predict_grid([x]), linewidth=2, label="fit")
    ax.legend(fontsize="small")
ax = figure.add_subplot(1, 3, 3, projection="3d", xlabel="x", ylabel="y", zticks=[0, 1, 2])
mesh = np.meshgrid(inner, inner, indexing="ij")
ax.plot_surface(*mesh, surface.predict_grid([inner, inner]), cmap="viridis")
ax.set_title("The cubic B-spline surface")
ax.view_init(elev=28, azim=25)
ax.set_box_aspect(None, zoom=0.92)
named = sys.argv[1:] and not sys.argv[1].startswith("-")  # a path, not a notebook's option
figure.savefig(sys.argv[1] if named else "paper.png")
