"""Stacked regression: the convex weights with the least left-out error (Breiman, 1996)."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from skmls._typing import Array
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.folds import fold_masks
from skmls.ensemble.members import Member
from skmls.predictors.base import Prediction, Predictor
from skmls.predictors.stack import Stack, combine

_FOLDS = 10
# A ridge on the correlations of the members' errors. Equal members then share their weight.
_RIDGE = 1e-8
# A smaller weight does not repay evaluating its member.
LEAST_WEIGHT = 2e-3
# The weights are drawn together as if by this many rows on which the errors were unrelated.
_SHRINKAGE = 5.0
# The choices that are made once for a wide table cost about as much as this many coefficients.
_CHOICES = 8.0


class Stacked(NamedTuple):
    """A stack, and what fitting it showed."""

    predictor: Predictor
    left_out: Prediction  # it allows for the fitting of the weights
    members: list[Member]
    mean_weights: Array


def fit_stack(members: list[Member], data: Dataset) -> Stacked:
    """Return the stack of `members` with one set of weights."""
    errors = data.y[..., np.newaxis] - np.stack([m.left_out.value for m in members], axis=-1)
    weights, error = cross_fit(errors, data, _SHRINKAGE)
    used = [member for member, weight in zip(members, weights, strict=True) if weight]
    shares = _variance_weights(used, weights[weights > 0])
    stack = Stack([member.predictor for member in used], weights[weights > 0], shares)
    left_out = combine([member.left_out for member in used], stack.weights, shares)
    return Stacked(stack, left_out._replace(value=data.y - error), members, weights)


def selection_optimism(data: Dataset) -> float:
    """Return the share by which the choices that saw all the rows flatter the left-out errors.

    The knots, the target's transform and the columns' starting scales are not refitted without each
    row. That matters only in a few dozen rows, and there the more columns there are.
    """
    count, width = data.repeats.sum(), data.points.shape[1]
    return float(_CHOICES / count * width / (width + count))


def allow_for_selection(left_out: Prediction, data: Dataset) -> Prediction:
    """Return left-out values whose errors are enlarged by the `selection_optimism`."""
    error = data.y - left_out.value
    return left_out._replace(value=left_out.value - selection_optimism(data) * error)


def _variance_weights(members: list[Member], weights: Array) -> Array:
    """Return the members' shares in the variance.

    Of the members whose variance is slow to compute, only the one with the most weight is asked.
    """
    known = np.array([np.ndim(member.left_out.variance) > 0 for member in members])
    costly = np.array([member.is_costly for member in members])
    shares = weights * (known & ~costly)
    if (known & costly).any():
        shares[np.argmax(weights * (known & costly))] = weights[costly].sum()
    return shares / (shares.sum() or 1.0)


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


def cross_fit(errors: Array, data: Dataset, shrinkage: float = 0.0) -> tuple[Array, Array]:
    """Return the members' weights, and each row's error under weights fitted without its fold.

    `errors` has the shape (rows, targets, members). `shrinkage` adds that many rows on which the
    members' errors are as large as usual, but unrelated.
    """
    folds = fold_masks(data, _FOLDS) or [np.ones(len(errors), dtype=bool)]
    parts = np.array([_products(errors[held], data.weight[held]) for held in folds])
    parts *= 1 + shrinkage / len(errors) * np.eye(errors.shape[-1])
    error = np.empty(errors.shape[:2])
    for k, held in enumerate(folds):
        error[held] = errors[held] @ best_weights(np.delete(parts, k, axis=0).sum(axis=0))
    return best_weights(parts.sum(axis=0)), error


def _products(errors: Array, weight: Array) -> Array:
    scaled = (errors * np.sqrt(weight)[:, np.newaxis, np.newaxis]).reshape(-1, errors.shape[-1])
    return scaled.T @ scaled
