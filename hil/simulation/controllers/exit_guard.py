"""Stops a Python controller from ending the whole process with a status that reads as a pass."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from hil.base.errors import BenchFault

_REAL_EXIT = os._exit


@contextmanager
def guarding_exit() -> Iterator[None]:
    """On this thread, `os._exit` raises `SystemExit`, so the rig is made safe and the run is saved.

    Another thread cannot stop the run that way. It ends the process, but never with status 0.
    """
    process, thread = os.getpid(), threading.get_ident()

    def guarded(status: int) -> NoReturn:
        if os.getpid() != process:  # A forked child ends as it asks to.
            _REAL_EXIT(status)
        if threading.get_ident() == thread:
            raise SystemExit(status)
        _REAL_EXIT(status or BenchFault.exit_status)

    os._exit = guarded
    try:
        yield
    finally:
        os._exit = _REAL_EXIT
