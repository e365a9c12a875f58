"""A fitted model. It maps between the training rows and the sites that the engines work with."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from skmls._typing import Array
from skmls.engines.data import Data
from skmls.engines.runner import Runner
from skmls.engines.scattered.rows import check_shape_entries
from skmls.engines.smoother import Smoother
from skmls.engines.task import Answer, Task
from skmls.inference import noise, robust
from skmls.inputs.training import Training
from skmls.local.recipe import Recipe


class Model:
    """The training rows, a recipe and, for a robust fit, each row's robustness weights."""

    def __init__(self, training: Training, recipe: Recipe, robustness: Array | None = None) -> None:
        self.training, self.recipe, self.robustness = training, recipe, robustness
        self._noise: noise.Noise | None = None
        self._freedom: float | None = None

    @cached_property
    def plain(self) -> Smoother:
        """The fit without robust weights."""
        return Smoother(self.recipe, self.training.data)

    @cached_property
    def smoothers(self) -> list[Smoother]:
        """One fit for all the targets or, in a robust model, a separate fit for each target."""
        if self.robustness is None:
            return [self.plain]
        columns = zip(self.training.y.T, self.robustness.T, strict=True)
        return [Smoother(self.recipe, self._reweighted(*column)) for column in columns]

    def _reweighted(self, y: Array, factor: Array) -> Data:
        """Return one target's sites. Robust factors change a row's weight, and not its variance."""
        data, site = self.training.reweighted(y, factor), self.training.site_of_row
        squared = np.bincount(site + 1, self.training.row_weights() * factor**2)[1:]
        return data.refilled(data.sites.values, data.sites.weight, squared)

    def _is_training(self, points: Array) -> bool:
        """Return whether `points` are the training rows, which are already sorted into sites."""
        X, weight = self.training.X, self.training.weight
        return (
            X is not None
            and X.shape == points.shape
            and (X[0] == points[0]).all()
            and np.array_equal(X, points)
            and (weight is None or bool(weight.all()))
        )

    def _ask(self, smoother: Smoother, points: Array, task: Task, runner: Runner) -> Answer:
        if self._is_training(points):
            return smoother.at_sites(task, runner).take(self.training.site_of_row)
        return smoother.at_points(points, task, runner)

    def evaluate(self, points: Array, task: Task, runner: Runner) -> Answer:
        """Return the values, or derivatives, of all the targets."""
        if task.gradient and (callable(self.recipe.kernel) or self.recipe.basis is not None):
            return self._difference(points, runner)
        return _join([self._ask(smoother, points, task, runner) for smoother in self.smoothers])

    def count_fits(self, n_queries: int, band: bool) -> int:
        """Estimate the number of local fits that some predictions need, with or without a band."""
        noise = self.training.data.size if band and self._noise is None else 0
        return (n_queries + noise) * (1 if self.robustness is None else self.robustness.shape[1])

    def on_grid(self, axes: tuple[Array, ...], runner: Runner) -> Answer:
        """Return the values on a grid, in C order."""
        return _join([smoother.on_grid(axes, runner) for smoother in self.smoothers])

    def _difference(self, points: Array, runner: Runner) -> Answer:
        """Return the gradient by central differences: a callable's derivative is not known."""
        answer, derivatives = self.evaluate(points, Task(), runner), []
        for j, spread in enumerate(self.training.data.spread()):
            length = spread if self.recipe.by_neighbors else min(spread, self.recipe.scale[j])
            step = np.maximum(1e-6 * length, 4 * np.spacing(np.abs(points[:, j])))
            below, above = points.copy(), points.copy()
            below[:, j] -= step
            above[:, j] += step
            rise = (
                self.evaluate(above, Task(), runner).value
                - self.evaluate(below, Task(), runner).value
            )
            derivatives.append(rise / (above - below)[:, [j]])
        return replace(answer, gradient=np.stack(derivatives, axis=1))

    def with_variance(self, points: Array, runner: Runner) -> tuple[Answer, noise.Noise]:
        """Return the values, their (queries, targets) variance for unit noise, and the noise.

        As in R, a robust fit has the variance of its own shape functions, and the noise of the
        plain fit to its pseudo-values.
        """
        at_sites = None
        if self._noise is None:
            at_sites = self.plain.at_sites(noise.residual_task(self.plain), runner)
            residuals = self._residuals(at_sites, runner)
            self._noise = noise.estimate_noise(
                self.training, at_sites, residuals, self._has_pseudo_values
            )
        same_fit = self.robustness is None and not self.recipe.interpolates
        if at_sites is not None and same_fit and self._is_training(points):
            answers = [replace(at_sites, leverage=np.empty(0)).take(self.training.site_of_row)]
        else:
            answers = [self._ask(s, points, Task(variance=True), runner) for s in self.smoothers]
        variance = np.column_stack([answer.variance for answer in answers])
        return replace(_join(answers), variance=variance), self._noise

    def degrees_of_freedom(self, found: noise.Noise, runner: Runner) -> float:
        """Return the degrees of freedom of the noise that `with_variance` found."""
        if self._freedom is None:
            self._freedom = noise.degrees_of_freedom(self.training, self.plain, found, runner)
        return self._freedom * found.efficiency

    @property
    def _has_pseudo_values(self) -> bool:
        return self.robustness is not None and not self.recipe.interpolates

    def _residuals(self, at_sites: Answer, runner: Runner) -> Array:
        training, kept = self.training, self.training.site_of_row >= 0
        site, y = training.site_of_row[kept], training.y[kept]
        if not self._has_pseudo_values:
            return y - at_sites.value[site]
        assert self.robustness is not None
        weight, pseudo, ones = training.row_weights()[kept], np.zeros(len(kept)), np.ones(len(kept))
        for target, smoother in enumerate(self.smoothers):
            fitted = smoother.at_sites(Task(), runner).value[site, 0]
            factor = self.robustness[kept, target]
            pseudo[kept] = robust.pseudo_values(y[:, target], fitted, weight, factor)
            refit = Smoother(self.recipe, training.reweighted(pseudo, ones))
            y[:, target] = pseudo[kept] - refit.at_sites(Task(), runner).value[site, 0]
        return y

    def shape_functions(self, points: Array, nu: tuple[int, ...] | None, runner: Runner) -> Answer:
        """Return Levin's coefficients, with one column for each training row."""
        if len(self.smoothers) > 1:
            raise ValueError(
                f"A robust fit of {len(self.smoothers)} targets weighs the rows differently for "
                "each, so it has no one set of shape functions. Fit one target at a time, or use "
                "robust_iter=0."
            )
        (smoother,), site = self.smoothers, self.training.site_of_row
        weight = self.training.row_weights()
        if self.robustness is not None:
            weight = weight * self.robustness[:, 0]
        rows = np.flatnonzero(weight)
        shares = weight[rows] / smoother.data.sites.weight[site[rows]]
        size = (len(smoother.data.sites.weight), len(site))
        split = sparse.csr_array((shares, (site[rows], rows)), shape=size)
        answer = smoother.at_points(points, Task(nu=nu, shapes=True), runner)
        assert answer.shapes is not None
        check_shape_entries(
            int(np.bincount(answer.shapes.indices, minlength=size[0]) @ np.diff(split.indptr))
        )
        answer.shapes = sparse.csr_array(answer.shapes @ split)
        answer.shapes.sort_indices()
        return answer

    def leave_one_out(self, runner: Runner) -> Answer:
        """Return each training row's prediction when its site is left out."""
        site = self.training.site_of_row
        if len(self.training.data.sites.mass) < 2:
            raise ValueError(
                "Leaving a site out needs at least 2 distinct rows of X, and the model has 1. "
                "Fit on more rows."
            )
        task = Task(leave_out=True)
        answer = _join([smoother.at_sites(task, runner) for smoother in self.smoothers]).take(site)
        unused = np.flatnonzero(site < 0)
        if len(unused):
            answer.put(unused, self.evaluate(self.training.points(unused), Task(), runner))
        return answer


def _join(answers: list[Answer]) -> Answer:
    """Join the answers for separate targets into one."""
    if len(answers) == 1:
        return answers[0]
    return Answer(
        value=np.hstack([answer.value for answer in answers]),
        status=np.max([answer.status for answer in answers], axis=0),
        gradient=np.concatenate([answer.gradient for answer in answers], axis=2),
    )
