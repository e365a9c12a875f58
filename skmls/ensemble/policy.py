"""Which learners run on a table, and why. This is the only place that decides.

To add a learner, write a function that returns a `Fit`, and list it in `_learners`.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from skmls._typing import Array
from skmls.engines.runner import Runner
from skmls.ensemble import budgets
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.designs import allow_for_gaps
from skmls.ensemble.encoding import Encoder
from skmls.ensemble.features import FeatureSet, quadratic_feature
from skmls.ensemble.learners import ridge
from skmls.ensemble.learners.additive import fit_additive
from skmls.ensemble.learners.gp import kernels
from skmls.ensemble.learners.gp.fit import fit_gaussian_process
from skmls.ensemble.learners.penalised import fit_penalised
from skmls.ensemble.learners.searched import fit_searched
from skmls.ensemble.members import Fit, Member, Target
from skmls.ensemble.progress import Steps
from skmls.ensemble.screening import is_autocorrelated, select_columns
from skmls.ensemble.stages import Stage, fit_stage
from skmls.ensemble.transforms import candidate_transforms
from skmls.predictors.base import SERIAL
from skmls.predictors.features import Concatenation

Learner = Callable[[], list[Member]]
# Selected columns with this share of ridge regression's error explain the table by themselves.
_FAR_BETTER = 0.7
# Each selected column beat its rivals partly by chance, and is charged this many parameters.
_SELECTION_FREEDOM = 2.0
# Below this share of the target's standard deviation, an error suggests a table without noise.
_NEARLY_EXACT = 0.01
# Gaussian processes run on selected columns unless their additive model has this much more error.
_CLEARLY_WORSE = 1.05
# A column carries signal if its total effect is this share of the stack's squared error.
_LEAST_EFFECT = 0.1
_QUADRATIC = "quadratic response surface"


class Stages(NamedTuple):
    """The additive models that the other learners start from."""

    plain: Stage
    best: Stage  # on the scale of the target that fits best, which may be the plain one
    selected: Array  # the columns that clearly matter, if the table is wide


def learn(data: Dataset, encoder: Encoder, steps: Steps) -> list[Member]:
    """Return the members, for targets whose mean is 0 and whose variance is 1."""
    whole = Target(data)
    members = [whole.member("mean", fit_penalised(Concatenation([]), data)[0])]
    if not data.y.any() or not len(encoder.columns) + len(encoder.compared):
        return members
    stages = _fit_stages(whole, encoder, steps)
    # The threads go to the local experts where there are several, and otherwise to the learners.
    is_large = len(data.y) > budgets.EXACT_ROWS
    learners = list(_learners(stages, encoder, steps.runner if is_large else SERIAL))
    steps.plan(len(learners))
    members += [m for found in steps.run("Members", learners, not is_large) for m in found]
    if pilots := [member for member in members if member.description == _QUADRATIC]:
        members = allow_for_gaps(members, pilots[0], data, encoder.numeric)
    if _is_simulation(encoder, members, data):
        steps.plan(1)
        fit = steps.one("Search", partial(fit_searched, encoder.standardised, data, steps.runner))
        members.append(whole.member("moving least squares, searched", fit, is_costly=True))
    return members


def _fit_stages(whole: Target, encoder: Encoder, steps: Steps) -> Stages:
    # Wavelengths only repeat each other, so none can be singled out.
    is_wide = len(encoder.columns) > budgets.UNSCREENED_COLUMNS and encoder.derivative is None
    selected = select_columns(whole.data, encoder) if is_wide else encoder.columns[:0]
    fit = partial(fit_stage, encoder.all_features(selected), encoder.compared)
    targets = [whole, *map(whole.transformed, candidate_transforms(whole.data))]
    steps.plan(len(targets))
    stages = steps.run("Additive models", [partial(fit, target) for target in targets])
    return Stages(stages[0], min(stages, key=lambda stage: stage.loss(whole.data.y)), selected)


def _learners(stages: Stages, encoder: Encoder, runner: Runner) -> Iterator[Learner]:
    """Yield the learners, the slowest first."""
    plain, best = stages.plain, stages.best
    # The local members do all that a Gaussian process could on a single number.
    if len(encoder.columns) + len(encoder.compared) > 1:
        yield lambda: [_gaussian_process(kernels.MATERN, best, runner, on_residuals=True)]
        yield lambda: [_gaussian_process(kernels.LAPLACE, plain, runner)]
    if len(encoder.columns) > budgets.UNSCREENED_COLUMNS and encoder.derivative is None:
        yield partial(_in_selected_columns, stages, encoder, runner)
    if len(encoder.columns):
        yield partial(_ridge_regressions, plain, encoder)
    is_design = len(plain.target.data.y) <= budgets.QUADRATIC_ROWS
    if is_design and 0 < len(encoder.numeric) <= budgets.QUADRATIC_COLUMNS:
        yield lambda: [_response_surface(plain, encoder)]
    yield lambda: [_additive(stage) for stage in ([plain] if best is plain else [plain, best])]


def _additive(stage: Stage) -> Member:
    return stage.less_intercepts.member("additive model", stage.additive.fit)


def _response_surface(stage: Stage, encoder: Encoder) -> Member:
    """Return the quadratic of a designed experiment, with penalties by marginal likelihood."""
    others = encoder.one_by_one(np.setdiff1d(encoder.columns, encoder.numeric))
    features = FeatureSet([quadratic_feature(encoder.standardised, len(encoder.numeric)), *others])
    target = stage.less_intercepts
    return target.member(_QUADRATIC, fit_additive(features, target.data).fit)


def _fit_linear(stage: Stage, encoder: Encoder) -> Fit:
    features = encoder.with_other_columns(encoder.standardised)
    return ridge.fit_ridge(
        features, stage.less_intercepts.data, stage.additive.variances.group_ratio
    )


def _ridge_regressions(stage: Stage, encoder: Encoder) -> list[Member]:
    """Return the linear members, for few rows, much noise or many columns."""
    target, numbers = stage.less_intercepts, encoder.standardised
    arguments = target.data, stage.additive.variances.group_ratio
    fits = {"ridge regression": _fit_linear(stage, encoder)}
    if encoder.derivative is not None:
        features = encoder.with_other_columns(encoder.derivative)
        fits["ridge regression on the derivative"] = ridge.fit_ridge(features, *arguments)
        features = encoder.with_other_columns(numbers)
        fits["adaptive ridge regression"] = ridge.fit_adaptive_ridge(features, *arguments)
    return [target.member(description, fit) for description, fit in fits.items()]


def _gaussian_process(
    spec: kernels.KernelSpec, stage: Stage, runner: Runner, on_residuals: bool = False
) -> Member:
    """Return a Gaussian process. With `on_residuals`, local experts leave the additive effects out.

    All the rows estimate those effects better than one expert's rows do. Only one of the two
    kernels is fitted that way, since the stack gains from members that differ.
    """
    target = stage.target
    if on_residuals and len(target.data.y) > budgets.EXACT_ROWS:
        target = stage.less_intercepts.less(stage.additive.fit)
    fit = fit_gaussian_process(spec, stage, target.data, runner)
    return target.member(spec.description, fit, is_costly=True)


def _in_selected_columns(stages: Stages, encoder: Encoder, runner: Runner) -> list[Member]:
    """Return members that see only a few of many columns.

    Where many columns each add a little, the selected few are not far better than ridge regression.
    Columns are then selected afresh, for its residuals.
    """

    def fit(columns: Array, compared: Array, target: Target, note: str) -> Stage:
        note = f" in {len(columns)} selected columns{note}"
        target = target._replace(freedom=_SELECTION_FREEDOM * len(columns), note=note)
        return fit_stage(FeatureSet(encoder.one_by_one(columns)), compared, target)

    found, original, suffices = [], stages.plain.target.data.y, False
    rest = stages.plain.less_intercepts.less(_fit_linear(stages.plain, encoder))
    if 0 < len(stages.selected) <= len(encoder.columns) / 2:
        few = fit(stages.selected, encoder.compared, stages.best.target, "")
        error = np.exp(few.loss(original))
        if error < _CLEARLY_WORSE * np.exp(stages.best.loss(original)):
            found.append(few)
        suffices = error < _FAR_BETTER * np.sqrt(rest.data.mean_square(rest.data.y))
    if encoder.is_pooled and not suffices and len(columns := select_columns(rest.data, encoder)):
        found.append(fit(columns, encoder.compared[:0], rest, ", after ridge regression"))
    specs = kernels.MATERN, kernels.LAPLACE
    return [
        *map(_additive, found),
        *(_gaussian_process(s, stage, runner) for stage in found for s in specs),
    ]


def _is_simulation(encoder: Encoder, members: list[Member], data: Dataset) -> bool:
    """Return whether the table is a few numbers with almost no noise, where a high degree wins."""
    least = min(data.mean_square(data.y - member.left_out.value) for member in members)
    numbers = np.array_equal(encoder.curved, encoder.columns) and data.groups is None
    width = (
        budgets.LOCAL_COLUMNS
        < len(encoder.numeric)
        == len(encoder.columns)
        <= budgets.SEARCHED_COLUMNS
    )
    return (
        numbers
        and width
        and len(data.y) <= budgets.SEARCHED_ROWS
        and 1e-16 < least < _NEARLY_EXACT**2
    )


def local_columns(
    data: Dataset, encoder: Encoder, is_derived: Array, residual: Array, effects: Array
) -> Array:
    """Return the one to three numeric columns in which local members are to be fitted, or none.

    They are the only numbers whose total `effects` in the table's stack are not negligible. Members
    for a map are slow, so beside other effects they are added only if neighbouring rows share the
    stack's `residual`.
    """
    numbers = encoder.curved[~is_derived[encoder.curved]]
    matters = effects > _LEAST_EFFECT * np.mean(residual**2)
    if matters[numbers].any() or len(numbers) > budgets.LOCAL_COLUMNS:
        numbers = numbers[matters[numbers]]
    if not 0 < len(numbers) <= budgets.LOCAL_COLUMNS or not data.y.any():
        return numbers[:0]
    is_alone = not np.delete(matters & ~is_derived, numbers).any()
    is_cheap = len(numbers) == 1 or len(numbers) == np.count_nonzero(~is_derived)
    is_curve = len(numbers) == 1 and effects[numbers[0]] > effects.sum() / 2
    if (is_alone and is_cheap) or is_curve or is_autocorrelated(data.points[:, numbers], residual):
        return numbers
    return numbers[:0]


def fit_offset(data: Dataset, encoder: Encoder, columns: Array) -> Fit | None:
    """Return the additive effect of all the other columns, beside that of `columns`."""
    others = np.setdiff1d(encoder.columns, columns)
    if len(others) > budgets.UNSCREENED_COLUMNS:
        others = np.intersect1d(others, select_columns(data, encoder))
    if not len(others) + len(encoder.compared):
        return None
    own, rest = encoder.one_by_one(columns), encoder.one_by_one(others)
    joint = fit_stage(FeatureSet(own + rest), encoder.compared, Target(data))
    effect = FeatureSet(own).basis(data.points) @ np.vstack(joint.additive.coefficients[: len(own)])
    residual = data.y - effect + np.average(effect, axis=0, weights=data.weight)
    stage = fit_stage(FeatureSet(rest), encoder.compared, Target(data._replace(y=residual)))
    member = _additive(stage)
    return Fit(member.predictor, member.left_out)
