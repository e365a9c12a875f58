"""What an engine is asked, and what it answers."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from skmls._typing import Array

SOLVED, WIDENED, UNSOLVED = range(3)


@dataclass(frozen=True)
class Task:
    """What to compute at each query, beside the value.

    Attributes
    ----------
    nu : tuple of int or None
        The value is this derivative of the local polynomial.
    variance : bool
        Its variance, if a row's is one over its sample weight.
    gradient : bool
        The gradient of the prediction.
    radius : bool
        The window's radius, in units of distance.
    shapes : bool
        Levin's coefficients, one column for each site.
    leverage : bool
        The own coefficient of the site that each query is; or, under a kernel with compact support,
        that of a site of unit weight there.
    leave_out : bool
        Each query is a site, and is fitted without it.
    """

    nu: tuple[int, ...] | None = None
    variance: bool = False
    gradient: bool = False
    shapes: bool = False
    leverage: bool = False
    leave_out: bool = False
    radius: bool = False

    def derivative_factor(self, per_unit: Array) -> Array:
        """Return what turns a coefficient, in offsets of ``x * per_unit``, into the derivative."""
        nu = self.nu or (0,)
        return math.prod(map(math.factorial, nu)) * np.prod(per_unit ** np.array(nu), axis=-1)


@dataclass
class Answer:
    """An engine's results; the first axis of each runs over the queries.

    What was not asked for is empty. A fast engine marks the queries that it cannot answer to full
    accuracy as `UNSOLVED`.
    """

    value: Array  # (queries, targets)
    status: Array
    radius: Array = field(default_factory=lambda: np.empty(0))
    variance: Array = field(default_factory=lambda: np.empty(0))
    leverage: Array = field(default_factory=lambda: np.empty(0))
    gradient: Array = field(default_factory=lambda: np.empty((0, 0, 0)))  # (., features, targets)
    shapes: sparse.csr_array | None = None

    @classmethod
    def blank(cls, task: Task, shape: tuple[int, int, int]) -> "Answer":
        """Return room for the answer; `shape` counts the queries, features and targets."""
        count, n_features, n_targets = shape
        return cls(
            value=np.zeros((count, n_targets)),
            status=np.zeros(count, dtype=np.int8),
            radius=np.zeros(count * task.radius),
            variance=np.zeros(count * task.variance),
            leverage=np.zeros(count * task.leverage),
            gradient=np.zeros((count * task.gradient, n_features, n_targets)),
        )

    def _filled(self) -> dict[str, Array]:
        arrays = vars(self).items()
        return {name: a for name, a in arrays if name != "shapes" and len(a)}

    def put(self, where: Array | slice, part: "Answer") -> None:
        """Store `part` as the answer to the queries `where`."""
        for name, array in self._filled().items():
            array[where] = getattr(part, name)

    def take(self, where: Array) -> "Answer":
        """Return the answer to the queries `where`."""
        arrays: dict[str, Any] = self._filled()
        if not self.status.any():  # as is usual, and then scattered reads would be wasted
            del arrays["status"]
        taken = {name: array.take(where, axis=0) for name, array in arrays.items()}
        return Answer(**{"status": np.zeros(len(where), dtype=np.int8)} | taken)
