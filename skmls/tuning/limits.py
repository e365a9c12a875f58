"""The bounds that keep the search, and the model that it chooses, affordable."""

import math

from skmls.local.recipe import Recipe
from skmls.local.terms import MAX_TERMS, count_terms

# As `n_neighbors`, this weighs every site alike to a few parts in a million: the global fit.
GLOBAL = 10**9
# A search looks at this many sites; only its last step looks at more.
SAMPLE = 4096
# Where the width of a window costs nothing, it looks at this many. A table of more is big: it will
# be asked for many predictions, so its polynomials are smaller.
BIG = 16384
# The most sites that are left out, and beyond the sample's size the most neighbours.
MAX_LEFT_OUT, MAX_COUNT = 2048, 1024
# The operations that one candidate may take (see `window_work`), and the fewest left-out sites.
CANDIDATE_WORK, MIN_LEFT_OUT = 1e9, 256
MAX_DEGREE = 7
# The terms that a degree above 1 may have: if the search chose it, and if the user did or the data
# is a polynomial.
MAX_SEARCH_TERMS, MAX_MODEL_TERMS = 240, 600
RIDGE_RANGE = (1e-11, 1e4)


def count_features(recipe: Recipe) -> int:
    """Return the number of features that `recipe` pays for."""
    return len(recipe.scale) - recipe.by_neighbors * recipe.scale.tolist().count(math.inf)


def window_work(recipe: Recipe, rows: float) -> float:
    """Count the multiplications in one local fit, with 50 more terms for a row's own handling."""
    terms = count_terms(count_features(recipe), recipe.degree)
    # Without a ridge, many windows at a high degree need orthogonalisation, which does this more.
    passes = 1 if terms < 10 or recipe.ridge.any() else 3
    return passes * (rows + 2 * terms) * (terms + 50) ** 2


def width_is_free(recipe: Recipe) -> bool:
    """Return whether running sums serve `recipe`, at one cost for any window."""
    plain = recipe.basis is None and not recipe.interpolates and not recipe.periodic
    # Above degree 5, the sums of a one-sided window lose so many digits that its rows redo it.
    return len(recipe.scale) == 1 and recipe.compact and plain and recipe.degree <= 5


def light_ridge(error: float, n_features: int) -> float:
    """Return a ridge whose bias is small beside an `error` in standard units."""
    return max(0.02 * (min(error, 0.2 * n_features) / n_features) ** 2, RIDGE_RANGE[0])


def highest_degree(n_features: int, n_sites: int) -> int:
    """Return the highest degree that a search may choose."""
    return degree_within(n_features, MAX_SEARCH_TERMS * min(BIG / n_sites, 1.0) ** 0.4)


def degree_within(n_features: int, max_terms: float) -> int:
    """Return the highest degree that has at most `max_terms`; a plane may have more."""
    degree = int(count_terms(n_features, 1) <= MAX_TERMS)
    while degree < MAX_DEGREE and count_terms(n_features, degree + 1) <= max_terms:
        degree += 1
    return degree
