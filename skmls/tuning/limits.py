"""The bounds that keep the search, and the model that it chooses, affordable."""

from skmls.local.recipe import Recipe
from skmls.local.solve import MAX_NORMAL_DEGREE
from skmls.local.terms import MAX_TERMS, count_terms

# As `n_neighbors`, this weighs every site alike to a few parts in a million: the global fit.
GLOBAL = 10**9
# A search looks at this many sites; only its last step looks at more.
SAMPLE = 4096
MAX_LEFT_OUT = 2048
# Beyond the sample's size, no window is made larger: prediction would slow, for 1 % or less.
MAX_COUNT = 2048
# A table of more sites than this is big. It is seen through pools of sites around some of them, and
# since it will be asked for many predictions, its windows and polynomials are smaller.
BIG = 16384
MAX_BIG_COUNT = 1024

# A local fit must beat the global plane by this much of the score. On 30 rows of a noisy plane,
# luck alone gains that about once in thirty draws.
PLANE_MARGIN = 5.0
# With more features than this, a table is wide: the search sets aside those that do not help.
WIDE = 8

MAX_DEGREE = 7
# The terms that a degree above 1 may have: if the search chose it, and if the user did or the data
# is a polynomial.
MAX_SEARCH_TERMS = 240
MAX_MODEL_TERMS = 600
# A floor costs the cube of the terms at each query, and is not tried with more than this many.
MAX_FLOOR_TERMS = 60


def count_features(recipe: Recipe) -> int:
    """Return the number of features that `recipe` pays for."""
    return int((~recipe.ignored).sum())


def most_neighbors(n_sites: int) -> int:
    """Return the largest window that may be chosen for more sites than the sample holds."""
    return MAX_COUNT if n_sites <= BIG else MAX_BIG_COUNT


def highest_degree(n_features: int, n_sites: int) -> int:
    """Return the highest degree that a search may choose."""
    if n_sites <= BIG:
        return degree_within(n_features, MAX_SEARCH_TERMS)
    terms = MAX_SEARCH_TERMS * max((BIG / n_sites) ** 0.4, 0.1)
    return min(degree_within(n_features, terms), MAX_NORMAL_DEGREE)


def degree_within(n_features: int, max_terms: float) -> int:
    """Return the highest degree that has at most `max_terms`; a plane may have more."""
    degree = int(count_terms(n_features, 1) <= MAX_TERMS)
    while degree < MAX_DEGREE and count_terms(n_features, degree + 1) <= max_terms:
        degree += 1
    return degree
