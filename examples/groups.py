"""A smooth for each group, with seaborn
=====================================

Simulated responses to a dose, by strain and by laboratory, on a log axis. Each group gets its own
curve and 95 % band.
"""


# %%
# Simulate the experiment
# -----------------------
# Two laboratories test two strains. The resistant one needs a far larger dose for the same
# response.

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn.objects as so

from skmls.seaborn import Smooth

rng = np.random.default_rng(0)
table = pd.DataFrame(
    {
        "dose": 10 ** rng.uniform(-2, 2, 320),
        "strain": np.tile(["wild", "resistant"], 160),
        "laboratory": np.repeat(["North", "South"], 160),
    }
)
half = table["strain"].map({"wild": 0.3, "resistant": 5})
table["response"] = table["dose"] / (table["dose"] + half) + rng.normal(0, 0.1, 320)


# %%
# Add a smooth to the plot
# ------------------------
# ``Smooth`` is a statistic for seaborn's objects interface, like ``geom_smooth`` in ggplot2. It is
# fitted for each colour and facet, on the axis's own scale. With ``Line`` it draws the curve, and
# with ``Band`` the interval.

figure = plt.figure(figsize=(9, 3.6), layout="constrained")
(
    so.Plot(table, x="dose", y="response", color="strain")
    .facet("laboratory")
    .scale(x="log")
    .add(so.Dots(pointsize=3), legend=False)
    .add(so.Line(), Smooth())
    .add(so.Band(), Smooth())
    .layout(extent=(0, 0, 0.85, 1))
    .on(figure)
    .plot()
)
figure.legends[0].set_bbox_to_anchor((0.85, 0.55))
named = sys.argv[1:] and not sys.argv[1].startswith("-")  # a path, not a notebook's option
figure.savefig(sys.argv[1] if named else "groups.png")
