"""Choose how to search. This is the only place that does."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.inference.model import Model
from skmls.inputs.training import Training
from skmls.local.recipe import Recipe
from skmls.local.terms import count_terms
from skmls.tuning import limits, outliers, steps
from skmls.tuning.history import Trial, tabulate
from skmls.tuning.holdout import Holdout, site_groups
from skmls.tuning.learn import Learner
from skmls.tuning.limits import BIG, CANDIDATE_WORK, GLOBAL, SAMPLE
from skmls.tuning.polynomial import best_plane, exact_degree
from skmls.tuning.progress import Progress, watch
from skmls.tuning.refits import Replicates
from skmls.tuning.sample import Table, find_units, spread_out
from skmls.tuning.score import Errors, Stratum
from skmls.tuning.spacing import SpacingSearch, find_grid_steps
from skmls.tuning.validator import Validator

_FIRST_RIDGE = 1e-4
# Up to this many sites, a curve's windows are fitted many candidates at a time.
_SHORT = 128
# Where it cannot be left out, a feature that is set aside gets this scale, in deviations, and a
# ridge of 1. It then changes nothing. A constant feature has no deviation to go by.
_IDLE_SCALE, _CONSTANT_SCALE = 1e6, 1e30
# A periodic feature counts at most this many times less than any other: a window that is very wide
# along it would fill with repeats.
_WIDEST_PERIODIC = 8.0
# A floor costs the cube of the terms at each query, and is not tried with more than this many.
_MAX_FLOOR_TERMS = 60
_ROBUST_PASSES = 3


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
        fitted = outliers.local_medians(training)
        wild = outliers.find_wild(training, fitted)
        for _ in range(_ROBUST_PASSES):
            tame = outliers.without(training, wild, fitted)
            choice = _Search(start, free, tame, groups, progress).choice()
            if choice.results is None:
                break
            fitted = Model(tame, choice.recipe).leave_one_out(progress.runner).value
            before, wild = wild, outliers.find_wild(training, fitted)
            if (wild == before).all():
                break
        return choice


@dataclass(frozen=True)
class _Search:
    start: Recipe
    free: frozenset[str]
    training: Training
    groups: Array | None
    progress: Progress
    trials: list[Trial] = field(default_factory=list)

    def choice(self) -> Choice:
        if self.n_sites < 3:
            highest = limits.highest_degree(limits.count_features(self.start), self.n_sites)
            return Choice(self._unpenalised(self.start, min(self.n_sites - 1, highest)))
        best = self._by_rows(self._run())
        results = tabulate(self.trials, self.free, best)
        return Choice(best.recipe, best.loo_rmse, best.validation_rmse, results)

    @property
    def n_sites(self) -> int:
        return len(self.training.data.sites.weight)

    @cached_property
    def table(self) -> Table:
        return Table(self.training.data)

    @cached_property
    def holdout(self) -> Holdout:
        start = self.start
        if self.free & {"scale", "spacing"}:
            start = replace(start, scale=self.table.x_units.spread)
        return Holdout(self.table, start, site_groups(self.training, self.groups))

    @cached_property
    def scatter(self) -> Array:
        return self.training.scatter()

    def _run(self) -> Trial:
        start, free = self.start, self.free
        if "spacing" in free:
            return self._spacing()
        if (exact := self._polynomial(start)) is not None:
            return exact
        several = (
            limits.count_features(start) > 1 and self.table.x_units.varies[~start.ignored].any()
        )
        if free == {"delta"}:
            best = self._try(start)
        elif several and (start.by_neighbors or start.kernel == "shepard"):
            best = self._learn()
        else:
            highest = limits.highest_degree(limits.count_features(start), self.n_sites)
            best = self._by_steps(
                self._with_first_ridge(start), range(min(highest, 5 + 2 * start.interpolates) + 1)
            )
        return self._with_delta(best) if "delta" in free else best

    def _validator(self, strata: list[Stratum], limit: float = math.inf) -> Validator:
        n_sites = int(min(self.n_sites, limit))
        return Validator(self.table, strata, n_sites, self.scatter, self.progress, self.trials)

    def _refits(self, like: Recipe, limit: int | None = None, buffered: bool = True) -> Validator:
        """Return a validator on `limit` of the sites, which can afford recipes `like` this one."""
        limit = min(limit or self.n_sites, self.n_sites)
        rows = like.n_neighbors if like.n_neighbors and like.compact else (like.span or 1) * limit
        count = 4 * CANDIDATE_WORK / limits.window_work(like, min(rows, limit))
        count = int(np.clip(count, limits.MIN_LEFT_OUT, limits.MAX_LEFT_OUT))
        if limits.width_is_free(like) or ("spacing" in self.free and self.grid_steps is not None):
            count = BIG
        elif "spacing" in self.free:
            count = limits.MAX_LEFT_OUT // 2
        strata = self.holdout.by_refits(limit, count, buffered)
        return self._validator(strata, limit).within(CANDIDATE_WORK, like)

    def _try(self, recipe: Recipe) -> Trial:
        return self._refits(recipe)(recipe)

    def _with_first_ridge(self, recipe: Recipe) -> Recipe:
        ridge = np.full(len(recipe.scale), _FIRST_RIDGE) if "ridge" in self.free else recipe.ridge
        return replace(recipe, ridge=ridge)

    def _unpenalised(self, start: Recipe, degree: int) -> Recipe:
        """Return the fit with no ridge: the global one, unless there are too many sites for it."""
        recipe = replace(start, degree=degree) if "degree" in self.free else start
        if "n_neighbors" not in self.free:
            return recipe
        terms = count_terms(limits.count_features(recipe), recipe.degree)
        whole = self.n_sites <= SAMPLE and not recipe.periodic
        return replace(
            recipe, n_neighbors=GLOBAL if whole else min(32 * terms, max(self.n_sites, 3))
        )

    def _polynomial(self, start: Recipe) -> Trial | None:
        """Return the fit with no ridge, if the data lies on a polynomial that it can match."""
        table, degree = self.table, 0
        if table.y_units.varies.any():
            if start.basis is not None or start.periodic or start.ridge.any():
                return None
            which, highest = spread_out(self.n_sites, SAMPLE), start.degree
            if "degree" in self.free:
                highest = limits.degree_within(limits.count_features(start), limits.MAX_MODEL_TERMS)
            points = table.x_units.standardise(table.data.sites.points[which])
            values = table.y_units.standardise(table.data.sites.values[which])
            found = exact_degree(points[:, table.x_units.varies & ~start.ignored], values, highest)
            if found is None:
                return None
            degree = found
        return self._try(self._unpenalised(start, degree))

    def _learn(self) -> Trial:
        """Follow the slopes. If they were a stand-in's, fit the result to the real weight."""
        start, (like, free) = (
            self.start,
            _stand_in(self.start, self.free, min(self.n_sites, SAMPLE)),
        )
        validator = self._validator(self.holdout.by_windows(SAMPLE), SAMPLE)
        validator = replace(validator, slopes=True, trials=[])
        learner = Learner(like, free, validator, start.may_ignore)
        best = learner.search()
        if (best.recipe.ignored & ~start.ignored).any() and start.may_ignore:
            # In the features that are left, a polynomial may have few enough terms to be seen.
            fewer = replace(start, scale=np.where(best.recipe.ignored, np.inf, start.scale))
            if (exact := self._polynomial(fewer)) is not None:
                return exact
        best = self._or_plane(best, validator)
        if like is not start:
            learned = self._real(best.recipe)
            return self._by_steps(
                learned, range(max(learned.degree - 1, 0) * start.compact, learned.degree + 1)
            )
        if self.n_sites > SAMPLE and not (
            best.recipe.n_neighbors == GLOBAL and self.n_sites <= 300 * len(start.scale)
        ):
            whole = self._validator(self.holdout.by_windows(SAMPLE, best.recipe))
            best = learner.refine(best.recipe, replace(whole, slopes=True, trials=validator.trials))
        for trial in validator.trials:
            if "degree" in free or trial.recipe.degree == start.degree:
                self.trials.append(trial._replace(recipe=self._real(trial.recipe)))
                if (
                    trial is best
                    and self.holdout.is_plain
                    and (start.may_ignore or not best.recipe.ignored.any())
                ):
                    best = self.trials[-1]
        return (
            best
            if any(best is trial for trial in self.trials)
            else self._try(self._real(best.recipe))
        )

    def _or_plane(self, best: Trial, validator: Validator) -> Trial:
        """Return the global plane with its best ridge, unless `best` is clearly better."""
        start, free, table = self.start, self.free, self.table
        usable = table.x_units.varies & ~start.ignored
        allowed = start.degree == 1 or ("degree" in free and limits.degree_within(usable.sum(), 0))
        if not (allowed and {"ridge", "n_neighbors"} <= free and start.may_ignore):
            return best
        points, values, weight, _ = table.sample
        scale = start.scale
        if "scale" in free:  # far rows are what determines a plane, so here they count
            scale = np.where(
                usable, table.x_units.spread * find_units(points, weight).spread, np.inf
            )
        ridge, residual = best_plane((points * table.metric(scale))[:, usable], values, weight)
        plane = replace(
            best.recipe, degree=1, n_neighbors=GLOBAL, scale=scale, ridge=np.full(len(scale), ridge)
        )
        fair = replace(validator, most=validator.within(4 * CANDIDATE_WORK, best.recipe).most)
        if self.holdout.is_plain:
            own = self.holdout.left_out(SAMPLE)
            errors = [Errors(residual[own], residual[own, :0])]
            trial = validator.record(plane, errors, validator.score(errors))
            score = fair.score([Errors(*(a[: len(fair.weights[0])] for a in errors[0]))])
        else:
            trial = fair(plane)
            score = trial.score
        # Some of so many subsets of the features will look good by luck.
        luck = 0.5 * math.log(math.comb(usable.sum(), limits.count_features(best.recipe)))
        return trial if score <= best.score + limits.PLANE_MARGIN + luck else best

    def _real(self, learned: Recipe) -> Recipe:
        """Return the start with its free values taken from what was `learned`."""
        start, units, scale = self.start, self.table.x_units, learned.scale
        if not start.may_ignore:
            idle = np.where(units.varies, _IDLE_SCALE * units.spread, _CONSTANT_SCALE)
            scale = np.where(learned.ignored, idle, scale)
        if start.periodic:
            widest = _WIDEST_PERIODIC * start.scale * np.min(scale / start.scale)
            scale = np.where(np.isfinite(start.period), np.minimum(scale, widest), scale)
        ridge = np.where(learned.ignored, 1.0, learned.ridge)
        values: dict[str, Any] = {
            "degree": learned.degree,
            "n_neighbors": learned.n_neighbors,
            "scale": scale,
            "ridge": ridge,
        }
        return replace(start, **{name: values[name] for name in self.free & set(values)})

    def _by_steps(self, start: Recipe, degrees: range) -> Trial:
        """Search one value at a time: on a sample if the window is free to make up for that."""
        free, limit = self.free, self.n_sites
        if "degree" not in free:
            degrees = range(start.degree, start.degree + 1)
        widest = replace(start, degree=min(degrees[-1], max(start.degree, 2)))
        if "n_neighbors" in free:
            limit = BIG if limits.width_is_free(widest) else SAMPLE
            widest = replace(widest, n_neighbors=2 * limits.MAX_COUNT)
        if (
            self.n_sites <= _SHORT
            and len(start.scale) == 1
            and _stand_in(start, free, 1)[0] is start
        ):
            validator = self._validator(self.holdout.by_windows(limit))
        else:
            validator = self._refits(widest, limit)
        best = steps.search_degrees(validator, start, free, degrees)
        if "scale" in free:  # the stand-in's scales may not suit the real weight
            scale = np.where(start.ignored, np.inf, self.start.scale)
            best = steps.better(best, validator(replace(best.recipe, scale=scale)))
        if self.n_sites <= limit:
            return best
        # Detail too fine for the sample looked like noise there, and drew a wide window.
        validator = self._refits(replace(best.recipe, n_neighbors=widest.n_neighbors))
        other = steps.search_window(validator, best.recipe, free, ratio=4)
        if best.recipe.n_neighbors == GLOBAL:
            other = steps.better(validator(best.recipe), other, steps.WORTH)
        return steps.polish(validator, other, free)

    def _with_delta(self, best: Trial) -> Trial:
        """Return `best`, or the same with a floor if that is clearly better."""
        recipe = best.recipe
        if count_terms(len(recipe.scale), recipe.degree) > _MAX_FLOOR_TERMS:
            return best
        validator = self._refits(recipe, 4 * BIG)
        delta = steps.search_delta(validator, validator(recipe)).recipe.delta
        if not delta:
            return best
        return self._try(replace(recipe, delta=delta * validator.n_sites / self.n_sites))

    @cached_property
    def grid_steps(self) -> Array | None:
        return find_grid_steps(self.training.data)

    def _spacing(self) -> Trial:
        start, units = self.start, self.table.x_units
        if self.grid_steps is None:  # a few far rows can make the deviation, and hide the detail
            start = replace(
                start, scale=np.where(np.isinf(start.period), units.spread, start.scale)
            )
        search = SpacingSearch(start, self.grid_steps)
        if self.grid_steps is not None:  # whole steps leave no query without its nodes
            return self._try(search.search(self._refits(start, buffered=False)).recipe)
        if self.n_sites <= SAMPLE or limits.width_is_free(start):
            return search.search(self._refits(start))
        best = search.search(self._refits(start, SAMPLE))
        # The best spacing of a fit of degree 0 shrinks as this power of the number of sites.
        shrink = (SAMPLE / self.n_sites) ** (1 / (4 + len(start.scale)))
        validator = self._refits(start)
        guess = validator(replace(best.recipe, scale=best.recipe.scale * shrink))
        return search.together(validator, guess, (2.0, 2**0.5))

    def _by_rows(self, best: Trial) -> Trial:
        """Return `best`, unless most sites have several rows, and they show its window too wide.

        In a designed experiment new rows fall on the known sites, and a few sites with precise
        means look like noise about a plane.
        """
        start, free, data = self.start, self.free, self.training.data
        rows = self.training.distinct_rows()
        if rows is None or start.interpolates or not free & {"n_neighbors", "spacing"}:
            return best
        weight = data.sites.weight
        if (
            self.groups is not None
            or weight[rows > 1].sum() < 0.6 * weight.sum()
            or data.placement is None
        ):
            return best
        stratum = Replicates(self.table, best.n_left_out, rows, self.scatter)
        validator = replace(self._validator([stratum]), trials=[])
        if "spacing" in free:
            other = SpacingSearch(start, self.grid_steps).search(validator)
        else:
            degrees = [1, 2] if "degree" in free else [start.degree]
            other = steps.search_degrees(validator, self._with_first_ridge(start), free, degrees)
        gain = (validator(best.recipe).score - other.score) / validator.counts.sum()
        return self._try(other.recipe) if gain > max(0.1, 5 / stratum.rows.sum()) else best


def _stand_in(start: Recipe, free: frozenset[str], n_sites: int) -> tuple[Recipe, frozenset[str]]:
    """Return a like recipe that has slopes, and its free values: `start` itself, if it can."""
    sloped = start.compact and (start.kernel != "bspline" or start.order > 1)
    plain = not (start.separable or start.periodic or start.delta or start.basis)
    if (
        sloped
        and plain
        and start.n_neighbors is not None
        and ("n_neighbors" in free or n_sites < SAMPLE or start.n_neighbors <= limits.MAX_COUNT)
    ):
        return start, free
    like = start if sloped else replace(start, kernel="bspline", order=4)
    like = replace(
        like,
        separable=False,
        period=np.full(len(start.scale), np.inf),
        basis=None,
        delta=0.0 if start.interpolates else None,
        n_neighbors=start.n_neighbors or max(round((start.span or 1.0) * n_sites), 1),
        span=None,
    )
    if start.basis is not None:
        free |= {"degree", "ridge"}
    return like, free if start.compact else free | {"n_neighbors"}
