"""Cut scattered queries into pieces of neighbours, and put their answers together."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from skmls._typing import Array
from skmls.engines.runner import Runner, slices
from skmls.engines.scattered.neighbors import NeighborSearch
from skmls.engines.sorting import sorted_order
from skmls.engines.task import Answer, Task

# A piece is about this many operations, so that threads get even shares.
_PIECE_COST = 2e8
_MAX_PIECE = 4096

Work = Callable[[Array, Task, Array | None], Answer]


def in_pieces(
    search: NeighborSearch,
    work: Work,
    points: Array,
    task: Task,
    own: Array | None,
    runner: Runner,
    least: int = 1,
) -> Answer:
    """Return `work`'s answer at `points`, which are the sites `own` if that is given.

    `least` is the smallest number of queries in a piece, apart from the last piece.
    """
    problem = search.problem
    points, n_terms = problem.within_range(points), len(problem.terms.degree)
    cost = problem.typical_window * (n_terms**2 + 10 * problem.n_features + 40) + n_terms**3
    size = int(np.clip(_PIECE_COST / cost, least, _MAX_PIECE))
    if len(points) <= min(size, 256):
        return work(points, task, own)
    low, high = problem.data.bounds
    order = sorted_order(points[:, np.argmax((high - low) * search.metric)])  # into slabs
    wheres = [order[where] for where in slices(len(points), size)]
    pieces = [(points.take(w, axis=0), None if own is None else own[w]) for w in wheres]
    answer, shapes = problem.blank(task, len(points)), []
    parts = runner.map(partial(_in_order, search, work, task), pieces)
    for (inner_order, part), where in zip(parts, wheres, strict=True):
        where[:] = where[inner_order]
        answer.put(where, part)
        shapes.append(part.shapes)
    if task.shapes:
        answer.shapes = sparse.vstack(shapes, format="csr")[np.argsort(order)]
    return answer


def _in_order(
    search: NeighborSearch, work: Work, task: Task, piece: tuple[Array, Array | None]
) -> tuple[Array, Answer]:
    points, own = piece
    order = search.order_queries(points)
    return order, work(points.take(order, axis=0), task, None if own is None else own[order])
