"""The weights, non-negative and summing to one, that give the least left-out error."""

import numpy as np
from scipy.optimize import nnls

from skmls._typing import Array

FOLDS = 10
# On the correlations of the members' errors. Equal members then share their weight.
_RIDGE = 1e-8
# A smaller part of the blend does not repay evaluating its member.
LEAST_WEIGHT = 2e-3


def best_weights(products: Array) -> Array:
    """Return the weights with the least error, given the sums of products of the members' errors.

    The error is homogeneous in the weights, so a penalty on their sum's distance from one gives a
    multiple of the constrained solution. Errors may differ by many orders, and are standardised.
    """
    size = np.sqrt(np.maximum(np.diag(products), 0.0))
    if not size.all():
        return (size == 0) / np.count_nonzero(size == 0)
    values, vectors = np.linalg.eigh(products / size / size[:, np.newaxis])
    root = np.sqrt(np.maximum(values, 0.0) + _RIDGE)[:, np.newaxis] * vectors.T
    units, goal = size.min() / size, np.append(np.zeros(len(size)), 1.0)
    weights = units * nnls(np.vstack([root, units]), goal, maxiter=100 * len(size))[0]
    weights[weights < LEAST_WEIGHT * weights.sum()] = 0.0
    return weights / weights.sum()


def cross_fit(
    errors: Array, weight: Array, fold: Array, shrink: float = 0.0
) -> tuple[Array, Array]:
    """Return the members' weights, and each row's error under weights fitted without its fold.

    `errors` has the shape (rows, targets, members). `shrink` adds that many rows on which the
    members' errors are as large as usual, but unrelated.
    """
    folds = [np.flatnonzero(fold == k) for k in np.unique(fold)]
    parts = np.array([_products(errors[rows], weight[rows]) for rows in folds])
    parts *= 1 + shrink / len(errors) * np.eye(errors.shape[-1])
    error = np.empty(errors.shape[:2])
    for k, rows in enumerate(folds):
        error[rows] = errors[rows] @ best_weights(np.delete(parts, k, axis=0).sum(axis=0))
    return best_weights(parts.sum(axis=0)), error


def _products(errors: Array, weight: Array) -> Array:
    scaled = (errors * np.sqrt(weight)[:, np.newaxis, np.newaxis]).reshape(-1, errors.shape[-1])
    return scaled.T @ scaled
