"""Choose how to search. This is the only place that does."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Progress, Runner, watch
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.engines.thinning import spread_out
from skmls.inference.model import Model
from skmls.inference.outliers import fit_without_wild
from skmls.inputs.training import Training
from skmls.local.recipe import Recipe
from skmls.local.terms import count_terms
from skmls.tuning import limits, steps
from skmls.tuning.buffers import is_short
from skmls.tuning.holdout import Holdout, Stratum
from skmls.tuning.learn import JUDGING, Learner
from skmls.tuning.limits import BIG, GLOBAL, SAMPLE
from skmls.tuning.polynomial import best_plane, exact_degree
from skmls.tuning.sample import Table
from skmls.tuning.score import Errors
from skmls.tuning.standins import adopt, with_slopes
from skmls.tuning.validator import Trial, Validator

# Up to this many sites, a curve's windows are fitted many candidates at a time.
_SHORT = 200
# A floor costs the cube of the terms at each query, and is not tried with more than this many.
_MAX_FLOOR_TERMS = 60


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
    with the same are left out together. If `robust`, wild values take no part.
    """
    with watch(runner) as progress:
        if not robust:
            return _Search(start, free, training, groups, progress).choice()
        choices = []

        def fit(tame: Training) -> Array:
            choices.append(choice := _Search(start, free, tame, groups, progress).choice())
            if choice.results is None:
                return tame.y
            return Model(tame, choice.recipe).leave_one_out(progress.runner).value

        fit_without_wild(training, Table(training.data).points(), fit)
        return choices[-1]


