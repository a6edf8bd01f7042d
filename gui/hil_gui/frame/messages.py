"""The bar of messages and questions. It is always there, so that none of them moves a control."""

from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QGridLayout, QProgressBar, QSizePolicy, QWidget

from hil.app.console.messages import Do, ForPages, Job, Play, Progress, Prompt, Start, task_title
from hil_gui.parts import theme, wording
from hil_gui.parts.icons import icon
from hil_gui.parts.widgets import Label, Panel, ShortLabel, button, explain, row, set_sheet
from hil_gui.state.bench import Bench

INFO_SHOWN_MS = 8000
_PROGRESS_STEPS = 1000


class _Plate(Panel):
    """Words on a colour. Long ones get smaller type, and are whole in the tool tip."""

    def __init__(self) -> None:
        super().__init__()
        self.message = Label(wrap=True)
        self.message.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.hide()

    def _write(self, text: str, colour: str, weight: int = 400) -> None:
        self.message.setText(text)
        explain(self.message, text)
        size = 14 if len(text) < 130 else 13 if len(text) < 260 else 11
        back = theme.tint(colour, 0.2).name()
        set_sheet(
            self,
            f'QFrame[role="panel"] {{ background: {back}; border: 1px solid {colour} }}'
            f"QLabel {{ font-size: {size}px; font-weight: {weight} }}",
        )


class Notice(_Plate):
    """A plain message. An error or a warning stays until it is closed or replaced."""

    def __init__(self) -> None:
        super().__init__()
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        close = button("", lambda: self.hide(), "tab", "Close this message")
        close.setIcon(icon("close"))
        self.setLayout(row(close, self.message, margin=(4, 0, 8, 0), grow=self.message))
        self._timer = QTimer(self, singleShot=True, interval=INFO_SHOWN_MS)
        self._timer.timeout.connect(self.hide)

    def error(self, text: str) -> None:
        """Say what went wrong and what to do."""
        self._say(wording.plain(text), theme.DANGER)

    def warning(self, text: str) -> None:
        """Say what the operator should know."""
        self._say(wording.plain(text), theme.CAUTION)

    def busy(self, text: str) -> None:
        """Say what is being waited for."""
        self._say(text, theme.ACCENT)

    def reading(self, text: str) -> None:
        """Give a figure, which stays so that it can be written down."""
        self._say(text, theme.GOOD)

    def info(self, text: str) -> None:
        """Say what has been done, for a few seconds."""
        self._say(text, theme.GOOD)
        self._timer.start()

    def clear(self) -> None:
        """Take away what is out of date once a run has begun. News of a success may stay."""
        if not self._timer.isActive():
            self.hide()

    def _say(self, text: str, colour: str) -> None:
        self._timer.stop()
        self._write(text, colour)
        self.show()


class TaskBanner(_Plate):
    """The progress of a check, a scenario or a calibration, or its question."""

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self._bench, self._title = bench, ""
        self.bar = QProgressBar(textVisible=False)
        self.bar.setRange(0, _PROGRESS_STEPS)
        self.bar.setFixedWidth(120)
        self.proceed = button("Continue", self._proceed, "primary")
        self.cancel = button("Stop it", lambda: bench.send(Do.STOP))
        parts = (self.message, self.bar, self.proceed, self.cancel)
        self.setLayout(row(*parts, margin=(12, 0, 6, 0), gap=10, grow=self.message))
        bench.began.connect(self._begin)
        bench.finished.connect(self.hide)
        bench.relayed.connect(self._on_relayed)
        bench.changed.connect(self._follow)

    def _begin(self, job: Job) -> None:
        if not isinstance(job, Start):
            self._title = task_title(job)
            self._rest()
            self.bar.setValue(0)
            self.show()

    def _follow(self) -> None:
        bench = self._bench
        if isinstance(bench.task, Play) and bench.is_open:
            share = bench.status.time_s / bench.task.scenario.duration_s
            self.bar.setValue(round(min(share, 1) * _PROGRESS_STEPS))

    def _on_relayed(self, report: ForPages) -> None:
        if isinstance(report, Prompt):
            self.proceed.setEnabled(True)
            self._write(wording.plain(report.text), theme.CAUTION, 600)
        elif isinstance(report, Progress):
            self.bar.setValue(round(report.share * _PROGRESS_STEPS))
            if not self.proceed.isEnabled():  # A question stays until it is answered.
                self._rest(wording.plain(report.text))

    def _rest(self, doing: str = "") -> None:
        self.proceed.setEnabled(False)
        self._write(f"{wording.typeset(self._title)}. {doing}", theme.ACCENT)

    def _proceed(self) -> None:
        self._rest()
        self._bench.send(Do.PROCEED)


class MessageBar(QWidget):
    """With nothing to say, it shows a hint about the page."""

    def __init__(self, bench: Bench) -> None:
        super().__init__()
        self.notice, self.task, self.hint = Notice(), TaskBanner(bench), ShortLabel(role="dim")
        self.hint.setContentsMargins(12, 0, 12, 0)
        over = row(gap=0)
        over.addWidget(self.notice, 2)
        over.addWidget(self.task, 3)
        layers = QGridLayout(self)
        layers.setContentsMargins(0, 0, 0, 0)
        layers.addWidget(self.hint, 0, 0)
        layers.addLayout(over, 0, 0)
        self.setFixedHeight(42)
