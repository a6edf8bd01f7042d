"""Interrupts a Python call that does not return.

The call stays on its caller's thread, as handing each step to another would halve a run's speed.
"""

import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

_LOOK_EVERY_S = 0.1


class Hung(BaseException):
    """Not an `Exception`, so that the controller's own handlers let it through."""


def _raise_in(thread: int, kind: type[Hung] | None) -> None:
    """None withdraws one that has not yet been raised."""
    given = ctypes.py_object(kind) if kind else None
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), given)


class Watchdog:
    """Compiled code cannot be interrupted, nor a sleep on Windows or off the main thread."""

    def __init__(self) -> None:
        self._watched: tuple[int, float] | None = None
        self._lock, self._closed, self._fired = threading.Lock(), threading.Event(), False
        self._wakes = False
        if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
            # The signal is otherwise ignored. With a handler, it ends a sleep or a wait.
            if signal.getsignal(signal.SIGURG) == signal.SIG_DFL:
                signal.signal(signal.SIGURG, lambda *_: None)
            self._wakes = True
        self._thread = threading.Thread(target=self._watch, name="watchdog", daemon=True)
        self._thread.start()

    def call(self, timeout_s: float, function: Callable[..., Any], *arguments: Any) -> Any:
        """Raises `Hung`."""
        thread = threading.get_ident()
        self._watched = thread, time.monotonic() + timeout_s
        try:
            return function(*arguments)
        finally:
            with self._lock:
                self._watched = None
                if self._fired:
                    self._fired = False
                    _raise_in(thread, None)

    def _watch(self) -> None:
        while not self._closed.wait(_LOOK_EVERY_S):
            with self._lock:
                if self._watched and time.monotonic() > self._watched[1]:
                    thread, self._fired = self._watched[0], True
                    _raise_in(thread, Hung)
                    if sys.platform != "win32" and self._wakes:
                        signal.pthread_kill(thread, signal.SIGURG)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
