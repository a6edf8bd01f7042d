"""Where the loop's frames and events go, and the run's own time that they are stamped with."""

import asyncio
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.loop.feed import Event, Feed


class Outlet:
    """Counts frames from the first arming, and wakes whoever waits for one."""

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        self.columns: tuple[str, ...] = ()
        """Known once the devices are connected."""
        self.count = 0
        self.time_s = 0.0
        """The time of the next frame."""
        self.feeds: list[Feed] = []
        self.on_frame: list[Callable[[dict[str, float]], None]] = []
        self.last_frame: list[float] | None = None
        self._waiting: list[tuple[float, asyncio.Future[None]]] = []
        self._first_awaited = math.inf

    def event(self, kind: str, /, **detail: Any) -> None:
        """Publish an event."""
        event: Event = {"time_s": self.time_s, "kind": kind, **detail}
        for feed in self.feeds:
            feed.events.append(event)

    def frame(self, row: list[float]) -> None:
        """Publish a frame."""
        self.count += 1
        self.time_s = self.count / self.rate_hz
        self.last_frame = row
        for feed in self.feeds:
            feed.frames.append(row)
        if self.count >= self._first_awaited:
            self.wake(self.count)
        for callback in self.on_frame:
            callback(dict(zip(self.columns, row, strict=True)))

    def block(self, rows: NDArray[np.float64]) -> None:
        """Publish many frames at once."""
        if self.on_frame:
            for row in rows.tolist():
                self.frame(row)
            return
        self.count += len(rows)
        self.time_s = self.count / self.rate_hz
        for feed in self.feeds:
            feed.extend(rows)
        if self.count >= self._first_awaited:
            self.wake(self.count)

    @property
    def frames_awaited(self) -> float:
        """How many more frames will wake the first who is waiting, or 0 if nobody is."""
        return self._first_awaited - self.count if self._waiting else 0

    async def reached(self, count: float) -> None:
        """Wait until there have been this many frames, or until `wake` cuts the wait short."""
        if count > self.count:
            future = asyncio.get_running_loop().create_future()
            self._waiting.append((count, future))
            self._first_awaited = min(self._first_awaited, count)
            await future

    def wake(self, up_to: float) -> None:
        """Release those waiting for this count or less."""
        for count, future in self._waiting:
            if count <= up_to and not future.done():
                future.set_result(None)
        self._waiting = [entry for entry in self._waiting if not entry[1].done()]
        self._first_awaited = min((count for count, _ in self._waiting), default=math.inf)
