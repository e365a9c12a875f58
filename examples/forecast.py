"""A forecast with honest intervals
================================

Forecast CO₂ from a column of dates, with intervals that widen as the data is left behind.

The weekly record from Mauna Loa is C. D. Keeling and T. P. Whorf's (2004), in the copy that
statsmodels ships.
"""

# %%
# Hold back the future
# --------------------
# A random split would only test how well a model fills in between known months. To test a forecast,
# fit to the past and predict what came after. The ensemble takes the dates as they are, and looks
# for a trend and for seasons in them.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from statsmodels.datasets import co2

from skmls import MLSEnsembleRegressor

record = co2.load_pandas().data.resample("MS").mean().dropna().reset_index(names="date")
past, future = record[record["date"] < "1994"], record[record["date"] >= "1994"]

model = MLSEnsembleRegressor().fit(past[["date"]], past["co2"])
lower, upper = model.predict_interval(future[["date"]], 0.9, kind="prediction")
forecasts = {"MLS ensemble": (lower, model.predict(future[["date"]]), upper)}

# %%
# Ask boosting for the same
# -------------------------
# Boosting needs the year and the month as numbers, and one fit for each quantile. Its trees cannot
# continue a trend, and nothing tells it that the future lies outside its data. A forecaster
# would remove the trend by hand first; here neither model gets any help.


def calendar(table: pd.DataFrame) -> np.ndarray:
    """Return each row's year and month."""
    return np.column_stack([table["date"].dt.year, table["date"].dt.month])


forecasts["boosting"] = tuple(
    HistGradientBoostingRegressor(loss="quantile", quantile=level)
    .fit(calendar(past), past["co2"])
    .predict(calendar(future))
    for level in (0.05, 0.5, 0.95)
)

# %%
# Count what the intervals hold
# -----------------------------
# A 90 % interval should hold nine months in ten. One forecast is a single trial, though, since its
# months err together: an honest interval may hold them all, or miss a long run of them.

recent, coverage = record[record["date"] >= "1988"], {}
figure, axes = plt.subplots(1, 2, figsize=(10.5, 3.8), sharey=True, layout="constrained")
for ax, (name, (low, middle, high)) in zip(axes, forecasts.items(), strict=True):
    coverage[name] = future["co2"].between(low, high).mean()
    error = np.sqrt(np.mean((middle - future["co2"]) ** 2))
    print(
        f"{name}: RMSE {error:.1f} ppm, and the interval holds {coverage[name]:.0%} of the months"
    )
    ax.plot(recent["date"], recent["co2"], ".", color="0.3", markersize=3, label="measured")
    ax.plot(future["date"], middle, label="forecast")
    ax.fill_between(future["date"], low, high, alpha=0.25, linewidth=0, label="90% interval")
    ax.axvline(future["date"].min(), color="0.6", linestyle=":")
    ax.set_title(f"{name}: {coverage[name]:.0%} inside")
axes[0].set_ylabel("CO₂ (ppm)")
axes[0].legend(loc="upper left")
figure.savefig("forecast.png")

# %%
# See the doubt grow
# ------------------
# ``validation_rmse_`` is the error among the training rows, and says little about a forecast. The
# interval is the thing to read. It cannot foresee a change of regime that the past did not show.

widths = pd.Series(upper - lower).groupby(future["date"].dt.year.to_numpy()).mean()
print(f"validation_rmse_: {model.validation_rmse_:.2f} ppm")
print("Mean width of the interval, in ppm")
print(widths.round(1).to_string())
