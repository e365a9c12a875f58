"""Score candidates on one set of cases, and keep a record of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Progress
from skmls.local.recipe import Recipe
from skmls.tuning.limits import CANDIDATE_WORK, MIN_LEFT_OUT
from skmls.tuning.probes import Validation
from skmls.tuning.refits import Refits
from skmls.tuning.score import FAR, FLOOR, GROUPS, NEAR, SITES, Errors, effective_count
from skmls.tuning.table import relative
from skmls.tuning.windows import Windows

# A local fit must beat a global one by this much of the score, and again for the near probes. On 30
# rows of a noisy plane, chance alone gains that about once in twenty draws.
_GLOBAL_MARGIN = 5.0
# With groups, a smoother fit is taken if it is worse by less than this many standard errors. At 1,
# any excess error that lies in a single group would pass.
_STANDARD_ERRORS = 0.7


class Trial(NamedTuple):
    """A candidate and how it did. Scores compare only where the same sites were left out."""

    recipe: Recipe
    validation_rmse: float
    score: float
    loo_rmse: float
    n_sites: int
    n_left_out: int


@dataclass
class Validator:
    """Scores recipes, all on the same cases. No error is computed twice.

    Attributes
    ----------
    term, weight : ndarray
        Each case's term of the score, and its share of that term.
    counts : ndarray of shape (4,)
        How many left-out sites each term counts for. `count` is their sum.
    """

    validation: Validation
    tester: Windows | Refits
    n_sites: int  # that the recipes are fitted to
    progress: Progress
    trials: list[Trial]
    max_rank: float = math.inf  # of the cases that are used
    known: dict[tuple[object, ...], Errors] = field(default_factory=dict)

    def __post_init__(self) -> None:
        cases, validation, self.table = self.tester.cases, self.validation, self.validation.table
        self.term, self.has_far_probes = (
            cases.term[cases.rank < self.max_rank],
            validation.floors[FAR] > 0,
        )
        self.weight, self._tried = np.empty(len(self.term)), dict[tuple[object, ...], Trial]()
        for term in set(self.term.tolist()):
            weight = relative(cases.weight[: len(self.term)][self.term == term])
            self.weight[self.term == term] = weight / weight.sum()
        left_out = SITES if validation.groups is None else GROUPS
        count = effective_count(self.weight[self.term == left_out])
        # The cases that a small share leaves unused still count for the other terms.
        count *= min(self.max_rank, np.sum(cases.term == SITES)) / np.sum(self.term == left_out)
        self.counts = validation.shares * count + validation.counts
        self.count = float(self.counts.sum())
        self.global_margin = _GLOBAL_MARGIN * (2 if self.counts[NEAR] else 1)

    def within(self, recipe: Recipe, times: float = 1.0) -> "Validator":
        """Return this validator on so many `times` the cases that `recipe` can afford."""
        affordable = max(CANDIDATE_WORK / self.tester.work(recipe), MIN_LEFT_OUT)
        if min(self.max_rank, int(times * affordable)) > self.tester.cases.rank[-1]:
            return self
        return replace(self, max_rank=int(times * affordable))

    def price(self, recipe: Recipe) -> float:
        """Return what trying `recipe` takes, in units of `CANDIDATE_WORK`."""
        return self.tester.work(recipe) * len(self.term) / CANDIDATE_WORK

    def __call__(self, recipe: Recipe) -> Trial:
        """Return how `recipe` does."""
        if (key := _key(recipe)) not in self._tried:
            errors = self.errors(recipe)
            self._tried[key] = self.record(recipe, errors, self.score(errors))
        return self._tried[key]

    def prepare(self, recipes: Sequence[Recipe]) -> None:
        """Test cheap recipes that differ only in their neighbours in one batch, to save calls."""
        cheap = [r for r in recipes if self.price(r) < 0.02 and _key(r) not in self.known]
        if cheap and isinstance(self.tester, Windows):
            found = self.tester.errors(cheap, np.arange(len(self.term)), self.progress.runner)
            self.known.update(zip(map(_key, cheap), found, strict=True))

    def remember(self, recipe: Recipe, residual: Array) -> None:
        """Take the residuals at all the cases, which were found in another way."""
        self.known[_key(recipe)] = Errors(residual, residual[:, :0])

    def errors(self, recipe: Recipe) -> Errors:
        """Return the errors of `recipe` at the cases."""
        self.progress.tick(recipe.degree)
        found = self.known.get(key := _key(recipe))
        if found is None or len(found.residual) < len(self.term):
            rest = np.arange(0 if found is None else len(found.residual), len(self.term))
            (more,) = self.tester.errors([recipe], rest, self.progress.runner)
            found = Errors(*map(np.vstack, zip(found, more, strict=True))) if found else more
            self.known[key] = found
        return Errors(found.residual[: len(self.term)], found.gradients[: len(self.term)])

    def mean_squares(self, errors: Errors) -> Array:
        """Return each term's mean squared error, with its floor."""
        squares = np.bincount(self.term, self.weight * errors.size**2, len(self.counts))
        return squares + self.validation.floors + FLOOR**2

    def score(self, errors: Errors) -> float:
        """Return the score of a candidate's errors; less is better."""
        return float(self.counts @ np.log(self.mean_squares(errors))) / 2

    def record(self, recipe: Recipe, errors: Errors, score: float) -> Trial:
        """Add a candidate to the trials, with its errors in the units of y."""
        spread, validation = self.table.y_units.spread, self.validation
        unit = float(spread.max())
        ratios = (spread / unit) ** 2 / len(spread)
        squares = np.bincount(self.term, self.weight * (errors.residual**2 @ ratios), FAR + 1)
        squares += validation.floors * ratios.mean() + self.table.scatter @ ratios
        expected, loo = unit * (validation.shares @ squares) ** 0.5, unit * squares[SITES] ** 0.5
        count = int(np.count_nonzero(self.term == SITES))
        self.trials.append(Trial(recipe, float(expected), score, float(loo), self.n_sites, count))
        return self.trials[-1]

    def smoothest_like(self, best: Trial) -> Trial:
        """Return the smoothest trial that is within a fraction of a standard error of `best`.

        This applies only to groups, whose shared errors make the score unsteady.
        """
        if (groups := self.validation.groups) is None:
            return best
        weight = self.weight * (self.term == GROUPS)
        group = groups[self.tester.cases.site[: len(weight)]]
        least, share = self.errors(best.recipe).size ** 2, np.bincount(group, weight)
        for trial in sorted(self._tried.values(), key=self._smoothness, reverse=True):
            if self._smoothness(trial) <= self._smoothness(best):
                break
            excess = np.bincount(group, weight * (self.errors(trial.recipe).size ** 2 - least))
            if excess.sum() < _STANDARD_ERRORS * np.linalg.norm(excess - share * excess.sum()):
                return trial
        return best

    def _smoothness(self, trial: Trial) -> float:
        """Return the logarithm of the window's size, less an allowance for a higher degree."""
        recipe, size = trial.recipe, float(min(trial.recipe.n_neighbors or 1, self.n_sites))
        if not recipe.by_neighbors:
            size = np.minimum(recipe.scale / self.table.x_units.spread, 1.0).prod()
        return round(math.log(size / (recipe.degree + 1) ** 0.5 + 1e-300), 9)


def _key(recipe: Recipe) -> tuple[object, ...]:
    """Return what tells candidates apart, without the digits that rounding may have changed."""
    lengths = (f"{value:.9e}" for value in (*recipe.scale.tolist(), *recipe.ridge.tolist()))
    return (recipe.degree, recipe.n_neighbors, recipe.delta, *lengths)
