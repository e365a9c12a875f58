"""Run each example's download once, and check the numbers behind its pictures."""

import re
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, griddata

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROOT = Path(__file__).parents[2]
# The examples whose command line took a path for the picture in release 1.1.0.
TAKE_A_PATH = ["closed_curve", "clouds", "co2", "delta", "groups", "growth", "holes", "outliers"]
TAKE_A_PATH += ["overview", "paper", "poisson", "spectrum"]


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_every_example_is_in_the_gallery_and_is_run_here(from_docs):
    scripts = (ROOT / "examples").glob("*.py")
    titled = {s.stem for s in scripts if re.match(r'""".+\n=+\n', s.read_text("utf-8"))}
    tested = set(re.findall(r'\brun\("(\w+)"\)', Path(__file__).read_text("utf-8")))
    assert titled == set(from_docs("downloads").FOLDERS) == tested


def test_one_command_draws_every_picture_but_the_benchmarks(from_docs):
    pictures = {path.name for path in (ROOT / "docs" / "images").glob("*.png")}
    drawn = set(from_docs("make_images").examples_by_picture())
    benchmarks = "".join(p.read_text("utf-8") for p in ROOT.glob("examples/benchmarks/*.py"))
    assert drawn <= pictures
    assert pictures - drawn <= {"catboost.png", "rows.png", *re.findall(r"\w+\.png", benchmarks)}


@pytest.mark.parametrize("name", TAKE_A_PATH)
def test_an_argument_names_the_picture_unless_it_is_a_kernel_s(name):
    last_lines = (ROOT / "examples" / f"{name}.py").read_text("utf-8").splitlines()[-2:]
    saved = []
    for arguments in (["out.svg"], [], ["-f", "kernel.json"], ["--f=kernel.json"]):
        stand_ins = {
            "sys": SimpleNamespace(argv=[f"{name}.py", *arguments]),
            "figure": SimpleNamespace(savefig=saved.append),
        }
        exec("\n".join(last_lines), stand_ins)
    assert saved == ["out.svg"] + [f"{name}.png"] * 3


def test_a_script_saves_its_picture_only_where_it_is_told(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["closed_curve.py", "out.png"])
    runpy.run_path(str(ROOT / "examples" / "closed_curve.py"), run_name="__main__")
    plt.close("all")
    assert [path.name for path in tmp_path.iterdir()] == ["out.png"]


def test_diabetes_is_level_with_ridge_regression_and_ahead_of_the_rest(run, capsys):
    errors = run("diabetes").scores["RMSE"]
    ours = errors[["moving least squares", "moving least squares, ensemble"]]
    assert ours.max() < 1.02 * errors["ridge regression"]
    assert ours.max() < errors[["nearest neighbours, tuned", "gradient boosting"]].min()
    assert "442 patients" in capsys.readouterr().out


def test_diabetes_prints_its_table_without_matplotlib(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setattr("sklearn.model_selection.cross_val_predict", lambda _, X, y, cv: y)
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(ROOT / "examples" / "diabetes.py"), run_name="__main__")
    assert not stop.value.code
    assert re.search(r"(?s)ridge regression.*install matplotlib", capsys.readouterr().out)


def test_cetane_does_the_whole_job_on_the_real_fuels(run, from_docs, capsys):
    cetane = run("cetane")
    shipped = pd.read_csv(ROOT / "examples" / "data" / "dcn_kaust.csv")
    assert_allclose(cetane.X, shipped.iloc[:, 2:-1], rtol=0)
    assert "Copyright (c) 2022 Vincent" in from_docs("downloads").standalone("cetane")
    errors, text = cetane.errors.mean(), capsys.readouterr().out
    assert errors["MLS ensemble"] < 0.8 * errors.drop("MLS ensemble").min()
    assert "Best: MLS ensemble. Within chance of it: none." in text
    assert cetane.on_split["MLS ensemble"] < 1.58  # CatBoost's error on the paper's split
    assert 0.8 <= cetane.covered.mean() < 1
    assert list(cetane.report["note"]) == [""] * 4 + ["do not trust"]
    assert "Dimethoxymethane" in cetane.suspects.index
    effects = dict(zip(cetane.effects.feature_names, cetane.effects.effects, strict=True))
    for group, sign in {"P.CH2 (wt%)": 1, "O (wt%)": 1, "OH (wt%)": -1, "B.I": -1}.items():
        assert sign * (effects[group][-1] - effects[group][0]) > 5  # as its text says


def test_the_calibration_nears_the_laboratory_s_error_and_flags_the_bad_scans(run):
    calibration = run("calibration")
    assert calibration.errors["MLS ensemble"] < 1.5 * 0.1
    assert list(calibration.report["applicability"] < 0.05) == [False] + [True] * 4
    wavelengths, importance = calibration.effects.spectrum[:2]
    near = np.abs(wavelengths[:, None] - [1510, 2055, 2180]).min(axis=1) < 50
    assert importance[near].sum() > 0.6


def test_the_classifier_is_level_with_a_plane_and_its_weights_save_misses(run):
    classifier = run("classifier")
    loss = classifier.scores["log loss"]
    assert loss["MLS ensemble"] < 1.2 * loss["logistic regression"]
    malignant = classifier.X_new[classifier.y_new == "malignant"]
    plain, cautious = (
        np.sum(model.predict(malignant) == "benign")
        for model in (classifier.model, classifier.cautious)
    )
    assert cautious < plain


