"""Smooth, fill and regrid labelled arrays. This needs the extra ``xarray``."""

try:
    import xarray  # noqa: F401
except ImportError as error:
    raise ImportError(
        "skmls.xarray needs xarray, which is optional. Install it with: pip install xarray, or in "
        'a clone of skmls, pip install ".[xarray]"'
    ) from error

from skmls.xarray.labels import smooth

__all__ = ["smooth"]
