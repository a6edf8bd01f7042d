"""Takes every frame to the disk and to the breath analysis, off the loop's thread."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from hil.analysis import BreathTracker
from hil.loop.capture import CapturedTransport
from hil.loop.feed import Block, Feed
from hil.loop.outlet import Outlet
from hil.loop.safety.alarms import Hazard
from hil.records.run_writer import RunWriter

FLUSH_S = 0.25
FLUSHES_PER_SYNC = 8
BACKLOG_S = 30.0
"""A disk this far behind has failed. The rig stops rather than drop a frame or fill memory."""
LAZY_FLUSH_S, MOST_LAZY_BLOCKS = 120.0, 60


class Recorder:
    """On a virtual clock there is no deadline to protect, so it works inside `check` instead."""

    def __init__(
        self,
        outlet: Outlet,
        tracker: BreathTracker | None,
        writer: RunWriter | None,
        captures: Iterable[CapturedTransport],
        threaded: bool,
    ) -> None:
        if tracker:
            self.tracker = tracker
        self.breaths: deque[dict[str, Any]] = deque(maxlen=200)
        self.on_breath: list[Callable[[dict[str, Any]], None]] = []
        self.failure: str | None = None
        self._feed = Feed(outlet.columns, max_frames=None)
        self._outlet, self._writer, self._captures = outlet, writer, list(captures)
        outlet.feeds.append(self._feed)
        self._reported = False
        self._stop = threading.Event()
        self._thread = None
        if threaded:
            self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
            self._thread.start()

    def check(self) -> None:
        """Called each tick. Raises `Hazard`, once, if the recording has failed."""
        backlog_s = self._feed.backlog / self._outlet.rate_hz
        if self._thread is None:
            if backlog_s >= self._flush_after_s():
                self._flush()
        elif backlog_s > BACKLOG_S and not self.failure:
            self.failure = f"The disk is {BACKLOG_S:.0f} s behind the recording. Use a local disk."
            self._outlet.feeds.remove(self._feed)
        if self.failure and not self._reported:
            self._reported = True
            raise Hazard("recording_failed", self.failure)

    def _flush_after_s(self) -> float:
        return 1.0

    def _work(self) -> None:
        flushes = 0
        while not self._stop.wait(FLUSH_S):
            flushes += 1
            try:
                self._flush(sync=flushes % FLUSHES_PER_SYNC == 0)
            except Exception as error:
                self.failure = self.failure or f"The recorder failed: {error!r}."

    def _flush(self, sync: bool = False) -> None:
        block, events = self._feed.take()
        if writer := self._writer:
            try:
                writer.append_events(events)
                if not self.failure:
                    writer.append(block)
                    for capture in self._captures:
                        capture.save(writer)
                    if sync:
                        writer.sync()
            except OSError as error:
                self._fail(writer, error)
        if len(block["time_s"]):
            self._analyse(block)

    def _analyse(self, block: Block) -> None:
        for breath in self.tracker.feed(block):
            self.breaths.append(breath)
            for callback in self.on_breath:
                callback(breath)

    def catch_up(self) -> None:
        """Call this before reading `breaths` or `tracker`."""

    def _fail(self, writer: RunWriter, error: OSError) -> None:
        if not self.failure:
            writer.release_reserve()
            self.failure = (
                f"The recording in {writer.folder} failed: {error.strerror or error}. "
                "Free some space, or record to another folder (`--out`)."
            )

    def finish(self, summarise: Callable[[], dict[str, Any]]) -> None:
        """Write what is left, and then the summary."""
        self._stop.set()
        if self._thread:
            self._thread.join(BACKLOG_S)
        try:
            self._flush(sync=self._thread is not None)
        finally:
            if self._writer:
                try:
                    self._writer.finish(summarise())
                except OSError as error:
                    self._fail(self._writer, error)


class LazyRecorder(Recorder):
    """For the `direct` rig, where analysing breaths that nobody asks for would take too long."""

    def __init__(self, outlet: Outlet, writer: RunWriter | None) -> None:
        super().__init__(outlet, None, writer, (), threaded=False)
        self._unanalysed: list[Block] = []

    def _flush_after_s(self) -> float:
        return 1.0 if self.on_breath else LAZY_FLUSH_S

    def _analyse(self, block: Block) -> None:
        self._unanalysed.append(block)
        if self.on_breath or len(self._unanalysed) > MOST_LAZY_BLOCKS:
            self._analyse_all()

    def catch_up(self) -> None:
        if self._feed.backlog:
            self._flush()
        self._analyse_all()

    def _analyse_all(self) -> None:
        if not hasattr(self, "tracker"):
            self.tracker = BreathTracker(self._outlet.rate_hz, compiling="when_worthwhile")
        while self._unanalysed:
            super()._analyse(self._unanalysed.pop(0))
