"""A shorter way through numba, for kernels.

By default numba optimises every function, with all that it calls, and turns it into machine code, so deep kernels are
compiled many times over. Here inner functions stay as LLVM's text, and each entry point is optimised once. The passes
for what kernels never use, such as closures, array expressions and reference counts, are left out.
"""

from types import SimpleNamespace
from typing import Any, ClassVar

from numba.core import codegen, compiler, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import PassManager

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.InlineInlinables,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _OptimisedOnce(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        manager, builder = self._codegen._module_pass_manager()
        manager.run(self._final_module, builder)


class _LinkedOnly(_OptimisedOnce):
    """An inner function, which is linked into its caller and never run by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to write that into


class _RememberedTyping:
    """Numba's typing context, which would otherwise try every known overload of `+` at each use of it."""

    _found: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or isinstance(function, types.Dispatcher):
            return self._context.resolve_function_type(function, arguments, keywords)
        return self._remembered(self._call, function, *arguments)

    def resolve_setitem(self, *kinds: Any) -> Any:
        return self._remembered(self._context.resolve_setitem, *kinds)

    def _call(self, function: Any, *arguments: Any) -> Any:
        return self._context.resolve_function_type(function, arguments, {})

    def _remembered(self, resolve: Any, *kinds: Any) -> Any:
        if self._found.get(key := (resolve.__name__, *kinds)) is None:
            self._found[key] = resolve(*kinds)
        return self._found[key]


class EntryCompiler(compiler.CompilerBase):
    library = _OptimisedOnce

    def define_pipelines(self) -> list[PassManager]:
        state, manager = self.state, PassManager("kernel")
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.typingctx = _RememberedTyping(state.typingctx)
        for each in _PASSES:
            manager.add_pass(each)
        manager.finalize()
        return [manager]


class InnerCompiler(EntryCompiler):
    library = _LinkedOnly
