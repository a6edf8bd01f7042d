"""How the small functions inside a kernel are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inner(function: _Function) -> _Function:
    """Compile a function that only kernels call, and that allocates nothing.

    Leaving out Python's entry point halves the first compilation, and leaving out the reference
    counts of arrays makes each call several times cheaper. The calling kernel's cache holds it.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(_Function, numba.njit(error_model="numpy", **options)(function))
