"""What a run needs from the operating system: warning of a shutdown, and no idle sleep."""

import ctypes
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

CLOSE, LOG_OFF, SHUT_DOWN = 2, 5, 6
"""Windows' console events. It ends the process as soon as their handler returns."""
GRACE_S = 4.5
"""It also ends the process five seconds after the event, whatever the handler is doing."""
_CONTINUOUS, _SYSTEM_REQUIRED = 0x80000000, 0x1

Handler = Callable[[int], bool]


class System:
    """Linux and macOS need no handler, as they send a signal and wait. Tests replace this."""

    _caffeinate: subprocess.Popen[bytes] | None = None

    @contextmanager
    def console_handler(self, handler: Handler) -> Iterator[None]:
        """Have a closing console, log-off and shutdown passed to a handler, on another thread."""
        if sys.platform == "win32":
            from hil.loop.session_end import session_end_window

            routine = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handler)
            ctypes.windll.kernel32.SetConsoleCtrlHandler(routine, True)
            try:
                with session_end_window(lambda: handler(SHUT_DOWN)):
                    yield
            finally:
                ctypes.windll.kernel32.SetConsoleCtrlHandler(routine, False)
        else:
            yield

    def keep_awake(self, awake: bool) -> None:
        """Hold off idle sleep, or allow it again. Both calls must come from one thread."""
        if sys.platform == "win32":
            state = _CONTINUOUS | _SYSTEM_REQUIRED * awake
            ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint(state))
        elif sys.platform == "darwin":
            self._keep_mac_awake(awake)

    def _keep_mac_awake(self, awake: bool) -> None:
        if awake and not self._caffeinate:
            # With -w it ends with this process, even if that is killed.
            with suppress(OSError):
                self._caffeinate = subprocess.Popen(["caffeinate", "-i", "-w", str(os.getpid())])
        elif self._caffeinate and not awake:
            self._caffeinate.kill()
            self._caffeinate.wait()
            self._caffeinate = None


@contextmanager
def stopping_at_shutdown(system: System, stop: Callable[[str], None]) -> Iterator[None]:
    """Within this block, a shutdown stops the run and is held up until the block ends."""
    left = threading.Event()

    def handler(event: int) -> bool:
        if event not in (CLOSE, LOG_OFF, SHUT_DOWN):
            return False  # Ctrl-C and Ctrl-Break go on to Python's own signals.
        stop("hangup")
        left.wait(GRACE_S)
        return True

    with system.console_handler(handler):
        try:
            yield
        finally:
            left.set()
