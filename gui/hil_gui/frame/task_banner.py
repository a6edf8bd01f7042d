"""The progress of a check, a scenario or a calibration, and the questions that it asks."""

from functools import partial

from PySide6.QtCore import QTimer, Signal
from PySide6.QtWidgets import QLineEdit, QProgressBar

from hil import InputError
from hil.app.console.controls import Control
from hil.app.console.messages import (
    Check,
    Do,
    Job,
    PageReport,
    Play,
    Progress,
    Reply,
    Start,
    task_title,
)
from hil.checks.procedures.operator import DETOURS, Action, Answer, Question
from hil_gui.frame.message_panel import MessagePanel
from hil_gui.parts import theme, wording
from hil_gui.parts.widgets import Label, button, column, row
from hil_gui.state.bench import Bench

DOUBLE_CLICK_MS = 300
"""A question cannot be answered sooner, so that a double click does not answer two."""
_PROGRESS_STEPS = 1000
_DETOUR_TITLES: dict[Action, str] = {"back": "Go back", "repeat": "Repeat", "skip": "Skip…"}


class TaskBanner(MessagePanel):
    """A check's cases can be repeated or skipped at any time, and not only at a question."""

    refused = Signal(object)
    room = 1.4

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self._bench, self._title, self._doing, self._case = bench, "", "", ""
        self.question: Question | None = None
        self._skipping = False
        self._guard = QTimer(self, singleShot=True, interval=DOUBLE_CLICK_MS)
        self._guard.timeout.connect(self._arrange)
        self.bar = QProgressBar(textVisible=False)
        self.bar.setRange(0, _PROGRESS_STEPS)
        self.entry, self._unit = QLineEdit(), Label()
        self.entry.setAccessibleName("Answer")
        self.entry.returnPressed.connect(self._proceed)
        self.proceed = button("Continue", self._proceed, "primary")
        self.yes = button("Yes", partial(self._reply, Answer(value=1.0)), "go")
        self.no = button("No", partial(self._reply, Answer(value=0.0)))
        self.keep_on = button("Do not skip", partial(self._ask_why, False))
        self.detours = {
            action: button(title, partial(self._detour, action))
            for action, title in _DETOUR_TITLES.items()
        }
        self.cancel = button("Stop it", lambda: bench.send(Do.STOP))
        for each in (self.proceed, self.yes, self.no):
            each.setMinimumWidth(96)
        answers = (self.entry, self._unit, self.proceed, self.yes, self.no, self.keep_on)
        buttons = row(*answers, None, self.bar, *self.detours.values(), self.cancel, gap=8)
        self.bar.setFixedWidth(120)
        self.setLayout(
            column(self.message, buttons, margin=(12, 2, 6, 5), gap=2, grow=self.message)
        )
        bench.began.connect(self._begin)
        bench.finished.connect(self.hide)
        bench.relayed.connect(self._on_relayed)
        bench.changed.connect(self._follow)

    def _begin(self, job: Job) -> None:
        if not isinstance(job, Start):
            self._title, self._doing, self._case = task_title(job), "", ""
            self.question, self._skipping = None, False
            self.bar.setValue(0)
            self._arrange()
            self.show()

    def _follow(self) -> None:
        bench = self._bench
        if isinstance(bench.task, Play) and bench.is_open:
            share = bench.status.time_s / bench.task.scenario.duration_s
            self.bar.setValue(round(min(share, 1) * _PROGRESS_STEPS))

    def _on_relayed(self, report: PageReport) -> None:
        if isinstance(report, Question):
            if self._skipping and report.case == self._case:
                self.question = report  # The reason that is being typed stays.
                return
            self.question, self._case, self._skipping = report, report.case, False
            self.entry.clear()
            self._guard.start()
            self._arrange()
        elif isinstance(report, Progress):
            self.bar.setValue(round(report.share * _PROGRESS_STEPS))
            if self.question is None:  # A question stays until it is answered.
                case, named, _ = report.text.partition(": ")
                self._skipping = self._skipping and case == self._case
                self._doing, self._case = wording.plain(report.text), case if named else ""
                self._arrange()

    def _arrange(self) -> None:
        asked, skipping, ready = self.question, self._skipping, not self._guard.isActive()
        focused = self.window().focusWidget()
        kind = "reason" if skipping else asked.kind if asked else ""
        if skipping:
            self._write(
                f"Why is {self._case} skipped? This goes in the report.", theme.CAUTION, 600
            )
        elif asked:
            self._write(wording.plain(asked.text), theme.CAUTION, 600)
        else:
            self._write(f"{wording.typeset(self._title)}. {self._doing}", theme.ACCENT)
        self.entry.setFixedWidth(340 if skipping else 120)
        self._unit.setText(wording.typeset(asked.unit) if asked else "")
        self.proceed.setText("Skip it" if skipping else "Continue")
        shown = {
            self.entry: kind in ("reason", "number"),
            self._unit: kind == "number",
            self.proceed: kind != "yes_no",
            self.yes: kind == "yes_no",
            self.no: kind == "yes_no",
            self.keep_on: skipping,
        }
        for widget, visible in shown.items():
            widget.setVisible(visible)
            widget.setEnabled(visible and bool(kind) and ready)
        task = self._bench.task
        unhurried = isinstance(task, Check) and not task.fast
        offered = asked.detours if asked else DETOURS if unhurried and self._case else ()
        for action, each in self.detours.items():
            each.setVisible(isinstance(task, Check))
            each.setEnabled(action in offered and ready and not skipping)
        if self.entry.isEnabled():
            self.entry.setFocus()
        elif focused and self.isAncestorOf(focused) and not focused.isEnabled():
            self.setFocus()  # Qt has passed it to the next button, which a stray space would press.

    def _detour(self, action: Action) -> None:
        if action == "skip":
            self._ask_why(True)
        else:
            self._reply(Answer(action))

    def _ask_why(self, skipping: bool) -> None:
        self._skipping = skipping
        self.entry.clear()
        self._arrange()

    def _proceed(self) -> None:
        text = self.entry.text().strip()
        if self._skipping and not text:
            self.refused.emit("Type the reason first.")
        elif self._skipping:
            self._reply(Answer("skip", reason=text))
        elif self.question and self.question.kind == "number":
            try:
                self._reply(Answer(value=Control("", "", "", None).parse(text)))
            except InputError:
                self.refused.emit(f"Type the reading as a number, in {self.question.unit}.")
        else:
            self._reply(Answer())

    def _reply(self, answer: Answer) -> None:
        self._bench.send(Reply(answer, self.question, self._case))
        self.question, self._skipping, self._doing = None, False, ""
        self.refused.emit("")
        self._arrange()
