"""The ways in which a function is compiled.

Compiled code never allocates: Python hands it every array. That lets numba drop its reference
counting (``_nrt=False``), which otherwise costs more than the arithmetic in a small window and
doubles the time to compile.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.extending import register_jitable

from skmls._typing import Array

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}


def plain_array(array: Array) -> Array:
    """Return `array` contiguous and writable: numba would compile again for any other kind."""
    return np.require(array, requirements=("C", "W"))


def aligned_room(*shape: int) -> Array:
    """Return scratch space that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    room = np.empty(size + 8)
    return room[-room.ctypes.data % 64 // 8 :][:size].reshape(shape)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk where that is possible."""
    try:
        return cast(Function, njit(nogil=True, cache=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found no folder that it may write to
        return cast(Function, njit(nogil=True, **_OPTIONS)(function))


def inner(function: Function) -> Function:
    """Let compiled code call a function. Called from Python, it stays plain Python."""
    return _register(function)


def inlined(function: Function) -> Function:
    """Mark an `inner` function that is so small that a call would cost more than its work."""
    return _register(function, forceinline=True)


def summing(function: Function) -> Function:
    """Mark an `inner` function whose sums may be reordered, so that they vectorise."""
    return _register(function, forceinline=True, fastmath={"contract", "reassoc", "nsz"})


def _register(function: Function, **options: Any) -> Function:
    return cast(Function, register_jitable(**(_OPTIONS | options))(function))
