import pytest

from skmls import LOESSRegressor
from skmls.plot import CurveDisplay, SurfaceDisplay


@pytest.mark.parametrize(
    ("display", "needs", "count", "remedy"),
    [
        (CurveDisplay, "1 feature", 2, "SurfaceDisplay"),
        (CurveDisplay, "1 feature", 3, "EffectDisplay"),
        (SurfaceDisplay, "2 features", 1, "CurveDisplay"),
        (SurfaceDisplay, "2 features", 3, "EffectDisplay"),
    ],
)
def test_other_numbers_of_features_are_sent_to_another_display(rng, display, needs, count, remedy):
    model = LOESSRegressor().fit(rng.random((30, count)), rng.random(30))
    with pytest.raises(ValueError, match=f"{needs}, and this estimator has {count}.*{remedy}"):
        display.from_estimator(model)
