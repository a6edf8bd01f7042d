"""The window's end of the link: what is known of the rig, and the requests that it can make."""

import queue
import threading
from dataclasses import replace
from typing import assert_never

from PySide6.QtCore import QObject, Signal

from hil import Rig
from hil.app.console import messages
from hil.app.console.link import WindowEnd
from hil.app.console.messages import Command, Do, Ended, Job, Report, Task
from hil.app.console.notes import Note
from hil.app.console.setups import with_details
from hil.app.console.status import Status
from hil.checks.procedures.operator import Question
from hil.checks.verdicts.result import CheckResult
from hil.rigs.report_details import ReportDetails
from hil_gui.state.history import LiveHistory
from hil_gui.state.holds import hold_result

BACKLOG = 500
"""A window this far behind stops reading, and the loop's side then drops frames."""


class Bench(QObject):
    """Call `poll` once a frame."""

    began = Signal(object)
    finished = Signal(object)
    """Each carries the job."""
    opened = Signal()
    changed = Signal()
    """The state or the status."""
    adjusted = Signal()
    """The rig's settings."""
    refused = Signal(object)
    """Carries a `Message`, which a signal of `str` would strip of its remedy."""
    warned = Signal(str)
    measured = Signal(str)
    """What a hold showed."""
    relayed = Signal(object)
    """One of `messages.PageReport`."""
    gone = Signal()

    def __init__(self, link: WindowEnd) -> None:
        super().__init__()
        self._link = link
        self._inbox: queue.Queue[Report | None] = queue.Queue(BACKLOG)
        threading.Thread(target=self._read, name="link", daemon=True).start()
        self.history = LiveHistory()
        self.rig: Rig | None = None
        """The operator's set-up. A task's own rig never takes its place."""
        self.running_rig: Rig | None = None
        self.status = Status()
        self.is_open = self.connecting = self.can_suction = False
        self.controller = ""
        self.details = ReportDetails()
        """Every job that is sent takes these with it."""
        self._job: Job | None = None
        self.repeatable = False
        """Whether the last job was a run of `rig`, so that Start reaches no other ports."""
        self._holds: list[Note] = []

    @property
    def task(self) -> Task | None:
        """The check, scenario, test or calibration that has taken the rig over."""
        return None if isinstance(self._job, messages.Start) else self._job

    @property
    def state(self) -> str:
        """A session's state, or `connecting`, `busy`, `stopped` or `idle`."""
        if self.is_open and self.status.state != "closed":
            return self.status.state
        if self.connecting or self.task:
            return "busy" if self.task else "connecting"
        return "idle" if self.status.state == "new" else "stopped"

    @property
    def adjustable(self) -> bool:
        """Whether there is a run for the operator to change. A task sets its own."""
        return self.is_open and not self.task

    @property
    def armable(self) -> bool:
        """Whether arming is left to the operator."""
        return self.is_open and isinstance(self._job, messages.Start | messages.Play)

    def send(self, command: Command) -> None:
        """Make a request of `hil.app.console.host.Host`."""
        if isinstance(command, Job):
            command = replace(command, rig=with_details(command.rig, self.details))
        self._link.send(command)

    def acknowledge(self) -> None:
        """Acknowledge the alarms, even those of a run that has ended."""
        if self.is_open:
            self.send(Do.ACKNOWLEDGE)
        else:
            self.status = replace(self.status, alarms=())
            self.changed.emit()

    def leave(self) -> None:
        """End the run for good."""
        self.send(Do.QUIT)
        self._link.hang_up()

    def poll(self) -> None:
        """Deal with everything that has arrived."""
        for _ in range(self._inbox.qsize()):
            self._take(self._inbox.get_nowait())

    def _read(self) -> None:
        try:
            for report in iter(self._link.receive, None):
                self._inbox.put(report)
        finally:
            self._inbox.put(None)

    def _read_holds(self, notes: list[Note]) -> None:
        self._holds += [note for note in notes if note.hold]
        for asked in list(self._holds):
            if text := hold_result(self.history, asked):
                self._holds.remove(asked)
                self.history.note([Note(self.history.end_s, "marker", text)])
                self.measured.emit(text)

    def _take(self, report: Report | None) -> None:
        match report:
            case messages.Frames(rows, notes, breaths):
                self.history.add(rows, notes, breaths)
                self._read_holds(notes)
            case Status(time_s=time_s, warnings=warnings):
                new = [text for text in warnings if text not in self.status.warnings]
                self.status = report
                self.history.warn(time_s, new)
                if new:
                    self.warned.emit(" ".join(new))
            case Rig():
                self.running_rig, self.rig = report, self.rig if self.task else report
                self.adjusted.emit()
            case messages.Start(rig):
                self.rig, self._job, self.connecting = rig, report, True
                self.repeatable = True
                self.began.emit(report)
            case messages.Check() | messages.Play() | messages.Examine() | messages.Calibrate():
                self._job, self.repeatable = report, False
                self.began.emit(report)
            case messages.Opened(rig, columns, sources, folder, status, can_suction, controller):
                self.controller = controller
                rate_hz = rig.settings.rate_hz
                self.history = LiveHistory(columns, rate_hz, status.simulated, sources, folder)
                self.history.model_follows = rig.kind.has_test_lung
                if rig.kind.has_test_lung and self.history.co2_modelled:
                    self.history.present.discard("co2_mmhg")
                self.is_open, self.connecting, self.can_suction = True, False, can_suction
                self.status = replace(status, warnings=())
                self._take(rig)
                self.opened.emit()
                self._take(status)
            case Ended.SESSION:
                self.is_open, self._holds = False, []
            case Ended.JOB:
                job, self._job, self.connecting = self._job, None, False
                self.finished.emit(job)
            case messages.Problem(text):
                self.refused.emit(text)
            case (
                messages.Progress()
                | Question()
                | CheckResult()
                | messages.ShowReplay()
                | messages.ShowSetup()
                | messages.Examined()
                | messages.Calibrated()
            ):
                self.relayed.emit(report)
            case None:
                self.gone.emit()
            case _:
                assert_never(report)
        if isinstance(report, Status | Job | Ended):
            self.changed.emit()
