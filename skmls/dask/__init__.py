"""Predict and smooth on more than one machine, with Dask.

This needs the extra ``dask``.
"""

try:
    import dask.array  # noqa: F401
except ImportError as error:
    raise ImportError(
        "skmls.dask needs Dask, which is optional. Install it with: pip install "
        '"dask[array,dataframe,distributed]", or in a clone of skmls, pip install ".[dask]"'
    ) from error

from skmls.dask.prediction import predict
from skmls.dask.raster import smooth_raster

__all__ = ["predict", "smooth_raster"]
