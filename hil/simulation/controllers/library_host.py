"""The process that loads a user's shared library, so that its crash cannot end the bench.

It carries out the calls that `library.py` sends, one at a time, and answers each with JSON.
"""

import ctypes
import json
import mmap
import os
import pickle
import socket
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from hil.simulation.controllers.interface import LIBRARY_WORDS, NOT_GIVEN

FUNCTIONS = ("hil_controller_start", "hil_controller_step", "hil_controller_supervise")


class Host:
    """Each public method is a call that the bench can make."""

    _library: ctypes.CDLL
    _kernel: Callable[[], int]

    def load(self, path: str) -> dict[str, int] | str:
        """The address of each function that it has, or why it cannot be loaded."""
        try:
            self._library = library = ctypes.CDLL(path)
        except OSError as error:
            return str(error)
        found = {name: getattr(library, name) for name in FUNCTIONS if hasattr(library, name)}
        return {name: ctypes.cast(each, ctypes.c_void_p).value or 0 for name, each in found.items()}

    def start(self) -> int:
        return int(self._library.hil_controller_start())

    def step(self, function: str, inputs: bytes) -> tuple[int, str]:
        """The function's status, and its outputs in hexadecimal."""
        given = ctypes.create_string_buffer(inputs, 4 * LIBRARY_WORDS)
        outputs = ctypes.create_string_buffer(NOT_GIVEN * LIBRARY_WORDS)
        return getattr(self._library, function)(given, outputs), outputs.raw.hex()

    def share(self, kernel: tuple[str, str], path: str, arrays: Sequence[Any]) -> None:
        """Make ready to call a kernel on arrays in a file that the bench has mapped too."""
        import numpy as np

        with Path(path).open("r+b") as file:
            memory = mmap.mmap(file.fileno(), 0)
        views = [np.ndarray(shape, dtype, memory, offset) for shape, dtype, offset in arrays]
        self._kernel = partial(getattr(import_module(kernel[0]), kernel[1]), *views)

    def run(self) -> int:
        return self._kernel()

    def unload(self) -> bool:
        """Whether it has gone from memory, so that loading it again would reset its variables."""
        library, handle = self._library, ctypes.c_void_p(self._library._handle)
        if sys.platform == "win32":
            kernel = ctypes.WinDLL("kernel32")
            kernel.FreeLibrary(handle)
            return not kernel.GetModuleHandleW(library._name)
        system = ctypes.CDLL(None)
        system.dlclose(handle)
        system.fflush(None)
        with suppress(OSError):
            ctypes.CDLL(library._name, os.RTLD_NOLOAD)
            return False
        return True


def _serve(port: int) -> None:
    host = Host()
    with socket.create_connection(("127.0.0.1", port)) as bench, bench.makefile("rb") as calls:
        bench.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(EOFError, ConnectionError):
            while True:
                method, *arguments = pickle.load(calls)
                bench.sendall(json.dumps(getattr(host, method)(*arguments)).encode() + b"\n")


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
