"""The compiler passes that kernels need, which take half the time of Numba's full set.

Kernels use no closures, array expressions or reference counts, and vectorise by hand. Numba also
optimises every function together with all that it calls, and makes machine code for the lot, so a
callee five levels down is compiled five times. Here a helper stops at LLVM's intermediate code,
and is optimised once, inside the entry point that uses it.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager, register_pass

from .indexing import PlainIndexing


class _Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "fastsemucb_lowering"
    lowering_class = PlainIndexing


register_pass(mutates_CFG=True, analysis_only=False)(_Lowering)
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _builder(self, level: int) -> Any:
        options = llvm.create_pipeline_tuning_options(level)
        options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
        return llvm.create_pass_builder(self._codegen._tm, options)

    def _optimize_functions(self, module: Any) -> None:
        """Only enough to make the module small, since each caller gets a copy."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_aggressive_dce_pass()
        passes.run(module, self._builder(0))

    def _callees(self, found: dict[Any, None]) -> dict[Any, None]:
        """Each library that this one calls, however indirectly, after those that it calls."""
        for library in self._linking_libraries:
            if library not in found:
                if isinstance(library, _HelperLibrary):
                    library._callees(found)
                found[library] = None
        return found

    def _link_callees(self, module: Any) -> None:
        """Callers first, since LLVM copies only what the module already refers to."""
        for library in reversed(self._callees({})):
            is_helper = isinstance(library, _HelperLibrary)
            code = library._final_module if is_helper else library._get_module_for_linking()
            module.link_in(code, preserve=True)


class _EntryLibrary(_Library):
    _exported: tuple[str, ...] = ()

    def add_ir_module(self, module: Any) -> None:
        """One holds the entry point, and another its wrapper for Python."""
        defined = (x for x in module.functions if not (x.is_declaration or x.linkage))
        self._exported += tuple(x.name for x in defined)
        super().add_ir_module(module)

    def finalize(self) -> None:
        module, builder = self._final_module, self._builder(2)
        self._link_callees(module)
        for function in module.functions:
            # LLVM may then drop the words of an array that a helper does not use. Unlike an
            # "internal" one, such a copy has no name by which other code could be linked to it.
            if not function.is_declaration and function.name not in self._exported:
                function.linkage = "private"
        builder.getModulePassManager().run(module, builder)
        self._finalize_final_module()

    def _get_module_for_linking(self) -> Any:
        """Nothing copies an entry point, so the cache needs only the names in its code."""
        stubs = (f'define void @"{name}"() {{ ret void }}' for name in self._exported)
        return llvm.parse_assembly("\n".join(stubs))


class _NoMachineCode:
    def set_env(self, name: str, environment: Any) -> None:
        """There is no code to bind it to. Kernels use no Python objects, so none is missed."""


class _HelperLibrary(_Library):
    codegen = _NoMachineCode()

    def finalize(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a user's function, which Numba links in its own way."""
        module = self._final_module.clone()
        self._link_callees(module)
        return module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class EntryCompiler(CompilerBase):  # type: ignore[misc]
    library: type[_Library] = _EntryLibrary

    def define_pipelines(self) -> list[Any]:
        state, passes = self.state, PassManager("kernel")
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        for each in _PASSES:
            passes.add_pass(each, each.name())
        passes.finalize()
        return [passes]


class HelperCompiler(EntryCompiler):
    library = _HelperLibrary
