"""Moving least squares as scikit-learn estimators.

The public names are the estimators here, and those of `skmls.plot`, `skmls.dask`, `skmls.xarray`
and `skmls.seaborn`. The other modules are internal, and may change in any release.
"""

from skmls.estimators.bspline import BSplineSmoother
from skmls.estimators.ensemble_classifier import MLSEnsembleClassifier
from skmls.estimators.ensemble_regressor import MLSEnsembleRegressor
from skmls.estimators.interpolating import InterpolatingMLS
from skmls.estimators.loess import LOESSRegressor
from skmls.estimators.regressor import MLSRegressor

__all__ = [
    "BSplineSmoother",
    "InterpolatingMLS",
    "LOESSRegressor",
    "MLSEnsembleClassifier",
    "MLSEnsembleRegressor",
    "MLSRegressor",
]
__version__ = "1.1.0"
