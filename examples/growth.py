"""Growth curves as quantiles
==========================

Draw centile curves of body-mass index by age from one fit. The children are simulated: the spread
grows with age, and so does its skew.
"""


# %%
# Simulate the children
# ---------------------
# Since the data comes from a formula, the true centiles are known.

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import ndtri

from skmls import MLSEnsembleRegressor


def index(age: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Return the body-mass index of a child with this normal score."""
    median = 15 + 4 * age * np.exp(1 - age / 0.9) / 1.4 - 1.5 * np.exp(-4 * age) + age**2 / 60
    spread, skew = 1.1 + 0.08 * age, 0.05 + 0.016 * age
    return median + spread * np.expm1(skew * score) / skew


rng = np.random.default_rng(0)
age = 20 * rng.random(4000) ** 1.5
bmi = index(age, rng.normal(size=4000))


# %%
# Ask one fit for five quantiles
# ------------------------------
# The ensemble models the size and the skew of the noise along with the mean. Its quantiles never
# cross.

model = MLSEnsembleRegressor().fit(age[:, None], bmi)
ages, levels = np.linspace(0, 20, 400)[:, None], np.array([0.03, 0.15, 0.5, 0.85, 0.97])
centiles, truth = model.predict_quantiles(ages, levels), index(ages, ndtri(levels))


# %%
# Compare them with the truth
# ---------------------------
# The upper centiles move away from the median faster than the lower ones, as they should.

figure, ax = plt.subplots(figsize=(8, 4.2), layout="constrained")
ax.scatter(age, bmi, s=3, color="0.75", linewidth=0)
fitted = ax.plot(ages, centiles, color="C0")
true = ax.plot(ages, truth, "k--", linewidth=0.8)
for level, height in zip(levels, centiles[-1], strict=True):
    ax.text(20.2, height, f"{level:.0%}", color="C0", va="center")
ax.legend([fitted[0], true[0]], ["predict_quantiles", "truth"], loc="upper left", frameon=False)
ax.set(xlabel="age (years)", ylabel="body-mass index", xlim=(-0.3, 21.4), ylim=(10, 32))
named = sys.argv[1:] and not sys.argv[1].startswith("-")  # a path, not a notebook's option
figure.savefig(sys.argv[1] if named else "growth.png")
