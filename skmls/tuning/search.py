"""Choose the route that a search takes. This is the only place that does."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Progress, Runner, watch
from skmls.engines.thinning import spread_out
from skmls.inference.model import Model
from skmls.inference.outliers import fit_without_outliers
from skmls.inputs.training import Training
from skmls.local.recipe import Recipe
from skmls.local.terms import count_terms
from skmls.tuning import limits, steps
from skmls.tuning.learn import JUDGING, Learner
from skmls.tuning.limits import BIG, GLOBAL, SAMPLE
from skmls.tuning.polynomial import best_plane, exact_degree
from skmls.tuning.probes import Validation
from skmls.tuning.refits import Refits
from skmls.tuning.replicates import merge_replicates
from skmls.tuning.score import FAR, NEAR
from skmls.tuning.surrogate import adopt, differentiable
from skmls.tuning.table import Table
from skmls.tuning.validator import Trial, Validator
from skmls.tuning.windows import Windows

# Up to this many sites, a curve's windows are fitted many candidates at a time.
_SHORT = 200
# The δ floor costs the cube of the terms at each query, and is not tried with more than this many.
_MAX_FLOOR_TERMS = 60
# Along a table's axis with fewer nodes, neither a left-out node nor the pilot can judge a scale.
_LONG_AXIS = 5


class Choice(NamedTuple):
    """The chosen recipe. The rest is None where there were too few sites to search."""

    recipe: Recipe
    loo_rmse: float | None = None
    validation_rmse: float | None = None
    results: dict[str, Any] | None = None


def choose(
    start: Recipe,
    free: frozenset[str],
    training: Training,
    runner: Runner,
    groups: Array | None = None,
    robust: bool = False,
) -> Choice:
    """Return `start` with the values named in `free` chosen.

    `free` holds some of "degree", "n_neighbors", "scale", "ridge", "delta" and "spacing"; the last
    is the `scale` of a fixed window. Free values start as degree 0, one neighbour, the standard
    deviations, no ridge and no floor. `groups` has a whole number from 0 for each row, and rows
    with the same number are left out together. If `robust`, outliers take no part.
    """
    whole = Table(training)
    merged = merge_replicates(whole)
    table = whole if merged is training or merged.data.size < 3 else Table(merged)
    scans, found = whole.n_sites / table.n_sites, []
    with watch(runner) as progress:

        def search(rows: Training) -> Model:
            own = table if rows is table.rows else Table(rows)
            found.append(
                _Search(_with_neighbors(start, 1 / scans), free, own, groups, progress).run()
            )
            return Model(rows, found[-1][0].recipe)

        if robust:
            fit_without_outliers(table.rows, table.points(), search, progress.runner)
        else:
            search(table.rows)
        best, trials = found[-1]
        if trials and table is not whole:
            recipe = replace(best.recipe, n_neighbors=start.n_neighbors)
            recipe = _with_neighbors(best.recipe, scans) if "n_neighbors" in free else recipe
            final = _Search(start, free, whole, groups, progress).test(recipe)
            trials.append(best := final._replace(validation_rmse=best.validation_rmse))
    if not trials:
        return Choice(best.recipe)
    return Choice(best.recipe, best.loo_rmse, best.validation_rmse, _tabulate(trials, best, free))


def _with_neighbors(recipe: Recipe, factor: float) -> Recipe:
    if recipe.n_neighbors is None or recipe.n_neighbors >= GLOBAL:
        return recipe
    return replace(recipe, n_neighbors=max(round(recipe.n_neighbors * factor), 1))


def _tabulate(trials: list[Trial], chosen: Trial, free: frozenset[str]) -> dict[str, Any]:
    """Return ``cv_results_``: a column for each free number, and how the trials went."""
    columns: dict[str, Array] = {}
    for name in ("degree", "n_neighbors", "delta", "spacing", "scale", "ridge"):
        if name in free:
            attribute = "scale" if name == "spacing" else name
            values = np.array([getattr(trial.recipe, attribute) for trial in trials])
            each = {f"{name}_{j}": v for j, v in enumerate(values.T.copy())}
            columns |= each if values.ndim > 1 else {name: values}
    for name in ("score", "loo_rmse", "n_sites", "n_left_out"):
        columns[name] = np.array([getattr(trial, name) for trial in trials])
    return columns | {"chosen": np.array([trial is chosen for trial in trials])}


class _Search:
    def __init__(
        self,
        start: Recipe,
        free: frozenset[str],
        table: Table,
        groups: Array | None,
        progress: Progress,
    ) -> None:
        self.start, self.free, self.table, self.progress = start, free, table, progress
        self.n_sites, self.trials = table.n_sites, list[Trial]()
        self.spacing = steps.SpacingSearch(start, table) if "spacing" in free else None
        self.on_steps = self.spacing is not None and self.spacing.grid_steps is not None
        if free & {"scale", "spacing"}:
            start = replace(start, scale=table.x_units.spread)
        groups = None if groups is None else table.rows.site_groups(groups)
        self.validation = Validation(table, start, groups)

    def run(self) -> tuple[Trial, list[Trial]]:
        """Return the best trial, and all of them. With fewer than three sites there are none."""
        start, free, n_features = self.start, self.free, limits.count_features(self.start)
        highest = limits.highest_degree(n_features, self.n_sites)
        if self.n_sites < 3:
            return Trial(
                self._unpenalised(start, min(self.n_sites - 1, highest)), 0, 0, 0, 0, 0
            ), []
        if self.spacing is not None:
            return self._spacing(self.spacing), self.trials
        if (exact := self._polynomial(start)) is not None:
            return exact, self.trials
        several = n_features > 1 and self.table.metric(start.scale).any()
        if free == {"delta"}:
            best = self.test(start)
        elif several and (start.by_neighbors or start.kernel == "shepard"):
            best = self._by_descent()
        else:  # a strong ridge stands for degree 0, and noisy data seldom repays one above 5
            degrees = range(min("ridge" in free, highest), highest + 1)
            best = self._by_steps(
                self._penalised(start), degrees[: None if start.interpolates else 5]
            )
        return self._with_delta(best) if "delta" in free else best, self.trials

    def test(self, recipe: Recipe) -> Trial:
        """Return how `recipe` does when it is fitted to all the sites."""
        return self._refits(recipe)(recipe)

    def _validator(self, tester: Windows | Refits, limit: int = GLOBAL) -> Validator:
        n_sites = min(self.n_sites, limit)
        return Validator(self.validation, tester, n_sites, self.progress, self.trials)

    def _refits(self, like: Recipe, limit: int = GLOBAL) -> Validator:
        """Return a validator on `limit` of the sites, which can afford recipes `like` this one."""
        is_cheap = self.on_steps or limits.width_is_free(like)
        tester = Refits(self.validation, spread_out(self.n_sites, limit), is_cheap)
        return self._validator(tester, limit).within(like, 2)

    def _penalised(self, recipe: Recipe) -> Recipe:
        ridge = np.full(len(recipe.scale), limits.light_ridge(0.1, 1))
        return replace(recipe, ridge=ridge) if "ridge" in self.free else recipe

    def _unpenalised(self, start: Recipe, degree: int) -> Recipe:
        """Return the fit with no ridge: the global one, unless there are too many sites for it."""
        recipe = replace(start, degree=degree) if "degree" in self.free else start
        terms = count_terms(limits.count_features(recipe), recipe.degree)
        whole = self.n_sites <= SAMPLE and not recipe.periodic
        count = GLOBAL if whole else min(32 * terms, max(self.n_sites, 3))
        return replace(recipe, n_neighbors=count) if "n_neighbors" in self.free else recipe

    def _polynomial(self, start: Recipe) -> Trial | None:
        """Return the fit with no ridge, if the data lies on a polynomial that it can match."""
        degree = exact_degree(self.table, start, "degree" in self.free)
        return None if degree is None else self.test(self._unpenalised(start, degree))

    def _by_descent(self) -> Trial:
        """Follow the gradients. If they were a surrogate kernel's, finish with the real one."""
        start, free, table = self.start, self.free, self.table
        grid = table.data.placement
        if start.interpolates and grid and any(1 < size < _LONG_AXIS for size in grid.shape):
            scale = table.x_units.spread / grid.shape if "scale" in free else start.scale
            start, free = replace(start, scale=scale), free - {"scale", "ridge"}
        like, loose = differentiable(start, free, self.n_sites)
        tester = Windows.on_sample(self.validation, gradients=True)
        validator = replace(self._validator(tester, SAMPLE), trials=[])
        learner = Learner(like, loose, validator, start.may_ignore)
        best = learner.search()
        dropped = (best.recipe.ignored & ~start.ignored).any()
        if dropped and start.may_ignore:  # in fewer features, a polynomial may now be in reach
            fewer = replace(start, scale=np.where(best.recipe.ignored, np.inf, start.scale))
            if (exact := self._polynomial(fewer)) is not None:
                return exact
        if start.may_ignore and "n_neighbors" in free:
            best = self._or_plane(self._or_quadratic(best, validator), validator)
        if like is not start:
            degree = best.recipe.degree
            degrees = range(max(degree - 1, 0) if start.compact else 0, degree + 1)
            return self._by_steps(adopt(start, free, best.recipe, table), degrees)
        # A global plane is kept for as long as more sites would still improve it.
        plane = best.recipe.n_neighbors == GLOBAL and self.n_sites <= 300 * len(start.scale)
        if self.n_sites > SAMPLE and not plane:
            whole = self._validator(Windows.on_all(self.validation, best.recipe.scale))
            best = learner.refine(best.recipe, replace(whole, trials=validator.trials))
        # Degree 1 only leads up to a degree that the user set, and is no candidate.
        real = [t for t in validator.trials if "degree" in free or t.recipe.degree == start.degree]
        for trial in sorted(real, key=lambda trial: trial is best):
            self.trials.append(trial._replace(recipe=adopt(start, free, trial.recipe, table)))
        plain = self.validation.groups is None and not validator.has_far_probes
        final = best.n_sites == self.n_sites and any(trial is best for trial in real)
        if plain and final and (start.may_ignore or not dropped):
            return self.trials[-1]
        return self.test(adopt(start, free, best.recipe, table))

    def _or_quadratic(self, best: Trial, validator: Validator) -> Trial:
        """On small data, return the global quadratic unless `best` is clearly better."""
        start, free = self.start, self.free
        if not self.validation.counts[NEAR] or not (start.degree == 2 or "degree" in free):
            return best
        scale = self.table.x_units.spread if "scale" in free else start.scale
        quadratic = replace(
            best.recipe, degree=2, scale=np.where(best.recipe.ignored, np.inf, scale)
        )
        quadratic = self._penalised(quadratic)
        return steps.or_global(validator.within(best.recipe, JUDGING), best, quadratic, free)

    def _or_plane(self, best: Trial, validator: Validator) -> Trial:
        """Return the global plane with its best ridge, unless `best` is clearly better."""
        start, free, is_plain = self.start, self.free, self.validation.is_plain
        allowed = start.degree == 1 or ("degree" in free and best.recipe.degree > 0)
        if not allowed or "ridge" not in free:
            return best
        plane, residual = best_plane(self.table, best.recipe, start.scale, "scale" in free)
        fair = validator.within(best.recipe, JUDGING)
        if is_plain:
            sample = spread_out(self.n_sites, SAMPLE)
            validator.remember(plane, residual[sample.searchsorted(validator.tester.cases.site)])
        elif np.mean(residual**2) > 2 * fair.mean_squares(fair.errors(best.recipe)).max():
            return best  # the plane loses even on the easiest test
        # Some of so many subsets of the features will look good by chance.
        chance = math.log(math.comb(*map(limits.count_features, (plane, best.recipe)))) / 2
        if fair(plane).score > best.score + fair.global_margin + chance:
            return best
        return (validator if is_plain and fair.count < validator.count else fair)(plane)

    def _by_steps(self, start: Recipe, degrees: range) -> Trial:
        """Search one value at a time: on a sample, if the window is free to make up for that."""
        free, limit = self.free, GLOBAL
        if "degree" not in free:
            degrees = range(start.degree, start.degree + 1)
        like = replace(start, degree=min(degrees[-1], max(start.degree, 2)))
        if "n_neighbors" in free:
            limit = BIG if limits.width_is_free(like) else SAMPLE
            like = replace(like, n_neighbors=limits.MAX_COUNT)
        curve = len(start.scale) == 1 and differentiable(start, free, 1)[0] is start
        if curve and self.n_sites <= _SHORT:
            validator = self._validator(Windows.on_sample(self.validation, gradients=False))
        else:
            validator = self._refits(like, limit)
        best = steps.search_degrees(validator, start, free, degrees)
        if self.n_sites <= limit:
            return best
        # Detail too fine for the sample looked like noise there, and led to a wide window.
        validator = self._refits(replace(best.recipe, n_neighbors=like.n_neighbors))
        other = steps.search_window(validator, best.recipe, free, ratio=4)
        if best.recipe.n_neighbors == GLOBAL and limits.width_is_free(like):
            other = steps.better(validator(best.recipe), other, steps.WORTH)
        return steps.polish(validator, other, free, ratio=4)

    def _with_delta(self, best: Trial) -> Trial:
        """Return `best`, or the same with a δ floor if that is clearly better."""
        terms = count_terms(len(best.recipe.scale), best.recipe.degree)
        if terms > _MAX_FLOOR_TERMS or self.validation.floors[FAR]:
            return best
        validator = self._refits(best.recipe, 4 * BIG)
        delta = steps.search_delta(validator, best.recipe) * validator.n_sites / self.n_sites
        return self.test(replace(best.recipe, delta=delta)) if delta else best

    def _spacing(self, search: steps.SpacingSearch) -> Trial:
        limit = GLOBAL if self.on_steps or limits.width_is_free(self.start) else SAMPLE
        best = search.search(self._refits(self.start, limit))
        return best if self.n_sites <= limit else search.refine(self._refits(self.start), best)
