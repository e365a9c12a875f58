"""Predictors that are linear in a basis, and those that only combine other predictors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skmls._typing import Array
from skmls.predictors.base import Prediction, Predictor, Queries
from skmls.predictors.features import FeatureMap


@dataclass(frozen=True, eq=False)
class Linear:
    """A constant plus a linear function of a feature map."""

    features: FeatureMap
    coefficients: Array  # (1 + features, targets); the first row is the constant
    root: Array | None  # of the coefficients' covariance; None if their variance is left out

    def predict(self, queries: Queries, variance: bool = False) -> Prediction:
        """Predict at each query."""
        basis = queries.through(self.features)
        value = basis @ self.coefficients[1:] + self.coefficients[0]
        if not variance or self.root is None:
            return Prediction(value)
        return Prediction(value, np.sum((basis @ self.root[1:] + self.root[0]) ** 2, axis=1))


@dataclass(frozen=True, eq=False)
class OutsideSpan:
    """The prior variance of a linear fit in the directions that its training rows did not span.

    With more features than rows, those directions have no coefficient, but are not known to have
    no effect. The features, less `centre` and times `scale`, have coefficients of unit variance.
    """

    linear: Predictor
    features: FeatureMap
    centre: Array
    scale: Array
    axes: Array  # an orthonormal basis of the span

    def predict(self, queries: Queries, variance: bool = False) -> Prediction:
        """Predict at each query."""
        inside = self.linear.predict(queries, variance)
        if not variance:
            return inside
        x = (queries.through(self.features) - self.centre) * self.scale
        outside = np.sum((x - x @ self.axes @ self.axes.T) ** 2, axis=1)
        return inside._replace(variance=inside.variance + outside)


@dataclass(frozen=True, eq=False)
class Mapped:
    """A predictor that reads a feature map's values in place of the columns."""

    features: FeatureMap
    predictor: Predictor

    def predict(self, queries: Queries, variance: bool = False) -> Prediction:
        """Predict at each query."""
        mapped = Queries(queries.through(self.features), queries.runner)
        return self.predictor.predict(mapped, variance)


@dataclass(frozen=True, eq=False)
class Sum:
    """Predictors that were each fitted to the residuals of those before."""

    terms: Sequence[Predictor]

    def predict(self, queries: Queries, variance: bool = False) -> Prediction:
        """Predict at each query."""
        first, *others = (term.predict(queries, variance) for term in self.terms)
        return Prediction(
            sum((other.value for other in others), first.value),
            sum((other.variance for other in others), first.variance),
        )


@dataclass(frozen=True, eq=False)
class InverseLink:
    """A predictor of a transformed target, and a table of the mean target at each of its values."""

    predictor: Predictor
    values: Array
    means: Array

    def predict(self, queries: Queries, variance: bool = False) -> Prediction:
        """Predict at each query. The variance is relative to the noise, so it needs no change."""
        inner = self.predictor.predict(queries, variance)
        return inner._replace(value=np.interp(inner.value, self.values, self.means))