@dataclass
class _Search:
    start: Recipe
    free: frozenset[str]
    rows: Training
    groups: Array | None
    progress: Progress

    def __post_init__(self) -> None:
        start, rows, table = self.start, self.rows, Table(self.rows.data)
        self.table, self.n_sites, self.scatter = table, table.n_sites, rows.scatter()
        self.spacing = steps.SpacingSearch(start, table) if "spacing" in self.free else None
        self.trials: list[Trial] = []
        if self.free & {"scale", "spacing"}:
            start = replace(start, scale=table.x_units.spread)
        groups = None if self.groups is None else rows.site_groups(self.groups)
        self.holdout = Holdout(table, start, groups)

    def choice(self) -> Choice:
        highest = limits.highest_degree(limits.count_features(self.start), self.n_sites)
        if self.n_sites < 3:
            return Choice(self._unpenalised(self.start, min(self.n_sites - 1, highest)))
        best = self._by_rows(self._run(highest))
        return Choice(best.recipe, best.loo_rmse, best.validation_rmse, self._tabulate(best))

    def _run(self, highest: int) -> Trial:
        start, free = self.start, self.free
        if self.spacing is not None:
            return self._spacing(self.spacing)
        if (exact := self._polynomial(start)) is not None:
            return exact
        several = limits.count_features(start) > 1 and self.table.metric(start.scale).any()
        if free == {"delta"}:
            best = self._try(start)
        elif several and (start.by_neighbors or start.kernel == "shepard"):
            best = self._learn()
        else:  # a strong ridge stands for degree 0, and noisy data seldom repays one above 5
            degrees = range(min("ridge" in free, highest), highest + 1)
            best = self._by_steps(
                self._penalised(start), degrees[: None if start.interpolates else 5]
            )
        return self._with_delta(best) if "delta" in free else best

    def _validator(self, strata: list[Stratum], limit: int = GLOBAL) -> Validator:
        n_sites = min(self.n_sites, limit)
        return Validator(self.table, strata, n_sites, self.scatter, self.progress, self.trials)

    def _refits(self, like: Recipe, limit: int = GLOBAL, buffered: bool = True) -> Validator:
        """Return a validator on `limit` of the sites, which can afford recipes `like` this one."""
        on_grid = self.spacing is not None and self.spacing.grid_steps is not None
        strata = self.holdout.by_refits(limit, on_grid or limits.width_is_free(like), buffered)
        return self._validator(strata, limit).within(like, 2)

    def _try(self, recipe: Recipe) -> Trial:
        return self._refits(recipe)(recipe)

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
        return None if degree is None else self._try(self._unpenalised(start, degree))

    def _learn(self) -> Trial:
        """Follow the slopes. If they were a stand-in's, fit the result to the real weight."""
        start, free, table = self.start, self.free, self.table
        if start.interpolates and (grid := table.grid) and is_short(grid.shape):
            # Nothing can test the ground along such an axis, so the table's steps must serve.
            scale = table.x_units.spread / grid.shape if "scale" in free else start.scale
            start, free = replace(start, scale=scale), free - {"scale", "ridge"}
        like, loose = with_slopes(start, free, self.n_sites)
        validator = replace(self._validator(self.holdout.by_windows(True), SAMPLE), trials=[])
        learner = Learner(like, loose, validator, start.may_ignore)
        best = learner.search()
        dropped = (best.recipe.ignored & ~start.ignored).any()
        if dropped and start.may_ignore:  # in fewer features, a polynomial may now be in reach
            fewer = replace(start, scale=np.where(best.recipe.ignored, np.inf, start.scale))
            if (exact := self._polynomial(fewer)) is not None:
                return exact
        best = self._or_plane(best, validator)
        if like is not start:
            degree = best.recipe.degree
            degrees = range(max(degree - 1, 0) if start.compact else 0, degree + 1)
            return self._by_steps(adopt(start, free, best.recipe, table), degrees)
        # A plane keeps all the sites for as long as it has a use for them.
        plane = best.recipe.n_neighbors == GLOBAL and self.n_sites <= 300 * len(start.scale)
        if self.n_sites > SAMPLE and not plane:
            whole = self._validator(self.holdout.by_pools(best.recipe.scale))
            best = learner.refine(best.recipe, replace(whole, trials=validator.trials))
        # Degree 1 only leads up to a degree that the user set, and is no candidate.
        real = [t for t in validator.trials if "degree" in free or t.recipe.degree == start.degree]
        for trial in sorted(real, key=lambda trial: trial is best):
            self.trials.append(trial._replace(recipe=adopt(start, free, trial.recipe, table)))
        plain = self.holdout.is_plain and (start.may_ignore or not dropped)
        if plain and best.n_sites == self.n_sites and any(trial is best for trial in real):
            return self.trials[-1]
        return self._try(adopt(start, free, best.recipe, table))

    def _or_plane(self, best: Trial, validator: Validator) -> Trial:
        """Return the global plane with its best ridge, unless `best` is clearly better."""
        start, free = self.start, self.free
        allowed = start.degree == 1 or ("degree" in free and best.recipe.degree > 0)
        if not (allowed and {"ridge", "n_neighbors"} <= free and start.may_ignore):
            return best
        plane, residual = best_plane(self.table, best.recipe, start.scale, "scale" in free)
        own = np.searchsorted(spread_out(self.n_sites, SAMPLE), validator.strata[0].held.sites)
        if self.holdout.is_plain:
            validator.remember(0, plane, Errors(residual[own], residual[own, :0]))
        elif np.mean(residual**2) ** 0.5 > 1.5 * math.exp(best.score / validator.count):
            return best  # it loses even on the easier test
        # Some of so many subsets of the features will look good by luck.
        luck = math.log(math.comb(*map(limits.count_features, (plane, best.recipe)))) / 2
        fair = validator.within(best.recipe, JUDGING)
        if fair(plane).score > best.score + limits.PLANE_MARGIN + luck:
            return best
        whole = self.holdout.is_plain and fair.count < validator.count
        return (validator if whole else fair)(plane)

    def _by_steps(self, start: Recipe, degrees: range) -> Trial:
        """Search one value at a time: on a sample if the window is free to make up for that."""
        free, limit = self.free, GLOBAL
        if "degree" not in free:
            degrees = range(start.degree, start.degree + 1)
        like = replace(start, degree=min(degrees[-1], max(start.degree, 2)))
        if "n_neighbors" in free:
            limit = BIG if limits.width_is_free(like) else SAMPLE
            like = replace(like, n_neighbors=limits.MAX_COUNT)
        curve = len(start.scale) == 1 and with_slopes(start, free, 1)[0] is start
        if curve and self.n_sites <= _SHORT:
            validator = self._validator(self.holdout.by_windows(False))
        else:
            validator = self._refits(like, limit)
        best = steps.search_degrees(validator, start, free, degrees)
        if self.n_sites <= limit:
            return best
        # Detail too fine for the sample looked like noise there, and drew a wide window.
        validator = self._refits(replace(best.recipe, n_neighbors=like.n_neighbors))
        other = steps.search_window(validator, best.recipe, free, ratio=4)
        if best.recipe.n_neighbors == GLOBAL and limits.width_is_free(like):
            other = steps.better(validator(best.recipe), other, steps.WORTH)
        return steps.polish(validator, other, free, ratio=4)

    def _with_delta(self, best: Trial) -> Trial:
        """Return `best`, or the same with a floor if that is clearly better."""
        terms = count_terms(len(best.recipe.scale), best.recipe.degree)
        if terms > _MAX_FLOOR_TERMS or self.holdout.buffered:
            return best
        validator = self._refits(best.recipe, 4 * BIG)
        delta = steps.search_delta(validator, best.recipe) * validator.n_sites / self.n_sites
        return self._try(replace(best.recipe, delta=delta)) if delta else best

    def _spacing(self, search: steps.SpacingSearch) -> Trial:
        start = self.start
        if search.grid_steps is not None:  # whole steps leave no query without its nodes
            best = search.search(self._refits(start, buffered=False))
            return self._try(best.recipe) if self.holdout.buffered else best
        limit = GLOBAL if limits.width_is_free(start) else SAMPLE
        best = search.search(self._refits(start, limit))
        return best if self.n_sites <= limit else search.refine(self._refits(start), best)

    def _by_rows(self, best: Trial) -> Trial:
        """Narrow the window of a designed experiment until its replicates show no lack of fit.

        New rows then fall on the known sites, and a few precise means look like noise.
        """
        data, recipe, rows = self.rows.data, best.recipe, self.rows.distinct_rows()
        if rows is None or self.holdout.groups is not None or data.placement is None:
            return best
        weight, which = data.sites.weight, spread_out(self.n_sites, limits.MAX_LEFT_OUT)
        if not self.free & {"n_neighbors", "spacing"} or np.average(rows > 1, weights=weight) < 0.6:
            return best
        unit, chance = self.table.y_units.spread, np.average(1 / rows, weights=weight)
        noise = np.sum(self.scatter / unit / unit) / (1 - chance)
        for done in range(12):
            fitted = Smoother(recipe, data).at_sites(Task(), self.progress.runner, which).value
            lack = (((data.sites.values[which] - fitted) / unit) ** 2).sum(axis=1)
            # It takes a plain lack to begin, and that must fall to what the means have by chance.
            allowed = noise * (chance if done else 2 * chance + 0.2)
            if np.average(lack, weights=weight[which]) <= allowed:
                break
            if self.spacing is not None:
                recipe = replace(recipe, scale=recipe.scale / 1.5)
            else:
                count = max(min(recipe.n_neighbors or 1, 2 * self.n_sites) * 2 // 3, 1)
                recipe = self._penalised(replace(recipe, n_neighbors=count))
        return best if recipe is best.recipe else self._try(recipe)

    def _tabulate(self, chosen: Trial) -> dict[str, Any]:
        """Return ``cv_results_``: a column for each free number, and how the trials went."""
        columns: dict[str, Array] = {}
        for name in ("degree", "n_neighbors", "delta", "spacing", "scale", "ridge"):
            if name in self.free:
                attribute = "scale" if name == "spacing" else name
                values = np.array([getattr(trial.recipe, attribute) for trial in self.trials])
                each = {f"{name}_{j}": v for j, v in enumerate(values.T.copy())}
                columns |= each if values.ndim > 1 else {name: values}
        for name in ("score", "loo_rmse", "n_sites", "n_left_out"):
            columns[name] = np.array([getattr(trial, name) for trial in self.trials])
        return columns | {"chosen": np.array([trial is chosen for trial in self.trials])}
