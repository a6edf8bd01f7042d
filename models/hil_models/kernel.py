"""How physics is compiled, and the named records that kernels work on."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Record: TypeAlias = Any
"""A structured array's row. Kernels use `state.volume_ml`; Python uses `state["volume_ml"]`."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile with Numba, and keep the machine code on disk for the next start."""
    return cast(_Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def tick_kernel(function: _Function) -> _Function:
    """A kernel that the loop calls. It keeps the interpreter, so no thread cuts into a tick."""
    return cast(_Function, numba.njit(cache=True, error_model="numpy")(function))


def new_record(names: Iterable[str]) -> Record:
    """A zeroed record of named floats, which a kernel can change in place."""
    return np.zeros(1, dtype=[(name, np.float64) for name in names])[0]
