"""Carries a session's frames and state to the window, from a thread that is free to block."""

import threading
from collections import deque
from dataclasses import replace
from typing import Any

from hil.app.console.link import LoopEnd
from hil.app.console.messages import Ended, Frames, Opened, Progress, Report
from hil.app.console.notes import notes_of
from hil.app.console.status import status_of
from hil.loop.feed import drain
from hil.loop.session import Session
from hil.rigs.rig import Rig

SEND_EVERY_S = 0.02
SENDS_PER_STATUS = 10
FINISH_WITHIN_S = 1.0


def picklable(rig: Rig) -> Rig:
    """A copy that can be pickled: a patient written in Python stays in the loop's process."""
    return replace(rig, patient=replace(rig.patient, instance=None))


class _SessionBuffer:
    """What has gathered for the window from one session. Every queue drops its oldest."""

    def __init__(self, session: Session) -> None:
        self._session, self._feed = session, session.watch()
        self._breaths: deque[dict[str, Any]] = deque(maxlen=1000)
        self._status: deque[dict[str, Any]] = deque([session.status()], maxlen=1)
        self._rig, self._sends = session.rig, 0
        session.on_breath(self._breaths.append)
        self.opening = Opened(
            picklable(session.rig), self._feed.columns, session.manifest["sources"], session.folder,
            status_of(self._status[0]), hasattr(session.patient, "suction"),
            session.manifest.get("controller", {}).get("name", ""),
        )  # fmt: skip

    def note_status(self) -> None:
        """Call on the loop's thread."""
        self._status.append(self._session.status())

    def send(self, link: LoopEnd) -> None:
        feed = self._feed
        if feed.frames or feed.events or self._breaths:
            # Rows go as the lists that they are: arranging them is work for the other process.
            link.send(
                Frames(drain(feed.frames), notes_of(drain(feed.events)), drain(self._breaths))
            )
        for status in drain(self._status):
            self.send_rig(link)
            link.send(status_of(status))
        self._sends += 1
        if self._sends % SENDS_PER_STATUS == 0:
            self._session.submit(self.note_status)

    def send_rig(self, link: LoopEnd) -> None:
        if (rig := self._session.rig) is not self._rig:
            self._rig = rig
            link.send(picklable(rig))


class Relay:
    """No method here waits for the window, other than `finish`."""

    def __init__(self, link: LoopEnd) -> None:
        self._link = link
        self._outbox: deque[Report | _SessionBuffer] = deque()
        self._progress: deque[Progress] = deque(maxlen=1)
        self._newest: _SessionBuffer | None = None
        self._finished = threading.Event()
        self._thread = threading.Thread(target=self._work, name="console relay", daemon=True)
        self._thread.start()

    def post(self, report: Report) -> None:
        """Queue a message."""
        self._outbox.append(report)

    def progress(self, share: float, text: str) -> None:
        """Only the newest is kept."""
        self._progress.append(Progress(share, text))

    def follow(self, session: Session) -> None:
        """Start relaying a session. Call on the loop's thread."""
        self._newest = _SessionBuffer(session)
        self._outbox.append(self._newest)

    def release(self) -> None:
        """Send the last of the session. Call on the loop's thread."""
        if self._newest:
            self._newest.note_status()
            self._newest = None
            self.post(Ended.SESSION)

    def finish(self) -> None:
        """Send what is left and hang up, which closes the window. A frozen one is left behind."""
        self._finished.set()
        self._thread.join(FINISH_WITHIN_S)

    def _work(self) -> None:
        link, tap, last = self._link, None, False
        try:
            while not last:
                last = self._finished.wait(SEND_EVERY_S)
                for progress in drain(self._progress):
                    link.send(progress)
                for item in drain(self._outbox):
                    if isinstance(item, _SessionBuffer):
                        tap = item
                        link.send(tap.opening)
                        continue
                    if tap:
                        tap.send(link)
                        tap.send_rig(link)
                    link.send(item)
                    tap = None if item is Ended.SESSION else tap
                if tap:
                    tap.send(link)
        finally:
            link.hang_up()
