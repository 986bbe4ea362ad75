"""Compiles the functions that only kernels call ("steps") as part of the kernel that calls them.

numba would optimise each such function separately, with all that it calls, and make machine code
that is never run. For a kernel of many nested functions, that is most of the compilation time.

This module uses numba's internals, which is why ``pyproject.toml`` caps numba and llvmlite.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import llvmlite.binding as llvm
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

# Maps each compiled entry point (kernel) to the helper functions (steps) already linked into it.
_LINKED: "WeakKeyDictionary[Any, set[Any]]" = WeakKeyDictionary()


class _StepCode(JITCodeLibrary):
    """Holds the unoptimised LLVM code of one helper function, and lists the code that it calls."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.modules: list[Any] = []
        self.steps: list[_StepCode] = []
        self.libraries: list[Any] = []

    def add_llvm_module(self, module: Any) -> None:
        self.modules.append(module)

    def add_linking_library(self, library: Any) -> None:
        self.libraries.append(library)


def as_step(function: Callable[..., Any]) -> Any:
    """Makes ``function`` callable from compiled code, with every argument passed by position."""

    @cache
    def compiled(kinds: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        # numba's rewrite passes optimise array expressions, which these functions do not use.
        flags.no_rewrites = True
        flags.nrt, flags.forceinline, flags.error_model = True, True, "numpy"
        contexts = cpu_target.typing_context, cpu_target.target_context
        code = _StepCode(function.__name__)
        return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, code)

    class Typing(AbstractTemplate):
        key = function

        def generic(self, kinds: Any, keywords: Any) -> Any:
            return None if keywords else compiled(tuple(map(_widened, kinds))).signature

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        callee, caller = compiled(signature.args), context.active_code_library
        if isinstance(caller, _StepCode):
            caller.steps.append(callee.library)
        else:
            _link(callee.library, caller)
        return context.call_internal(builder, callee.fndesc, signature, arguments)

    return function


def _widened(kind: Any) -> Any:
    """Generalises a numba type, to avoid compiling again for each constant or integer width."""
    return types.int64 if kind == types.int32 else types.unliteral(kind)


def _link(step: _StepCode, kernel: Any) -> None:
    """Links a helper function's code, and that of the helpers it calls, into the kernel."""
    merged = llvm.parse_assembly("")
    for code in _not_yet_linked(step, _LINKED.setdefault(kernel, set())):
        for module in code.modules:
            merged.link_in(module, preserve=True)
        for library in code.libraries:
            kernel.add_linking_library(library)
    names = [each.name for each in merged.functions if not each.is_declaration]
    kernel.add_llvm_module(merged)
    for each in kernel.get_defined_functions():
        if each.name in names:
            # With this linkage, LLVM discards the function once all calls to it are inlined.
            each.linkage = "linkonce_odr"


def _not_yet_linked(step: _StepCode, seen: set[Any]) -> Iterator[_StepCode]:
    if step not in seen:
        seen.add(step)
        yield step
        for callee in step.steps:
            yield from _not_yet_linked(callee, seen)
