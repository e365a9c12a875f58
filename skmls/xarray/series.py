"""Fit each series of a block: together with `engines.stack` if possible, otherwise one by one."""

import math
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skmls._typing import Array
from skmls.engines.choice import stack_pays
from skmls.engines.runner import slices
from skmls.engines.stack import StackEngine
from skmls.engines.task import WIDENED
from skmls.engines.threads import single_threaded_blas
from skmls.estimators.base import BaseMLS
from skmls.estimators.plans import Plan
from skmls.inference import extrapolation, robust
from skmls.inputs import grids
from skmls.inputs.arrays import MAX_MAGNITUDE, require_usable
from skmls.inputs.columns import read_column
from skmls.inputs.tables import read_table

_BATCH_SERIES, _BATCH_CELLS = 2048, 2**22


@dataclass(frozen=True, eq=False)
class Layout:
    """The `axes` that every series lies on, those to predict at, and the dimensions' `names`."""

    axes: tuple[pd.Index, ...]
    queries: tuple[pd.Index, ...]
    names: tuple[Hashable, ...]

    def __post_init__(self) -> None:
        for name, axis, query in zip(self.names, self.axes, self.queries, strict=True):
            label, new_label = f"The coordinate {name!r}", f"coords[{name!r}]"
            values, unit = read_column(axis, label)
            require_usable(values, [label], "Drop that line of the array.")
            require_usable(read_column(query, new_label, unit)[0], [new_label], "Drop that place.")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one series."""
        return tuple(map(len, self.axes))

    @property
    def new_shape(self) -> tuple[int, ...]:
        """The shape of one smoothed series."""
        return tuple(map(len, self.queries))

    @property
    def is_grid(self) -> bool:
        """Whether the coordinates along each axis are all distinct."""
        return all(axis.is_unique for axis in self.axes)

    @cached_property
    def tables(self) -> list[pd.DataFrame]:
        """The cells of the axes, and those of the queries, as long tables."""
        names = list(map(str, self.names))
        cells = (pd.MultiIndex.from_product(a, names=names) for a in (self.axes, self.queries))
        return [index.to_frame(index=False) for index in cells]

    def plan(self, estimator: BaseMLS) -> Plan:
        """Return the estimator's checked parameters, as they apply to a series without holes."""
        zeros = np.zeros(self.shape)
        if self.is_grid:
            training = grids.read_grid(self.axes, zeros, None)
        else:
            training = read_table(self.tables[0], zeros.ravel(), None)
        plan = Plan(training, estimator.period)
        estimator._plan(plan)
        estimator._policy()
        return plan

    def fit(self, estimator: Any, rows: Array) -> Any:
        """Return a copy of `estimator`, fitted to series that have the same holes."""
        y, model = rows[0] if len(rows) == 1 else rows.T, clone(estimator)
        if isinstance(model, BaseMLS) and self.is_grid:
            return model.fit_grid(self.axes, y.reshape(self.shape + y.shape[1:]))
        present = ~np.isnan(rows[0])
        return model.fit(self.tables[0][present], y[present])


def with_same_holes(rows: Array) -> list[Array]:
    """Return the positions of the series, in groups that have the same holes."""
    groups: dict[bytes, list[int]] = {}
    for position, holes in enumerate(np.packbits(np.isnan(rows), axis=1)):
        groups.setdefault(holes.tobytes(), []).append(position)
    return [np.array(group) for group in groups.values()]


@single_threaded_blas()
def smooth_block(block: Array, estimator: Any, free: list[str], layout: Layout) -> Array:
    """Return the smooth of each series of `block`, whose last axes are those of `layout`.

    `free` names the parameters of `estimator` that were chosen, and not set by the user.
    """
    rows = np.asarray(block, dtype=float).reshape(-1, math.prod(layout.shape))
    if (too_large := np.abs(rows) > MAX_MAGNITUDE).any():
        raise ValueError(
            f"array contains {rows[too_large][0]:g}, and the limit is ±{MAX_MAGNITUDE:g}. Use NaN "
            "to mark a hole, as array.where(np.isfinite(array)) does."
        )
    values = np.full((len(rows), math.prod(layout.new_shape)), np.nan)
    used = np.flatnonzero(~np.isnan(rows).all(axis=1))
    if not isinstance(estimator, BaseMLS):
        for series in used:
            values[series] = layout.fit(estimator, rows[[series]]).predict(layout.tables[1])
    elif len(used):
        fits = SeriesFits(estimator, layout)
        values[used], widened = fits.predict(rows[used])
        if widened and (name := fits.plan.fixed_by) and name not in free:
            warnings.warn(
                f"{widened} windows had no weight in them at {name}={getattr(estimator, name)!r}, "
                f"and were widened to reach the nearest data. Use a larger {name} to avoid this.",
                UserWarning,
                stacklevel=4,
            )
    return values.reshape(block.shape[: block.ndim - len(layout.axes)] + layout.new_shape)


