"""The decorators that compile kernels, and calls to a kernel by its address."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numba import njit, types
from numba.extending import intrinsic

from hpcsel_kernels.pipeline import Linked, Standalone

# One element of a structured array. Numba passes it as a bare pointer.
Record: TypeAlias = Any
Array: TypeAlias = Any

# Kernels do not use :=, which Numba fails to type.
# They allocate nothing, so reference counting (_nrt) would only slow their calls.
# There is no fastmath: it lets results differ between CPU models.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


_LINKED = _OPTIONS | {"pipeline_class": Linked, "no_cpython_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function for other kernels to call. Python must call its `standalone`."""
    return njit(**_LINKED)(function)


def standalone(kernel: Any, for_python: bool = True) -> Any:
    """The kernel as machine code. If it is only for `invoke`, it needs no wrapper."""
    options = {"pipeline_class": Standalone, "no_cpython_wrapper": not for_python}
    return njit(**_OPTIONS, **options)(kernel.py_func)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a small function into each of the kernels that call it."""
    return njit(**_LINKED, forceinline=True)(function)


def spliced(function: Callable[..., Any]) -> Any:
    """Paste a function into its caller before LLVM sees it.

    Numba optimises a function again, with all that it calls, for each level of callers.
    This takes a level out, and so shortens the first compilation.
    """
    return njit(**_OPTIONS, inline="always")(function)


def not_inlined(function: Callable[..., Any]) -> Any:
    """Compile a function that stays a call. Its body must start with `forbid_inlining()`."""
    # Left unset, `forceinline` would be inherited from the caller.
    return njit(**_LINKED, forceinline=False)(function)


@intrinsic
def forbid_inlining(_: Any) -> Any:
    """Keep a function out of its callers, into whose hot loops LLVM would hoist its set-up."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.function.attributes.add("noinline")

    return types.void(), emit


@intrinsic
def invoke(_: Any, address: Any, arguments: Any) -> Any:
    """Call the kernel at an address, which must take exactly these types and return an int64.

    Parts that are joined in this way compile once each, and not once for each combination.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds, convention = list(arguments), context.call_conv
        pointer = convention.get_function_type(types.int64, kinds).as_pointer()
        unpacked = [builder.extract_value(values[1], i) for i in range(len(kinds))]
        callee = builder.inttoptr(values[0], pointer)
        # Kernels raise nothing, so there is no status to check.
        return convention.call_function(builder, callee, types.int64, kinds, unpacked)[1]

    return types.int64(types.int64, arguments), emit
