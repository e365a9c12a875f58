"""Fit the imputer of missing numbers."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from skmls._typing import Array
from skmls.engines.thinning import spread_out
from skmls.predictors.imputer import Imputer
from skmls.predictors.numerics import principal_axes

_NORMAL_SCORES, _STANDARD_SCORES = np.linspace(-2.5, 2.5, 21), np.array([-50.0, 50.0])
_SAMPLE, _ROUNDS, _MOST_AXES = 2000, 6, 200
# The shares of each score's variance that may be taken for independent noise.
_SHRINKAGES = np.geomspace(0.5, 1e-8, 18)
# Normal scores are safer for skewed columns. Plain standard scores are used only where they leave
# this share of the squared error, as they do in a spectrum.
_FAR_BETTER = 0.5
# Up to this many columns, expectation-maximisation keeps the covariance of what it fills in.
_DENSE = 300
# A pattern of missing values in fewer rows than this cannot show that it predicts.
_LEAST_FLAGGED = 3


def fit_imputer(points: Array, numeric: Array) -> Imputer:
    """Return the imputer of the columns `numeric`, with the scores that impute best."""
    values, flagged = (
        points[np.ix_(spread_out(len(points), _SAMPLE), numeric)],
        _flagged(points, numeric),
    )
    quantiles = np.array([_quantiles(points[:, j]) for j in numeric]).reshape(
        -1, len(_NORMAL_SCORES)
    )
    ranked = Imputer(numeric, quantiles, _NORMAL_SCORES, 1.0, np.zeros((len(numeric), 0)), flagged)
    if len(numeric) < 2 or len(values) < 5:
        return ranked
    (error, ranked), (other_error, standard) = (
        _fit_covariance(imputer, values)
        for imputer in (ranked, _with_standard_scores(ranked, values))
    )
    return standard if other_error < _FAR_BETTER * error else ranked


def _flagged(points: Array, numeric: Array) -> Array:
    """Return one column of each pattern of missing values that is common enough to tell."""
    missing = np.isnan(points[:, numeric])
    counts = missing.sum(axis=0)
    telling = (counts >= _LEAST_FLAGGED) & (counts <= len(points) - _LEAST_FLAGGED)
    patterns = {missing[:, j].tobytes(): numeric[j] for j in np.flatnonzero(telling)[::-1]}
    return np.array(sorted(patterns.values()), dtype=int)


def _quantiles(x: Array) -> Array:
    x = np.sort(x[~np.isnan(x)])
    if not len(x):
        return np.zeros(len(_NORMAL_SCORES))
    return np.interp(_NORMAL_SCORES, ndtri((np.arange(len(x)) + 0.5) / len(x)), x)


def _with_standard_scores(ranked: Imputer, values: Array) -> Imputer:
    """Return the imputer whose scores are linear in the values."""
    middle, width = np.median(ranked.quantiles, axis=1), np.ptp(ranked.quantiles, axis=1)
    unit = np.ma.masked_invalid((values - middle) / np.where(width > 0, width, np.inf))
    mean, deviation = unit.mean(axis=0).filled(0.0), unit.std(axis=0).filled(0.0)
    quantiles = (middle + width * mean)[:, np.newaxis] + np.outer(
        width * deviation, _STANDARD_SCORES
    )
    return replace(ranked, quantiles=quantiles, scores=_STANDARD_SCORES)


def _fit_covariance(imputer: Imputer, values: Array) -> tuple[float, Imputer]:
    """Return the typical squared error of imputation, and the imputer with its covariance.

    Expectation-maximisation fills in the training rows. Every fifth row then chooses how far the
    covariance is shrunk towards independence.
    """
    scores, width = imputer.to_scores(values), values.shape[1]
    filled, prior = np.nan_to_num(scores), 1 + width / 4 + len(values) / 100
    cautious = prior / (len(values) + prior)
    hidden: Array = np.zeros((0, width))
    for _ in range(_ROUNDS if np.isnan(scores).any() else 0):
        imputer = _shrunk(imputer, *_spectrum(filled, hidden, len(values)), cautious)
        total = np.zeros((width, width)) if width <= _DENSE else None
        filled = imputer.condition(scores, total)[0]
        if total is not None:  # as rows whose products are the covariance of what was filled in
            hidden = np.linalg.cholesky(total + 1e-9 * np.eye(width)).T
    held = np.arange(len(values)) % 5 == 2
    axes, variances = _spectrum(filled[~held], 0.8**0.5 * hidden, int(np.sum(~held)))
    errors = [
        _error(_shrunk(imputer, axes, variances, s), filled[held], scores[held])
        for s in _SHRINKAGES
    ]
    # Less shrinkage must earn its place, since the filled values flatter it.
    best = int(np.argmax(np.array(errors) <= 1.05 * min(errors)))
    shrinkage = min(_SHRINKAGES[best], cautious)
    return errors[best], _shrunk(imputer, *_spectrum(filled, hidden, len(values)), shrinkage)


def _spectrum(filled: Array, hidden: Array, count: int) -> tuple[Array, Array]:
    """Return the leading axes of the scores' covariance, and the variance along each."""
    axes, sizes = principal_axes(np.vstack([filled, hidden]), _MOST_AXES)
    return axes, sizes**2 / count


def _shrunk(imputer: Imputer, axes: Array, variances: Array, shrinkage: float) -> Imputer:
    """Return the imputer whose covariance is drawn towards the identity by `shrinkage`."""
    kept = (1 - shrinkage) * variances
    loadings = axes * np.sqrt(kept / (kept + shrinkage) / shrinkage)
    return replace(imputer, precision=1 / shrinkage, loadings=loadings)


def _error(imputer: Imputer, filled: Array, scores: Array) -> float:
    """Return the geometric mean, over the columns, of the error of imputing each from the rest."""
    loadings, known = imputer.loadings, ~np.isnan(scores)
    residuals = imputer.precision * filled - filled @ loadings @ loadings.T
    residuals /= imputer.precision - np.sum(loadings**2, axis=1)
    squares = np.sum(known * residuals**2, axis=0) / np.maximum(known.sum(axis=0), 1)
    return float(np.exp(np.mean(np.log(squares + 1e-9))))
