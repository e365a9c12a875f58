"""The parts of the estimators' docstrings that they share."""

from textwrap import indent
from typing import TypeVar

Class = TypeVar("Class", bound=type)

_SHARED = {
    "degree": """\
degree : int or "auto", default="auto"
    Total degree of the local polynomial, from 0 to 10.""",
    "window": """\
separable : bool, default=False
    Use the product of the weight along each feature, not the weight of the Euclidean distance.
    Neighbours are then ranked by their largest coordinate difference.
bandwidth : float, time span or one for each feature, default=None
    A fixed bandwidth, in the units of `X`; `scale` is then not applied. A B-spline weight reaches
    ``order / 2`` bandwidths. ``inf`` gives the global fit or, if the weight interpolates, the limit
    of ever wider bandwidths.
n_neighbors : int, default=None
    A nearest-neighbour bandwidth: the window ends at the k-th nearest site (distinct row of `X`).
    With only n < k sites, it ends at the farthest one's distance times ``sqrt(k / n)``. `fit`
    chooses this value if no kind of bandwidth is set.""",
    "scale": """\
scale : "auto", "std", None or array-like of shape (n_features,), default="auto"
    What the features are divided by before distances are taken: learned values, their standard
    deviations, nothing (true distances, as on a map), or the given numbers. ``inf`` leaves a
    feature out, unless the fit interpolates or has a period or a basis.
ridge : float, array-like of shape (n_features,) or "auto", default="auto"
    A penalty on the polynomial's non-constant terms. It does not depend on the units of `X`, `y` or
    the weights. Zero gives ordinary moving least squares.""",
    "robust_iter": """\
robust_iter : int, default=0
    Rounds of bisquare reweighting, for each row and target. 3 is R's ``family="symmetric"``.""",
    "tol": """\
tol : float, default=0
    The error that `predict` may trade for speed, in standard deviations of `y`; 0.01 is a good
    choice. The error is estimated, not guaranteed. Only fits with wide windows in a few features
    are approximated. At 0, every prediction is exact.""",
    "common": """\
period : float, time span or one for each feature, default=None
    The data repeats at this interval. Use None for a feature that is not periodic.
extrapolate : {"local", "clip", "nan", "raise"}, default="local"
    What to do outside the training data's bounding box: continue the local fit, predict at the
    nearest point of the box, return NaN, or raise a `ValueError`.
n_jobs : int, default=None
    The number of threads, as in scikit-learn. Results do not depend on it.
verbose : bool, default=False
    Show a progress bar during long fits and predictions.""",
    "chosen": """\
degree_ : int or None
    The degree in use; None where a basis takes the polynomial's place.
n_neighbors_ : int or None
    The neighbours in use; None for another kind of window.
scale_ : ndarray of shape (n_features,)
    What the features are divided by. A feature's weight in the distance is its standard deviation
    divided by this value, so ``inf`` leaves it out. With a `bandwidth`, all the values are 1.
ridge_ : float or ndarray of shape (n_features,)
    The penalty in use.""",
    "search": """\
loo_rmse_ : float
    The leave-one-out root mean squared error. It is set only if `fit` searched for a parameter.
validation_rmse_ : float
    The estimated root mean squared error at new points, including those between survey lines or
    clusters, or in a new group. It is set only if `fit` searched.
cv_results_ : dict
    The candidates that were tried, ready for ``pandas.DataFrame``. Set only if `fit` searched.""",
    "ensemble": """\
feature_importances_ : ndarray of shape (n_features,)
    Each column's share of the prediction's variation, interactions included: Sobol's total effects,
    divided by their sum. They are all 0 for a constant model, and are computed on first use.
feature_types_ : ndarray of shape (n_features,)
    How each column was read: "number", "category", "date", "duration" or "ignored".""",
    "features": """\
n_features_in_ : int
    The number of features seen in `fit`.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if `X` had names that are all strings.""",
}


def public(cls: Class) -> Class:
    """Fill in a public class's shared documentation."""
    if cls.__doc__:
        margin = "    " if "\n    Parameters" in cls.__doc__ else ""  # Python 3.13 strips it
        for name, text in _SHARED.items():
            cls.__doc__ = cls.__doc__.replace(f"{{{name}}}", indent(text, margin).lstrip())
    return cls
