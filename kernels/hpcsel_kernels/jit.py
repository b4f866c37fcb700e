"""The compiler settings that all kernels share."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numba import njit

# One element of a structured array. Numba passes it as a bare pointer.
Record: TypeAlias = Any
Array: TypeAlias = Any

# Kernels allocate nothing, so reference counting (_nrt) would only slow their calls.
# There is no fastmath: it lets results differ between CPU models.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python, or another kernel, may call."""
    return njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small function into each of the kernels that call it."""
    return njit(**_OPTIONS, forceinline=True, no_cpython_wrapper=True)(function)


def spliced(function: Callable[..., Any]) -> Any:
    """Paste a function into its caller before LLVM sees it.

    Numba optimises a function again, with all that it calls, for each level of callers.
    This takes a level out, and so shortens the first compilation.
    """
    return njit(**_OPTIONS, inline="always")(function)
