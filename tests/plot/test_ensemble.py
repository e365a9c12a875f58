import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skmls import LOESSRegressor, MLSEnsembleRegressor
from skmls.plot import CurveDisplay, SearchDisplay, SurfaceDisplay

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_a_loaded_curve_shows_its_band_and_the_rows_that_it_rejected(rng):
    x = rng.random(60)
    y = 2 * x + rng.normal(0, 0.05, 60) + 9 * (np.arange(60) == 7)
    model = pickle.loads(pickle.dumps(MLSEnsembleRegressor(robust_iter=1).fit(x[:, None], y)))
    display = CurveDisplay.from_estimator(model, band="prediction", grid_resolution=20)
    assert_allclose(display.lines_[0].get_ydata(), 2 * display.x, atol=0.1)
    assert_allclose(np.ptp(display.interval, axis=0).mean(), 0.2, atol=0.08)
    assert_allclose(display.scatters_[0].get_offsets(), np.column_stack([x, y]))


def test_dates_with_a_zone_and_a_gap_are_drawn_in_utc():
    days = pd.Series(pd.date_range("2024-01-01", periods=30, tz="Asia/Tokyo"), name="day")
    X, y = days.mask(days.index == 3).to_frame(), pd.Series(np.arange(30.0), name="level")
    display = CurveDisplay.from_estimator(
        MLSEnsembleRegressor().fit(X, y), X, y, grid_resolution=30
    )
    assert display.x[0] == np.datetime64("2023-12-31T15:00")
    assert_allclose(display.prediction[:, 0], y, atol=1)
    assert (len(display.data[0]), display.ax_.get_ylabel()) == (29, "level")


@pytest.mark.parametrize("model", [MLSEnsembleRegressor(), LOESSRegressor()])
def test_a_map_shows_the_fit_or_the_width_of_its_band(rng, model):
    X = pd.DataFrame(rng.random((150, 2)), columns=["east", "north"])
    model.fit(X, 3 * X["east"] - X["north"] + rng.normal(0, 0.05, 150))
    display = SurfaceDisplay.from_estimator(model, grid_resolution=8)
    assert_allclose(
        display.prediction, np.subtract.outer(3 * display.axes[0], display.axes[1]), atol=0.15
    )
    band = SurfaceDisplay.from_estimator(
        model, band="prediction", confidence=0.9, grid_resolution=8
    )
    assert np.median(band.prediction) == pytest.approx(2 * 1.645 * 0.05, rel=0.25)
    assert band.colorbar_.ax.get_ylabel() == "y: width of the 90% prediction band"


def test_what_cannot_be_drawn_is_refused():
    model = MLSEnsembleRegressor().fit(pd.DataFrame({"town": list("abab")}), [1, 2, 1, 2])
    with pytest.raises(ValueError, match=r"has a category\. Use EffectDisplay"):
        CurveDisplay.from_estimator(model)
    with pytest.raises(TypeError, match=r"members_.*EffectDisplay"):
        SearchDisplay.from_estimator(model)
