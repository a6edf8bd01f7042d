"""How the functions that a kernel calls are compiled.

Numba optimises each function and makes machine code for it, and does both again inside every
caller. Here a called function is only translated, and the outermost kernel is optimised once.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

LINKS_ONCE = numba.version_info.short <= (0, 68) and not numba.config.DISABLE_JIT
"""This relies on Numba's internals, so a release that it has not been tried with goes without."""


class _Translation(JITCodeLibrary):  # type: ignore[misc]
    """One function's LLVM code, which is never run by itself."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _Translator(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        state = self.state
        state.library = _Translation(state.targetctx.codegen(), "translation")
        state.flags.no_compile = True


class _Called(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, arguments: Any, named: Any) -> Any:
        """A constant argument does not get a translation of its own."""
        return super().get_call_template([types.unliteral(each) for each in arguments], named)

    def add_overload(self, result: Any) -> None:
        """Its caller links it and, after it, all that it calls."""
        result = result._replace(entry_point=object())
        libraries = list(dict.fromkeys([result.library, *result.library._linking_libraries]))
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, libraries)
        self.overloads[tuple(result.signature.args)] = result


def called_from_kernels(function: Callable[..., Any], **options: bool) -> Any:
    """A dispatcher for kernels to call in place of this function."""
    flags = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "nopython": True} | options
    return _Called(function, {}, {"error_model": "numpy", **flags}, _Translator)


def inner(function: _Function) -> _Function:
    """Let kernels call a function that allocates nothing. From Python it stays plain Python.

    It is inlined in its callers, and skips the reference counts of arrays.
    """
    if not LINKS_ONCE:
        return cast(_Function, register_jitable(error_model="numpy", _nrt=False)(function))
    called = called_from_kernels(function, _nrt=False, forceinline=True)
    vars(function).update(_called=called, _numba_type_=types.Dispatcher(called))
    return function
