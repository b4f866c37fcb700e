"""Numba's compiler, less the work that kernels do not need.

It overrides private methods. Should one be renamed, Numba does that work again.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    """Numba's code library, which optimises only the functions that it defines."""

    def _optimize_functions(self, module: Any) -> None:
        """Skip declarations, for each of which Numba would build a pass manager."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                manager, builder = self._codegen._function_pass_manager()
                manager.run(function, builder)


class _LinkedLibrary(_Library):
    """A code library that is never optimised as a whole, nor made into machine code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Standalone(Compiler):
    """The compiler that makes machine code of a kernel and of all that the kernel calls."""

    library_class = _Library

    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = self.library_class(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class Linked(Standalone):
    """The compiler that stops at LLVM's code, which is all that a calling kernel takes.

    Numba would optimise a function and make machine code of it again for each level of callers.
    """

    library_class = _LinkedLibrary

    def compile_extra(self, function: Any) -> Any:
        # Numba files the code under its entry point, which must be a built-in of its own.
        # This one raises a KeyError that gives the cure.
        refusal = f"{{Python must call standalone({function.__name__})}}".format
        self.state.targetctx.get_executable = lambda *_: refusal
        return super().compile_extra(function)
