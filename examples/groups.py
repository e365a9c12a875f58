"""A smooth for each group, with seaborn
=====================================

Simulated responses to a dose, by strain and by laboratory, on a log axis. Each group gets its own
curve and 95 % band.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import seaborn.objects as so

from skmls.seaborn import Smooth

parser = argparse.ArgumentParser()
parser.add_argument("output", nargs="?", default="groups.png", help="where to save the picture")
output = parser.parse_args().output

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
figure.savefig(output)
print(f"Saved {output}")
