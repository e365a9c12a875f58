"""Cetane numbers from a table
===========================

Predict how readily a fuel ignites from its chemistry, and find out how far to trust the answer.

The 497 compounds, blends and real fuels were collected by A. G. Abdul Jameel, V. C. O. van
Oudenhoven, N. Naser, A.-H. Emwas, X. Gao and S. M. Sarathy at KAUST (doi 10.4271/04-14-02-0005).
They publish them at https://github.com/vcovo/dcn-prediction under the MIT licence.

In a clone, ``python examples/cetane.py --help`` tells how to use your own laboratory's files.
"""

# %%
# The fuels
# ---------
# Each fuel is described by the weight of eight functional groups, its molecular weight and its
# branching index. The target is the derived cetane number, which takes an ignition test to measure.

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.metrics import PredictionErrorDisplay
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmls import MLSEnsembleRegressor
from skmls.plot import EffectDisplay

# Only in a clone: any arguments are for the command line that reads a laboratory's files.
if sys.argv[1:]:
    from laboratory import main

    sys.exit(main())

fuels = pd.read_csv(Path(__file__).parent / "data/dcn_kaust.csv", index_col="Name")
fuels.index = [" ".join(name.split()) for name in fuels.index]  # some names hold a line break
X, y = fuels.drop(columns=["split", "DCN"]), fuels["DCN"]
print(f"{len(fuels)} real fuels, from Abdul Jameel and others (KAUST), with {X.shape[1]} columns")

# %%
# Compare with a line and boosting
# --------------------------------
# No model is tuned by hand. A rival counts as tied with the best if it is behind by less than twice
# the standard error of their difference, taken fuel by fuel. The ensemble wins clearly.

models = {
    "MLS ensemble": MLSEnsembleRegressor(),
    "linear fit": make_pipeline(StandardScaler(), RidgeCV()),
    "boosting": HistGradientBoostingRegressor(),
}
folds = KFold(5, shuffle=True, random_state=0)
errors = pd.DataFrame(
    {name: np.abs(cross_val_predict(model, X, y, cv=folds) - y) for name, model in models.items()}
)
scores = pd.DataFrame(
    {"mean absolute": errors.mean(), "root mean square": errors.pow(2).mean() ** 0.5}
)
print("\nError in cetane numbers, by 5-fold cross-validation")
print(scores.to_string(float_format="{:.2f}".format))

best = errors.mean().idxmin()
behind = errors.drop(columns=best).sub(errors[best], axis=0)
tied = behind.columns[behind.mean() <= 2 * behind.sem()]
print(f"Best: {best}. Within chance of it: {', '.join(tied) or 'none'}.")

# %%
# Compare with the paper
# ----------------------
# The authors tested on 75 of the fuels, and averaged ten neural networks that they had tuned for
# this table. The test fuels are easier than the rest, so every error is smaller here. The
# networks win, and the ensemble comes second with no tuning.

test = fuels["split"] == "test"
on_split = pd.Series({"the paper's ten networks": 0.91})
for name, model in models.items():
    model.fit(X[~test], y[~test])
    on_split[name] = np.abs(model.predict(X[test]) - y[test]).mean()
print(f"\nMean absolute error on the paper's {test.sum()} test fuels")
print(on_split.sort_values().to_string(float_format="{:.2f}".format))
print(f"Best: {on_split.idxmin()}.")

# %%
# Predict new fuels
# -----------------
# The ensemble has not seen those 75 fuels, so they can stand for new ones. Each prediction comes
# with an interval, and with its ``applicability``, which is below 0.05 for a fuel unlike those that
# the model knows. The last row is a mistake: ethanol, with fractions in place of percentages.

ensemble = models["MLS ensemble"]
new = X.loc[["2-methylheptane", "1-hexadecene", "Face A gasoline", "ethanol"]]
new.loc["ethanol, in wrong units"] = new.loc["ethanol"] / np.where(
    X.columns.str.contains("%"), 100, 1
)

report = pd.DataFrame({"measured": y[test].reindex(new.index), "predicted": ensemble.predict(new)})
report["from"], report["to"] = ensemble.predict_interval(new, 0.9, kind="prediction")
report = report.round(1).assign(applicability=ensemble.applicability(new).round(3))
report["note"] = np.where(report["applicability"] < 0.05, "do not trust", "")
print("\nNew fuels, with 90% intervals")
print(report.to_string(na_rep=""))

lower, upper = ensemble.predict_interval(X[test], 0.9, kind="prediction")
covered = y[test].between(lower, upper)
print(f"Such intervals hold {covered.sum()} of the {test.sum()} test fuels ({covered.mean():.0%}).")

# %%
# Find the suspect samples
# ------------------------
# Now fit to all the fuels. ``loo_predict`` gives each one's prediction from the others, at no extra
# cost. A large miss is either a wrong measurement or chemistry that the other fuels do not teach.
# A low applicability points to the second; otherwise, the value is worth checking.

final = MLSEnsembleRegressor().fit(X, y)
left_out = pd.DataFrame({"measured": y, "predicted": final.loo_predict()})
left_out["miss"] = left_out["predicted"] - left_out["measured"]
left_out = left_out.round(1).assign(applicability=final.applicability(X).round(3))
suspects = left_out.sort_values("miss", key=np.abs, ascending=False).head(6)
print("\nSuspect samples: the largest misses when each fuel is left out")
print(suspects.to_string())

# Only in a clone: the numbers above need no matplotlib.
try:
    import matplotlib  # noqa: F401
except ImportError:
    print("\nFor the two pictures, install matplotlib: python -m pip install matplotlib")
    sys.exit()

# %%
# scikit-learn's own display draws the plot that every calibration report has.

display = PredictionErrorDisplay.from_predictions(
    y, left_out["predicted"], kind="actual_vs_predicted", scatter_kwargs={"s": 14, "alpha": 0.6}
)
display.ax_.set(xlabel="predicted without the fuel", ylabel="measured", title="Cetane number")
display.ax_.set(xticks=range(0, 141, 20), yticks=range(0, 141, 20))
display.figure_.set(size_inches=(5, 4.6), layout_engine="constrained")
for name, fuel in suspects.head(2).iterrows():
    place = fuel["predicted"], fuel["measured"]
    display.ax_.annotate(name, place, (0, -13), textcoords="offset points", ha="center")
display.figure_.savefig("cetane_left_out.png")

# %%
# See what matters, and how
# -------------------------
# Each panel shows how the prediction changes with one column, in cetane numbers. Long chains of CH₂
# groups and ether groups make a fuel ignite sooner. Alcohol groups and branching delay it.

effects = EffectDisplay.from_estimator(final, X)
effects.figure_.savefig("cetane_effects.png")
print("\nSaved cetane_left_out.png and cetane_effects.png")
