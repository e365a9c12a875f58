"""A first comparison, on a noisy table
====================================

Compare moving least squares, with no settings, with other models on the diabetes table.

The 442 patients are those of B. Efron, T. Hastie, I. Johnstone and R. Tibshirani, in the copy that
scikit-learn ships.
"""

# %%
# The patients
# ------------
# Ten columns hold each patient's age, sex, body-mass index, blood pressure and six blood tests. The
# target measures how far the disease has progressed a year later.

import sys

import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.metrics import PredictionErrorDisplay, r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmls import MLSEnsembleRegressor, MLSRegressor

X, y = load_diabetes(return_X_y=True)
print(f"Diabetes progression in {len(y)} patients, by 5-fold cross-validation.\n", flush=True)

# %%
# Compare five models
# -------------------
# The table is small, noisy and nearly linear, so ridge regression is hard to beat. Moving least
# squares chooses its own smoothness, and comes out level with it. Boosting follows the noise.

folds = KFold(5, shuffle=True, random_state=0)
models = {
    "moving least squares": MLSRegressor(),
    "moving least squares, ensemble": MLSEnsembleRegressor(),
    "nearest neighbours, tuned": GridSearchCV(
        KNeighborsRegressor(), {"n_neighbors": [5, 10, 20, 35]}, cv=folds
    ),
    "gradient boosting": HistGradientBoostingRegressor(),
    "ridge regression": RidgeCV(),
}
predicted = pd.DataFrame()
for name, model in models.items():
    predicted[name] = cross_val_predict(make_pipeline(StandardScaler(), model), X, y, cv=folds)

rmse = predicted.sub(y, axis=0).pow(2).mean() ** 0.5
scores = pd.DataFrame({"RMSE": rmse, "R2": predicted.apply(lambda column: r2_score(y, column))})
print(scores.sort_values("RMSE").to_string(float_format="{:.2f}".format))

# Only in a clone: the numbers above need no matplotlib.
try:
    import matplotlib  # noqa: F401
except ImportError:
    print("\nFor the picture, install matplotlib: python -m pip install matplotlib")
    sys.exit()

# %%
# See what is left unexplained
# ----------------------------
# Each patient is predicted by a model that was fitted without them. The columns explain about half
# of the variance, so the points scatter widely about the diagonal.

display = PredictionErrorDisplay.from_predictions(
    y, predicted["moving least squares"], kind="actual_vs_predicted", scatter_kwargs={"s": 14}
)
display.ax_.set(xlabel="predicted", ylabel="measured", title="Progression after a year")
display.figure_.set(size_inches=(5, 4.6), layout_engine="constrained")
display.figure_.savefig("diabetes.png")
