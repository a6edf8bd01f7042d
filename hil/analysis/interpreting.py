"""Runs the analysis kernels as plain Python, until there is enough work to repay compiling them.

Compiling takes about as long as interpreting a thousand breaths. A first run on a fresh install,
or in CI, usually has far fewer. Both ways run the same source and give the same table.
"""

import functools
import time
from collections.abc import Callable
from operator import itemgetter
from typing import Any, Literal, TypeAlias

import numpy as np

Compiling: TypeAlias = Literal["at_once", "when_worthwhile", "never"]

PATIENCE_S = 6.0
"""Processor time that a process may spend interpreting before it compiles."""
_interpreted_s = 0.0


def run_kernel(kernel: Callable[..., Any], compiling: Compiling, *arguments: Any) -> Any:
    """Call a kernel. Machine code that an earlier run left on disk is always used."""
    global _interpreted_s
    is_due = compiling == "at_once" or (compiling != "never" and _interpreted_s > PATIENCE_S)
    if is_due or _is_compiled(kernel):
        return kernel(*arguments)
    started_s = time.thread_time()
    try:
        return interpret(kernel, *arguments)
    except (ArithmeticError, ValueError, IndexError):  # Where machine code would give NaN.
        return kernel(*arguments)
    finally:
        _interpreted_s += time.thread_time() - started_s


def interpret(kernel: Any, *arguments: Any) -> Any:
    """Run a kernel's Python source. Its arguments are changed only if it finishes."""
    copies = [_writable_copy(each) for each in arguments]
    with np.errstate(all="ignore"):
        result = kernel.py_func(*copies)
    for original, copy in zip(arguments, copies, strict=True):
        if isinstance(original, np.void):
            for name in original.dtype.names or ():
                original[name] = copy[name]
        elif isinstance(original, np.ndarray) and original.flags.writeable:
            original[...] = copy
    return result


def _is_compiled(kernel: Any) -> bool:
    return not hasattr(kernel, "py_func") or bool(kernel.overloads) or _is_on_disk(kernel)


@functools.cache
def _is_on_disk(kernel: Any) -> bool:
    return bool(kernel._cache._cache_file._load_index())


def _writable_copy(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.void):
        return np.float64(value) if isinstance(value, float) else value
    copy = np.atleast_1d(value).copy()
    if copy.dtype.names:
        copy = copy.view(_with_attributes(copy.dtype))
    return copy[0] if isinstance(value, np.void) else copy


@functools.cache
def _with_attributes(layout: np.dtype[np.void]) -> np.dtype[np.void]:
    """The same layout, whose rows have their fields as attributes, as they do in a kernel."""

    def attribute(name: str) -> property:
        return property(itemgetter(name), lambda row, value: row.__setitem__(name, value))

    fields = {name: attribute(name) for name in layout.names or ()}
    return np.dtype((type("Row", (np.void,), fields), layout))
