"""What the two ensembles share: reading a raw table, and the saved format."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble import saving as parts
from skmls.ensemble.members import Sample
from skmls.ensemble.model import Layout
from skmls.estimators import saving
from skmls.inputs import frames, tables
from skmls.inputs import parameters as check

# The attributes that hold parts of an ensemble. Their names are in the saved format.
_PARTS = ("_columns", "_ensembles", "_class_ensemble")


class BaseEnsemble(BaseEstimator):
    """Several least-squares fits to a raw table, blended by their errors on left-out rows."""

    categorical_features: Any
    n_jobs: int | None
    verbose: bool
    _columns: list[frames.Column]

    @property
    def feature_types_(self) -> Array:
        """How each column of `X` was read."""
        check_is_fitted(self)
        return frames.feature_types(self._columns)

    def _read_table(
        self, X: Any, sample_weight: Any, groups: Any, period: Any = None
    ) -> tuple[Sample, Layout, dict[str, Any]]:
        """Return the rows without targets, their layout, and the attributes that describe them."""
        X = frames.as_table(X)
        points, columns = frames.learn_frame(X, self.categorical_features)
        layout, count = Layout(*frames.lay_out(columns, period)[:2], len(columns)), len(points)
        weight = tables.read_weights(1.0 if sample_weight is None else sample_weight, count)
        labels = tables.read_groups(groups, count)
        blank = BaseEstimator()
        validate_data(blank, X, skip_check_array=True)
        sample = Sample(points, np.empty((count, 0)), weight, layout.period, labels)
        return sample, layout, vars(blank) | {"_columns": columns}

    def _adopt(self, fitted: dict[str, Any]) -> None:
        """Change the estimator, once nothing more can fail."""
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(fitted)

    def _queries(self, X: Any) -> Array:
        check_is_fitted(self)
        X = frames.as_table(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        return frames.read_frame(X, self._columns)

    def _runner(self) -> Runner:
        return Runner(check.n_jobs(self.n_jobs), check.verbose(self.verbose))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = saving.dump(self, super().__getstate__())
        if hasattr(state["categorical_features"], "to_numpy"):  # pandas' pickles do not last
            state["categorical_features"] = state["categorical_features"].to_numpy().tolist()
        return state | {name: parts.dump(state[name]) for name in _PARTS if name in state}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = saving.load(state)
        super().__setstate__(state | {k: parts.load(state[k]) for k in _PARTS if k in state})
        saving.restore_requests(self)
