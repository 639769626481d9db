"""Compiles a kernel's Python to an object file.

Numba types and lowers each subroutine. Left to itself it would also optimise each, and make machine
code of it, once alone and again inside every caller. Here that happens once for a whole kernel.
"""

from functools import cache
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin

from nssim.support.jit.kernel_entry import ALLOCATOR, allocator_module, entry_module
from nssim.support.jit.kernel_parts import TYPINGS, Intrinsic, Kind, Subroutine
from nssim.support.jit.machine_code import MachineCode
from nssim.support.jit.plain_numba import REGROUPING, jit_enabled, numba_type


class _UnoptimisedLibrary(codegen.JITCodeLibrary):
    """A subroutine's code as it was lowered, linked with those that it calls."""

    inline = False

    def add_ir_module(self, module: Any) -> None:
        if self.inline:
            next(item for item in module.functions if item.blocks).attributes.add("alwaysinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def wake_numba() -> None:
    """Refresh Numba's registries, and give LLVM the addresses of Numba's run-time routines."""
    with global_compiler_lock, jit_enabled():
        cpu_target.typing_context.refresh()
        cpu_target.target_context.refresh()


def _flags(regroup: bool) -> Any:
    flags: Any = compiler.Flags()
    flags.nrt = True
    flags.error_model = "numpy"
    flags.fastmath = FastMathOptions(REGROUPING if regroup else False)
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    return flags


@cache
def _lowered(subroutine: Subroutine, arguments: tuple[Any, ...], regroup: bool) -> Any:
    typing, target = cpu_target.typing_context, cpu_target.target_context
    library = _UnoptimisedLibrary(target.codegen(), subroutine.function.__qualname__)
    library.inline = subroutine.inline
    flags = _flags(regroup)
    return compiler.compile_extra(
        typing, target, subroutine.function, arguments, None, flags, {}, library=library
    )


def _caller_regroups() -> bool:
    return bool(ConfigStack().top().fastmath)


@cache
def type_of_subroutine(subroutine: Subroutine) -> Any:
    class Template(AbstractTemplate):
        """Types a call of the subroutine by lowering it for those arguments."""

        key = subroutine

        def generic(self, arguments: Any, keywords: Any) -> Any:
            assert not keywords, "pieces take their arguments in order"
            plain = tuple(map(types.unliteral, arguments))
            return _lowered(subroutine, plain, _caller_regroups()).signature

    @lower_builtin(subroutine, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = _lowered(subroutine, signature.args, _caller_regroups())
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)

    wake_numba()
    return types.Function(Template)


@cache
def type_of_intrinsic(function: Any) -> Any:
    wake_numba()
    return cpu_target.typing_context.resolve_value_type(function)


TYPINGS.update({Subroutine: type_of_subroutine, Intrinsic: type_of_intrinsic})


def _imports(module: Any) -> list[str]:
    declared = [symbol.name for symbol in module.functions if symbol.is_declaration]
    declared += [symbol.name for symbol in module.global_variables if symbol.is_declaration]
    return [name for name in declared if not name.startswith("llvm.")]


def _keep_only(entry: str, module: Any) -> None:
    """Hide all but the entry, so that kernels share no names and LLVM may drop unused code."""
    for symbol in (*module.functions, *module.global_variables):
        if not symbol.is_declaration and symbol.name != entry:
            symbol.linkage = "internal"


@global_compiler_lock
@jit_enabled()
def compile_kernel(
    kernel: Subroutine, kinds: tuple[Kind, ...], entry: str, *, regroup: bool
) -> MachineCode:
    wake_numba()
    context = cpu_target.target_context
    lowered = _lowered(kernel, tuple(map(numba_type, kinds)), regroup)
    module = binding.parse_assembly(str(entry_module(context, lowered, entry)))
    module.link_in(lowered.library._get_module_for_linking(), preserve=True)
    library = context.codegen().create_library(entry)
    library.add_llvm_module(module)
    module = library._final_module
    _keep_only(entry, module)
    library._optimize_final_module()
    if {name for name in _imports(module) if name.startswith("NRT_")} <= ALLOCATOR:
        module.link_in(binding.parse_assembly(str(allocator_module(context))))
        _keep_only(entry, module)
    module.verify()
    return MachineCode(entry, _imports(module), context.codegen()._tm.emit_object(module))
