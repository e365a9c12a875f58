import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from skmls import BSplineSmoother, InterpolatingMLS, LOESSRegressor, MLSRegressor
from skmls.plot import SearchDisplay
from skmls.tuning.limits import GLOBAL

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def table(rng):
    X = pd.DataFrame(rng.random((120, 3)) * [1e-3, 1, 1e3], columns=["idle", "mild", "sharp"])
    return X, np.sin(X["sharp"] / 100) + X["mild"] ** 2 + rng.normal(0, 0.05, 120)


def texts(labels):
    return [label.get_text() for label in labels]


def test_curve_is_the_error_of_refitting_at_each_window(table):
    X, y = table[0][["sharp"]], table[1]
    model = MLSRegressor(1, ridge=0).fit(X, y)
    display = SearchDisplay.from_estimator(model)
    (curve,) = display.lines_
    assert len(curve.get_xdata()) > 3
    for count, error in [*curve.get_xydata()[:3], *display.chosen_.get_xydata()]:
        refit = MLSRegressor(1, n_neighbors=int(count), ridge=0).fit(X, y)
        assert error == pytest.approx(np.sqrt(np.mean((refit.loo_predict() - y) ** 2)))
    assert display.chosen_.get_xdata() == [model.n_neighbors_]
    assert display.bars_ is None and display.figure_.axes == [display.ax_]


@pytest.mark.parametrize("estimator", [MLSRegressor, InterpolatingMLS, BSplineSmoother])
def test_bars_show_the_learned_scales_free_of_units(table, estimator):
    model = pickle.loads(pickle.dumps(estimator().fit(*table)))
    display = SearchDisplay.from_estimator(model)
    ratio = table[0].std() / (model.spacing_ if estimator is BSplineSmoother else model.scale_)
    names = texts(display.bar_ax_.get_yticklabels())
    assert names[0] == "sharp"
    assert_allclose([bar.get_width() for bar in display.bars_], ratio[names] / ratio.max())
    assert display.chosen_.get_ydata() == [model.loo_rmse_]


def test_each_degree_and_sample_gets_a_curve_through_its_best_candidates():
    rows = [
        (1, 20, 0.7, 5000, False),
        (1, 10, 0.9, 5000, False),
        (1, 20, 0.6, 5000, False),
        (2, 40, 0.5, 5000, False),
        (2, 80, 0.4, 90000, True),
        (1, GLOBAL, 2.0, 5000, False),
    ]
    results = pd.DataFrame(rows, columns=["degree", "n_neighbors", "loo_rmse", "n_sites", "chosen"])
    display = SearchDisplay(cv_results=results).plot()
    legend = ["degree 1, on 5,000 sites", "degree 2, on 5,000 sites", "degree 2", "chosen"]
    assert texts(display.ax_.get_legend().texts) == legend
    assert [line.get_linestyle() for line in display.lines_] == ["--", "--", "-"]
    x, errors = display.lines_[0].get_data()
    assert_array_equal(errors, [0.9, 0.6, 2.0])
    ticks = dict(zip(display.ax_.get_xticks(), texts(display.ax_.get_xticklabels()), strict=True))
    assert x[-1] > 80 and ticks[x[-1]] == "global"
    assert "x" not in results


@pytest.mark.parametrize(
    ("estimator", "label"),
    [
        (MLSRegressor(span=0.3), "candidate"),
        (MLSRegressor(bandwidth=[np.inf, 0.5, 100]), "candidate"),
        (BSplineSmoother(), "spacing (geometric mean)"),
    ],
)
def test_axis_names_what_was_searched(table, estimator, label):
    display = SearchDisplay.from_estimator(estimator.fit(*table))
    assert display.ax_.get_xlabel() == label
    if label == "candidate":
        expected = np.flatnonzero(estimator.cv_results_["chosen"])
    else:
        expected = estimator.spacing_.prod() ** (1 / 3)
    assert_allclose(display.chosen_.get_xdata(), expected)


def test_a_constant_target_and_a_constant_feature_are_drawn(table):
    X = table[0].assign(idle=5.0)
    display = SearchDisplay.from_estimator(MLSRegressor().fit(X, np.ones(120)))
    assert_allclose(display.chosen_.get_ydata(), 0, atol=1e-12)
    assert_allclose(display.relevance, [0, 1, 1])


def test_of_many_features_the_first_twenty_are_drawn_on_the_given_axes():
    figure, axes = plt.subplots(2)
    results = {"loo_rmse": [1.0], "chosen": [True]}
    display = SearchDisplay(cv_results=results, relevance=np.arange(50) / 49)
    display.plot(axes, bar_kw={"fc": "red"})
    assert texts(axes[1].get_yticklabels()) == [f"x{j}" for j in range(49, 29, -1)]
    assert axes[1].get_ylabel() == "the first 20 of 50 features"
    assert display.bars_[0].get_facecolor() == (1, 0, 0, 1)
    assert display.figure_ is figure and display.ax_ is axes[0]


def test_refusals_name_the_remedy(table):
    with pytest.raises(ValueError, match=r'LOESSRegressor\(\) ran no search.*on "auto"'):
        SearchDisplay.from_estimator(LOESSRegressor().fit(*table))
    with pytest.raises(NotFittedError):
        SearchDisplay.from_estimator(MLSRegressor())
    with pytest.raises(ValueError, match=r"\['mean_test_score'\], and needs 'loo_rmse'"):
        SearchDisplay(cv_results={"mean_test_score": [1]}).plot()
    assert not plt.get_fignums()
    with pytest.raises(ValueError, match="Use two matplotlib Axes"):
        SearchDisplay.from_estimator(BSplineSmoother().fit(*table), ax=plt.subplots()[1])


@pytest.mark.parametrize(
    "counts", [[88, 380, GLOBAL], [3, 9000, 150_000, GLOBAL], [18, 29, 39], [30], [GLOBAL]]
)
def test_the_windows_labels_do_not_overlap(counts):
    results = {"n_neighbors": counts, "loo_rmse": 1.0, "chosen": np.arange(len(counts)) == 0}
    display = SearchDisplay(cv_results=results).plot()
    display.figure_.set_size_inches(4.5, 3)
    display.figure_.draw_without_rendering()
    boxes = [label.get_window_extent() for label in display.ax_.get_xticklabels()]
    assert boxes
    assert all(left.x1 < right.x0 for left, right in pairwise(boxes))
