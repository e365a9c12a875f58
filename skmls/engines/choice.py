"""Choose the engine for each task, and whether to compile it. This is the only place that does.

The choice depends only on the size of the job, never on the clock or the state of a cache. Loops
are compiled from about the size at which NumPy would be noticeably slow.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from skmls._typing import Array
from skmls.engines import dense
from skmls.engines.approximation import Approximation
from skmls.engines.grid.engine import GridEngine
from skmls.engines.lattice import cell_points
from skmls.engines.line.engine import LineEngine
from skmls.engines.problem import Problem
from skmls.engines.runner import Runner
from skmls.engines.scattered.neighbors import NeighborSearch
from skmls.engines.scattered.rows import RowEngine
from skmls.engines.stack import window_counts
from skmls.engines.task import SOLVED, UNSOLVED, Answer, Task
from skmls.local.kernels import Compact, Unbounded
from skmls.local.recipe import Recipe
from skmls.local.terms import count_terms

Built = TypeVar("Built")

# The smallest jobs that are compiled. A grid counts cells plus queries, a line counts queries times
# the sums that each needs, and scattered data counts the rows of all the windows.
COMPILE_GRID_FROM = 400_000
COMPILE_LINE_FROM = 12_000
COMPILE_SCATTERED_FROM = 35_000_000
# From this many sites in a window, it is faster for the queries to share their monomials.
WIDE_FROM = 8000
# With fewer (query, site) pairs than this, the row engine is faster than the line engine.
LINE_FROM = 30_000
# Robust rounds share a table of every monomial for every pair of sites if it is smaller than this.
DENSE_BELOW = 200_000
# Above this degree most windows' sums lose too many digits. The line engine allows two more.
MAX_SUMMED_DEGREE = 4
_MAX_MOMENTS = 2000
# Used only to estimate a duration for the advice to set `tol`, never to choose an engine.
_OPERATIONS_A_SECOND = 4e9
# Costs, in units of one window row of the stack engine: of a query in that engine, and of a fit and
# a query when a series is fitted separately.
_STACK_QUERY, _OWN_FIT, _OWN_QUERY = 3e4, 5e5, 500


class Engines:
    """The engines for one problem, each built when it is first needed.

    An engine that works from sums is tried first. The row engine handles the tasks that none of
    those supports, and any query that they could not answer to full accuracy.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, recipe = problem, problem.recipe
        self._built: dict[tuple[Any, ...], Any] = {}
        highest = MAX_SUMMED_DEGREE + (2 if problem.n_features == 1 else 0)
        self._summed = recipe.basis is None and not recipe.interpolates and recipe.degree <= highest

    def at_points(
        self, points: Array, task: Task, own: Array | None, runner: Runner, job: int = 0
    ) -> Answer:
        """Answer `task` exactly at `points`, which are the sites `own` if that is given.

        If they are a part of a larger `job`, that number of queries decides what is compiled.
        """
        answer, search, count = None, None, max(len(points), job)
        # Sums cannot distinguish the periodic copies of one site from distinct sites.
        by_site = own is not None or task.variance
        if self._summed and not task.shapes and not (by_site and self.problem.overlapping):
            if self._is_small_round(points, task):
                answer = dense.fit_at_sites(self.problem)
            elif self._grid_applies:
                answer = self._grid(count).at_points(points, task, own, runner)
            if (
                answer is None
                and self._line_applies
                and count * self.problem.data.size >= LINE_FROM
            ):
                answer = self._line(count, task).evaluate(points, task, own, runner)
            if answer is None and self._moments_apply(count, task):
                from skmls.engines.scattered.moments import MomentEngine
                from skmls.engines.scattered.wide import WideEngine

                search = self._search(count, task, runner)
                engine = self._build(WideEngine if self._is_wide else MomentEngine, search)
                answer = engine.evaluate(points, task, own, runner)
        if answer is not None:
            return self._finish(answer, points.__getitem__, task, own, runner, search)
        return self._build(RowEngine, self._search(count, task, runner)).evaluate(
            points, task, own, runner
        )

    def approximation(self, task: Task) -> Approximation | None:
        """Return the approximation for `task` under the recipe's `tol`, or None to fit exactly."""
        recipe = self.problem.recipe
        if not recipe.tol or task.nu or task.gradient or task.shapes or task.leave_out:
            return None
        if task.leverage and (recipe.periodic or not recipe.compact or not task.variance):
            return None
        return self._build(Approximation, self.problem) if self._cells_are_faster else None

    def avoidable_seconds(self, count: int) -> float:
        """Return roughly how long `count` exact queries take, or 0 if no `tol` would help."""
        problem = self.problem
        if problem.recipe.tol or count * problem.data.size < 1e8 or not self._cells_are_faster:
            return 0.0
        moments = count_terms(problem.n_features, 2 * problem.recipe.degree)
        each_row = (20 + moments) * (1 if self._moments_apply(count, Task()) else 5)
        return count * problem.typical_window * each_row / _OPERATIONS_A_SECOND

    @cached_property
    def _cells_are_faster(self) -> bool:
        """Whether interpolating in cells is faster than the exact engines."""
        problem, kernel = self.problem, self.problem.recipe.weight
        low, high = problem.source.bounds
        jumps = kernel.singular or (isinstance(kernel, Compact) and kernel.outer == 0)
        return (
            not jumps
            and not (self._summed and (self._line_applies or self._grid_applies))
            and problem.typical_window >= 4 * 8 ** min(problem.n_features, 20)
            and self._is_large(problem.data.size)
            and bool((high > low).all())
        )

    def on_grid(
        self, axes: tuple[Array, ...], runner: Runner, skipped: Array | None = None
    ) -> Answer | None:
        """Return the values on a rectilinear grid, if the grid engine applies.

        The values at the cells of the flat mask `skipped` are not needed, and may be wrong.
        """
        answer = None
        if self._summed and self._grid_applies:
            answer = self._grid(math.prod(map(len, axes))).on_grid(axes, Task(), runner)
        if answer is None:
            return None
        if skipped is not None:
            answer.status[skipped] = SOLVED
        return self._finish(answer, lambda cells: cell_points(axes, cells), Task(), None, runner)

    def _finish(
        self,
        answer: Answer,
        points_of: Callable[[Array], Array],
        task: Task,
        own: Array | None,
        runner: Runner,
        search: NeighborSearch | None = None,
    ) -> Answer:
        """Return `answer`, with the queries that sums could not solve fitted from their rows."""
        rest = np.flatnonzero(answer.status == UNSOLVED)
        if len(rest):
            rows = self._build(RowEngine, search or self._search(len(rest), task, runner))
            own = None if own is None else own[rest]
            answer.put(rest, rows.evaluate(points_of(rest), task, own, runner))
        return answer

    def _build(self, kind: Callable[..., Built], *arguments: Any, **helpers: Any) -> Built:
        """Return a cached instance of `kind`. Only `arguments` are in the key, not `helpers`."""
        key = (kind, *arguments)
        if key not in self._built:
            self._built[key] = kind(*arguments, **helpers)
        return self._built[key]

    def _is_small_round(self, points: Array, task: Task) -> bool:
        """Whether this asks for the values at all sites of small data, as robust rounds do."""
        problem = self.problem
        moments = count_terms(problem.n_features, 2 * problem.recipe.degree)
        small = len(points) ** 2 * moments < DENSE_BELOW and problem.recipe.compact
        return small and task == Task() and points is problem.data.sites.points

    @property
    def _grid_applies(self) -> bool:
        """Whether the weight is a fixed product, on a grid of up to three dimensions."""
        problem, kernel = self.problem, self.problem.recipe.weight
        product = problem.chebyshev or problem.n_features == 1
        local = kernel.compact or (isinstance(kernel, Unbounded) and not kernel.heavy_tailed)
        suits = product and local and not problem.by_neighbors and problem.n_features <= 3
        return suits and problem.data.grid is not None

    def _grid(self, count: int) -> GridEngine:
        compiled = self.problem.data.size + count >= COMPILE_GRID_FROM
        return self._build(GridEngine, self.problem, compiled)

    @property
    def _line_applies(self) -> bool:
        """Whether there is one feature, and the weight is piecewise polynomial or constant."""
        problem = self.problem
        if problem.n_features > 1 or callable(problem.recipe.kernel):
            return False
        return problem.recipe.compact or problem.geometry.metric[0] == 0

    def _line(self, count: int, task: Task) -> LineEngine:
        sums = (1 + self.problem.data.n_targets) / 2 + task.variance + task.gradient
        compiled = (count + self.problem.data.size / 4) * sums >= COMPILE_LINE_FROM
        return self._build(LineEngine, self.problem, compiled)

    def _is_large(self, count: int) -> bool:
        problem, window = self.problem, self.problem.typical_window
        # A search in NumPy costs as much as fitting this many more rows.
        searching = 400 + min(problem.data.size, window * 2 ** min(problem.n_features + 1, 40)) / 4
        return count * (window + searching) >= COMPILE_SCATTERED_FROM

    def _moments_apply(self, count: int, task: Task) -> bool:
        problem, kernel = self.problem, self.problem.recipe.weight
        return (
            isinstance(kernel, Compact)
            and not (kernel.half_open or task.gradient)
            and count_terms(problem.n_features, 2 * problem.recipe.degree) <= _MAX_MOMENTS
            and self._is_large(count)
        )

    @cached_property
    def _is_wide(self) -> bool:
        """Whether the weight is LOESS's, in a few features, and a window holds much of the data."""
        problem = self.problem
        radial_tricube = problem.recipe.kernel == "tricube" and not problem.chebyshev
        suits = radial_tricube and problem.by_neighbors and problem.n_features <= 3
        return suits and problem.typical_window >= max(WIDE_FROM, problem.data.size / 10)

    def _search(self, count: int, task: Task, runner: Runner) -> NeighborSearch:
        problem, kernel = self.problem, self.problem.recipe.weight
        everywhere = not isinstance(kernel, Compact) and kernel.heavy_tailed
        if not self._is_large(count) or everywhere or (task.leave_out and problem.overlapping):
            return self._build(NeighborSearch, problem)
        from skmls.engines.scattered.compiled_search import CompiledSearch

        return self._build(CompiledSearch, problem, runner=runner)


def stack_pays(recipe: Recipe, x: Array, counts: Array, n_queries: int) -> bool:
    """Return whether to fit series together, each of which has `counts` sites on the axis `x`."""
    if recipe.basis is not None or callable(recipe.kernel) or recipe.periodic or recipe.delta:
        return False
    if len(x) < 2 or (recipe.interpolates and not recipe.compact):
        return False
    if recipe.by_neighbors:
        share = float(np.mean(window_counts(recipe, counts)[0] / counts))
    else:
        share = 2 * recipe.scale[0] * recipe.weight.support / np.ptp(x)
        if share > 1e12:  # the global fit
            return False
    width = len(x) * (min(share, 1.0) if recipe.compact else 1.0)
    together = n_queries * (_STACK_QUERY + len(counts) * width)
    return bool(together < len(counts) * (_OWN_FIT + n_queries * _OWN_QUERY))
