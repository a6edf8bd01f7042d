"""How physics is compiled, and the named records that kernels work on."""

import functools
import gc
import hashlib
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher
from numpy.typing import NDArray

from hil_models.compiling import LINKS_ONCE, called_from_kernels

Floats: TypeAlias = NDArray[np.float64]
Record: TypeAlias = Any
"""A structured array's row. Kernels use `state.volume_ml`; Python uses `state["volume_ml"]`."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_IMPORT = re.compile(r"^(?:from|import) ([\w.]+)(?: import (\([^)]*|.*))?", re.MULTILINE)


def kernel(function: _Function) -> _Function:
    """Compile with Numba, and keep the machine code on disk for the next start."""
    return _compiled(function, nogil=True)


def tick_kernel(function: _Function) -> _Function:
    """A kernel that the loop calls. It keeps the interpreter, so no thread cuts into a tick."""
    return _compiled(function, nogil=False)


def lean_kernel(function: _Function) -> _Function:
    """A small kernel that allocates nothing. It skips reference counts, and joins its callers."""
    return _compiled(function, nogil=False, _nrt=False, forceinline=True)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Python calls its machine code, and another kernel links a translation of its source."""

    @functools.cached_property
    def _called(self) -> Any:
        kept = {k: v for k, v in self.targetoptions.items() if k in ("_nrt", "forceinline")}
        return called_from_kernels(self.py_func, **{"_nrt": True, "forceinline": False} | kept)

    @property
    def _numba_type_(self) -> Any:
        return numba.types.Dispatcher(self._called)

    def compile(self, signature: Any) -> Any:
        """Collecting garbage would take a tenth of the time, and find little."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if collecting:
                gc.enable()


def _compiled(function: _Function, **options: bool) -> _Function:
    compiled = numba.njit(cache=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
        function
    )
    if LINKS_ONCE:
        compiled.__class__ = _Kernel
    if not numba.config.DISABLE_JIT:
        # Numba looks only at a kernel's own file, though it builds in callees and constants too.
        compiled._cache._cache_file._source_stamp = _sources_stamp(function.__module__)
    return cast(_Function, compiled)


@functools.cache
def _sources_stamp(module: str) -> list[tuple[str, bytes]]:
    """A digest of a module's source, and of all that it imports from its package or ours."""
    packages, digests, waiting = {module.split(".")[0], "hil", "hil_models"}, {}, [module]
    while waiting:
        name = waiting.pop()
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and name not in digests and name.split(".")[0] in packages:
            digests[name], imported = _read_source(file)
            waiting += imported
    return sorted(digests.items())


@functools.cache
def _read_source(file: str) -> tuple[bytes, list[str]]:
    source, imported = Path(file).read_bytes(), []
    for package, names in _IMPORT.findall(source.decode()):
        imported += [package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(source).digest(), imported


def new_record(names: Iterable[str]) -> Record:
    """A zeroed record of named floats, which a kernel can change in place."""
    return np.zeros(1, _floats(*names))[0]


@functools.cache
def _floats(*names: str) -> np.dtype[np.void]:
    """Numba is several times slower to take a `dtype` that only equals the first that it saw."""
    return np.dtype([(name, np.float64) for name in names])
