"""Numba's compiler, less the work that no call needs. The optimizer's passes are Numba's own.

A kernel is two dispatchers. Python calls `Kernel`, which has machine code and is cached. Other
kernels call its `_Callee`, which stops at optimized LLVM code: each caller takes a copy of that, so
wrappers and machine code of its own would never run.
"""

import gc
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from volcast.kernels.cache import KernelCache

_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class Kernel(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function, targetoptions=_OPTIONS, pipeline_class=_Compiler)
        self._cache = KernelCache(self)
        options = _OPTIONS | {"no_cpython_wrapper": True}
        self._callee = _Callee(function, targetoptions=options, pipeline_class=_Compiler)

    @property
    def _numba_type_(self) -> Any:
        """What other kernels take this one for."""
        return self._callee._numba_type_

    def compile(self, sig: Any) -> Any:
        with self._cache.exclusive(sig):
            collecting = gc.isenabled()
            gc.disable()  # the compiler makes millions of objects, and little garbage
            try:
                return super().compile(sig)
            finally:
                if collecting:
                    gc.enable()

    def add_overload(self, result: Any) -> None:
        # Its callees raise through these, and have no machine code of their own to set them in.
        for environment in result._find_referenced_environments():
            result.codegen.set_env(environment.env_name, environment)
        super().add_overload(result)


class _Callee(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        """Numba would compile `f(0)`, `f(1)` and `f(i)` apart. LLVM folds the constants anyway."""
        named = {name: _without_value(each) for name, each in kws.items()}
        return super().get_call_template(tuple(map(_without_value, args)), named)


def _without_value(argument: Any) -> Any:
    is_constant = isinstance(argument, types.IntegerLiteral | types.BooleanLiteral)
    return argument.literal_type if is_constant else argument


class _Compiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        kind = _CalleeLibrary if self.state.flags.no_cpython_wrapper else _Library
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Numba would build a pipeline of passes for each declaration too."""
        module.data_layout = self._codegen._data_layout
        defined = [function for function in module.functions if not function.is_declaration]
        super()._optimize_functions(SimpleNamespace(functions=defined))


class _CalleeLibrary(_Library):
    """Never handed to the execution engine."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0
