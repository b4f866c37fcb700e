"""Numba's compiler, less the work that kernels do not need.

It overrides private methods. Should one be renamed, Numba does that work again.
"""

from typing import Any

from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import InlineInlinables

from hpcsel_kernels.extremes import STAND_INS

# For closures, `with`, exceptions and array expressions, of which kernels have none.
_NEEDLESS = {
    *("WithLifting", "InlineClosureLikes", "RewriteDynamicRaises", "MakeFunctionToJitFunction"),
    *("InlineOverloads", "NopythonRewrites", "DumpParforDiagnostics"),
}


@register_pass(mutates_CFG=False, analysis_only=False)
class _UseStandIns(FunctionPass):
    """Puts the kernels' own `min` and `max` in place of Python's."""

    _name = "use_stand_ins"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                named = assignment.value
                if isinstance(named, ir.Global) and named.name in ("min", "max"):
                    named.value = STAND_INS.get(named.value, named.value)
                    named.name += "_stand_in"
        return True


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

    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [own for own in manager.passes if own[0].__name__ not in _NEEDLESS]
        manager.add_pass_after(_UseStandIns, InlineInlinables)
        manager.finalize()
        return [manager]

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
