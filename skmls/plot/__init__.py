"""Pictures of a fit, in the style of scikit-learn's displays. Drawing needs matplotlib."""

from skmls.plot.curve import CurveDisplay
from skmls.plot.effect import EffectDisplay
from skmls.plot.search import SearchDisplay
from skmls.plot.surface import SurfaceDisplay

__all__ = ["CurveDisplay", "EffectDisplay", "SearchDisplay", "SurfaceDisplay"]
