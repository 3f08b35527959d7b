"""How Numba is made to compile a kernel of many small parts quickly.

Left alone, Numba optimizes each part, with all the parts that it calls, and turns it into machine
code. Only the kernel's own machine code is ever run. So here a part is only translated, and the
kernel collects all its parts and optimizes them once.

A kernel's first argument may also have a member that is None. A branch on that member is then
decided while compiling, so that the code behind it costs nothing.

This builds on classes that are private to Numba. `compiling.py` does without it if they are gone.
"""

from typing import Any

from numba import types
from numba.core import codegen, compiler, ir
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import IRProcessing

from polling_core.numerics.references import Reference

# Passes for constructs that no part uses.
_NOT_NEEDED = (
    *("WithLifting", "InlineClosureLikes", "RewriteDynamicRaises", "MakeFunctionToJitFunction"),
    *("InlineInlinables", "FindLiterallyCalls", "LiteralUnroll", "NopythonRewrites"),
    *("LiteralPropagationSubPipelinePass", "InlineOverloads", "DumpParforDiagnostics"),
)


class _NoEngine:
    """Stands in for the code generator of a part, which has no machine code to register."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def set_env(self, *_: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)


class _PartLibrary(codegen.JITCodeLibrary):
    """The unoptimized code of one part, and the list of the parts that it calls."""

    @property
    def codegen(self) -> Any:
        return _NoEngine(self._codegen)

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, _: str) -> int:
        return 0


class _KernelLibrary(codegen.JITCodeLibrary):
    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def add_linking_library(self, library: Any) -> None:
        """With all that it calls, and after its callers, as unused code is dropped in linking."""
        if library in self._linking_libraries:
            return
        called = library._linking_libraries if isinstance(library, _PartLibrary) else ()
        for other in called:
            self.add_linking_library(other)
        library._ensure_finalized()
        self._linking_libraries.insert(0, library)


@register_pass(mutates_CFG=False, analysis_only=False)
class _AbsentMembers(FunctionPass):
    """Turns each reading of a member that is None into a constant, on which Numba prunes."""

    _name = "absent_members"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        if not (state.args and isinstance(state.args[0], Reference)):
            return False
        members = state.args[0].members
        absent = {name for name, kind in zip(members.fields, members) if kind == types.none}
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                value = statement.value
                if getattr(value, "op", "") == "getattr" and value.attr in absent:
                    statement.value = ir.Const(False, value.loc)
                    state.func_ir._definitions[statement.target.name] = [statement.value]
        return True


class PartPipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.library = _PartLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
        passes.add_pass_after(_AbsentMembers, IRProcessing)
        passes.passes = [each for each in passes.passes if each[0].__name__ not in _NOT_NEEDED]
        passes.finalize()
        return [passes]


class KernelPipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.library = _KernelLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return [compiler.DefaultPassBuilder.define_nopython_pipeline(state)]
