"""The bounds that keep the search, and the model that it chooses, affordable."""

from skmls.local.terms import MAX_TERMS, count_terms

# As `n_neighbors`, this weighs every site alike to a few parts in a million: the global fit.
GLOBAL = 10**9
# A search looks at this many sites; only its last step looks at more.
SAMPLE = 4096
MAX_LEFT_OUT = 2048
# Beyond the sample's size, no window is made larger: prediction would slow, for 1 % or less.
MAX_COUNT = 2048

# A local fit must beat the global plane by this much of the score. On 30 rows of a noisy plane,
# luck alone gains that about once in thirty draws.
PLANE_MARGIN = 5.0
# With more features than this, a table is wide: the search sets aside those that do not help.
WIDE = 8

MAX_DEGREE = 7
# The terms that a degree above 1 may have: in all features, and in those that the search kept.
MAX_MODEL_TERMS = 600
MAX_SEARCH_TERMS = 220


def highest_degree(n_features: int, n_active: int) -> int:
    """Return the highest degree for a model in `n_features`, and a search in `n_active`."""
    degree = int(count_terms(n_features, 1) <= MAX_TERMS)
    while (
        degree < MAX_DEGREE
        and count_terms(n_features, degree + 1) <= MAX_MODEL_TERMS
        and count_terms(n_active, degree + 1) <= MAX_SEARCH_TERMS
    ):
        degree += 1
    return degree
