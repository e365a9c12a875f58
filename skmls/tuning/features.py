"""Set aside the features that do not help, which leaves room for a higher degree in the rest."""

import math
from dataclasses import replace

import numpy as np

from skmls._typing import Array
from skmls.engines.data import Sites
from skmls.local.recipe import Recipe
from skmls.tuning.descent import Freedom, State, assess, logarithms
from skmls.tuning.validator import Validator

_MOST_SCREENED, _MOST_PAIRS = 40, 6
# Beyond this many features, their pairs are too many to try.
_MOST_PAIRED = 1000


def screen(sites: Sites, among: Array, least: int) -> Array:
    """Return the promising features, by forward selection `among` them and their squares."""
    points, values, n_features = sites.points[:, among], sites.values, len(among)
    root = np.sqrt(sites.weight / sites.weight.sum())[:, np.newaxis]
    columns, rest = root * np.hstack([points, points**2]), root * values
    # The best of so many useless columns gains about this share by chance.
    chance = 2 * math.log(2 * n_features) / len(points)
    direction, kept = root, set[int]()
    for _ in range(min(2 * _MOST_SCREENED, len(points) - 2)):
        columns -= direction * (direction.T @ columns)
        rest -= direction * (direction.T @ rest)
        norms = np.einsum("ij,ij->j", columns, columns) + 1e-9
        gains = ((columns.T @ rest) ** 2).sum(axis=1) / norms
        best = int(np.argmax(gains))
        spent = gains[best] <= chance * (rest**2).sum() + 1e-14
        if len(kept) >= (least if spent else _MOST_SCREENED):
            break
        kept.add(best % n_features)
        direction = columns[:, [best]] / math.sqrt(norms[best])
    return among[sorted(kept | _interacting(points, rest * root))]


def _interacting(points: Array, weighted_rest: Array) -> set[int]:
    """Return the features whose products in pairs explain more of the rest than chance would."""
    n_features = points.shape[1]
    if n_features > _MOST_PAIRED:
        return set()
    # With many targets, their main direction stands for all.
    main = np.linalg.svd(weighted_rest, full_matrices=False)[0][:, :1]
    sums, variances = (main * points).T @ points, ((main * points) ** 2).T @ points**2
    evidence = np.triu(sums**2 / (variances + 1e-9), 1).ravel()
    best = np.argsort(-evidence, kind="stable")[:_MOST_PAIRS]
    best = best[evidence[best] > 4 * math.log(n_features) - 4]
    return set(np.concatenate(np.divmod(best, n_features)).tolist())


def keeping(recipe: Recipe, features: Array) -> Recipe:
    """Return `recipe` with all but some of its features left out."""
    kept = np.isin(np.arange(len(recipe.scale)), features)
    return replace(recipe, scale=np.where(kept, recipe.scale, np.inf))


def prune(validator: Validator, state: State, freedom: Freedom, safe: Array) -> Array:
    """Return the `safe` features, and those that `state` cannot spare. The weakest go first."""
    # The best of so many useless features gains about this much of the score by chance.
    chance, kept = math.log(len(state.recipe.scale)), np.flatnonzero(~state.recipe.ignored)
    # A feature acts through the distance, and through its terms as far as the ridge lets it.
    log_scale, log_ridge = np.split(logarithms(validator.table, state.recipe)[:-1], 2)
    waiting = kept[np.argsort(np.logaddexp(0.0, -0.5 * log_ridge) - 2 * log_scale, kind="stable")]
    waiting, last = waiting[~np.isin(waiting, safe)], 0 if len(safe) else 1
    block, refusals = max(len(waiting) // 4, 1), 0
    while len(waiting) > last and refusals < 3:
        block = min(block, len(waiting) - last)
        fewer = np.setdiff1d(kept, waiting[:block])
        other = assess(validator, keeping(state.recipe, fewer), freedom)
        if other.expected < state.expected + chance * block:
            state, kept, waiting = other, fewer, waiting[block:]
        elif block > 1:
            block //= 2
        else:
            waiting, refusals = waiting[1:], refusals + 1
    return kept
