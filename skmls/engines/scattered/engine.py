"""Prepare the scattered engine's arrays, and feed it batches of queries."""

from functools import cached_property, partial

import numpy as np
from scipy import sparse

from skmls._typing import Array
from skmls.engines.problem import Problem
from skmls.engines.runner import Runner, slices
from skmls.engines.scattered.callables import call_basis, kernel_weights
from skmls.engines.scattered.kernel import fit_batch
from skmls.engines.scattered.search import Cloud, make_found, make_tally
from skmls.engines.scattered.state import Batch, Model, Results, Room, Samples
from skmls.engines.scattered.tree import build_tree
from skmls.engines.scattered.window import Rule
from skmls.engines.task import WIDENED, Answer, Task
from skmls.local.floor import make_floor
from skmls.local.ridge import term_strengths
from skmls.local.rows import make_rows
from skmls.local.slopes import make_slopes
from skmls.local.solve import MAX_NORMAL_DEGREE, make_system
from skmls.local.weights import CALLABLE, GAUSSIAN, SHEPARD

MAX_SHAPE_ENTRIES = 200_000_000
# A batch is about this many operations: a fraction of a second, so that an interrupt gets through.
_BATCH_COST = 3e8


class ScatteredEngine:
    """Answers any task on any data, from each window's rows."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.n_sites = len(problem.data.sites.weight)
        self.n_origins = len(problem.source.sites.weight)
        self.n_terms = len(problem.terms.degree)
        if problem.recipe.basis is not None:
            self.n_terms = len(self.model.samples.basis)

    @cached_property
    def model(self) -> Model:
        """The sites in a tree, and all else that the compiled loop reads."""
        return _make_model(self.problem)

    def evaluate(self, points: Array, task: Task, own: Array | None, runner: Runner) -> Answer:
        """Answer `task` at `points`, which are the sites `own` if that is given."""
        if task.shapes:
            self._check_size(points, runner)
        answer, shapes = self.problem.blank(task, len(points)), []
        # The first call builds the sites' tree, which need not wait for the queries'.
        starter = Runner() if "model" in vars(self) else runner
        order, pieces = starter.together([lambda: self._cut(points, own), lambda: self.model])[0]
        parts = runner.map(partial(self._answer_in_order, task), [piece for _, piece in pieces])
        for (inner_order, part), (where, _) in zip(parts, pieces, strict=True):
            order[where] = order[where][inner_order]
            answer.put(order[where], part)
            shapes.append(part.shapes)
        if task.shapes:
            answer.shapes = sparse.vstack(shapes, format="csr")[np.argsort(order)]
        return answer

    def _cut(
        self, points: Array, own: Array | None
    ) -> tuple[Array, list[tuple[slice, tuple[Array, Array | None]]]]:
        """Return an order whose pieces each hold neighbours, and those pieces."""
        geometry = self.problem.geometry
        low, high = self.problem.data.bounds
        # From this far away all sites are at one distance, to rounding; farther, squares overflow.
        with np.errstate(over="ignore"):
            far = 1e30 / np.maximum(geometry.metric + geometry.free_unit, 1e-270)
        points = np.clip(points, low - far, high + far)
        rows = self._typical_window() + 2 * self.n_terms
        cost = rows * (self.n_terms**2 + 10 * points.shape[1] + 40) + self.n_terms**3
        size = int(np.clip(_BATCH_COST / cost, 1, 4096))
        if self.problem.weight.kind == CALLABLE:
            size = min(size, 1 + 2_000_000 // (self.n_sites * points.shape[1]))
        _, points, order = build_tree(points, geometry.metric, leaf=max(size, 256))
        return order, [
            (where, (points[where], None if own is None else own[order[where]]))
            for where in slices(len(points), size)
        ]

    def _typical_window(self) -> int:
        """Estimate the number of sites in a window."""
        problem, kind = self.problem, self.problem.weight.kind
        if kind >= GAUSSIAN:
            return self.n_sites
        if problem.n_neighbors is not None:
            return min(problem.n_neighbors, self.n_sites)
        low, high = problem.data.bounds
        widths = (high - low) * problem.geometry.metric / (2 * problem.geometry.radius)
        share = problem.recipe.span or np.prod(1 / np.maximum(widths, 1.0))
        return int(min(share, 1.0) * self.n_sites) + 1

    def _check_size(self, points: Array, runner: Runner) -> None:
        """Refuse shape functions with too many entries, before their memory is asked for."""
        entries = len(points) * self.n_origins
        dense = self.model.floor.height > 0 or self.model.weight.kind in (SHEPARD, CALLABLE)
        if entries > MAX_SHAPE_ENTRIES and not dense:
            sample = points[:: len(points) // 256 + 1]
            pieces = [piece for _, piece in self._cut(sample, None)[1]]
            counts = np.concatenate(list(runner.map(self._count, pieces)))
            entries = int(counts.mean() * len(points))
        check_shape_entries(entries)

    def _count(self, piece: tuple[Array, Array | None]) -> Array:
        return self._measure(self._batch(Task(), *piece)).size

    def _batch(self, task: Task, points: Array, own: Array | None) -> Batch:
        basis = self.problem.recipe.basis
        return Batch(
            points=np.array(points, order="C"),
            amount=self.problem.quota(own if task.leave_out else None).amount,
            own=np.empty(0, dtype=np.intp) if own is None else np.array(own, dtype=np.intp),
            leave_out=task.leave_out,
            wanted=self.problem.wanted(task),
            basis=np.empty((0, 0)) if basis is None else call_basis(basis, points),
            given=np.ones((1, self.n_sites if self.model.weight.kind == CALLABLE else 0)),
            measure_only=False,
        )

    def _measure(self, batch: Batch) -> Results:
        out = self._results(self.problem.blank(Task(), len(batch.points)), np.empty(0, np.intp))
        self._run(batch._replace(measure_only=True), out)
        return out

    def _answer_in_order(
        self, task: Task, piece: tuple[Array, Array | None]
    ) -> tuple[Array, Answer]:
        """Return an order in which neighbours follow each other, and the answer in that order."""
        points, own = piece
        _, points, order = build_tree(points, self.problem.geometry.metric)
        return order, self._answer(
            task, self._batch(task, points, None if own is None else own[order])
        )

    def _answer(self, task: Task, batch: Batch) -> Answer:
        answer = self.problem.blank(task, len(batch.points))
        counts = np.empty(0, dtype=np.intp)
        if self.model.weight.kind == CALLABLE:
            batch = self._with_kernel(batch, answer)
        if task.shapes:
            counts = np.concatenate([[0], self._measure(batch).size])
        out = self._results(answer, np.cumsum(counts))
        self._run(batch, out)
        answer.radius = out.radius
        geometry = self.problem.geometry
        per_unit = geometry.metric / out.radius[:, np.newaxis] + geometry.free_unit
        factor = np.ones(len(per_unit))
        if task.nu is not None:
            with np.errstate(over="ignore"):
                factor = np.minimum(task.derivative_factor(per_unit), 1e150)
            answer.value *= factor[:, np.newaxis]
        if task.shapes:
            answer.shapes = sparse.diags_array(factor) @ self._shape_matrix(out)
        return answer

    def _with_kernel(self, batch: Batch, answer: Answer) -> Batch:
        """Return `batch` with the user's kernel evaluated, and mark the windows that widened."""
        cloud, radius = self.model.cloud, self._measure(batch).radius
        live = np.tile(self.model.samples.weight > 0, (len(radius), 1))
        if batch.leave_out:
            live &= cloud.origin != batch.own[:, np.newaxis]
        given, wider = kernel_weights(self.problem.recipe, cloud, batch.points, radius, live)
        answer.status[wider > radius] = WIDENED
        return batch._replace(given=given)

    def _results(self, answer: Answer, shape_start: Array) -> Results:
        count, entries = len(answer.value), shape_start[-1] if len(shape_start) else 0
        return Results(
            value=answer.value,
            status=answer.status,
            radius=np.zeros(count),
            size=np.zeros(count, dtype=np.intp),
            variance=answer.variance,
            leverage=answer.leverage,
            gradient=answer.gradient,
            shape_start=shape_start,
            shape_site=np.zeros(entries, dtype=np.intp),
            shape=np.zeros(entries),
            floor_shape=np.zeros(
                (count * bool(len(shape_start)), self.model.floor.triangle.shape[1])
            ),
        )

    def _run(self, batch: Batch, out: Results) -> None:
        """Run the compiled loop, with more room each time that it asks for it."""
        n_features, n_terms = self.problem.n_features, self.n_terms
        stretch = self.problem.quota(batch.own if batch.leave_out else None).stretch
        model = self.model._replace(rule=self.model.rule._replace(stretch=stretch))
        found, system = make_found(self.n_sites), make_system(n_terms)
        merged = np.zeros(self.n_origins if model.samples.repeated else 0)
        done, capacity = 0, min(self._typical_window(), 4096) + 8
        while done < len(batch.points):
            rows = make_rows(n_terms, n_features, capacity + 2 * n_terms)
            room = Room(found, rows, system, np.empty(n_terms), np.empty(n_features), merged)
            wants_slopes = len(out.gradient) > 0
            slopes = make_slopes(n_terms, n_features, len(rows.weight)) if wants_slopes else None
            done = fit_batch(model, batch, room, out, slopes, done)
            capacity = min(2 * out.size.max(), self.n_sites)

    def _shape_matrix(self, out: Results) -> sparse.csr_array:
        size = (len(out.value), self.n_origins)
        shapes = sparse.csr_array((out.shape, out.shape_site, out.shape_start), shape=size)
        shapes.sum_duplicates()
        floor = self.model.floor
        if floor.height > 0:
            shapes = sparse.csr_array(shapes + out.floor_shape @ floor.orthonormal.T * floor.root)
        return shapes


