"""Other libraries' models on their defaults, each taking a raw table as the ensembles do."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV, RidgeCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, OrdinalEncoder, StandardScaler


def plain(X: pd.DataFrame) -> pd.DataFrame:
    """Return a table with dates as days, and with a label for missing text."""
    columns = {}
    for name, column in X.select_dtypes(exclude="number").items():
        if column.dtype.kind == "M" or column.astype(str).str.fullmatch(r"\d{4}-\d\d-\d\d").all():
            columns[name] = (pd.to_datetime(column) - pd.Timestamp(0)) / pd.Timedelta(days=1)
        else:
            columns[name] = column.astype(object).fillna("missing")
    return X.assign(**columns)


def _encode(numbers: Any, text: Any) -> Pipeline:
    both = make_column_transformer(
        (text, make_column_selector(dtype_exclude="number")),
        (numbers, make_column_selector(dtype_include="number")),
    )
    return make_pipeline(FunctionTransformer(plain), both)


def linear(y: np.ndarray, classes: bool = False) -> Pipeline:
    """Return ridge or logistic regression with a searched penalty, behind median imputation."""
    numbers = make_pipeline(SimpleImputer(strategy="median"), StandardScaler())
    model = RidgeCV(np.geomspace(1e-3, 1e4, 29))
    if classes:
        few = np.unique(y, return_counts=True)[1].min() < 5
        search = LogisticRegressionCV(
            Cs=np.geomspace(0.01, 100, 5), scoring="neg_log_loss", max_iter=300
        )
        model = LogisticRegression(max_iter=300) if few else search
    text = OneHotEncoder(handle_unknown="ignore", sparse_output=False, max_categories=600)
    return Pipeline([("encode", _encode(numbers, text)), ("model", model)])


def boosting(X: pd.DataFrame, classes: bool = False, **parameters: Any) -> Pipeline:
    """Return scikit-learn's histogram boosting, told which columns are text."""
    kind = HistGradientBoostingClassifier if classes else HistGradientBoostingRegressor
    text = OrdinalEncoder(
        handle_unknown="use_encoded_value", unknown_value=np.nan, max_categories=255
    )
    n_text = plain(X).select_dtypes(exclude="number").shape[1]
    model = kind(categorical_features=list(range(n_text)) or None, **parameters)
    return Pipeline([("encode", _encode("passthrough", text)), ("model", model)])


def catboost(X: pd.DataFrame, classes: bool = False, threads: int = 1) -> Pipeline:
    """Return CatBoost, told which columns are text."""
    from catboost import CatBoostClassifier, CatBoostRegressor

    kind, text = (
        CatBoostClassifier if classes else CatBoostRegressor,
        plain(X).select_dtypes(exclude="number"),
    )
    model = kind(
        cat_features=list(text), thread_count=threads, verbose=0, allow_writing_files=False
    )
    return Pipeline([("encode", FunctionTransformer(plain)), ("model", model)])
