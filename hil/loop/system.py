"""What a run needs from Windows: warning that it is about to be ended, and no idle sleep."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

CLOSE, LOG_OFF, SHUT_DOWN = 2, 5, 6
"""Windows' console events. It ends the process as soon as their handler returns."""
GRACE_S = 4.5
"""It also ends the process five seconds after the event, whatever the handler is doing."""
_CONTINUOUS, _SYSTEM_REQUIRED = 0x80000000, 0x1

Handler = Callable[[int], bool]


class System:
    """Does nothing on other systems, which send a signal and wait. Tests put theirs in place."""

    @contextmanager
    def console_handler(self, handler: Handler) -> Iterator[None]:
        """Have console events passed to a handler, on a thread of the system's."""
        if sys.platform == "win32":
            routine = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handler)
            ctypes.windll.kernel32.SetConsoleCtrlHandler(routine, True)
            try:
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


@contextmanager
def stopping_at_shutdown(system: System, stop: Callable[[str], None]) -> Iterator[None]:
    """Within this block, a closing console stops the run and is held up until the block ends."""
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
