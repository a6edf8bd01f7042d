"""Interrupts a Python call that does not return.

The call stays on its caller's thread, as handing each step to another would halve a run's speed.
"""

import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, TypeAlias

Progress: TypeAlias = Callable[[], float]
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
        self._watched: tuple[int, float, Progress | None, float] | None = None
        self._lock, self._closed, self._fired = threading.Lock(), threading.Event(), False
        self._wakes = False
        if sys.platform != "win32" and threading.current_thread() is threading.main_thread():
            # The signal is otherwise ignored. With a handler, it ends a sleep or a wait.
            if signal.getsignal(signal.SIGURG) == signal.SIG_DFL:
                signal.signal(signal.SIGURG, lambda *_: None)
            self._wakes = True
        self._thread = threading.Thread(target=self._watch, name="watchdog", daemon=True)
        self._thread.start()

    def call(self, timeout_s: float, function: Callable[[], Any], progress: Progress | None) -> Any:
        """Raises `Hung`."""
        thread = threading.get_ident()
        self._watched = thread, timeout_s, progress, time.monotonic()
        try:
            return function()
        finally:
            with self._lock:
                self._watched = None
                if self._fired:
                    self._fired = False
                    _raise_in(thread, None)

    def _watch(self) -> None:
        reached, reached_s = None, 0.0
        while not self._closed.wait(_LOOK_EVERY_S):
            with self._lock:
                if not self._watched:
                    continue
                thread, timeout_s, progress, began_s = self._watched
                if progress and (now := progress()) != reached:
                    reached, reached_s = now, time.monotonic()
                if time.monotonic() > max(began_s, reached_s) + timeout_s:
                    self._fired = True
                    _raise_in(thread, Hung)
                    if sys.platform != "win32" and self._wakes:
                        signal.pthread_kill(thread, signal.SIGURG)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