def test_the_forecast_s_interval_widens_and_holds(run):
    forecast = run("forecast")
    assert forecast.widths.is_monotonic_increasing
    assert forecast.coverage["MLS ensemble"] > 0.8 > 0.3 > forecast.coverage["boosting"]


def test_the_growth_curves_lie_near_the_true_centiles(run):
    growth = run("growth")
    assert np.abs(growth.centiles - growth.truth).mean() < 0.15
    assert np.abs(growth.centiles - growth.truth).max() < 1


def test_the_ensemble_fits_the_spectrum_better_than_one_window(run):
    errors = run("spectrum").errors
    assert errors["the ensemble"] < 0.8 * errors["one window"]


def test_paper_draws_scipys_spline_and_an_interpolant(run):
    paper = run("paper")
    left, middle, _ = paper.figure.axes
    knots = np.arange(15) - 2
    x, curve = left.lines[1].get_data()
    assert_allclose(curve, BSpline(knots, paper.heights, 3)(x), atol=1e-12)
    assert_allclose(middle.lines[1].get_ydata()[::100], paper.heights, atol=1e-12)
    basis = BSpline.design_matrix(x, knots, 3).toarray()
    assert_allclose(paper.surface.predict_grid([x, x]), basis @ paper.net @ basis.T, atol=1e-12)


def test_closed_curves_are_scipys_periodic_splines(run):
    closed = run("closed_curve")
    for order, curve in closed.curves.items():
        controls = np.tile(closed.points, (3, 1))
        knots = np.arange(len(controls) + order) - len(closed.points) - order / 2
        assert_allclose(curve, BSpline(knots, controls, order - 1)(closed.t), atol=1e-12)
        assert_allclose(curve[0], curve[-1], atol=1e-12)


def test_more_sites_help_without_a_floor_and_harm_with_one(run):
    misses = run("delta").misses
    assert misses[41, 0] < misses[11, 0] / 3
    assert misses[41, 0.1] > 1.5 * misses[11, 0.1] > 3 * misses[11, 0]


def test_robust_fit_ignores_the_outliers(run):
    series = run("outliers")
    X = series.time[:, None]
    assert rmse(series.robust.predict(X) - series.truth) < 0.05
    assert rmse(series.plain.predict(X) - series.truth) > 0.25


def test_holes_are_filled_better_than_by_triangles(run):
    grid = run("holes")
    holes, known = grid.holes, ~grid.holes
    assert_allclose(grid.filled[known], grid.truth[known], rtol=1e-12)
    assert np.isfinite(grid.filled).all()
    triangles = griddata(np.argwhere(known), grid.truth[known], np.argwhere(holes))
    inside = np.isfinite(triangles)
    errors = (grid.filled - grid.truth)[holes]
    assert rmse(errors[inside]) < rmse((triangles - grid.truth[holes])[inside])


def test_co2_agrees_with_plain_yearly_and_monthly_means(run):
    co2 = run("co2")
    dates = co2.X["date"].dt
    table = co2.record.assign(trend=co2.trend.predict(co2.X), growth=co2.growth)
    yearly = table.groupby(dates.year).mean().loc[1965:]  # earlier years have gaps
    assert_allclose(yearly["trend"], yearly["co2"], atol=0.4)
    rise = (yearly["co2"][2000] - yearly["co2"][1965]) / 35
    assert yearly["growth"].loc[:2000].mean() == pytest.approx(rise, rel=0.03)
    monthly = table.assign(season=co2.seasons.predict(co2.X)).groupby(dates.month).mean()
    assert_allclose(monthly["season"], monthly["co2"] - monthly["trend"], atol=0.15)
    assert monthly["season"].idxmax() == 5


def test_poisson_converges_at_second_order(run):
    poisson = run("poisson")
    errors = np.array(
        [
            np.abs(u - np.sin(3 * inside[:, 0]) * np.cos(4 * inside[:, 1])).max()
            for u, (inside, _) in zip(poisson.solutions, poisson.clouds, strict=True)
        ]
    )
    orders = np.diff(np.log(errors)) / np.diff(np.log(poisson.spacings))
    assert_allclose(orders, 2, atol=0.2)
    assert errors[-1] < 0.003


def test_overview_shows_fits_that_are_close_to_the_truth(run):
    overview = run("overview")
    x, curve = overview.left.lines[0].get_data()
    assert rmse(curve - np.sin(3 * np.pi * x) * np.exp(-1.5 * x)) < 0.07
    u, v = np.random.default_rng(1).uniform(0.1, 0.9, (2, 200))
    assert rmse(overview.surface.predict(np.c_[u, v]) - np.sin(5 * u) * np.cos(4 * v) - u) < 0.02
    assert rmse(overview.filled - overview.elevation) < 0.15 * overview.elevation.std()


def test_clouds_are_filled_more_closely_than_the_noise(run):
    clouds = run("clouds")
    assert rmse((clouds.filled - clouds.truth).values[clouds.cloudy]) < 0.035


def test_groups_follow_their_own_curves(run):
    lines = [line for ax in run("groups").figure.axes for line in ax.lines]
    for line, half in zip(lines, [0.3, 5] * 2, strict=True):
        dose, response = line.get_data()
        assert rmse(response - dose / (dose + half)) < 0.05