def check_shape_entries(entries: int) -> None:
    """Raise if shape functions would have too many entries."""
    if entries > MAX_SHAPE_ENTRIES:
        raise ValueError(
            f"The shape functions would have about {entries:,} entries, and the limit is "
            f"{MAX_SHAPE_ENTRIES:,}. Ask for fewer rows of X at a time, or use a narrower window "
            "with a kernel that has an end (and delta=0)."
        )


def _make_model(problem: Problem) -> Model:
    recipe, geometry, sites = problem.recipe, problem.geometry, problem.data.sites
    tree, points, order = build_tree(sites.points, geometry.metric)
    origin = order if problem.origin is None else problem.origin[order]
    weight, source = sites.weight[order], problem.source.sites
    basis = np.empty((0, 0)) if recipe.basis is None else call_basis(recipe.basis, points).T
    strengths = term_strengths(recipe.ridge, problem.terms)
    return Model(
        cloud=Cloud(tree, points.T.copy(), origin, geometry.metric, problem.weight.separable),
        samples=Samples(
            values=np.take(sites.values, order, axis=0).T.copy(),
            weight=weight,
            evenly_weighted=bool((weight == weight[0]).all()),
            basis=basis.copy(),
            repeated=problem.origin is not None,
        ),
        rule=Rule(
            by_neighbors=problem.by_neighbors,
            radius=geometry.radius,
            stretch=1.0,
            counted=make_tally(problem.counts(problem.data)[order]),
            live=make_tally((weight > 0).astype(float)),
            cutoff=60.0 + 5 * (10 if len(basis) else recipe.degree),
        ),
        weight=problem.weight,
        free_unit=geometry.free_unit,
        terms=problem.terms,
        strengths=strengths if strengths.any() else np.empty(0),
        floor=make_floor(recipe, problem.terms, source.points, source.weight, source.values),
        quick=recipe.basis is None and recipe.degree <= MAX_NORMAL_DEGREE,
    )
