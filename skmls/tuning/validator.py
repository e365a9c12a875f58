"""Score candidates on some strata of left-out sites, and keep the record."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from skmls._typing import Array
from skmls.local.recipe import Recipe
from skmls.tuning import limits
from skmls.tuning.history import Trial
from skmls.tuning.progress import Progress
from skmls.tuning.sample import Table
from skmls.tuning.score import Errors, Stratum, effective_count, log_error
from skmls.tuning.windows import Windows

Key = tuple[object, ...]
# A call of the local fit costs about this many operations before it does anything.
_CALL_WORK = 2e7


@dataclass(frozen=True)
class Validator:
    """Tries recipes, leaving out the same sites for all. No error is computed twice.

    Attributes
    ----------
    n_sites : int
        The sites that the recipes are fitted to.
    scatter : ndarray of shape (n_targets,)
        The mean square within the sites, which the rows' error has on top of the sites'.
    slopes : bool
        Whether the errors come with their slopes; all strata must then be `Windows`.
    most : float
        About how many sites the `Windows` leave out between them.
    """

    table: Table
    strata: list[Stratum]
    n_sites: int
    scatter: Array
    progress: Progress
    trials: list[Trial]
    slopes: bool = False
    most: float = math.inf
    known: dict[tuple[int, Key], Errors] = field(default_factory=dict)

    def within(self, work: float, recipe: Recipe) -> "Validator":
        """Return this with as many left-out sites as `work` pays for at the price of `recipe`."""
        price = max((s.work(recipe) for s in self.strata if isinstance(s, Windows)), default=1.0)
        return replace(self, most=max(work / price, limits.MIN_LEFT_OUT))

    def work(self, recipe: Recipe) -> float:
        """Count the operations that the `Windows` take to try `recipe`."""
        pairs = zip(self.strata, self.weights, strict=True)
        return sum(s.work(recipe) * len(weight) for s, weight in pairs if isinstance(s, Windows))

    @cached_property
    def weights(self) -> list[Array]:
        """The weights of the sites that each stratum leaves out."""
        return [
            s.weight[: int(min(self.most * max(s.share, 0.25), len(s.weight)))]
            if isinstance(s, Windows)
            else s.weight
            for s in self.strata
        ]

    @cached_property
    def counts(self) -> Array:
        """What each stratum counts for in the score: its share, of no more sites than it has."""
        pairs = zip(self.weights, self.strata, strict=True)
        total = min(effective_count(weight) / s.share for weight, s in pairs if s.share)
        return total * np.array([stratum.share for stratum in self.strata])

    @cached_property
    def _seen(self) -> dict[Key, Trial]:
        return {}

    def __call__(self, recipe: Recipe) -> Trial:
        """Return how `recipe` does."""
        key = _key(recipe)
        if key not in self._seen:
            errors = self.errors(recipe)
            self._seen[key] = self.record(recipe, errors, self.score(errors))
        return self._seen[key]

    def prepare(self, recipes: Sequence[Recipe]) -> None:
        """Try recipes that differ in the count only in one batch, in the strata where that pays."""
        for at, (stratum, weight) in enumerate(zip(self.strata, self.weights, strict=True)):
            if isinstance(stratum, Windows) and recipes[0].n_neighbors:
                cheap = [r for r in recipes if stratum.work(r) * len(weight) < _CALL_WORK]
                if new := [recipe for recipe in cheap if (at, _key(recipe)) not in self.known]:
                    found = stratum.errors(new, slice(len(weight)), self.progress.runner)
                    self.known.update({(at, _key(r)): e for r, e in zip(new, found, strict=True)})

    def errors(self, recipe: Recipe) -> list[Errors]:
        """Return the errors of `recipe` in each stratum."""
        self.progress.tick(recipe.degree)
        found, key, options = [], _key(recipe), {"slopes": True} if self.slopes else {}
        for at, (stratum, weight) in enumerate(zip(self.strata, self.weights, strict=True)):
            known = self.known.get((at, key))
            rest = slice(0 if known is None else len(known.residual), len(weight))
            if known is None or rest.start < rest.stop:
                (more,) = stratum.errors([recipe], rest, self.progress.runner, **options)
                known = (
                    more
                    if known is None
                    else Errors(*map(np.vstack, zip(known, more, strict=True)))
                )
                self.known[at, key] = known
            found.append(Errors(known.residual[: rest.stop], known.slopes[: rest.stop]))
        return found

    def score(self, errors: list[Errors]) -> float:
        """Return the score of a candidate's errors; less is better."""
        parts = zip(self.counts, errors, self.weights, strict=True)
        return float(sum(count * log_error(e.size, weight) for count, e, weight in parts if count))

    def record(self, recipe: Recipe, errors: list[Errors], score: float) -> Trial:
        """Add a candidate to the trials, with its errors in the units of y."""
        unit = self.table.y_units.spread
        ratios, within = (unit / unit.max()) ** 2, self.scatter / unit.max() / unit.max()
        squares = [
            float((weight @ e.residual**2 / weight.sum() * ratios + within).sum()) / len(unit)
            for e, weight in zip(errors, self.weights, strict=True)
        ]
        loo, expected = (unit.max() * math.sqrt(v) for v in (squares[0], self._expected(squares)))
        count = len(errors[0].residual)
        self.trials.append(Trial(recipe, float(expected), score, float(loo), self.n_sites, count))
        return self.trials[-1]

    def _expected(self, squares: list[float]) -> float:
        """Return the mean square at new places. The buffers bracket it, so they count by ratio."""
        near, far, share = 0.0, 0.0, 0.0
        for stratum, square in zip(self.strata, squares, strict=True):
            if stratum.buffered:
                far, share = far + stratum.share * math.log(square + 1e-300), share + stratum.share
            else:
                near += stratum.share * square
        return near + share * math.exp(far / share) if share else near


def _key(recipe: Recipe) -> Key:
    """Return what tells candidates apart, without the digits that rounding may have changed."""
    lengths = (f"{value:.9e}" for value in (*recipe.scale.tolist(), *recipe.ridge.tolist()))
    return (recipe.degree, recipe.n_neighbors, recipe.delta, *lengths)
