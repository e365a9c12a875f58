"""A small kernel of three numbers and a category, and its dense formula."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skmls.predictors.features import Standardiser
from skmls.predictors.kernel import Kernel

ONES = np.ones(3)
PLAIN = Standardiser(np.arange(3), -9 * ONES, 9 * ONES, ONES, 0 * ONES, ONES)
each_metric = pytest.mark.parametrize("metric", ["euclidean", "cityblock"])


def points(rng, count):
    return np.column_stack([rng.normal(size=(count, 3)), rng.integers(5, size=count)])


def kernel(metric, levels=True):
    polynomial, envelope = np.array([1.0, metric == "euclidean"]), PLAIN.times(np.eye(3, 1) / 5)
    category = [np.array(value)[: int(levels)] for value in ([3], [0.8], [0.4])]
    return Kernel(PLAIN, metric, polynomial, envelope, PLAIN, ONES, *category, nugget=0.0)


def dense(metric, a, b):
    same, a, b = a[:, [3]] == b[:, 3], a[:, :3], b[:, :3]
    euclidean, sizes = metric == "euclidean", np.exp((a[:, [0]] + b[:, 0]) / 5)
    r = (np.hypot if euclidean else np.add)(cdist(a, b, metric), 0.8 * ~same)
    return sizes * (1 + r * euclidean) * np.exp(-r) + 1 + (a - 1) @ (b - 1).T + 0.4 * same
