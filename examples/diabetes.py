"""Compare moving least squares, with no settings, with other models on the diabetes table."""

import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmls import MLSEnsembleRegressor, MLSRegressor

FOLDS = KFold(5, shuffle=True, random_state=0)
MODELS = {
    "moving least squares": MLSRegressor(),
    "moving least squares, ensemble": MLSEnsembleRegressor(),
    "nearest neighbours, tuned": GridSearchCV(
        KNeighborsRegressor(), {"n_neighbors": [5, 10, 20, 35]}, cv=FOLDS
    ),
    "gradient boosting": HistGradientBoostingRegressor(),
    "ridge regression": RidgeCV(),
}


def compare(X: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    """Return each model's cross-validated scores, the best first."""
    rows = {}
    for name, model in MODELS.items():
        pipeline = make_pipeline(StandardScaler(), model)
        scores = cross_validate(pipeline, X, y, cv=FOLDS, scoring=["neg_mean_squared_error", "r2"])
        rmse = np.sqrt(-scores["test_neg_mean_squared_error"].mean())
        rows[name] = {"RMSE": rmse, "R2": scores["test_r2"].mean()}
    return pd.DataFrame(rows).T.sort_values("RMSE")


def main() -> None:
    """Print the comparison."""
    X, y = load_diabetes(return_X_y=True)
    print(f"Diabetes progression in {len(y)} patients, by 5-fold cross-validation.\n", flush=True)
    print(compare(X, y).to_string(float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
