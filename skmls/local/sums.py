"""Many windows' fits from their local sums, for the engines that never see a window's rows."""

from functools import cache
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.local import solve
from skmls.local.compiling import entry, inlined
from skmls.local.ridge import penalty, term_strengths
from skmls.local.terms import make_terms

# As `solve.PIVOT_SHARE`, but against a bound on the rounding, which is the more cautious measure.
SUM_PIVOT_SHARE = 1e-5
_VARIANCE_SHARE = 1e-7


class Sums(NamedTuple):
    """Sums over each window, of monomials in the offsets; the last axis runs over the queries."""

    moments: Array  # (monomials to twice the degree, queries), under site weight times kernel
    targets: Array  # (targets, terms, queries): the same, times y
    squares: Array  # as `moments`, under the kernel's square; no rows unless a variance is wanted
    rounding: Array  # (terms, queries): the size of what each diagonal sum was cancelled from
    square_rounding: Array  # the same for `squares`


class Layout(NamedTuple):
    """How the sums make up a normal matrix, and which coefficient is wanted."""

    product: Array  # (terms, terms): which moment is the product of two terms
    degree: Array
    strengths: Array
    penalised: bool
    n_features: int
    wanted: int


class Solutions(NamedTuple):
    """The results, one for each query."""

    value: Array  # (queries, targets)
    variance: Array
    centre: Array  # the coefficient of a site of unit weight that lies on the query
    solved: Array  # false where the sums are too coarse, and the rows must be used


@cache
def products(n_features: int, degree: int) -> Array:
    """Return, for each pair of terms, which moment their product is."""
    terms, doubled = make_terms(n_features, degree), make_terms(n_features, 2 * degree)
    position = {tuple(exponents): at for at, exponents in enumerate(doubled.exponents)}
    return np.array([[position[tuple(a + b)] for a in terms.exponents] for b in terms.exponents])


def make_layout(ridge: Array, degree: int, wanted: int) -> Layout:
    """Return the layout for a polynomial of `degree`, of which term `wanted` is asked for."""
    terms = make_terms(len(ridge), degree)
    strengths, product = term_strengths(ridge, terms), products(len(ridge), degree)
    return Layout(product, terms.degree, strengths, bool(strengths.any()), len(ridge), wanted)


def solve_sums(layout: Layout, sums: Sums) -> Solutions:
    """Solve every window whose sums are accurate enough."""
    n_targets, n_terms, count = sums.targets.shape
    out = Solutions(
        np.zeros((count, n_targets)), np.zeros(count), np.zeros(count), np.zeros(count, dtype=bool)
    )
    _solve_each(layout, sums, solve.make_system(n_terms), np.empty(n_terms), out)
    return out


@entry
def _solve_each(layout: Layout, sums: Sums, system: solve.System, g: Array, out: Solutions) -> None:
    """Solve each window. A size that the compiler knows lets it unroll the smallest system."""
    if len(g) == 2:
        system = solve.System(system.lower, system.inverse_pivot[:2], system.least_pivot)
        for query in range(len(out.solved)):
            _solve_one(layout, sums, query, system, g[:2], out)
    else:
        for query in range(len(out.solved)):
            _solve_one(layout, sums, query, system, g, out)


@inlined
def _solve_one(
    layout: Layout, sums: Sums, query: int, system: solve.System, g: Array, out: Solutions
) -> None:
    _load(layout, sums, query, system)
    if not solve.cholesky(system):
        return
    for term in range(len(g)):
        g[term] = term == layout.wanted
    solve.forward(system, g)
    solve.backward(system, g)
    for target in range(len(sums.targets)):
        value = 0.0
        for term in range(len(g)):
            value += g[term] * sums.targets[target, term, query]
        out.value[query, target] = value
    out.centre[query] = g[0]
    out.solved[query] = True
    if len(sums.squares):
        out.variance[query], out.solved[query] = _variance(layout, sums, query, g)


@inlined
def _load(layout: Layout, sums: Sums, query: int, system: solve.System) -> None:
    """Set up one query's penalised normal matrix."""
    n_terms = len(system.inverse_pivot)
    for j in range(n_terms):
        for i in range(j + 1):
            system.lower[j, i] = sums.moments[layout.product[j, i], query]
        system.least_pivot[j] = SUM_PIVOT_SHARE * sums.rounding[j, query]
    if n_terms > 1 and layout.penalised:
        mass, spread = system.lower[0, 0], 0.0
        for j in range(1, layout.n_features + 1):
            spread += system.lower[j, j] / mass
        for j in range(1, n_terms):
            system.lower[j, j] += penalty(layout.strengths[j], layout.degree[j], mass, spread)


@inlined
def _variance(layout: Layout, sums: Sums, query: int, g: Array) -> tuple[float, bool]:
    """Return the variance for unit noise, and whether it stands clear of the rounding."""
    variance = rounding = 0.0
    for j in range(len(g)):
        rounding += g[j] * g[j] * sums.square_rounding[j, query]
        for i in range(len(g)):
            variance += g[j] * g[i] * sums.squares[layout.product[j, i], query]
    return variance, variance >= _VARIANCE_SHARE * rounding
