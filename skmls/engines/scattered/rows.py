"""The general engine, which fits each window from its rows."""

from functools import cached_property

import numpy as np
from scipy import sparse

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.engines.scattered.basis import call_basis
from skmls.engines.scattered.neighbors import NeighborSearch
from skmls.engines.scattered.pieces import in_pieces
from skmls.engines.scattered.windows import WindowBatch, open_windows, radius_growth
from skmls.engines.task import SOLVED, UNSOLVED, WIDENED, Answer, Task
from skmls.local.fit import LocalFit
from skmls.local.floor import Floor
from skmls.local.gradient import gradient

MAX_SHAPE_ENTRIES = 200_000_000
# A batch holds about this many numbers: they stay in the cache, and an interrupt gets through.
_BATCH_NUMBERS = 2**19


class RowEngine:
    """Answers any task on any data."""

    def __init__(self, search: NeighborSearch) -> None:
        self.search, self.problem, self.recipe = search, search.problem, search.problem.recipe
        self.n_origins, sites = len(self.problem.source.sites.weight), self.problem.source.sites
        self.floor, self.basis, n_terms = None, None, len(self.problem.terms.degree)
        if self.recipe.delta:
            self.floor = Floor(self.recipe, sites.points, sites.weight, sites.values)
        if self.recipe.basis is not None:
            self.basis = call_basis(self.recipe.basis, search.columns.T)
            n_terms = self.basis.shape[1]
        numbers = n_terms + 3 * self.problem.n_features + self.problem.data.n_targets + 10
        # In a window with fewer rows than terms, the normal matrix is the larger array.
        crowding = max(n_terms / self.problem.typical_window, 1.0)
        self.budget = max(int(_BATCH_NUMBERS / numbers / crowding), 1)

    def evaluate(self, points: Array, task: Task, own: Array | None, runner: Runner) -> Answer:
        """Answer `task` at `points`, which are the sites `own` if that is given."""
        if task.shapes:
            self._check_size(points)
        return in_pieces(self.search, self._answer_piece, points, task, own, runner)

    def _check_size(self, points: Array) -> None:
        """Refuse shape functions with too many entries, before allocating them."""
        entries = len(points) * self.n_origins
        if entries > MAX_SHAPE_ENTRIES and self.floor is None:
            sample = self.problem.within_range(points[:: len(points) // 256 + 1])
            batches = open_windows(self.search, sample, None, self.budget)
            rows = sum(np.count_nonzero(opened.weights.weight) for opened in batches)
            entries = int(rows / len(sample) * len(points))
        check_shape_entries(entries)

    def _answer_piece(self, points: Array, task: Task, own: Array | None) -> Answer:
        answer, shapes, order = self.problem.blank(task, len(points)), [], []
        answer.status[:] = UNSOLVED  # remains only if no site has any weight
        for opened in open_windows(
            self.search, points, own if task.leave_out else None, self.budget
        ):
            rows = opened.rows
            part = self._answer(opened, points[rows], task, None if own is None else own[rows])
            answer.put(rows, part)
            shapes.append(part.shapes)
            order.append(rows)
        if task.shapes:
            answer.shapes = sparse.vstack(shapes, format="csr")[np.argsort(np.concatenate(order))]
        return answer

    def _fit(self, opened: WindowBatch, points: Array, left_out: Array | None) -> LocalFit:
        basis = None if self.basis is None else self.basis[opened.listing.site].swapaxes(1, 2)
        floor = None if self.floor is None else self.floor.rows(points, opened.per_unit, left_out)
        return LocalFit(self.recipe, opened.windows, opened.weights, basis, floor)

    def _targets(self, opened: WindowBatch) -> tuple[Array, Array]:
        """Return the rows' (queries, targets, rows) values minus a baseline, and that baseline.

        The baseline is the value of the row with the largest weight. The rounding error then scales
        with the target's variation in the window, not with its magnitude.
        """
        y = self.search.values.take(opened.listing.site, axis=0)
        level = y[np.arange(len(y)), opened.weights.weight.argmax(axis=1)]
        y = y.swapaxes(1, 2) - level[:, :, np.newaxis]
        if self.floor is not None:
            y = np.concatenate([y, self.floor.targets(level)], axis=2)
        return y, level

    def _answer(self, opened: WindowBatch, points: Array, task: Task, own: Array | None) -> Answer:
        floor, site = self.floor, opened.listing.site
        fit, wanted = (
            self._fit(opened, points, own if task.leave_out else None),
            self.problem.wanted(task),
        )
        c = wanted if self.recipe.basis is None else call_basis(self.recipe.basis, points)
        (shapes, dual), (y, level) = fit.shape_functions(c), self._targets(opened)
        value, excess = np.zeros(level.shape) if wanted else level, np.zeros(len(points))
        at_sites, at_floor = shapes[:, : site.shape[1]], shapes[:, site.shape[1] :]
        if floor is not None and task.leave_out and own is not None:
            at_floor[:], excess = floor.restore(at_floor, own)
            value = value - (excess * floor.root[own])[:, np.newaxis] * (floor.values[own] - level)
        status = np.full(
            len(points), SOLVED if opened.to_nearest is None else WIDENED, dtype=np.int8
        )
        answer = Answer(value + np.einsum("qtr,qr->qt", y, shapes), status)
        if task.radius:
            answer.radius = opened.radius
        if wanted:
            with np.errstate(over="ignore"):
                factor = np.minimum(task.derivative_factor(opened.per_unit), 1e150)[:, np.newaxis]
            answer.value *= factor
            shapes *= factor
        if task.variance:
            answer.variance = np.maximum(self._variance(site, at_sites, at_floor) - excess**2, 0.0)
        if task.leverage and own is None:
            answer.leverage = dual[:, 0]
        elif task.leverage and own is not None:
            is_own = self.search.origin[site] == own[:, np.newaxis]
            answer.leverage = np.einsum("qr,qr->q", at_sites, is_own)
        if task.shapes:
            answer.shapes = self._matrix(site, at_sites, at_floor)
        if task.gradient:
            pinned = floor is not None and not floor.moves
            derivatives = gradient(
                fit, (shapes, dual), y, radius_growth(self.search, opened), pinned
            )
            answer.gradient = derivatives.swapaxes(1, 2) * opened.per_unit[:, :, np.newaxis]
        return answer

    @cached_property
    def _site_variance(self) -> Array:
        """The variance of each training site's value, for unit noise."""
        source = self.problem.source
        weight = np.where(source.sites.weight > 0, source.sites.weight, np.inf)
        return source.squared_weight / weight / weight

    def _variance(self, site: Array, at_sites: Array, at_floor: Array) -> Array:
        """Return the sum of each site's squared coefficient times its variance."""
        origin, floor = self.search.origin[site], self.floor
        if self.problem.overlapping:  # the coefficients of a site's repeats add up first
            variance = self._matrix(site, at_sites, None).power(2) @ self._site_variance
        else:
            variance = np.einsum("qr,qr,qr->q", at_sites, at_sites, self._site_variance[origin])
        if floor is None:
            return variance
        at_floor = floor.root_height * at_floor
        shared = (at_sites / floor.root[origin])[:, np.newaxis] @ floor.orthonormal[origin]
        return variance + np.einsum("qr,qr->q", at_floor, at_floor + 2 * shared[:, 0])

    def _matrix(self, site: Array, at_sites: Array, at_floor: Array | None) -> sparse.csr_array:
        """Return the coefficients with one column for each training site."""
        used, floor = at_sites != 0, self.floor
        starts = np.append(0, np.cumsum(np.count_nonzero(used, axis=1)))
        entries = (at_sites[used], self.search.origin[site[used]], starts)
        matrix = sparse.csr_array(entries, shape=(len(site), self.n_origins))
        if self.problem.overlapping:
            matrix.sum_duplicates()
        if floor is None or at_floor is None:
            return matrix
        spread = floor.root_height * at_floor @ floor.orthonormal.T * floor.root
        return sparse.csr_array(matrix + spread)


def check_shape_entries(entries: int) -> None:
    """Raise if shape functions would have too many entries."""
    if entries > MAX_SHAPE_ENTRIES:
        raise ValueError(
            f"The shape functions would have about {entries:,} entries, and the limit is "
            f"{MAX_SHAPE_ENTRIES:,}. Ask for fewer rows of X at a time, or use a narrower window "
            "with a kernel that has compact support (and delta=0)."
        )