class SeriesFits:
    """The fits of a single estimator with fixed parameters to many series, none of them empty."""

    def __init__(self, estimator: BaseMLS, layout: Layout) -> None:
        self.estimator, self.layout, self.plan = estimator, layout, layout.plan(estimator)
        self.recipe, self.policy = self.plan.recipe(), estimator.extrapolate
        self.queries = grids.read_query_axes(layout.queries, self.plan.training)

    def predict(self, rows: Array, leave_out: bool = False) -> tuple[Array, int]:
        """Return the values at the queries, and how many windows were widened.

        With `leave_out`, return instead each site's value without that site.
        """
        size = rows.shape[1] if leave_out else math.prod(self.layout.new_shape)
        runner = self.estimator._runner()
        if self.stacks(rows, size):
            count = min(_BATCH_SERIES, max(_BATCH_CELLS // max(size, rows.shape[1]), 1))
            batches: list[Any] = slices(len(rows), count)
            results = runner.map(lambda batch: self._together(rows[batch], leave_out), batches)
        else:
            batches = with_same_holes(rows)
            shown = runner.progress(batches, "Series", len(batches))
            results = (self._alone(rows[batch], leave_out) for batch in shown)
        values, widened = np.empty((len(rows), size)), 0
        for (part, wide), batch in zip(results, batches, strict=True):
            values[batch], widened = part, widened + int(wide.sum())
        return values, widened

    def stacks(self, rows: Array, n_queries: int) -> bool:
        """Return whether to use the stack engine."""
        axes = self.plan.training.axes
        if axes is None or len(axes) > 1:
            return False
        return stack_pays(self.recipe, axes[0], (~np.isnan(rows)).sum(axis=1), n_queries)

    def _alone(self, rows: Array, leave_out: bool) -> tuple[Array, Array]:
        """Fit series that have the same holes as the targets of one model."""
        quiet = clone(self.estimator).set_params(verbose=False)
        model, runner = self.layout.fit(quiet, rows)._model, quiet._runner()
        if leave_out:
            answer, values = model.leave_one_out(runner), np.full(rows.shape, np.nan)
            values[:, slice(None) if self.layout.is_grid else ~np.isnan(rows[0])] = answer.value.T
            return values, np.zeros(0)
        axes = grids.read_query_axes(self.layout.queries, model.training)
        confined = [extrapolation.confine(model, self.policy, a, j) for j, a in enumerate(axes)]
        answer = model.on_grid(tuple(axis for axis, _ in confined), runner)
        values = answer.value.reshape(*self.layout.new_shape, -1)
        if self.policy == "nan":
            for j, (_, outside) in enumerate(confined):
                values.swapaxes(0, j)[outside] = np.nan
        return values.reshape(-1, len(rows)).T, (answer.status == WIDENED) * len(rows)

    def _together(self, rows: Array, leave_out: bool) -> tuple[Array, Array]:
        """Fit series along one axis with the stack engine."""
        assert self.plan.training.axes is not None
        (axis,), (queries,) = self.plan.training.axes, self.queries
        order = np.argsort(axis)
        x, y = axis[order], rows.take(order, axis=1)
        present = ~np.isnan(y)
        engine = at_sites = StackEngine(self.recipe, x, present, x)
        weight = present * 1.0
        for _ in range(self.plan.robust_iter):
            size = np.abs(y - at_sites.evaluate(y, weight)[0])
            weight = present * robust.bisquare(size, _medians(size), _medians(np.abs(y)))
        if leave_out:
            engine, queries = StackEngine(self.recipe, x, present, x, leave_out), axis
        elif not np.array_equal(np.sort(queries), x):
            engine = StackEngine(self.recipe, x, present, np.sort(queries))
        back = engine.queries.searchsorted(queries)
        values, widened = (part.take(back, axis=1) for part in engine.evaluate(y, weight))
        if self.policy == "local" or leave_out:
            return values, widened
        ends = present.argmax(axis=1), len(x) - 1 - present[:, ::-1].argmax(axis=1)
        before, after = queries < x[ends[0], np.newaxis], queries > x[ends[1], np.newaxis]
        if self.policy == "raise" and (outside := (before | after).any(axis=1)).any():
            self._alone(rows[[outside.argmax()]], leave_out)  # raises the estimator's own error
        clip = self.policy == "clip"
        edge = at_sites.evaluate(y, weight)[0] if clip else np.full(y.shape, np.nan)
        for end, beyond in zip(ends, (before, after), strict=True):
            values = np.where(beyond, np.take_along_axis(edge, end[:, np.newaxis], axis=1), values)
        return values, widened & ~before & ~after


def _medians(rows: Array) -> Array:
    """Return each row's median without its NaN, as a column: `np.nanmedian`, but faster."""
    ordered, count = np.sort(rows, axis=1), np.count_nonzero(~np.isnan(rows), axis=1)
    middle = np.column_stack([(count - 1) // 2, count // 2])
    return np.take_along_axis(ordered, middle, axis=1).mean(axis=1, keepdims=True)
