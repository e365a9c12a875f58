"""Trend and seasons from dates
============================

Find the trend, the seasons and the growth rate of CO₂ at Mauna Loa, from a column of dates.

The weekly record is C. D. Keeling and T. P. Whorf's (2004), in the copy that statsmodels ships.
"""


# %%
# Read the record
# ---------------
# The dates need no conversion, and the missing weeks need no filling.

import sys

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.dates import DateFormatter, MonthLocator, YearLocator
from statsmodels.datasets import co2

from skmls import MLSRegressor

record = co2.load_pandas().data.dropna().reset_index(names="date")
X, ppm = record[["date"]], record["co2"]
year = pd.Timedelta(days=365.25)


# %%
# Separate the trend from the seasons
# -----------------------------------
# A B-spline with knots a year apart averages the seasons away, except at the record's two ends. A
# fit with a period of one year then finds the seasons in what is left. Taking them out and fitting
# the trend again mends its ends.

trend = MLSRegressor(1, bandwidth=year, ridge=0).fit(X, ppm)
anomaly = ppm - trend.predict(X)
seasons = MLSRegressor(2, bandwidth="30D", period=year, ridge=0).fit(X, anomaly)
trend.fit(X, ppm - seasons.predict(X))

# %%
# Differentiate the trend
# -----------------------
# ``gradient`` is the exact slope of the fitted curve. Along a date, it is per second.

growth = trend.gradient(X)[:, 0] * year.total_seconds()


# %%
# Draw all three
# --------------
# The growth rate has about doubled over the record, and the seasons peak in May.

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
left.plot(X["date"], ppm, ".", color="0.6", markersize=2, label="weekly means")
left.plot(X["date"], trend.predict(X), label="trend")
left.set(title="CO₂ at Mauna Loa", ylabel="ppm")
left.legend(markerscale=3)
middle.plot(X["date"], growth)
middle.set(title="Growth rate of the trend", ylabel="ppm per year", ylim=(0, None))
for ax in (left, middle):
    ax.xaxis.set(major_locator=YearLocator(10), major_formatter=DateFormatter("%Y"))
days = pd.date_range("2000-01-01", "2000-12-31")
right.plot(days[0] + (X["date"] - days[0]) % year, anomaly, ".", color="0.6", markersize=2)
right.plot(days, seasons.predict_grid([days]))
right.set(title="The seasons, all years together", ylabel="ppm above the trend", xmargin=0)
right.xaxis.set(major_locator=MonthLocator(range(1, 13, 2)), major_formatter=DateFormatter("%b"))
named = sys.argv[1:] and not sys.argv[1].startswith("-")  # a path, not a notebook's option
figure.savefig(sys.argv[1] if named else "co2.png")
