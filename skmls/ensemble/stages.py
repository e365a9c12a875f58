"""A stage: features and a target, with the additive model from which other learners start."""

from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.ensemble.features import FeatureSet
from skmls.ensemble.learners.additive import Additive, fit_additive
from skmls.ensemble.learners.intercepts import fit_intercepts
from skmls.ensemble.members import Target


class Stage(NamedTuple):
    """An additive model, and what it was fitted to.

    Attributes
    ----------
    target : Target
        The target on this stage's scale.
    less_intercepts : Target
        The same without the random intercepts of the `compared` categories, for the learners that
        cannot fit those themselves.
    level_variances : ndarray
        The variance of each compared category's intercepts.
    """

    features: FeatureSet
    compared: Array
    target: Target
    less_intercepts: Target
    level_variances: Array
    additive: Additive

    def loss(self, original: Array) -> float:
        """Return minus the mean log density of the left-out `original` targets, less a constant."""
        data, transform = self.less_intercepts.data, self.target.transform
        loss = np.log(data.mean_square(data.y - self.additive.fit.left_out.value) + 1e-300) / 2
        if transform is None:
            return float(loss)
        return float(
            loss - np.average(transform.log_derivative(original[:, 0]), weights=data.weight)
        )


def fit_stage(features: FeatureSet, compared: Array, target: Target) -> Stage:
    """Fit the additive model, in turns with the random intercepts of the `compared` categories."""
    data, rest, variances = target.data, target, np.empty(0)
    additive = fit_additive(features, data)
    for _ in range(2 if len(compared) else 0):
        intercepts = fit_intercepts(compared, data, data.y - additive.fit.left_out.value)
        rest, variances = target.less(intercepts.fit), intercepts.variances
        additive = fit_additive(features, rest.data)
    return Stage(features, compared, target, rest, variances, additive)
