"""Time as an argument: the clock that drivers and the loop are given, and a virtual one."""

import asyncio
import selectors
from collections import deque
from collections.abc import Coroutine
from typing import Any, Protocol, TypeVar, cast

_Result = TypeVar("_Result")


class Clock(Protocol):
    """A monotonic clock, and the event loop that keeps its time."""

    def now(self) -> float:
        """Seconds since an arbitrary start."""

    async def sleep(self, seconds: float) -> None:
        """Let other tasks run for about this long."""

    async def sleep_until(self, deadline_s: float) -> None:
        """Return as soon after the deadline as possible, and never before it."""

    def run(self, main: Coroutine[Any, Any, _Result]) -> _Result:
        """Run a coroutine to its end on a new event loop."""


class VirtualClock:
    """Jumps to the next deadline when every task is waiting, so runs are quick and repeatable."""

    def __init__(self) -> None:
        self._now_s = 0.0
        self._loop: _VirtualLoop | None = None

    def now(self) -> float:
        return self._now_s

    def skip(self, seconds: float) -> None:
        """Let time pass with nothing running, as when the host stalls."""
        self._now_s += seconds

    def is_idle_until(self, deadline_s: float) -> bool:
        """Whether no other task has anything to do before this time."""
        return self._loop is not None and self._loop.is_idle_until(deadline_s)

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def sleep_until(self, deadline_s: float) -> None:
        if not (self._loop and self._loop.is_idle_until(deadline_s)):
            await asyncio.sleep(deadline_s - self._now_s)
        if deadline_s > self._now_s:
            self._now_s = deadline_s

    def run(self, main: Coroutine[Any, Any, _Result]) -> _Result:
        with asyncio.Runner(loop_factory=lambda: _VirtualLoop(self)) as runner:
            self._loop = cast(_VirtualLoop, runner.get_loop())
            try:
                return runner.run(main)
            finally:
                self._loop = None


class _SkippingSelector(selectors.SelectSelector):
    """Passes a timed wait by moving the clock. With no timer pending it waits for real."""

    def __init__(self, clock: VirtualClock) -> None:
        super().__init__()
        self._clock = clock

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            return super().select(None)
        self._clock.skip(timeout)
        return []


class _VirtualLoop(asyncio.SelectorEventLoop):
    _ready: deque[asyncio.Handle]
    _scheduled: list[asyncio.TimerHandle]

    def __init__(self, clock: VirtualClock) -> None:
        self._virtual_clock = clock
        super().__init__(_SkippingSelector(clock))
        # asyncio runs timers early by the host timer's resolution, which is 15.6 ms on Windows.
        self._clock_resolution = 1e-9

    def time(self) -> float:
        return self._virtual_clock.now()

    async def shutdown_default_executor(self, timeout: float | None = None) -> None:
        """Python 3.12 gives threads a time limit, which would pass at once on this clock."""
        await super().shutdown_default_executor()

    def is_idle_until(self, deadline_s: float) -> bool:
        """Whether a turn of the loop would run nothing else, so that a task may save its cost."""
        timers = self._scheduled
        if self._ready or (timers and timers[0].when() <= deadline_s + 2 * self._clock_resolution):
            return False
        task = asyncio.current_task(self)
        return task is not None and not task.cancelling()
