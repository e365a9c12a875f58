"""Fit at every site of a small data set, from one table that all robust rounds share."""

import numpy as np

from skmls._typing import Array
from skmls.compiled.state import Sums
from skmls.engines.problem import TINY, Problem
from skmls.engines.scattered.neighbors import NeighborSearch, Request
from skmls.engines.scattered.windows import to_windows
from skmls.engines.summed import answer_from_sums
from skmls.engines.task import Answer, Task
from skmls.local.fit import weigh
from skmls.local.sums import products
from skmls.local.terms import make_terms, monomials


def fit_at_sites(problem: Problem) -> Answer:
    """Return the values at the sites."""
    shared, (_, values, weight, _) = problem.data.shared(problem.recipe), problem.data.sites
    if "table" not in shared:
        shared["table"] = _table(problem)
    table, product = shared["table"], products(problem.n_features, problem.recipe.degree)
    moments, weighted = table @ weight, (values - problem.data.level) * weight[:, np.newaxis]
    targets = (table[: len(product)] @ weighted).transpose(2, 0, 1)
    sums = Sums(moments, targets, moments[product.diagonal()])
    return answer_from_sums(problem, Task(), sums, None, None, np.empty(0))


def _table(problem: Problem) -> Array:
    """Return the (monomials, queries, sites) kernel times each monomial, without site weights."""
    search, points = NeighborSearch(problem), problem.data.sites.points
    listing = search.list_all(Request(points, None))
    radius = problem.geometry.radius + np.zeros(len(points))
    if problem.by_neighbors:
        amount, stretch = problem.quota(None)
        radius = np.maximum(stretch * search.select(listing, False, amount), TINY)
    windows = to_windows(problem, listing, radius, np.ones(1))[0]
    terms = make_terms(problem.n_features, 2 * problem.recipe.degree)
    return monomials(terms, windows.offsets, weigh(problem.recipe, windows).weight).swapaxes(0, 1)
