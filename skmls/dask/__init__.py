"""Predict and smooth on more than one machine, with Dask.

This needs the optional extra: ``pip install "skmls[dask]"``.
"""

try:
    import dask.array  # noqa: F401
except ImportError as error:
    raise ImportError(
        'skmls.dask needs Dask, which is optional. Install it with: pip install "skmls[dask]"'
    ) from error

from skmls.dask.prediction import predict
from skmls.dask.raster import smooth_raster

__all__ = ["predict", "smooth_raster"]
