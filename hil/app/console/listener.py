"""Takes the window's commands. This is the one place where their thread meets the loop's."""

import queue
import threading
from collections.abc import Callable
from typing import assert_never

from hil.app.console.link import LoopEnd
from hil.app.console.messages import (
    Calibrate,
    Change,
    Check,
    Command,
    Do,
    Examine,
    Hold,
    Job,
    Mark,
    Play,
    Problem,
    Reply,
    Start,
)
from hil.base.errors import HilError
from hil.loop.session import Session

ORIGIN = "console"


class CommandListener:
    """The listener's thread runs `listen`. The loop's sets `session`, and acts on the rest."""

    def __init__(self, refuse: Callable[[Problem], None]) -> None:
        self._refuse = refuse
        self._job_change_lock = threading.RLock()
        """Held while one job ends and the next begins, so that no stop is lost between the two."""
        self._next: Job | None = None
        self.arm = self._checking = False
        self.session: Session | None = None
        self._replies: queue.SimpleQueue[Reply] = queue.SimpleQueue()
        self.job_requested = False
        """Whether the operator has asked for any job, which lifts the first run's time limit."""
        self.job_stop_reason: str | None = None
        """Why the job in hand must end, and open no further session."""
        self.quit_reason: str | None = None
        """Why there will be no more jobs."""

    @property
    def stopping(self) -> str | None:
        """Why the job in hand must end, if it must."""
        return self.quit_reason or self.job_stop_reason

    def take_next(self) -> Job | None:
        """The job that is waiting, now that the last has ended."""
        with self._job_change_lock:
            job, self._next, self.job_stop_reason = self._next, None, None
            self._checking = isinstance(job, Check | Calibrate)
        return None if self.quit_reason else job

    def take_reply(self, wait_s: float) -> Reply | None:
        """The oldest reply that has not been taken."""
        try:
            return self._replies.get(timeout=wait_s)
        except queue.Empty:
            return None

    def end(self, reason: str) -> None:
        """End the job in hand, and take no other. Any thread or signal handler may call this."""
        self.quit_reason = self.quit_reason or reason
        self._halt(reason)

    def listen(self, link: LoopEnd) -> None:
        """Handle the window's commands until it has gone."""
        try:
            for command in iter(link.receive, None):
                self.handle(command)
        finally:
            self.end("console_lost")

    def handle(self, command: Command) -> None:
        """Never waits for the loop, so an emergency stop is not held up behind another command."""
        match command:
            case Do.EMERGENCY_STOP:
                with self._job_change_lock:
                    self.arm, self._next = False, None
                    if session := self.session:
                        session.emergency_stop()
                    if session is None or self._checking:
                        self.job_stop_reason = self.job_stop_reason or "emergency_stop"
            case Do.QUIT:
                self.end("console_closed")
            case Do.STOP:
                self._halt("stopped")
            case Start() | Check() | Play() | Examine() | Calibrate():
                self.job_requested = True
                self._halt("stopped", then=command)
            case Do.ARM:
                self.arm = True
            case Do.DISARM:
                self.arm = False
                self._submit(Session.disarm, urgent=True)
            case Reply():
                self._replies.put(command)
            case Do.ACKNOWLEDGE:
                self._submit(Session.acknowledge)
            case Do.SUCTION:
                self._submit(lambda session: session.suction(ORIGIN))
            case Change(changes):
                self._submit(lambda session: session.change(changes, ORIGIN))
            case Mark(text):
                self._submit(lambda session: session.mark(text, ORIGIN))
            case Hold(kind):
                self._submit(lambda session: session.hold(kind, origin=ORIGIN))
            case Do.READY:
                pass
            case _:
                assert_never(command)

    def _halt(self, reason: str, then: Job | None = None) -> None:
        with self._job_change_lock:
            self.job_stop_reason, self._next = self.job_stop_reason or reason, then
            if session := self.session:
                session.stop(reason)

    def _submit(self, action: Callable[[Session], object], urgent: bool = False) -> None:
        """A refusal goes to the window, as an exception inside the tick would stop the rig."""

        def attempt(session: Session) -> None:
            try:
                action(session)
            except HilError as error:
                self._refuse(Problem(str(error)))

        if session := self.session:
            session.submit(lambda: attempt(session), urgent=urgent)
