"""The speed benchmark's cases. Each contender fits and predicts, and returns its predictions."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.interpolate import RBFInterpolator
from sklearn.neighbors import KNeighborsRegressor

from skmls import BSplineSmoother, LOESSRegressor, MLSRegressor

sys.path.append(str(Path(__file__).resolve().parents[2]))
from tests import reference  # the dense formula

Contender = Callable[[], np.ndarray]
OURS = "skmls"


class Case(NamedTuple):
    """A job, who does it, and the exact answer at some of the positions in their results."""

    title: str
    contenders: dict[str, Contender]
    positions: np.ndarray
    exact: np.ndarray
    other_methods: tuple[str, ...] = ()  # the contenders that compute something else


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


def smooth_curve(X: np.ndarray, y: np.ndarray, span: float = 0.3) -> np.ndarray:
    """Return our LOESS of degree 1 at the rows."""
    return LOESSRegressor(span, degree=1).fit(X, y).predict(X)


def statsmodels_curve(X: np.ndarray, y: np.ndarray, delta: float) -> np.ndarray:
    """Return statsmodels' LOESS of degree 1 at the rows."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    return lowess(y, X[:, 0], frac=0.3, it=0, delta=delta, return_sorted=False)


def smooth_grid(axes: list[np.ndarray], Z: np.ndarray, spacing: float) -> np.ndarray:
    """Return a grid smoothed onto itself."""
    return BSplineSmoother(spacing=spacing).fit_grid(axes, Z).predict_grid(axes).ravel()


def _curve_case(title: str, X: np.ndarray, y: np.ndarray, peers: dict[str, Contender]) -> Case:
    rows = np.argsort(X[:, 0])[np.linspace(0, len(X) - 1, 12).astype(int)]
    exact = reference.predict(X, y, X[rows], 1, kernel="tricube", span=0.3)
    return Case(title, {OURS: lambda: smooth_curve(X, y), **peers}, rows, exact)


def neighbours(size: float) -> Case:
    """Narrow windows on scattered points."""
    n = int(200_000 * size)
    (X, y), queries = surface(n), surface(n, seed=1)[0]

    def ours(n_jobs: int) -> np.ndarray:
        model = MLSRegressor(2, n_neighbors=30, scale=None, ridge=0, n_jobs=n_jobs)
        return model.fit(X, y).predict(queries)

    def side_by_side() -> np.ndarray:
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(ours, [1, 1]))[1]

    threads = {"skmls, two threads": lambda: ours(2), "skmls, two whole runs at once": side_by_side}
    peers = {
        "`KNeighborsRegressor(30)`": lambda: KNeighborsRegressor(30).fit(X, y).predict(queries),
        "`RBFInterpolator(neighbors=30)`": lambda: RBFInterpolator(X, y, neighbors=30)(queries),
    }
    return Case(
        f"{n:,} points in the plane, as many queries, degree 2, 30 neighbours",
        {OURS: lambda: ours(1), **threads, **peers},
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


def wide(size: float) -> Case:
    """Wide windows on scattered points."""
    from skmisc.loess import loess

    X, y = surface(int(10_000 * size))

    def theirs() -> np.ndarray:
        # Its fit computes the values at the rows. It reads its table column by column.
        model = loess(X.T.reshape(X.shape), y, span=0.3, degree=2, surface="direct")
        model.fit()
        return model.outputs.fitted_values.copy()

    scale = LOESSRegressor().fit(X, y).scale_
    return Case(
        f"{len(X):,} rows, two features, span 0.3, degree 2",
        {OURS: lambda: LOESSRegressor(0.3).fit(X, y).predict(X), 'scikit-misc, `"direct"`': theirs},
        np.arange(12),
        reference.predict(X, y, X[:12], 2, kernel="tricube", span=0.3, scale=scale),
    )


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
    return Case(
        f"{len(Z):,} × {len(Z):,} grid, cubic, {Z.size:,} scattered look-ups",
        {
            OURS: lambda: BSplineSmoother(spacing="grid").fit_grid(axes, Z).predict(points),
            "`map_coordinates`": lambda: ndimage.map_coordinates(Z, columns, prefilter=False),
        },
        np.arange(100),
        _grid_exact(axes, Z, points[:100], 1.0),
    )


def blur(size: float) -> Case:
    """Smooth a grid onto itself, beside a Gaussian of the same variance."""
    axes, Z = raster(int(1000 * size**0.5))
    cells, peer = np.arange(0, Z.size, 9973), "`gaussian_filter(sigma=20)`"
    return Case(
        f"{len(Z):,} × {len(Z):,} grid onto itself, `spacing=35`",
        {OURS: lambda: smooth_grid(axes, Z, 35), peer: lambda: ndimage.gaussian_filter(Z, 20)},
        cells,
        _grid_exact(axes, Z, np.column_stack(np.unravel_index(cells, Z.shape)), 35.0),
        (peer,),
    )


def band(size: float) -> Case:
    """Compute a standard error at every row."""
    from skmisc.loess import loess

    X, y = curve(int(5000 * size))

    def theirs() -> np.ndarray:
        model = loess(X[:, 0].copy(), y, span=0.3, degree=1, surface="direct")
        model.fit()
        return model.predict(X[:, 0].copy(), stderror=True).stderr.copy()

    def ours() -> np.ndarray:
        return LOESSRegressor(0.3, degree=1).fit(X, y).predict(X, return_std=True)[1]

    L = reference.shape_functions(X, X, 1, kernel="tricube", span=0.3)
    squares = np.einsum("ij,ij->i", L, L)
    noise = np.sum((y - L @ y) ** 2) / (len(y) - 2 * np.trace(L) + squares.sum())
    return Case(
        f"standard errors at {len(X):,} rows, span 0.3, degree 1",
        {OURS: ours, 'scikit-misc, `"direct"`, approximate statistics': theirs},
        np.arange(len(X)),
        np.sqrt(noise * squares),
    )


CASES = {f.__name__: f for f in (neighbours, line, long_line, wide, look_ups, blur, band)}
