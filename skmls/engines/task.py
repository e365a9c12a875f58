"""The request to an engine, and its result."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from skmls._typing import Array

SOLVED, WIDENED, UNSOLVED = range(3)


@dataclass(frozen=True)
class Task:
    """What to compute at each query, in addition to the value.

    Attributes
    ----------
    nu : tuple of int or None
        The value is this derivative of the local polynomial.
    variance : bool
        The value's variance, where each row's variance is one over its sample weight.
    gradient : bool
        The gradient of the prediction.
    radius : bool
        The window's radius, in units of distance.
    shapes : bool
        Levin's coefficients, one column for each site.
    leverage : bool
        Each query is a site, and this is its own shape function. Under a kernel with compact
        support a query may be any point, which is then treated as a site of unit weight.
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
        """Return the factor from a coefficient, in offsets ``x * per_unit``, to the derivative."""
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
        """Return a zeroed answer; `shape` counts the queries, features and targets."""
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
        if not self.status.any():  # the usual case, in which indexing can be skipped
            del arrays["status"]
        taken = {name: array.take(where, axis=0) for name, array in arrays.items()}
        return Answer(**{"status": np.zeros(len(where), dtype=np.int8)} | taken)
