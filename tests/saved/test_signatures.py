"""The public names and their arguments, on which users' programs rely.

A release may add a name, or a keyword with a default. It may not change what stands here.
"""

import inspect
from operator import attrgetter

import pytest

import skmls
import skmls.dask
import skmls.plot
from tests.models import DEFAULTS, each, fit, sample

COMMON = "period=None, extrapolate='local', n_jobs=None, verbose=False"
ESTIMATORS = {
    "MLSRegressor": (
        "degree='auto', *, kernel='bspline', order=4, power=2.0, separable=False, bandwidth=None, "
        "n_neighbors=None, span=None, scale='auto', ridge='auto', basis=None, robust_iter=0, "
        f"tol=0, {COMMON}"
    ),
    "BSplineSmoother": f"order=4, *, spacing='auto', robust_iter=0, {COMMON}",
    "InterpolatingMLS": (
        "delta='auto', *, degree='auto', order=4, separable=False, bandwidth=None, "
        f"n_neighbors=None, scale='auto', ridge='auto', {COMMON}"
    ),
    "LOESSRegressor": f"span=0.75, *, degree=2, robust_iter=0, scale='auto', tol=0, {COMMON}",
}
METHODS = {
    "fit": "X, y, sample_weight=None, groups=None",
    "fit_grid": "axes, values, sample_weight=None",
    "predict": "X, return_std=False",
    "predict_grid": "axes",
    "predict_interval": "X, confidence=0.95, kind='confidence'",
    "gradient": "X",
    "local_derivative": "X, nu",
    "shape_functions": "X, nu=None",
    "loo_predict": "",
}
SIGNATURES = {
    **ESTIMATORS,
    **{f"{cls}.{name}": arguments for cls in ESTIMATORS for name, arguments in METHODS.items()},
    "BSplineSmoother.to_scipy": "",
    "MLSEnsembleRegressor": (
        "*, categorical_features='from_dtype', robust_iter=0, period=None, n_jobs=None, "
        "verbose=False"
    ),
    "MLSEnsembleRegressor.fit": "X, y, sample_weight=None, groups=None",
    "MLSEnsembleRegressor.predict": "X, return_std=False",
    "MLSEnsembleRegressor.predict_interval": "X, confidence=0.95, kind='confidence'",
    "MLSEnsembleRegressor.predict_quantiles": "X, quantiles",
    "MLSEnsembleClassifier": (
        "*, categorical_features='from_dtype', class_weight=None, n_jobs=None, verbose=False"
    ),
    "MLSEnsembleRegressor.applicability": "X",
    "MLSEnsembleRegressor.loo_predict": "",
    "MLSEnsembleClassifier.applicability": "X",
    "MLSEnsembleClassifier.fit": "X, y, sample_weight=None, groups=None",
    "MLSEnsembleClassifier.predict": "X",
    "MLSEnsembleClassifier.predict_proba": "X",
    "MLSEnsembleClassifier.predict_log_proba": "X",
    "plot.CurveDisplay": (
        "*, x, prediction, interval=None, data=None, feature_name=None, target_names=None"
    ),
    "plot.CurveDisplay.from_estimator": (
        "estimator, X=None, y=None, *, target=None, band='confidence', confidence=0.95, "
        "show_data=True, grid_resolution=1000, ax=None, name=None, line_kw=None, band_kw=None, "
        "scatter_kw=None"
    ),
    "plot.CurveDisplay.plot": (
        "ax=None, *, name=None, line_kw=None, band_kw=None, scatter_kw=None"
    ),
    "plot.EffectDisplay": (
        "*, feature_names, values, effects, data=None, importances=None, target_names=None, "
        "target_scales=None, effect_name='effect on the prediction', spectrum=None"
    ),
    "plot.EffectDisplay.from_estimator": "estimator, X, *, features=None, ax=None",
    "plot.EffectDisplay.plot": "ax=None, *, line_kw=None",
    "plot.SearchDisplay": ("*, cv_results, relevance=None, feature_names=None"),
    "plot.SearchDisplay.from_estimator": ("estimator, *, ax=None, line_kw=None, bar_kw=None"),
    "plot.SearchDisplay.plot": ("ax=None, *, line_kw=None, bar_kw=None"),
    "plot.SurfaceDisplay": ("*, axes, prediction, data=None, feature_names=None, target_name=None"),
    "plot.SurfaceDisplay.from_estimator": (
        "estimator, X=None, y=None, *, target=None, band=None, confidence=0.95, show_data='auto', "
        "grid_resolution=200, ax=None, colorbar=True, surface_kw=None, scatter_kw=None"
    ),
    "plot.SurfaceDisplay.plot": ("ax=None, *, colorbar=True, surface_kw=None, scatter_kw=None"),
    "dask.predict": ("estimator, X"),
    "dask.smooth_raster": ("values, spacing, *, order=4"),
}
POLYNOMIAL, SEARCH = (
    {"degree_", "n_neighbors_", "scale_", "ridge_"},
    {"loo_rmse_", "validation_rmse_", "cv_results_"},
)
ATTRIBUTES = {
    "MLSRegressor": POLYNOMIAL | SEARCH,
    "BSplineSmoother": {"spacing_"} | SEARCH,
    "InterpolatingMLS": {"delta_"} | POLYNOMIAL | SEARCH,
    "LOESSRegressor": {"degree_", "scale_"},
}


def public_names():
    for prefix, module in {"": skmls, "plot.": skmls.plot, "dask.": skmls.dask}.items():
        for name in module.__all__:
            yield prefix + name
            item = getattr(module, name)
            for method, value in inspect.getmembers(item, inspect.isroutine):
                if not method.startswith("_") and value.__module__.startswith("skmls"):
                    yield f"{prefix}{name}.{method}"


def test_every_public_name_is_pinned():
    assert set(public_names()) == set(SIGNATURES)


@pytest.mark.parametrize("name", SIGNATURES)
def test_the_arguments_and_their_defaults_are_unchanged(name):
    parameters = inspect.signature(attrgetter(name)(skmls)).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    assert str(inspect.Signature(bare)) == f"({SIGNATURES[name]})"


@each(DEFAULTS)
def test_the_fitted_attributes_are_unchanged(model):
    fitted = {name for name in vars(fit(model, *sample("plane")[:2])) if name.endswith("_")}
    assert fitted == ATTRIBUTES[type(model).__name__] | {"n_features_in_"}
