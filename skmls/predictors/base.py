"""What a predictor is asked, and what it answers."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.predictors.features import Cache, FeatureMap

SERIAL = Runner(1)


@dataclass(frozen=True)
class Queries:
    """The rows to predict, with their missing numbers imputed.

    The members of a stack share most of their feature maps, so each map is evaluated only once.
    """

    points: Array
    runner: Runner = SERIAL
    missing: Array | None = None  # which values were missing before imputation
    cache: Cache = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.points)

    def through(self, features: FeatureMap) -> Array:
        """Return the values of a feature map. The caller must not change them."""
        return features(self.points, self.cache)

    def take(self, rows: Array) -> "Queries":
        """Return the queries at some ascending positions."""
        if len(rows) == len(self):
            return self
        return Queries(
            self.points[rows], self.runner, None if self.missing is None else self.missing[rows]
        )


class Prediction(NamedTuple):
    """A predictor's answer. All but `value` have one number for each query, or are zero.

    Attributes
    ----------
    value : ndarray of shape (n_queries, n_targets)
    variance
        The variance of the fitted mean, divided by that of the noise.
    disagreement
        The weighted variance of the members' values. Only a stack has this and the next two.
    inflation
        The share by which the squared error of a new observation exceeds the noise's variance.
    epistemic
        A further squared error, in the target's units, for queries away from the data.
    """

    value: Array
    variance: Array | float = 0.0
    disagreement: Array | float = 0.0
    inflation: Array | float = 0.0
    epistemic: Array | float = 0.0


class Predictor(Protocol):
    """A fitted function of the encoded columns."""

    def predict(self, queries: Queries, variance: bool = False) -> Prediction:
        """Predict at each query. Without `variance`, only the value is certain to be computed."""
