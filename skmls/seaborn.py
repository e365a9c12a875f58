"""A smooth curve and its band, for seaborn's objects interface. Needs the extra ``seaborn``."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skmls import MLSRegressor
from skmls._typing import Array
from skmls.engines.threads import single_threaded_blas
from skmls.inputs import parameters as check

try:
    from matplotlib.dates import get_epoch
    from seaborn.objects import Stat, Temporal
except ImportError as error:
    raise ImportError(
        "skmls.seaborn needs seaborn, which is optional. Install it with: pip install seaborn, or "
        'in a clone of skmls, pip install ".[seaborn]"'
    ) from error

__all__ = ["Smooth"]


@dataclass
class Smooth(Stat):
    """Fit a curve to each group, and give it with its confidence band, as ``geom_smooth`` does.

    ``so.Line`` draws the curve, ``y``, and ``so.Band`` draws ``ymin`` and ``ymax``. With
    ``orient="y"`` they are ``x``, ``xmin`` and ``xmax``. The fit is made on the axes' scales, so on
    a log axis it sees logarithms; dates stay dates. The variable ``weight`` weights the rows. A
    group is skipped if it has fewer than three rows, or only one place along the axis.

    Parameters
    ----------
    estimator : estimator, default=None
        A regressor, which is cloned for each group. None is ``MLSRegressor()``. The band has zero
        width if the estimator lacks ``predict_interval``, or has no residuals to estimate noise.
    confidence : float, default=0.95
        The band's coverage, between 0 and 1.
    gridsize : int, default=100
        The number of points on each curve, spread evenly over its group's range.

    Examples
    --------
    >>> import numpy as np
    >>> import seaborn.objects as so
    >>> from skmls.seaborn import Smooth
    >>> x = np.linspace(0, 6, 80)
    >>> y = np.sin(x) + np.random.default_rng(0).normal(0, 0.2, 80)
    >>> plot = so.Plot(x=x, y=y).add(so.Dots()).add(so.Line(), Smooth()).add(so.Band(), Smooth())
    >>> plot = plot.save("smooth.png")
    """

    estimator: Any = None
    _: KW_ONLY
    confidence: float = 0.95
    gridsize: int = 100

    def __post_init__(self) -> None:
        given = self.estimator
        if given is not None and (isinstance(given, type) or not hasattr(given, "predict")):
            check.refuse("estimator", given, "a regressor, such as LOESSRegressor(), or None")
        if not isinstance(self.confidence, Real) or not 0 < self.confidence < 1:
            check.refuse("confidence", self.confidence, "a number between 0 and 1, such as 0.95")
        check.whole("gridsize", self.gridsize, 2)

    @single_threaded_blas()
    def __call__(self, data: pd.DataFrame, groupby: Any, orient: str, scales: Any) -> pd.DataFrame:
        """Return the curves of all the groups."""
        return groupby.apply(data, self._curve, orient, isinstance(scales.get(orient), Temporal))

    def _curve(self, data: pd.DataFrame, orient: str, dates: bool) -> pd.DataFrame:
        other = "y" if orient == "x" else "x"
        columns = [orient, other, f"{other}min", f"{other}max"]
        rows = data.reindex(columns=[orient, other, "weight"], fill_value=1)
        rows = rows.to_numpy(dtype=float, na_value=np.nan)
        x, y, weight = rows[np.isfinite(rows).all(axis=1) & (rows[:, 2] != 0)].T
        if len(x) < 3 or x.min() == x.max():
            return pd.DataFrame(columns=columns, dtype=float)
        grid = np.linspace(x.min(), x.max(), self.gridsize)
        model = MLSRegressor() if self.estimator is None else clone(self.estimator)
        model.fit(_feature(x, dates), y, **({"sample_weight": weight} if "weight" in data else {}))
        queries = _feature(grid, dates)
        fitted = model.predict(queries)
        # A missing band has no width: with NaN there, seaborn would drop the curve too.
        curve = grid, fitted, *(self._band(model, queries) or (fitted, fitted))
        return pd.DataFrame(dict(zip(columns, curve, strict=True)))

    def _band(self, model: Any, queries: Array) -> tuple[Array, Array] | None:
        if hasattr(model, "predict_interval"):
            try:
                return model.predict_interval(queries, self.confidence)
            except ValueError as error:
                if not str(error).startswith("Too few rows"):
                    raise
        return None


def _feature(values: Array, dates: bool) -> Array:
    """Return one column. seaborn has converted dates to matplotlib's days, so convert them back."""
    if dates:
        values = np.datetime64(get_epoch()) + np.rint(values * 86_400e6).astype("m8[us]")
    return values[:, np.newaxis]
