"""Score candidates on some strata of left-out sites, and keep the record and the count."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Progress
from skmls.local.recipe import Recipe
from skmls.tuning.holdout import Stratum
from skmls.tuning.limits import CANDIDATE_WORK, MIN_LEFT_OUT
from skmls.tuning.refits import Refits
from skmls.tuning.sample import Table, relative
from skmls.tuning.score import FLOOR, Errors, effective_count, joined, log_error
from skmls.tuning.windows import Windows

# Far queries are in gaps if their share is below this, over the number of features. There, an error
# below this share of the spread is tame.
_GAPS, _TAME = 0.5, 0.4
# With groups, a smoother fit is taken if it is worse by less than this many standard errors. At 1,
# any error that lies in a single group would pass.
_STANDARD_ERRORS = 0.7


class Trial(NamedTuple):
    """A candidate and how it did. Scores compare only where the same sites were left out."""

    recipe: Recipe
    validation_rmse: float
    score: float
    loo_rmse: float
    n_sites: int
    n_left_out: int


class Part(NamedTuple):
    """Strata that share one variance, their sites' weights, and how many sites they count for."""

    strata: list[int]
    weight: Array
    size: float
    floor: float = FLOOR


@dataclass(frozen=True)
class Validator:
    """Tries recipes, leaving out the same sites for all. No error is computed twice."""

    table: Table
    strata: list[Stratum]
    n_sites: int  # that the recipes are fitted to
    scatter: Array  # each target's mean square within the sites, on top of the sites' errors
    progress: Progress
    trials: list[Trial]
    most: float = 1e9  # about how many sites the strata leave out between them
    known: dict[tuple[object, ...], Errors] = field(default_factory=dict)

    def within(self, recipe: Recipe, times: float = 1.0) -> "Validator":
        """Return this with so many `times` the left-out sites that `recipe` can afford."""
        work = max(stratum.work(recipe) for stratum in self.strata)
        return replace(self, most=times * max(CANDIDATE_WORK / work, MIN_LEFT_OUT))

    def price(self, recipe: Recipe) -> float:
        """Return what trying `recipe` takes, in `CANDIDATE_WORK`."""
        pairs = zip(self.strata, self._weights, strict=True)
        return sum(stratum.work(recipe) * len(weight) for stratum, weight in pairs) / CANDIDATE_WORK

    @cached_property
    def _weights(self) -> list[Array]:
        """The weights of the sites that each stratum leaves out, which add up to one."""
        found = []
        for stratum in self.strata:
            cheap = isinstance(stratum, Refits) and stratum.width_is_free
            count = None if cheap else int(self.most * max(stratum.held.share, 0.25))
            weight = relative(self.table.data.sites.weight[stratum.held.sites[:count]])
            found.append(weight / weight.sum())
        return found

    @cached_property
    def buffered(self) -> list[int]:
        """The strata that test the ground between the sites."""
        return [at for at, stratum in enumerate(self.strata) if stratum.held.buffers]

    @cached_property
    def parts(self) -> list[Part]:
        """The terms of the score.

        Usually there is one. But where the far queries are few, they are in gaps, and their errors
        would outweigh all others. They then form their own, which counts only where they are wild.
        Doubtful ground has its own too, lest errors that no fit can help there spoil the sites'.
        """
        shares = [stratum.held.share for stratum in self.strata]

        def part(strata: list[int]) -> Part:
            weight = np.concatenate([self._weights[at] * shares[at] for at in strata])
            return Part(strata, weight, effective_count(weight))

        def apart(between: list[int], times: float, floor: float = FLOOR) -> list[Part]:
            near = part([at for at in used if at not in between])
            return [near, part(between)._replace(size=times * near.size, floor=floor)]

        used, far = np.flatnonzero(shares).tolist(), sum(shares[at] for at in self.buffered)
        n_features, on_grid = self.table.x_units.varies.sum(), self.strata[-1].held.in_place
        if not on_grid and 0 < far * n_features < _GAPS:
            return apart(self.buffered, far, _TAME)
        doubtful = [at for at in used if self.strata[at].held.doubtful]
        if not doubtful or (on_grid and n_features > 1):
            return [part(used)]
        return apart(doubtful, 0.5)

    @property
    def count(self) -> float:
        """The effective number of left-out sites."""
        return sum(part.size for part in self.parts)

    @cached_property
    def _tried(self) -> dict[tuple[object, ...], Trial]:
        return {}

    def __call__(self, recipe: Recipe) -> Trial:
        """Return how `recipe` does."""
        if (key := _key(recipe)) not in self._tried:
            errors = self.errors(recipe)
            self._tried[key] = self.record(recipe, errors, self.score(errors))
        return self._tried[key]

    def smoothest_like(self, best: Trial) -> Trial:
        """Return the smoothest trial whose excess error over `best`'s may be the groups' luck.

        Shared errors make the score unsteady, and a window that is too narrow shows least.
        """
        if (groups := self.strata[-1].held.groups) is None:
            return best
        strata, weight, _, _ = self.parts[0]
        sites = [self.strata[at].held.sites[: len(self._weights[at])] for at in strata]
        group = groups[np.concatenate(sites)]

        def squares(trial: Trial) -> Array:
            errors = self.errors(trial.recipe)
            return np.bincount(group, weight * joined([errors[at] for at in strata]).size ** 2)

        least, share = squares(best), np.bincount(group, weight / weight.sum())
        for trial in sorted(self._tried.values(), key=self._smoothness, reverse=True):
            if self._smoothness(trial) <= self._smoothness(best):
                break
            excess = squares(trial) - least
            if excess.sum() < _STANDARD_ERRORS * np.linalg.norm(excess - share * excess.sum()):
                return trial
        return best

    def _smoothness(self, trial: Trial) -> float:
        """Return the log of the window's size, less what a higher degree takes from it."""
        recipe, size = trial.recipe, float(min(trial.recipe.n_neighbors or 1, self.n_sites))
        if not recipe.by_neighbors:
            size = np.minimum(recipe.scale / self.table.x_units.spread, 1.0).prod()
        return round(math.log(size / (recipe.degree + 1) ** 0.5 + 1e-300), 9)

    def prepare(self, recipes: Sequence[Recipe]) -> None:
        """Try recipes that differ in the count only in one batch, where calls are the cost."""
        for at, (stratum, weight) in enumerate(zip(self.strata, self._weights, strict=True)):
            if isinstance(stratum, Windows) and recipes[0].n_neighbors:
                cheap = [r for r in recipes if stratum.work(r) * len(weight) < CANDIDATE_WORK / 50]
                if cheap:
                    found = stratum.errors(cheap, np.arange(len(weight)), self.progress.runner)
                    for recipe, errors in zip(cheap, found, strict=True):
                        self.remember(at, recipe, errors)

    def remember(self, stratum: int, recipe: Recipe, errors: Errors) -> None:
        """Take errors that were found in another way."""
        self.known[stratum, _key(recipe)] = errors

    def errors(self, recipe: Recipe) -> list[Errors]:
        """Return the errors of `recipe` in each stratum."""
        self.progress.tick(recipe.degree)
        found, key = [], _key(recipe)
        for at, (stratum, weight) in enumerate(zip(self.strata, self._weights, strict=True)):
            known = [self.known[at, key]] if (at, key) in self.known else []
            if len(rest := np.arange(len(known[0].residual) if known else 0, len(weight))):
                known += stratum.errors([recipe], rest, self.progress.runner)
            self.known[at, key] = whole = joined(known)
            found.append(Errors(whole.residual[: len(weight)], whole.slopes[: len(weight)]))
        return found

    def score(self, errors: list[Errors]) -> float:
        """Return the score of a candidate's errors; less is better."""
        return sum(
            size * log_error(joined([errors[at] for at in strata]).size, weight, floor)
            for strata, weight, size, floor in self.parts
        )

    def record(self, recipe: Recipe, errors: list[Errors], score: float) -> Trial:
        """Add a candidate to the trials, with its errors in the units of y."""
        spread = self.table.y_units.spread
        unit = float(spread.max())
        ratios, within = (spread / unit) ** 2 / len(spread), self.scatter.mean() / unit / unit
        pairs = zip(errors, self._weights, strict=True)
        squares = [float(weight @ e.residual**2 @ ratios + within) for e, weight in pairs]
        # The buffers bracket the error between the sites, so it is their geometric mean.
        far = math.prod(squares[at] ** (1 / len(self.buffered)) for at in self.buffered)
        each = zip((stratum.held for stratum in self.strata), squares, strict=True)
        expected = sum(held.share * (far if held.buffers else square) for held, square in each)
        if self.strata[-1].held.in_place and (len(recipe.scale) == 1 or not recipe.ridge.any()):
            expected = max(squares)  # an exact table errs most in its outer cells
        loo, count = unit * squares[0] ** 0.5, len(self._weights[0])
        self.trials.append(Trial(recipe, unit * expected**0.5, score, loo, self.n_sites, count))
        return self.trials[-1]


def _key(recipe: Recipe) -> tuple[object, ...]:
    """Return what tells candidates apart, without the digits that rounding may have changed."""
    lengths = (f"{value:.9e}" for value in (*recipe.scale.tolist(), *recipe.ridge.tolist()))
    return (recipe.degree, recipe.n_neighbors, recipe.delta, *lengths)
