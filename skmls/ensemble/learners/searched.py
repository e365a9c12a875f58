"""Moving least squares in all of a table's numbers, with its parameters searched."""

from dataclasses import replace

import numpy as np

from skmls.engines.runner import Runner
from skmls.engines.task import Task
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.members import Fit
from skmls.local.recipe import Recipe
from skmls.predictors.base import Prediction
from skmls.predictors.features import FeatureMap
from skmls.predictors.linear import Mapped
from skmls.predictors.local import MovingLeastSquares
from skmls.tuning import choose


def fit_searched(features: FeatureMap, data: Dataset, runner: Runner) -> Fit:
    """Return the fit that `MLSRegressor()` would choose."""
    points = features(data.points)
    ones = np.ones(points.shape[1])
    recipe = Recipe(ones, 0 * ones, np.inf * ones, n_neighbors=1)
    start = MovingLeastSquares(recipe, points, data.y, data.weight)
    free = frozenset({"degree", "n_neighbors", "ridge", "scale"})
    fit = replace(start, recipe=choose(recipe, free, start.training, runner).recipe)
    answer = fit.smoother.at_sites(Task(leave_out=True, variance=True), runner)
    site = fit.training.site_of_row
    return Fit(Mapped(features, fit), Prediction(answer.value[site], answer.variance[site]))
