"""Estimators that between them reach every engine, for tests that must hold on all."""

from itertools import combinations, product

import numpy as np
import pytest
from sklearn.base import clone

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from skmls.engines import choice

CLASSES = [MLSRegressor, BSplineSmoother, InterpolatingMLS, LOESSRegressor]
DEFAULTS = [cls() for cls in CLASSES]


def linear_fits(bandwidth):
    """Local lines with no penalty, which reproduce linear data.

    The product weight with a bandwidth takes the grid engine on a grid. With one feature, the
    B-spline and tricube weights otherwise take the line engine. The rest is scattered.
    """
    return [
        MLSRegressor(1, bandwidth=bandwidth, separable=True, ridge=0),
        MLSRegressor(1, n_neighbors=8, scale="std", ridge=0),
        MLSRegressor(1, kernel="gaussian", n_neighbors=8, scale="std", ridge=0),
        InterpolatingMLS(1e-6, degree=1, n_neighbors=8, scale="std", ridge=0),
        LOESSRegressor(degree=1),
    ]


def untuned(bandwidth):
    return [*linear_fits(bandwidth), BSplineSmoother(spacing=bandwidth)]


def every(bandwidth):
    return [*untuned(bandwidth), *DEFAULTS]


def each(models):
    """Run a test on each of `models`, as its argument `model`; the test fits a clone."""
    return pytest.mark.parametrize("model", models, ids=_name)


def _name(value):
    """A test's id, without the addresses that differ between pytest's workers."""
    return "".join(repr(value).split(" at 0x")[0].split())


def pairwise(**factors):
    """Run a test on few cases, among which every pair of values of two `factors` occurs."""
    levels = [list(values) for values in factors.values()]
    cases = {
        case: set(combinations(enumerate(case), 2))
        for case in product(*(range(len(values)) for values in levels))
    }
    missing, chosen = set().union(*cases.values()), []
    while missing:
        best = max(cases, key=lambda case: len(cases[case] & missing))
        missing -= cases[best]
        chosen.append([values[i] for values, i in zip(levels, best, strict=True)])
    return pytest.mark.parametrize(list(factors), chosen, ids=_name)


def force(patch, path):
    """Send jobs of any size down one `path`: "compiled", "numpy", or the plain "rows"."""
    for name in ("COMPILE_GRID_FROM", "COMPILE_LINE_FROM", "COMPILE_SCATTERED_FROM"):
        patch.setattr(choice, name, 0 if path == "compiled" else np.inf)
    patch.setattr(choice, "LINE_FROM", 0)
    if path == "compiled":
        patch.setattr(choice, "DENSE_BELOW", 0)
        patch.setattr(choice, "WIDE_FROM", 0)
    if path == "rows":
        patch.setattr(choice, "MAX_SUMMED_DEGREE", -np.inf)


def count_points(patch, engine, method):
    """Return a list that gets the number of points in each call of an engine's `method`."""
    counts, original = [], getattr(engine, method)

    def counting(self, points, *rest):
        counts.append(len(points))
        return original(self, points, *rest)

    patch.setattr(engine, method, counting)
    return counts


def fit(model, X, y, sample_weight=None, **parameters):
    return clone(model).set_params(**parameters).fit(X, y, sample_weight)


def column(x):
    return np.reshape(x, (-1, 1))


def cells(*axes):
    """A grid's points, in C order."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


LAYOUTS = ["line", "even line", "plane", "grid"]
each_layout = pytest.mark.parametrize("layout", LAYOUTS)


def each_on_two_layouts(models):
    """Run a test on each model, with one layout of one feature and one of two.

    The layouts alternate, but a product weight always meets the grid, where it has its own engine.
    """
    cases = []
    for i, model in enumerate(models):
        product_weight = isinstance(model, BSplineSmoother) or getattr(model, "separable", False)
        cases.append((model, "even line" if i % 2 else "line"))
        cases.append((model, "grid" if product_weight or i % 4 in (1, 2) else "plane"))
    return pytest.mark.parametrize(("model", "layout"), cases, ids=_name)


def sample(layout):
    """36 noisy rows in [0, 5] along each feature, and 7 queries among them."""
    rng = np.random.default_rng(0)
    X = {
        "line": rng.uniform(0, 5, (36, 1)),
        "even line": column(np.linspace(0, 5, 36)),
        "plane": rng.uniform(0, 5, (36, 2)),
        "grid": cells(np.arange(6.0), np.arange(6.0)),
    }[layout]
    y = np.sin(X[:, 0]) + 0.3 * X[:, -1] + rng.normal(0, 0.1, 36)
    return X, y, rng.uniform(1, 4, (7, X.shape[1]))


# Each way to read a model at some points, as one array whose first axis runs over the points.
READINGS = {
    "predict": lambda model, X: model.predict(X),
    "std": lambda model, X: np.stack(model.predict(X, return_std=True), axis=-1),
    "interval": lambda model, X: np.stack(model.predict_interval(X, kind="prediction"), axis=-1),
    "gradient": lambda model, X: model.gradient(X),
    "local_derivative": lambda model, X: model.local_derivative(X, _first_order(model)),
    "shape_functions": lambda model, X: model.shape_functions(X).toarray(),
}
each_reading = pytest.mark.parametrize("reading", READINGS.values(), ids=READINGS)


def _first_order(model):
    """The slope along the first feature, or the value if the model has no slope."""
    return [int(bool(getattr(model, "degree_", 0)))] + [0] * (
        getattr(model, "n_features_in_", 1) - 1
    )
