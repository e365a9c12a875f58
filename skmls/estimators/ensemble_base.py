"""What the two ensembles share: reading a raw table, applicability, importances and saving."""

from typing import Any, NamedTuple

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.engines.threads import single_threaded_blas
from skmls.ensemble.dataset import merge_equal_rows
from skmls.ensemble.novelty import fit_applicability, fit_importance
from skmls.estimators import saving
from skmls.inputs import frames, tables
from skmls.inputs import parameters as check
from skmls.persistence import format as saved_format
from skmls.predictors.applicability import Applicability
from skmls.predictors.importance import Importance

# The attributes that are saved through `persistence.format`. Their names are part of the format.
_PREDICTORS = ("_columns", "_models", "_applicability", "_importance", "_left_out", "_drawn")


class Table(NamedTuple):
    """What `fit` was given, apart from the targets."""

    points: Array
    weight: Array
    groups: Array | None
    layout: frames.Layout
    attributes: dict[str, Any]  # that describe the columns


class BaseEnsemble(BaseEstimator):
    """Several linear smoothers of a raw table, stacked by their errors on left-out rows."""

    categorical_features: Any
    n_jobs: int | None
    verbose: bool
    _columns: list[frames.Column]
    _models: list[Any]  # one for each target, or one for all the classes
    _applicability: Applicability | None  # None, like the next, in a model of format 2
    _importance: Importance | None

    @property
    def feature_types_(self) -> Array:
        """How each column was read: "number", "category", "date", "duration" or "ignored"."""
        check_is_fitted(self)
        return frames.feature_types(self._columns)

    @property
    @single_threaded_blas()
    def feature_importances_(self) -> Array:
        """Each column's share of the prediction's variation, interactions included."""
        return self._require("_importance", "feature_importances_").shares.copy()

    @single_threaded_blas()
    def applicability(self, X: ArrayLike) -> Array:
        """Return how typical of the training rows each row is, as a conformal p-value.

        It is ``(k + 1) / (n + 1)``, where `k` of the `n` training rows are at least as unusual,
        each judged without itself. Rows like the training rows fall below 0.05 about one time in
        twenty, or less. So it takes at least 20 training rows to flag anything at that level.

        Parameters
        ----------
        X : array-like or data frame of shape (n_queries, n_features)
            The fitted columns.

        Returns
        -------
        ndarray of shape (n_queries,)
            Between 0 and 1. It is small for a value beyond the training range, an unseen level, a
            combination of values that did not occur, and a row that is mostly missing.

        Examples
        --------
        >>> import numpy as np
        >>> from skmls import MLSEnsembleRegressor
        >>> rng = np.random.default_rng(0)
        >>> height = rng.uniform(150, 200, 100)
        >>> X = np.column_stack([height, height + rng.normal(0, 3, 100)])  # and arm span
        >>> model = MLSEnsembleRegressor().fit(X, height - 100 + rng.normal(0, 5, 100))
        >>> model.applicability([[175, 176], [155, 195], [1.75, 176]]) < 0.05
        array([False,  True,  True])
        """
        return self._require("_applicability", "applicability")(self._queries(X))

    def _require(self, attribute: str, feature: str) -> Any:
        """Return a fitted attribute, or raise if the model was saved before it existed."""
        check_is_fitted(self)
        if getattr(self, attribute) is None:
            raise NotFittedError(
                f"This model was saved by skmls 1.1, which had no {feature}. Refit it to get that."
            )
        return getattr(self, attribute)

    def _read_table(self, X: Any, sample_weight: Any, groups: Any, period: Any = None) -> Table:
        X = frames.as_table(X)
        points, columns = frames.learn_frame(X, self.categorical_features)
        layout = frames.lay_out(columns, period)
        weight = tables.read_weights(1.0 if sample_weight is None else sample_weight, len(points))
        labels = tables.read_groups(groups, len(points))
        blank = BaseEstimator()
        validate_data(blank, X, skip_check_array=True)
        return Table(points, weight, labels, layout, vars(blank) | {"_columns": columns})

    def _adopt(self, table: Table, targets: Array, models: list[Any], **attributes: Any) -> None:
        """Store the fitted attributes. This comes last, so a failed fit changes nothing."""
        data = merge_equal_rows(table.points, targets, table.weight, table.groups)[0]
        attributes["_applicability"] = fit_applicability(data, table.layout, models[0].imputer)
        attributes["_importance"] = fit_importance(models, data, table.layout)
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(table.attributes, _models=models, **attributes)

    def _queries(self, X: Any) -> Array:
        check_is_fitted(self)
        X = frames.as_table(X)
        validate_data(self, X, reset=False, skip_check_array=True)
        return frames.read_frame(X, self._columns)

    def _runner(self) -> Runner:
        return Runner(check.n_jobs(self.n_jobs), check.verbose(self.verbose))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_models")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = saving.dump(self, super().__getstate__())
        if hasattr(state["categorical_features"], "to_numpy"):  # pandas' pickles do not last
            state["categorical_features"] = state["categorical_features"].to_numpy().tolist()
        if predictors := {name: state.pop(name) for name in _PREDICTORS if name in state}:
            state["_predictors"] = saved_format.dump(predictors)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = saving.load(state)
        if "_predictors" in state:
            state |= saved_format.load(state.pop("_predictors"))
        super().__setstate__(state)
        saving.restore_requests(self)
