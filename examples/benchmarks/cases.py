"""The speed benchmark's cases. Each contender fits and predicts, and returns its predictions."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import RBFInterpolator, make_smoothing_spline
from sklearn.datasets import make_friedman1
from sklearn.neighbors import KNeighborsRegressor

from skmls import BSplineSmoother, LOESSRegressor, MLSRegressor

sys.path.append(str(Path(__file__).resolve().parents[2]))
from tests import reference  # the dense formula

Contender = Callable[..., np.ndarray]
OURS = "skmls"


class Case(NamedTuple):
    """A job, its contenders, and the exact answer at some positions of their results.

    Our contender takes `n_jobs`.
    """

    title: str
    contenders: dict[str, Contender]
    positions: np.ndarray
    exact: np.ndarray
    other_methods: tuple[str, ...] = ()  # the contenders that compute something else
    against_truth: bool = False  # `exact` is the true function, and the error is an RMSE from it


def curve(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return `n` unsorted, noisy rows of one feature."""
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 10, n)
    return x[:, None], np.sin(x) + rng.normal(0, 0.3, n)


def surface(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return `n` noisy rows of two features."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, 2))
    return X, np.sin(6 * X[:, 0]) * np.cos(4 * X[:, 1]) + rng.normal(0, 0.1, n)


def raster(side: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return a square grid of noise."""
    return [np.arange(float(side))] * 2, np.random.default_rng(0).normal(size=(side, side))


def smooth_curve(X: np.ndarray, y: np.ndarray, span: float = 0.3, n_jobs: int = 1) -> np.ndarray:
    """Return our LOESS of degree 1 at the rows."""
    return LOESSRegressor(span, degree=1, n_jobs=n_jobs).fit(X, y).predict(X)


def statsmodels_curve(X: np.ndarray, y: np.ndarray, delta: float) -> np.ndarray:
    """Return statsmodels' LOESS of degree 1 at the rows."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    return lowess(y, X[:, 0], frac=0.3, it=0, delta=delta, return_sorted=False)


def smooth_grid(
    axes: list[np.ndarray], Z: np.ndarray, spacing: float, n_jobs: int = 1
) -> np.ndarray:
    """Return a grid smoothed onto itself."""
    return (
        BSplineSmoother(spacing=spacing, n_jobs=n_jobs).fit_grid(axes, Z).predict_grid(axes).ravel()
    )


def _curve_case(title: str, X: np.ndarray, y: np.ndarray, peers: dict[str, Contender]) -> Case:
    rows = np.argsort(X[:, 0])[np.linspace(0, len(X) - 1, 12).astype(int)]
    exact = reference.predict(X, y, X[rows], 1, kernel="tricube", span=0.3)
    return Case(title, {OURS: partial(smooth_curve, X, y), **peers}, rows, exact)


def neighbours(size: float) -> Case:
    """Narrow windows on scattered points."""
    n = int(200_000 * size)
    (X, y), queries = surface(n), surface(n, seed=1)[0]

    def ours(n_jobs: int = 1) -> np.ndarray:
        model = MLSRegressor(2, n_neighbors=30, scale=None, ridge=0, n_jobs=n_jobs)
        return model.fit(X, y).predict(queries)

    peers = {
        "`KNeighborsRegressor(30)`": lambda: KNeighborsRegressor(30).fit(X, y).predict(queries),
        "`RBFInterpolator(neighbors=30)`": lambda: RBFInterpolator(X, y, neighbors=30)(queries),
    }
    return Case(
        f"{n:,} points in the plane, as many queries, degree 2, 30 neighbours",
        {OURS: ours, **peers},
        np.arange(12),
        reference.predict(X, y, queries[:12], 2, n_neighbors=30),
        tuple(peers),
    )


def line(size: float) -> Case:
    """LOESS on one feature, beside the peers' exact fits."""
    from fastlowess import Lowess

    X, y = curve(int(20_000 * size))
    fast = Lowess(fraction=0.3, iterations=0, delta=0.0, boundary_policy="noboundary")
    peers = {
        "statsmodels `lowess(delta=0)`": lambda: statsmodels_curve(X, y, 0.0),
        "fastlowess, exact, its own threads": lambda: np.asarray(fast.fit(X[:, 0].copy(), y).y),
    }
    return _curve_case(f"{len(X):,} unsorted rows, span 0.3, degree 1", X, y, peers)


def long_line(size: float) -> Case:
    """LOESS on one feature, beside a peer that interpolates between a hundred fits."""
    X, y = curve(int(1_000_000 * size))
    peers = {"statsmodels, `delta` 1 % of the range": lambda: statsmodels_curve(X, y, 0.1)}
    return _curve_case(f"{len(X):,} unsorted rows, span 0.3, degree 1", X, y, peers)


def loess(X: np.ndarray, y: np.ndarray, span: float, tol: float = 0, n_jobs: int = 1) -> np.ndarray:
    """Return our LOESS of degree 2 at the rows."""
    return LOESSRegressor(span, tol=tol, n_jobs=n_jobs).fit(X, y).predict(X)


def r_loess(X: np.ndarray, y: np.ndarray, span: float, **mode: str) -> np.ndarray:
    """Return the same from R's code. It reads its table column by column."""
    from skmisc import loess

    model = loess.loess(X.T.reshape(X.shape), y, span=span, degree=2, **mode)
    model.fit()
    return model.outputs.fitted_values.copy()


def _loess_exact(X: np.ndarray, y: np.ndarray, span: float, rows: np.ndarray) -> np.ndarray:
    scale = LOESSRegressor().fit(X, y).scale_
    return reference.predict(X, y, X[rows], 2, kernel="tricube", span=span, scale=scale)


def wide(size: float) -> Case:
    """Wide windows on scattered points."""
    (X, y), rows = surface(int(10_000 * size)), np.arange(12)
    contenders: dict[str, Contender] = {
        OURS: partial(loess, X, y, 0.3),
        "R's code, direct": partial(r_loess, X, y, 0.3, surface="direct"),
        "R's code, interpolating (its default)": partial(r_loess, X, y, 0.3),
    }
    title = f"{len(X):,} rows, two features, span 0.3, degree 2"
    return Case(title, contenders, rows, _loess_exact(X, y, 0.3, rows))


def within_tol(n: int, n_features: int, span: float, size: float) -> Case:
    """Wide windows on many points, beside R's fastest mode. The target has unit variance."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(int(n * size), n_features))
    y = np.sin(2 * X[:, 0]) * np.cos(X[:, 1]) + X[:, -1] / 2 + rng.normal(0, 0.3, len(X))
    y /= y.std()
    # Half of the checked rows are typical, and half are the farthest from the centre.
    count = int(6e6 / n * size) + 1
    rows = np.r_[np.arange(count), np.argsort((X**2).sum(axis=1))[-count:]]
    contenders: dict[str, Contender] = {
        OURS: partial(loess, X, y, span, 0.01),
        "R's code, interpolating, approximate trace": partial(
            r_loess, X, y, span, trace_hat="approximate"
        ),
    }
    title = f"{len(X):,} normal rows, {n_features} features, span {span}, `tol=0.01`"
    return Case(title, contenders, rows, _loess_exact(X, y, span, rows))


def _short_curves(size: float) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
    """Return curves of 30 to 60 sorted points, and all their true values."""
    rng, curves, truth = np.random.default_rng(0), [], []
    for n in rng.integers(30, 61, max(int(200 * size), 2)):
        x = np.sort(rng.uniform(0, 10, n))
        truth.append(np.sin(x * rng.uniform(0.3, 1.2) + rng.uniform(0, 6)))
        curves.append((x, truth[-1] + rng.normal(0, 0.2, n)))
    return curves, np.concatenate(truth)


def _each(function: Callable[[np.ndarray, np.ndarray], np.ndarray], curves: list) -> np.ndarray:
    return np.concatenate([function(x, y) for x, y in curves])


def short_robust(size: float) -> Case:
    """Robust LOESS on many short curves, with statsmodels' defaults. It is the exact answer."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    def ours(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return LOESSRegressor(2 / 3, degree=1, robust_iter=3).fit(x[:, None], y).predict(x[:, None])

    curves, truth = _short_curves(size)
    theirs = partial(_each, lambda x, y: lowess(y, x, return_sorted=False), curves)
    contenders: dict[str, Contender] = {
        OURS: partial(_each, ours, curves),
        "statsmodels, exact": theirs,
    }
    title = f"{len(curves)} curves of 30 to 60 points, robust LOESS"
    return Case(title, contenders, np.arange(len(truth)), theirs())


def short_tuned(size: float) -> Case:
    """Tune a fit to each of many short curves."""
    curves, truth = _short_curves(size / 2)
    contenders: dict[str, Contender] = {
        OURS: partial(
            _each, lambda x, y: MLSRegressor().fit(x[:, None], y).predict(x[:, None]), curves
        ),
        "`make_smoothing_spline`": partial(
            _each, lambda x, y: make_smoothing_spline(x, y)(x), curves
        ),
    }
    title = f"{len(curves)} such curves, `MLSRegressor()`"
    return Case(title, contenders, np.arange(len(truth)), truth, against_truth=True)


def friedman(size: float) -> Case:
    """Predict from a tuned fit to a large table. The fit is not timed."""
    X, y = make_friedman1(int(100_000 * size), n_features=8, noise=1, random_state=0)
    queries, truth = make_friedman1(int(10_000 * size), n_features=8, random_state=1)
    model, peer = MLSRegressor().fit(X, y), KNeighborsRegressor(20).fit(X, y)
    contenders: dict[str, Contender] = {
        OURS: lambda n_jobs=1: model.set_params(n_jobs=n_jobs).predict(queries),
        "`KNeighborsRegressor(20)`": partial(peer.predict, queries),
    }
    title = f"`predict` alone, {len(queries):,} rows, from {len(X):,} of Friedman 1 with 8 features"
    return Case(title, contenders, np.arange(len(truth)), truth, against_truth=True)


def _grid_exact(
    axes: list[np.ndarray], Z: np.ndarray, at: np.ndarray, spacing: float
) -> np.ndarray:
    down, across = (reference.bspline((at[:, [j]] - axes[j]) / spacing, 4) for j in range(2))
    return np.sum(down @ Z * across, axis=1) / down.sum(axis=1) / across.sum(axis=1)


def look_ups(size: float) -> Case:
    """Scattered look-ups on a grid."""
    axes, Z = raster(int(1000 * size**0.5))
    points = np.random.default_rng(1).uniform(1, len(Z) - 2, (Z.size, 2))
    columns = points.T.copy()

    def ours(n_jobs: int = 1) -> np.ndarray:
        return BSplineSmoother(spacing="grid", n_jobs=n_jobs).fit_grid(axes, Z).predict(points)

    return Case(
        f"{len(Z):,} × {len(Z):,} grid, cubic, {Z.size:,} scattered look-ups",
        {
            OURS: ours,
            "`map_coordinates`": lambda: ndimage.map_coordinates(Z, columns, prefilter=False),
        },
        np.arange(100),
        _grid_exact(axes, Z, points[:100], 1.0),
    )


def blur(spacing: int, size: float) -> Case:
    """Smooth a grid onto itself, beside a Gaussian of the same variance."""
    axes, Z = raster(int(1000 * size**0.5))
    cells, sigma = np.arange(0, Z.size, 9973), spacing / 3**0.5
    peer = f"`gaussian_filter(sigma={sigma:.2g})`"
    return Case(
        f"{len(Z):,} × {len(Z):,} grid onto itself, `spacing={spacing}`",
        {
            OURS: partial(smooth_grid, axes, Z, spacing),
            peer: lambda: ndimage.gaussian_filter(Z, sigma),
        },
        cells,
        _grid_exact(axes, Z, np.column_stack(np.unravel_index(cells, Z.shape)), spacing),
        (peer,),
    )


def band(size: float) -> Case:
    """Compute a standard error at every row."""
    from skmisc import loess

    X, y = curve(int(5000 * size))

    def theirs() -> np.ndarray:
        model = loess.loess(X[:, 0].copy(), y, span=0.3, degree=1, surface="direct")
        model.fit()
        return model.predict(X[:, 0].copy(), stderror=True).stderr.copy()

    def ours() -> np.ndarray:
        return LOESSRegressor(0.3, degree=1).fit(X, y).predict(X, return_std=True)[1]

    L = reference.shape_functions(X, X, 1, kernel="tricube", span=0.3)
    squares = np.einsum("ij,ij->i", L, L)
    noise = np.sum((y - L @ y) ** 2) / (len(y) - 2 * np.trace(L) + squares.sum())
    return Case(
        f"standard errors at {len(X):,} rows, span 0.3, degree 1",
        {OURS: ours, "R's code, direct, approximate statistics": theirs},
        np.arange(len(X)),
        np.sqrt(noise * squares),
    )


CASES: dict[str, Callable[[float], Case]] = {
    **{case.__name__: case for case in (neighbours, line, long_line, band, wide)},
    "tol_wide": partial(within_tol, 100_000, 2, 0.75),
    "tol_narrow": partial(within_tol, 100_000, 2, 0.1),
    "tol_solid": partial(within_tol, 100_000, 3, 0.3),
    "tol_million": partial(within_tol, 1_000_000, 2, 0.75),
    **{case.__name__: case for case in (short_robust, short_tuned, friedman, look_ups)},
    **{f"blur_{spacing}": partial(blur, spacing) for spacing in (2, 9, 35)},
}
LARGE = ("neighbours", "long_line", "wide", "tol_solid", "friedman", "look_ups", "blur_35")
