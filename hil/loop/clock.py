"""Real time, kept finer than the event loop's own timer can keep it."""

import asyncio
import ctypes
import gc
import os
import sys
import threading
import time
from collections.abc import Coroutine, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

_Result = TypeVar("_Result")

WAKING_SWITCH_S = 0.0001
"""How long the loop waits for another thread to give up the interpreter. Python's own is 5 ms."""
TICKING_SWITCH_S = 0.002
"""How long other threads wait during a tick, which is long enough for it to finish."""


class HostTimer:
    """The host's ways of telling and passing time. Tests put a coarser one in its place."""

    loop_overshoot_s = 0.017 if sys.platform == "win32" else 0.002
    """How late asyncio can wake: epoll rounds up to 1 ms, and Windows to 15.6 ms."""

    def now(self) -> float:
        """`time.monotonic` moves in 15.6 ms steps on Windows before Python 3.13; this does not."""
        return time.perf_counter()

    def block(self, seconds: float) -> None:
        """Sleep this thread."""
        time.sleep(seconds)

    async def wait(self, seconds: float) -> None:
        """Sleep this task."""
        await asyncio.sleep(seconds)


class RealClock:
    """Approaches a deadline in three stages: in the event loop, in a sleep, then by watching."""

    def __init__(self, timer: HostTimer | None = None) -> None:
        self._timer = timer or HostTimer()
        overshoots = sorted(self._overshoot() for _ in range(5))
        self.sleep_overshoot_s = overshoots[2]
        """How much longer than asked a short sleep usually takes."""

    def _overshoot(self) -> float:
        start_s = self._timer.now()
        self._timer.block(0.0005)
        return max(self._timer.now() - start_s - 0.0005, 0.0)

    def now(self) -> float:
        return self._timer.now()

    async def sleep(self, seconds: float) -> None:
        await self._timer.wait(seconds)

    async def sleep_until(self, deadline_s: float) -> None:
        timer = self._timer
        await timer.wait(max(deadline_s - timer.now() - timer.loop_overshoot_s, 0.0))
        remaining_s = deadline_s - timer.now() - 1.5 * self.sleep_overshoot_s
        if remaining_s > 0:
            timer.block(remaining_s)
        while timer.now() < deadline_s:
            if deadline_s - timer.now() > 0.001:
                timer.block(0)  # A long watch must not starve the recorder's thread.

    def run(self, main: Coroutine[Any, Any, _Result]) -> _Result:
        return asyncio.run(main)


@contextmanager
def tuned_for_real_time(priority: bool) -> Iterator[bool]:
    """Cut the pauses that Python and the host add. Gives whether priority was granted."""
    with ExitStack() as undo:
        undo.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(WAKING_SWITCH_S)
        # A full collection would walk every object that the imports made.
        gc.freeze()
        undo.callback(gc.unfreeze)
        if sys.platform == "win32":
            ctypes.windll.winmm.timeBeginPeriod(1)
            undo.callback(ctypes.windll.winmm.timeEndPeriod, 1)
        yield priority and _raise_priority(undo)


def _raise_priority(undo: ExitStack) -> bool:
    """For this thread and, on Linux, the serial ports'. All others stay ordinary."""
    if sys.platform == "win32":
        kernel32, time_critical = ctypes.windll.kernel32, 15
        this_thread = ctypes.c_void_p(-2)
        undo.callback(kernel32.SetThreadPriority, this_thread, 0)
        return bool(kernel32.SetThreadPriority(this_thread, time_critical))
    if sys.platform == "linux":
        first_in = os.SCHED_FIFO | os.SCHED_RESET_ON_FORK
        try:
            os.sched_setscheduler(0, first_in, os.sched_param(20))
        except OSError:
            return False
        for thread in threading.enumerate():
            if thread.name.startswith("serial ") and thread.native_id:
                with suppress(OSError):  # It may have just ended.
                    os.sched_setscheduler(thread.native_id, first_in, os.sched_param(19))
        ordinary = os.SCHED_OTHER | os.SCHED_RESET_ON_FORK
        undo.callback(os.sched_setscheduler, 0, ordinary, os.sched_param(0))
        return True
    return False
