"""The Gaussian-process learner: train a kernel, and condition it on the rows."""

from skmls.engines.runner import Runner
from skmls.ensemble.dataset import Dataset
from skmls.ensemble.learners.gp.experts import fit_posterior
from skmls.ensemble.learners.gp.kernels import KernelSpec
from skmls.ensemble.learners.gp.training import train
from skmls.ensemble.members import Fit
from skmls.ensemble.stages import Stage


def fit_gaussian_process(spec: KernelSpec, stage: Stage, data: Dataset, runner: Runner) -> Fit:
    """Return the posterior under the most probable kernel of the form `spec`."""
    trained = train(spec, stage, data)
    fit = fit_posterior(trained.covariance, data, runner)
    for held, covariance in trained.cross_fitted:
        fit.left_out.value[held] = fit_posterior(covariance, data, runner).left_out.value[held]
    return fit._replace(freedom=trained.freedom + stage.additive.fit.freedom)
