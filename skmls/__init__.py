"""Moving least squares as scikit-learn estimators.

The public names are the four estimators here, and those of `skmls.plot` and `skmls.dask`. The other
modules are internal, and may change in any release.
"""

from skmls.estimators.bspline import BSplineSmoother
from skmls.estimators.interpolating import InterpolatingMLS
from skmls.estimators.loess import LOESSRegressor
from skmls.estimators.regressor import MLSRegressor

__all__ = ["BSplineSmoother", "InterpolatingMLS", "LOESSRegressor", "MLSRegressor"]
__version__ = "1.0.0"
