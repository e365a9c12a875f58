"""From a plan to a model: choose what is left on "auto", then reweight."""

from skmls.engines.runner import Runner
from skmls.engines.smoother import Smoother
from skmls.engines.task import Task
from skmls.estimators.plans import Plan
from skmls.inference import robust
from skmls.inference.model import Model
from skmls.tuning import Choice, choose


def fit_model(plan: Plan, runner: Runner) -> tuple[Model, Choice]:
    """Return the fitted model, and what the search found."""
    training, choice = plan.training, Choice(plan.recipe(), None, None)
    if plan.free:
        free, scatter, distinct = frozenset(plan.free), training.scatter(), training.distinct_rows()
        choice = choose(choice.recipe, free, training.data, scatter, runner, distinct)
    factors = None
    if plan.robust_iter:
        plain = Smoother(choice.recipe, training.data)
        factors = robust.robustness(training, plain, plan.robust_iter, runner)
    model = Model(training, choice.recipe, factors)
    if choice.recipe.periodic:  # a window of too many periods is refused now, and not in predict
        model.evaluate(training.data.sites.points[:1], Task(), runner)
    return model, choice
