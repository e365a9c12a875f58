"""The decorators that compile a function, and the key under which it is cached."""

import hashlib
import math
from collections.abc import Callable
from importlib import resources
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, register_jitable

from skmls._typing import Array

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def _hash_of_sources() -> str:
    sources = [file for file in resources.files(__package__).iterdir() if file.name.endswith(".py")]
    texts = sorted(file.read_bytes() for file in sources)
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:16]


_SOURCES = _hash_of_sources()


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk where that is possible."""
    # numba checks only the source file of a cached function, not those of the functions that it
    # calls. Its cache is keyed on the function's name, so the name includes a hash of all sources.
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return cast(Function, njit(nogil=True, cache=True, **_OPTIONS)(function))
    except RuntimeError:  # numba found no folder that it may write to
        return cast(Function, njit(nogil=True, **_OPTIONS)(function))


def inner(function: Function) -> Function:
    """Let compiled code call a function."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Mark an `inner` function that is so small that a call would cost more than its work."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def summing(function: Function) -> Function:
    """Mark an `inlined` function whose sums may be reordered, so that they vectorise."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}}
    return cast(Function, register_jitable(forceinline=True, **options)(function))


def _prefetch(_: Any, address: Any) -> Any:
    """Ask the processor to load an address into its cache. An invalid address is harmless."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch", fnty=signature)
        for_reading, keep, is_data = flag(0), flag(3), flag(1)
        builder.call(
            function, [builder.inttoptr(arguments[0], pointer), for_reading, keep, is_data]
        )

    return types.void(types.uintp), generate


prefetch: Any = intrinsic(_prefetch)


def plain(array: Array) -> Array:
    """Return `array` contiguous and writable: numba would compile again for any other kind."""
    return np.require(array, requirements=("C", "W"))


def aligned(*shape: int) -> Array:
    """Return a workspace that starts on a cache line, so that no vector load straddles two."""
    size = math.prod(shape)
    space = np.empty(size + 8)
    return space[-space.ctypes.data % 64 // 8 :][:size].reshape(shape)
